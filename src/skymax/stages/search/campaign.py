"""A search's `injections` step, which measures its sensitivity in the very data that it searched.

Signals are added to copies of some whitened chunks, which are then cleaned, filtered and ranked again.
"""

import numpy as np

from skymax.filter.chunks import DetectorData
from skymax.filter.singles import Singles
from skymax.filter.triggers import Triggers
from skymax.formats.search_files import in_memory
from skymax.physics.parameters import Array, Injections, chirp_mass
from skymax.physics.randomness import stream
from skymax.ranking.events import RankedEvents
from skymax.sensitivity.campaign import Campaign, draw_snr
from skymax.sensitivity.found import found_ranking
from skymax.sensitivity.volumes import volume_of
from skymax.stages.progress import progress_bar
from skymax.stages.search.data import cleaned
from skymax.stages.search.events import Ranker
from skymax.stages.search.job import Search
from skymax.stages.search.triggers import filter_stretches, find_chunk_singles, region_thresholds
from skymax.stages.study.comparison_signals import chosen_signals
from skymax.strain.chunks import CHUNK_S, CHUNKS_PER_BATCH, chunk_segment
from skymax.strain.injecting import at_times, whitened_series
from skymax.strain.segments import by_detector_set, merged, seconds_in, shared, within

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
    """Do job `number` of the step: draw its share of the signals, search for them, and write a `Campaign`."""
    config, context, ranker = search.config, search.context, Ranker(search)
    jobs, rng = len(search.plan.numbers("injections")), stream(config.seed, "campaign", number)
    count = len(range(number, config.data.injections, jobs))
    live = merged(np.concatenate(list(by_detector_set(ranker.noise.segments).values())))
    band = next(iter(ranker.noise.bands.values()))
    # The signals are drawn as they would be detected, with a share of 0 for rare bins. Each then gets a time
    # in a slot, and an optimal SNR.
    signals, scale = chosen_signals(context, count, f"campaign {number}", search.detectors, band, 0.0)
    slots = _slots(live, search.plan.chunks, count, rng)
    signals = at_times(signals[rng.permutation(count)], np.concatenate([times for _, times in slots]))
    (snr, snr_density), sigma, ranking = draw_snr(rng, count), np.zeros(count), np.full(count, -np.inf)
    with progress_bar(count, "signals") as bar:
        ends = np.cumsum([len(times) for _, times in slots])
        for (chunk, _), rows in zip(slots, np.split(np.arange(count), ends[:-1]), strict=True):
            sigma[rows], ranking[rows] = _search_slot(ranker, chunk, signals[rows], snr[rows])
            bar.update(len(rows))
    # `sigma` is the SNR at 1 Mpc, so the distances are in Mpc. The volume function must reach a little beyond
    # `_DISTANCE_STEP` times each, and beyond 0.
    distance, space, exponent = sigma / snr, context.space, config.sensitivity.weight_exponent
    volume = volume_of(signals, space.population, space.region(), exponent, 1.02 * distance + 1e-9)
    # A signal stands for the volume per unit of SNR at its distance, over the density that drew its SNR.
    shell = volume(_DISTANCE_STEP * distance) - volume(distance / _DISTANCE_STEP)
    volume_per_snr = shell / (2 * np.log(_DISTANCE_STEP) * snr)
    # Each job's signals estimate the whole volume, so they count by the job's share of all the signals.
    volumes = scale * volume_per_snr / snr_density * count / config.data.injections
    campaign = Campaign(signals.tc, chirp_mass(signals.binaries), distance, snr, ranking, volumes)
    search.write_tables(("injections", number), "campaign", {"signals": campaign})


def _search_slot(ranker: Ranker, chunk: int, signals: Injections, snr: Array) -> tuple[Array, Array]:
    """Add the `signals` to a copy of one `chunk`, each at its optimal network `snr`, and search that copy.

    Returns two arrays, (signal,): the optimal network SNR at 1 Mpc, and the best candidate's ranking, or -∞.
    """
    search, sigma = ranker.search, np.zeros(len(signals))
    model, stored = search.context.signal_model(), search.read_chunks([chunk])
    data = {name: DetectorData(list(map(in_memory, stored[name].stretches))) for name in stored}
    # First, each signal is added to the whitened data of the detectors that are live at its time.
    for n in range(len(signals)):
        live = [name for name in data if within(signals.tc[[n]], data[name].segments)[0]]
        strain = {name: data[name].at(signals.tc[n]) for name in live}
        series = [whitened_series(signals[n], model, name, whitened) for name, whitened in strain.items()]
        sigma[n] = np.linalg.norm([optimal_snr for _, optimal_snr in series]) * signals.distance[n]
        for whitened, (signal, _) in zip(strain.values(), series, strict=True):
            overlap = whitened.series.cropped(signal.start, signal.start + signal.duration)
            added = signal.cropped(overlap.start, overlap.start + overlap.duration).samples
            # `overlap` is a view of the copy's samples. A signal with no SNR is scaled to 0, and not to NaN.
            overlap.samples[:] += added * (snr[n] * signals.distance[n] / (sigma[n] or np.inf))
    # Then the copy goes through the search's steps: cleaning, triggers, singles and ranking. Any correction
    # for PSD drift was made when the data were first cleaned, so it is not made again.
    triggers, singles, all_rows = {}, {}, np.arange(len(search.templates))
    thresholds = region_thresholds(
        search, search.read_chunks(search.plan.chunks_in(chunk // CHUNKS_PER_BATCH))
    )
    for name in data:
        stretches = [cleaned(search, stretch, follows_noise=False) for stretch in data[name].stretches]
        data[name] = DetectorData(stretches)
        triggers[name] = Triggers.join([*filter_stretches(search, stretches, all_rows, thresholds).values()])
        by_stretch = [
            find_chunk_singles(search, stretch, triggers[name], thresholds) for stretch in stretches
        ]
        singles[name] = Singles.join([Singles.none(), *by_stretch])
    count, groups = len(search.detectors), ranker.group_searches(data, lambda d, _: triggers[d], singles)
    by_group = [group.loud_candidates().widened(columns, count) for group, columns in groups]
    events = RankedEvents.join([RankedEvents.none(count), *by_group])
    events = events.candidates(search.config.background.cluster_window)
    return sigma, found_ranking(signals.tc, events.time, events.ranking)
