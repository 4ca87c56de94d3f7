"""A search's `injections` step, which measures its sensitivity in the very data that it searched.

The signals are drawn from the space's population, or come from the user's file. `injected_copy` searches for
them.
"""

import logging

import numpy as np

from skymax.formats.injections import read_injections
from skymax.physics.parameters import Array, Injections, chirp_mass
from skymax.physics.randomness import stream
from skymax.sensitivity.campaign import Campaign, draw_snr
from skymax.sensitivity.volumes import volume_of
from skymax.stages.progress import progress_bar
from skymax.stages.search.events import Ranker
from skymax.stages.search.injected_copy import Outcome, search_copy
from skymax.stages.search.job import Search
from skymax.stages.study.comparison_signals import chosen_signals
from skymax.strain.chunks import CHUNK_S, chunk_segment
from skymax.strain.injecting import at_times
from skymax.strain.segments import seconds_in, shared, within
from skymax.waveforms.model import Model
from skymax.waveforms.templates import signal_models

_log = logging.getLogger(__name__)
_LEAST_SPACING_S = 8.0  # between the signals of a user's file, in one copy of a chunk
_SPACING_S = 12.0  # between the signals in one copy of a chunk
_FEWEST_GROUPS = 20  # of signals, spread over the live time so that they sample how the noise varies
_DISTANCE_STEP = 1.01  # the factor in distance over which the volume's slope is taken


