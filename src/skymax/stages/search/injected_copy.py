"""Adds signals to a copy of one whitened chunk, which is then cleaned, filtered and ranked again."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skymax.filter.chunks import DetectorData
from skymax.filter.singles import Singles
from skymax.filter.triggers import Triggers
from skymax.formats.search_files import in_memory
from skymax.physics.parameters import Array, Injections
from skymax.ranking.events import RankedEvents
from skymax.sensitivity.found import FOUND_WITHIN_S, best_events
from skymax.sensitivity.losses import Loss, likely_losses
from skymax.stages.search.data import cleaned
from skymax.stages.search.events import Ranker
from skymax.stages.search.job import Search
from skymax.stages.search.triggers import filter_stretches, find_chunk_singles, region_thresholds
from skymax.strain.chunks import CHUNKS_PER_BATCH
from skymax.strain.injecting import whitened_series
from skymax.strain.segments import largest_near, merged, within
from skymax.waveforms.model import Model

_GATED_WITHIN_S = 0.1  # a gate this near a merger takes much of the signal with it


class Outcome(NamedTuple):
    """What became of some signals. Each field is (signal,).

    sigma: the optimal network SNR at 1 Mpc
    ranking, lone_detector: the best candidate's, as in `RankedEvents`; or -∞ and -1 if there is none
    loss: the `Loss` that would most likely explain why it was missed
    """

    sigma: Array
    ranking: Array
    lone_detector: Array
    loss: Array

    @classmethod
    def not_searched(cls, count: int) -> "Outcome":
        """The outcome of so many signals that lie outside the analysed time."""
        return cls(np.zeros(count), np.full(count, -np.inf), np.full(count, -1), np.full(count, Loss.NO_DATA))


def search_copy(
    ranker: Ranker, chunk: int, signals: Injections, models: Sequence[Model], snr: Array | None = None
) -> Outcome:
    """Add the `signals`, each made by one of the `models`, to a copy of one `chunk`, and search that copy.

    snr: each one's optimal network SNR, which then takes the place of its distance
    """
    search, stored = ranker.search, ranker.search.read_chunks([chunk])
    data = {name: DetectorData(list(map(in_memory, stored[name].stretches))) for name in stored}
    sigmas = np.array(
        [_add(data, signals[n], models[n], None if snr is None else snr[n]) for n in range(len(signals))]
    )
    sigma = np.linalg.norm(sigmas, axis=1)
    optimal = (
        sigmas * (1 / signals.distance if snr is None else snr / np.where(sigma > 0, sigma, np.inf))[:, None]
    )
    events, data, triggers = _searched(ranker, chunk, data)
    best = best_events(signals.tc, events.time, events.ranking)
    # What each detector made of each signal, (signal, detector).
    recovered = np.column_stack(
        [largest_near(signals.tc, t.end_time, t.snr, FOUND_WITHIN_S) for t in triggers]
    )
    is_gated = np.column_stack([_is_gated(data[name], signals.tc) for name in search.detectors])
    ranking, lone, penalty, chisq = (
        np.append(column, missing)[best]
        for column, missing in (
            (events.ranking, -np.inf),
            (events.lone_detector, -1),
            (np.nansum(events.penalty, axis=1), 0),
            (np.nan_to_num(events.reduced_chisq).max(axis=1), 0),
        )
    )
    return Outcome(sigma, ranking, lone, likely_losses(optimal, recovered, is_gated, penalty, chisq))


def _add(data: dict[str, DetectorData], signal: Injections, model: Model, snr: float | None) -> Array:
    """Add one `signal` to the detectors that are live at its time. Return each one's optimal SNR at 1 Mpc."""
    strain = {
        name: each.at(signal.tc[0]) for name, each in data.items() if within(signal.tc, each.segments)[0]
    }
    series = {name: whitened_series(signal, model, name, whitened) for name, whitened in strain.items()}
    optimal = np.array([series[name][1] if name in series else 0.0 for name in data])
    # A signal with no SNR is scaled to 0, and not to NaN.
    scale = 1.0 if snr is None else snr / (np.linalg.norm(optimal) or np.inf)
    for name, (added, _) in series.items():
        overlap = strain[name].series.cropped(added.start, added.start + added.duration)
        # `overlap` is a view of the copy's samples.
        overlap.samples[:] += scale * added.cropped(overlap.start, overlap.start + overlap.duration).samples
    return optimal * signal.distance[0]


def _searched(
    ranker: Ranker, chunk: int, data: dict[str, DetectorData]
) -> tuple[RankedEvents, dict[str, DetectorData], list[Triggers]]:
    """Return the loud candidates in a copy of a `chunk`, its cleaned data, and each detector's triggers."""
    search: Search = ranker.search
    triggers, singles, clean, all_rows = {}, {}, {}, np.arange(len(search.templates))
    batch = search.read_chunks(search.plan.chunks_in(chunk // CHUNKS_PER_BATCH))
    thresholds = region_thresholds(search, batch)
    for name in data:
        # Any correction for PSD drift was made when the data were first cleaned, so it is not made again.
        stretches = [cleaned(search, stretch, follows_noise=False) for stretch in data[name].stretches]
        clean[name] = DetectorData(stretches)
        triggers[name] = Triggers.join([*filter_stretches(search, stretches, all_rows, thresholds).values()])
        by_stretch = [
            find_chunk_singles(search, stretch, triggers[name], thresholds) for stretch in stretches
        ]
        singles[name] = Singles.join([Singles.none(), *by_stretch])
    count, groups = len(search.detectors), ranker.group_searches(clean, lambda d, _: triggers[d], singles)
    by_group = [group.loud_candidates().widened(columns, count) for group, columns in groups]
    events = RankedEvents.join([RankedEvents.none(count), *by_group])
    return events.candidates(search.config.background.cluster_window), clean, list(triggers.values())


def _is_gated(data: DetectorData, times: Array) -> Array:
    gates = merged([gate for stretch in data.stretches for gate in stretch.removed["gate"]])
    return within(times, merged(gates + np.array([-1, 1]) * _GATED_WITHIN_S))
