"""The steps that draw signals for the comparison of searches, and rank them in simulated noise."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from skymax.errors import InputError
from skymax.formats.identity import digest
from skymax.formats.injections import read_injections, write_injections
from skymax.formats.records import write_record
from skymax.physics.grid import NoiseBand
from skymax.physics.network import response
from skymax.physics.parameters import Injections, chirp_mass
from skymax.physics.population import pick, rarity
from skymax.physics.randomness import stream
from skymax.sensitivity.amplitude_scans import AmplitudeScanner
from skymax.stages import dependencies
from skymax.stages.context import Context
from skymax.stages.detections import draw_detections
from skymax.stages.progress import progress_bar
from skymax.stages.study.injections import batch_of
from skymax.stages.study.ranked import ranked
from skymax.waveforms.templates import drawn_for, note_other_signal_model, with_model_named

# The signals are picked from a pool _POOL_FACTOR times as large, from _SMALLEST_POOL to _LARGEST_POOL. The
# pool is always at least four times as large as the choice, even beyond that limit.
_POOL_FACTOR, _SMALLEST_POOL, _LARGEST_POOL = 30, 1000, 400_000
_BOOSTED_SHARE = 0.5  # of the comparison's signals, which go to the rare bins of the maps


def chosen_signals(
    context: Context, count: int, purpose: str, detectors: Sequence[str], band: NoiseBand, rare_share: float
) -> tuple[Injections, float]:
    """Draw `count` signals about as often as they would be detected, so that each counts about equally.

    purpose: labels the random streams
    detectors, band: the network and the noise in which they would be detected
    rare_share: the fraction that goes to the maps' rare bins instead

    Returns the signals, and a factor for their volumes. `volume_of` normalises the paper's population over
    the signals that it is given, and the factor normalises it over the far larger pool that they were picked
    from.
    """
    model, exponent = context.signal_model(), context.config.sensitivity.weight_exponent
    size = max(min(_POOL_FACTOR * count, _LARGEST_POOL), 4 * count, _SMALLEST_POOL)
    # The pool is weighed with the signal model's proxy, which is a fast, vectorised model that resembles it.
    pool, _, weight = draw_detections(context, model.proxy, size, purpose, band)
    # The gains are F+ and F×, (detector, 2, signal). A volume goes as the cube of their root sum of squares.
    gains = np.array([response(detector, pool)[:2] for detector in detectors])
    weight = weight * (gains**2).sum(axis=(0, 1)) ** 1.5
    # Without its constant term of 1, `rarity` spreads the draws evenly over the bins of the maps.
    boosted = weight * (rarity(pool.binaries, weight) - 1)
    chance = (1 - rare_share) * weight / weight.sum() + rare_share * boosted / boosted.sum()
    # `factor` undoes the preference in each chosen signal's weight.
    rows, factor = pick(stream(context.config.seed, purpose, context.name), chance, count)
    chosen = replace(pool[rows], weight=pool.weight[rows] * factor)
    share = pool.weight * chirp_mass(pool.binaries) ** exponent
    model.require_makeable(chosen.binaries, band.f_lower, "signal")
    scale = 1.0 if context.space.population.is_cosmological else np.mean(share[rows] * factor) / share.mean()
    return drawn_for(chosen, model, context.config.noise.f_lower), float(scale)


def draw_search_signals(context: Context, output: Path, batch: int | None = None) -> None:
    """Write the signals by which the searches are compared: all of them, or one `batch`."""
    searches, detectors = context.space.searches, context.config.network.detectors
    if not searches.signals:
        raise InputError(f"spaces.{context.name}.searches.signals is 0; set it to the number of signals")
    band = context.band()
    signals, _ = chosen_signals(context, searches.signals, "search signals", detectors, band, _BOOSTED_SHARE)
    settings = dependencies.search_signals(context.config, context.name)
    signals = batch_of(signals, batch, searches.batches)
    write_injections(output, signals, context.provenance(settings, batch=batch))


def rank_signals(
    context: Context, bank: Path, signals: Path, output: Path, name: str = "snr", prior: Path | None = None
) -> None:
    """Write the `AmplitudeScans` of some `signals` in a `bank`, under the statistic of that `name`."""
    config, model = context.config, context.signal_model()
    injections = read_injections(signals, config.noise.f_lower)
    note_other_signal_model(injections, model)
    injections = with_model_named(injections, model)
    templates, trials, settings = ranked(context, bank, name, prior)
    longest, neighbours = config.coincidence_windows.max(), config.thresholds.neighbours
    scanner = AmplitudeScanner(trials.ranking, templates, context.bands(), longest, neighbours, config.seed)
    with progress_bar(len(injections), "signals") as bar:
        scans = scanner.run(injections, model, context.failures(), bar.update)
    used = dependencies.amplitude_scans(config, context.name, ranking=name)
    provenance = context.provenance(settings | used, signals=digest(injections.tc.tolist()))
    write_record(output, "ladders", provenance, scans)
