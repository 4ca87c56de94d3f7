"""The steps that draw signals for the comparison of searches, and rank them in noise."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from skymax.errors import InputError
from skymax.formats.identity import digest
from skymax.formats.injections import read_injections, write_injections
from skymax.formats.records import write_record
from skymax.physics.network import response
from skymax.physics.parameters import chirp_mass
from skymax.physics.population import pick, rarity
from skymax.physics.randomness import stream
from skymax.sensitivity.ladders import Injecting
from skymax.stages import dependencies
from skymax.stages.context import Context
from skymax.stages.detections import draw_detections
from skymax.stages.progress import progress_bar
from skymax.stages.ranked import ranked
from skymax.waveforms.templates import drawn_for, note_other_signal_model, with_model_named

_POOL_FACTOR, _LARGEST_POOL = 30, 400_000
_BOOSTED_SHARE = 0.5  # of the signals, which fill the maps' rare bins


def draw_search_signals(context: Context, output: Path, batch: int | None = None) -> None:
    """Signals come about as often as they are detected, so that each counts about as much."""
    own, f_ref, model = (
        context.space.searches,
        context.config.noise.f_lower,
        context.model(context.space.models.signal),
    )
    if not own.signals:
        raise InputError(f"spaces.{context.name}.searches.signals is 0; set it to the number of signals")
    size = max(min(_POOL_FACTOR * own.signals, _LARGEST_POOL), 4 * own.signals)
    pool, _, weight = draw_detections(context, model.guide, size, "search signals")
    gains = np.array([response(detector, pool)[:2] for detector in context.config.network.detectors])
    weight = weight * (gains**2).sum(axis=(0, 1)) ** 1.5
    boosted = weight * (rarity(pool.binaries, weight) - 1)
    chance = (1 - _BOOSTED_SHARE) * weight / weight.sum() + _BOOSTED_SHARE * boosted / boosted.sum()
    rows, factor = pick(stream(context.config.seed, "search signals", context.name), chance, own.signals)
    chosen = replace(pool[rows], weight=pool.weight[rows] * factor)
    model.require_makeable(chosen.binaries, f_ref, "signal")
    signals = drawn_for(chosen, model, f_ref)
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
    templates, ranking, settings = ranked(context, bank, name, prior)
    longest, neighbours = config.coincidence_windows.max(), config.thresholds.neighbours
    with progress_bar(len(injections), "signals") as bar:
        injecting = Injecting(ranking, templates, context.bands(), longest, neighbours, config.seed)
        found = injecting.run(injections, model, context.failures(), bar.update)
    used = dependencies.ladders(config, context.name, ranking=name)
    provenance = context.provenance(settings | used, signals=digest(injections.tc.tolist()))
    write_record(output, "ladders", provenance, found)
