"""The step that puts signals near the threshold through the real filter and coincidence."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from skymax.bank.fitting import fitting_factors
from skymax.coincidence.slides import unshifted
from skymax.errors import InputError
from skymax.filter.running import filter_excerpts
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

# Chirps may overlap, as long as their mergers are further apart than the trigger window.
_SPACING_WINDOWS, _PER_CHUNK = 4, 32
_NETWORK_SNR = (6.0, 16.0)


def check_injections(context: Context, bank_files: Sequence[Path], output: Path) -> None:
    config, band, count = context.config, context.band(), context.config.injection_check.count
    if not count:
        raise InputError("injection_check.count is 0 in this config; set it to the number of signals")
    model, files = (
        context.model(context.space.models.signal),
        [context.read_bank(path) for path in bank_files],
    )
    banks = [context.templates(bank, band) for bank in files]
    rng = stream(config.seed, "injection check", context.name)
    injections = drawn_for(
        draw_injections(
            context.space.region(), rng, count, band.f_lower, sampler=sampler(context.space, band.f_lower)
        ),
        model,
        band.f_lower,
    )
    snr = rng.uniform(*_NETWORK_SNR, count)
    spacing = _SPACING_WINDOWS * int(np.ceil(config.background.trigger_window))
    duration = max(
        spacing * _PER_CHUNK, 2 * int(chirp_time(chirp_mass(injections.binaries).min(), band.f_lower))
    )
    chunk, place = np.divmod(np.arange(count), _PER_CHUNK)
    injections = replace(injections, tc=START_GPS + chunk * duration + (place + 0.5) * spacing)
    noise = Simulated(context.bands(), config.seed, range(chunk[-1] + 1), duration, "for injections")
    recovered = np.zeros((count, len(banks)))
    with progress_bar(count, "signals") as bar:
        for number in noise.chunks:
            rows, quiet = (
                chunk == number,
                {detector: noise.excerpt(detector, number) for detector in noise.bands},
            )
            excerpts = inject(injections[rows], snr[rows], model, noise.bands, quiet)
            for column, bank in enumerate(banks):
                recovered[rows, column] = _loudest_near(context, bank, excerpts, injections.tc[rows])
            bar.update(rows.sum())
    fitted = fitting_factors(band, model, injections, banks, context.failures(), network=context.observers())
    expected = snr[:, None] * fitted.by_bank
    made = np.isfinite(expected[:, 0])
    settings = dependencies.injection_check(config, context.name)
    provenance = context.provenance(settings, banks=[bank.digest() for bank in files])
    write_document(
        output, "injection check", provenance, {"expected": expected[made], "recovered": recovered[made]}
    )


def _loudest_near(context: Context, bank: Templates, excerpts: dict[str, Excerpt], times: Array) -> Array:
    """The network SNR of the loudest unshifted coincidence at each GPS time, or 0."""
    own, triggers = context.config.background, {}
    for detector, excerpt in excerpts.items():
        (triggers[detector],) = filter_excerpts(
            bank,
            context.band(detector),
            [excerpt],
            own.single_threshold,
            own.trigger_window,
            context.failures(),
        )
    events = unshifted(triggers, excerpt.segments, context.config.coincidence_windows)
    return found_ranking(times, events.time, events.ranking).clip(0)
