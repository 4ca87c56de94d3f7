"""The step that puts signals near the threshold through the real filter and coincidence test.

β takes a signal's recovered SNR to be its optimal SNR times its fitting factor. This checks that shortcut.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from skymax.bank.fitting import fitting_factors
from skymax.coincidence.slides import unshifted
from skymax.errors import InputError
from skymax.filter.running import filter_excerpts
from skymax.filter.triggers import Triggers
from skymax.formats.documents import write_document
from skymax.physics.parameters import Array, chirp_mass, chirp_time
from skymax.physics.population import START_GPS, draw_injections
from skymax.physics.randomness import stream
from skymax.sensitivity.found import found_ranking
from skymax.stages import dependencies
from skymax.stages.context import Context
from skymax.stages.progress import progress_bar
from skymax.stages.study.injections import sampler
from skymax.strain.injecting import inject
from skymax.strain.sources import Simulated
from skymax.strain.whitened import Excerpt
from skymax.waveforms.templates import Templates, drawn_for

# Mergers are _SPACING_WINDOWS trigger windows apart, so that none hides another. Their chirps may overlap.
_SPACING_WINDOWS, _SIGNALS_PER_CHUNK = 4, 32
_CHUNKS_AT_ONCE = 16  # the templates are made once for these
_NETWORK_SNR = (6.0, 16.0)  # the signals' optimal SNRs are uniform in this range


def check_injections(context: Context, bank_files: Sequence[Path], output: Path) -> None:
    """Write each signal's network SNR in each bank, as its fitting factor foretells and as recovered."""
    config, band, count = context.config, context.band(), context.config.injection_check.count
    if not count:
        raise InputError("injection_check.count is 0 in this config; set it to the number of signals")
    model, stored_banks = context.signal_model(), [context.read_bank(path) for path in bank_files]
    banks = [context.templates(bank, band) for bank in stored_banks]
    rng, draw = stream(config.seed, "injection check", context.name), sampler(context.space, band.f_lower)
    drawn = draw_injections(context.space.region(), rng, count, band.f_lower, sampler=draw)
    injections = drawn_for(drawn, model, band.f_lower)
    snr = rng.uniform(*_NETWORK_SNR, count)
    # The mergers are evenly spaced in chunks of simulated noise, which are periodic. A chunk is at least
    # twice as long as the longest chirp. All these times are in seconds.
    spacing = _SPACING_WINDOWS * int(np.ceil(config.background.trigger_window))
    longest_s = int(chirp_time(chirp_mass(injections.binaries).min(), band.f_lower))
    duration = max(spacing * _SIGNALS_PER_CHUNK, 2 * longest_s)
    chunk, place = np.divmod(np.arange(count), _SIGNALS_PER_CHUNK)
    injections = replace(injections, tc=START_GPS + chunk * duration + (place + 0.5) * spacing)
    noise = Simulated(context.bands(), config.seed, range(chunk[-1] + 1), duration, "for injections")
    # `recovered` and `expected` are network SNRs, (signal, bank).
    recovered = np.zeros((count, len(banks)))
    with progress_bar(count, "signals") as bar:
        for first in noise.chunks[::_CHUNKS_AT_ONCE]:
            numbers, excerpts = noise.chunks[first : first + _CHUNKS_AT_ONCE], []
            for number in numbers:
                noise_alone = {detector: noise.excerpt(detector, number) for detector in noise.bands}
                rows = chunk == number
                excerpts.append(inject(injections[rows], snr[rows], model, noise.bands, noise_alone))
            rows = np.isin(chunk, numbers)
            for column, bank in enumerate(banks):
                recovered[rows, column] = _loudest_near(context, bank, excerpts, injections.tc[rows])
            bar.update(rows.sum())
    fitted = fitting_factors(band, model, injections, banks, context.failures(), network=context.observers())
    expected = snr[:, None] * fitted.by_bank
    was_made = np.isfinite(expected[:, 0])
    settings = dependencies.injection_check(config, context.name)
    provenance = context.provenance(settings, banks=[bank.digest() for bank in stored_banks])
    snrs = {"expected": expected[was_made], "recovered": recovered[was_made]}
    write_document(output, "injection check", provenance, snrs)


def _loudest_near(context: Context, bank: Templates, chunks: list[dict[str, Excerpt]], times: Array) -> Array:
    """Filter the `chunks`, and give the loudest coincidence's network SNR at each GPS time, or 0."""
    threshold, window = context.config.background.single_threshold, context.config.background.trigger_window
    lost = context.config.background.lost_triggers
    triggers: dict[Excerpt, Triggers] = {}
    for band in dict.fromkeys(context.bands().values()):  # detectors that share a band share its templates
        sharing = [chunk[name] for chunk in chunks for name in chunk if context.band(name) is band]
        by_excerpt = filter_excerpts(bank, band, sharing, threshold, window, context.failures(), lost)
        triggers |= zip(sharing, by_excerpt, strict=True)
    loudest = np.zeros(len(times))  # a missed signal's ranking is -∞
    for chunk in chunks:
        by_detector = {name: triggers[excerpt] for name, excerpt in chunk.items()}
        events = unshifted(
            by_detector, next(iter(chunk.values())).segments, context.config.coincidence_windows
        )
        loudest = np.maximum(loudest, found_ranking(times, events.time, events.ranking))
    return loudest