def _slots(live: Array, chunks: list[int], count: int, rng: np.random.Generator) -> list[tuple[int, Array]]:
    """Choose the merger times of `count` signals, spread over the `chunks` by their `live` time.

    Returns *slots*: each is a chunk's number, and the GPS times of the signals in one copy of that chunk. A
    chunk that cannot hold all its signals at once has several slots. A slot costs the same however many
    signals it has, so where there are many chunks, only some get any.
    """
    live_in = {chunk: segments for chunk in chunks if len(segments := shared([live, chunk_segment(chunk)]))}
    ends = np.cumsum([seconds_in(segments) for segments in live_in.values()])
    # Signals come in equal groups, at evenly spaced places in the live time.
    groups = min(max(_FEWEST_GROUPS, int(np.ceil(count * _SPACING_S / CHUNK_S))), count)
    places = np.searchsorted(ends, (np.arange(groups) + rng.random()) / groups * ends[-1], "right")
    # The groups' sizes differ by at most 1, and add up to `count`. `places` has each group's chunk.
    sizes = rng.permutation(np.diff(np.arange(groups + 1) * count // groups))
    counts, slots = np.bincount(places, sizes, len(live_in)).astype(int), []
    for (chunk, segments), wanted in zip(live_in.items(), counts, strict=True):
        starts = np.append(0, np.cumsum(np.diff(segments)))  # in seconds of live time
        while wanted:
            # One slot takes a random choice from a comb of times, at a random offset in the live time. Those
            # are then turned into GPS times, through the segment that each lies in.
            seconds = np.arange(min(_SPACING_S, starts[-1]) * rng.random(), starts[-1], _SPACING_S)
            seconds = np.sort(rng.permutation(seconds)[:wanted])
            row = np.searchsorted(starts, seconds, "right") - 1
            slots.append((chunk, segments[row, 0] + seconds - starts[row]))
            wanted -= len(seconds)
    return slots


def inject_and_search(search: Search, number: int) -> None:
    """Do job `number` of the step: search for its share of the signals, and write a `Campaign`."""
    choose = _given_signals if search.config.data.injection_file else _drawn_signals
    campaign = choose(Ranker(search), number, len(search.plan.numbers("injections")))
    search.write_tables(("injections", number), "campaign", {"signals": campaign})


def _drawn_signals(ranker: Ranker, number: int, jobs: int) -> Campaign:
    """Search for a job's share of the signals that are drawn from the population, and give their volumes."""
    search, config, context = ranker.search, ranker.search.config, ranker.search.context
    rng = stream(config.seed, "campaign", number)
    count = len(range(number, config.data.injections, jobs))
    live = search.plan.analysed(ranker.noise.segments)
    band = next(iter(ranker.noise.bands.values()))
    # The signals are drawn as they would be detected, with a share of 0 for rare bins. Each then gets a time
    # in a slot, and an optimal SNR.
    signals, scale = chosen_signals(context, count, f"campaign {number}", search.detectors, band, 0.0)
    slots = _slots(live, search.plan.chunks, count, rng)
    signals = at_times(signals[rng.permutation(count)], np.concatenate([times for _, times in slots]))
    snr, snr_density = draw_snr(rng, count)
    rows = np.split(np.arange(count), np.cumsum([len(times) for _, times in slots])[:-1])
    by_slot = [(chunk, its_rows) for (chunk, _), its_rows in zip(slots, rows, strict=True)]
    sigma, ranking, *rest = _search_slots(ranker, by_slot, signals, [context.signal_model()] * count, snr)
    # `sigma` is the SNR at 1 Mpc, so the distances are in Mpc. The volume function must reach a little beyond
    # `_DISTANCE_STEP` times each, and beyond 0.
    distance, space, exponent = sigma / snr, context.space, config.sensitivity.weight_exponent
    volume = volume_of(signals, space.population, space.region(), exponent, 1.02 * distance + 1e-9)
    # A signal stands for the volume per unit of SNR at its distance, over the density that drew its SNR.
    shell = volume(_DISTANCE_STEP * distance) - volume(distance / _DISTANCE_STEP)
    volume_per_snr = shell / (2 * np.log(_DISTANCE_STEP) * snr)
    # Each job's signals estimate the whole volume, so they count by the job's share of all the signals.
    volumes = scale * volume_per_snr / snr_density * count / config.data.injections
    return Campaign(signals.tc, chirp_mass(signals.binaries), distance, snr, ranking, volumes, *rest)


def _search_slots(
    ranker: Ranker,
    slots: list[tuple[int, Array]],
    signals: Injections,
    models: list[Model],
    snr: Array | None = None,
) -> Outcome:
    """Search one copy of a chunk for each of the `slots`, given as its number and rows of `signals`."""
    outcome = Outcome.not_searched(len(signals))
    with progress_bar(sum(len(rows) for _, rows in slots), "signals") as bar:
        for chunk, rows in slots:
            scaled = None if snr is None else snr[rows]
            found = search_copy(ranker, chunk, signals[rows], [models[n] for n in rows], scaled)
            for column, values in zip(outcome, found, strict=True):
                column[rows] = values
            bar.update(len(rows))
    return outcome


def _given_signals(ranker: Ranker, number: int, jobs: int) -> Campaign:
    """Search for a job's share of the signals in the user's file, at their own times and distances."""
    context, config = ranker.search.context, ranker.search.config
    signals = read_injections(str(config.data.injection_file), config.noise.f_lower)
    is_live = within(signals.tc, ranker.search.plan.analysed(ranker.noise.segments))
    if number == 0 and not is_live.any():
        _log.warning("%s: none of its signals lies in the analysed time", config.data.injection_file)
    # The jobs share the signals out in order of time, so few chunks are searched by two jobs.
    rows = np.array_split(np.flatnonzero(is_live)[np.argsort(signals.tc[is_live], kind="stable")], jobs)[
        number
    ]
    rows = np.append(rows, np.flatnonzero(~is_live & (number == 0)))
    signals, is_live, slots = signals[rows], is_live[rows], list[tuple[int, list[int]]]()
    for row in np.flatnonzero(is_live).tolist():
        # A signal goes into the first copy of its chunk that has room for it.
        chunk, latest = int(signals.tc[row] // CHUNK_S), signals.tc[row] - _LEAST_SPACING_S
        free = [taken for its, taken in slots if its == chunk and signals.tc[taken[-1]] <= latest]
        if free:
            free[0].append(row)
        else:
            slots.append((chunk, [row]))
    models = signal_models(signals, context.signal_model())
    found = _search_slots(ranker, [(chunk, np.array(taken)) for chunk, taken in slots], signals, models)
    return Campaign(
        signals.tc, chirp_mass(signals.binaries), signals.distance, found.sigma / signals.distance,
        found.ranking, np.full(len(signals), np.nan), found.lone_detector, found.loss,
    )  # fmt: skip
