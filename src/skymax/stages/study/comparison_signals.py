"""The steps that draw signals for the comparison of searches, and rank them in noise."""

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
from skymax.stages.study.ranked import ranked
from skymax.waveforms.templates import drawn_for, note_other_signal_model, with_model_named

_POOL_FACTOR, _SMALLEST_POOL, _LARGEST_POOL = 30, 1000, 400_000
_BOOSTED_SHARE = 0.5


def chosen_signals(
    context: Context,
    count: int,
    purpose: str,
    detectors: Sequence[str],
    band: NoiseBand,
    boosted_share: float,
) -> tuple[Injections, float]:
    """Signals that come about as often as they are detected, so that each counts about as much.

    `boosted_share` of them fill the maps' rare bins. `volume_of` scales the paper's population to the signals
    that it is given, and the factor that comes with these scales it to the far larger pool instead.
    """
    model, exponent = context.model(context.space.models.signal), context.config.sensitivity.weight_exponent
    size = max(min(_POOL_FACTOR * count, _LARGEST_POOL), 4 * count, _SMALLEST_POOL)
    pool, _, weight = draw_detections(context, model.proxy, size, purpose, band)
    gains = np.array([response(detector, pool)[:2] for detector in detectors])
    weight = weight * (gains**2).sum(axis=(0, 1)) ** 1.5
    boosted = weight * (rarity(pool.binaries, weight) - 1)
    chance = (1 - boosted_share) * weight / weight.sum() + boosted_share * boosted / boosted.sum()
    rows, factor = pick(stream(context.config.seed, purpose, context.name), chance, count)
    chosen, share = (
        replace(pool[rows], weight=pool.weight[rows] * factor),
        pool.weight * chirp_mass(pool.binaries) ** exponent,
    )
    model.require_makeable(chosen.binaries, band.f_lower, "signal")
    scale = 1.0 if context.space.population.is_cosmological else np.mean(share[rows] * factor) / share.mean()
    return drawn_for(chosen, model, context.config.noise.f_lower), float(scale)


def draw_search_signals(context: Context, output: Path, batch: int | None = None) -> None:
    own, detectors = context.space.searches, context.config.network.detectors
    if not own.signals:
        raise InputError(f"spaces.{context.name}.searches.signals is 0; set it to the number of signals")
    signals, _ = chosen_signals(
        context, own.signals, "search signals", detectors, context.band(), _BOOSTED_SHARE
    )
    if batch is not None:
        if batch >= own.batches:
            raise InputError(f"--batch {batch}: the config has batches 0 to {own.batches - 1}")
        signals = signals[
            np.array_split(np.argsort(chirp_mass(signals.binaries), kind="stable"), own.batches)[batch]
        ]
    settings = dependencies.search_signals(context.config, context.name)
    write_injections(output, signals, context.provenance(settings, batch=batch))


def rank_signals(
    context: Context, bank: Path, signals: Path, output: Path, name: str = "snr", prior: Path | None = None
) -> None:
    """With the ranking of that `name`."""
    config, model = context.config, context.model(context.space.models.signal)
    injections = read_injections(signals, config.noise.f_lower)
    note_other_signal_model(injections, model)
    injections = with_model_named(injections, model)
    templates, trials, settings = ranked(context, bank, name, prior)
    longest, neighbours = config.coincidence_windows.max(), config.thresholds.neighbours
    with progress_bar(len(injections), "signals") as bar:
        injecting = AmplitudeScanner(
            trials.ranking, templates, context.bands(), longest, neighbours, config.seed
        )
        found = injecting.run(injections, model, context.failures(), bar.update)
    used = dependencies.ladders(config, context.name, ranking=name)
    provenance = context.provenance(settings | used, signals=digest(injections.tc.tolist()))
    write_record(output, "ladders", provenance, found)
