"""The step that adds signals to some of the whitened data, and searches those again."""

import numpy as np

from skymax.filter.chunks import DetectorData
from skymax.filter.singles import Singles
from skymax.filter.triggers import Triggers
from skymax.formats.search_files import in_memory, write_tables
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
from skymax.stages.search.triggers import filter_chunk, find_chunk_singles
from skymax.stages.study.comparison_signals import chosen_signals
from skymax.strain.chunks import CHUNK_S, chunk_segment
from skymax.strain.injecting import at_times, whitened_series
from skymax.strain.segments import by_detector_set, merged, seconds_in, shared, within

_SPACING_S = 12.0
_FEWEST_LOTS = 20  # so that the signals sample how the noise varies


def _slots(live: Array, chunks: list[int], count: int, rng: np.random.Generator) -> list[tuple[int, Array]]:
    """Cells, each with the GPS times of some signals. Each cell gets its share of them by `live` time.

    A cell costs the same however many signals it has. So where there are many cells, only some get any.
    """
    segments = {chunk: own for chunk in chunks if len(own := shared([live, chunk_segment(chunk)]))}
    ends = np.cumsum([seconds_in(own) for own in segments.values()])
    # Signals come in equal lots, at evenly spaced places in the live time.
    lots = min(max(_FEWEST_LOTS, int(np.ceil(count * _SPACING_S / CHUNK_S))), count)
    places = np.searchsorted(ends, (np.arange(lots) + rng.random()) / lots * ends[-1], "right")
    sizes, found = rng.permutation(np.diff(np.arange(lots + 1) * count // lots)), []
    for (chunk, own), wanted in zip(
        segments.items(), np.bincount(places, sizes, len(segments)).astype(int), strict=True
    ):
        starts = np.append(0, np.cumsum(np.diff(own)))
        while wanted:
            seconds = np.arange(min(_SPACING_S, starts[-1]) * rng.random(), starts[-1], _SPACING_S)
            seconds = np.sort(rng.permutation(seconds)[:wanted])
            span = np.searchsorted(starts, seconds, "right") - 1
            found.append((chunk, own[span, 0] + seconds - starts[span]))
            wanted -= len(seconds)
    return found


def inject_and_search(search: Search, number: int) -> None:
    config, context, ranker = search.config, search.context, Ranker(search)
    jobs, rng = len(search.plan.numbers("injections")), stream(config.seed, "campaign", number)
    count = len(range(number, config.data.injections, jobs))
    live = merged(np.concatenate(list(by_detector_set(ranker.noise.segments).values())))
    band = next(iter(ranker.noise.bands.values()))
    signals, scale = chosen_signals(context, count, f"campaign {number}", search.detectors, band, 0.0)
    slots = _slots(live, search.plan.chunks, count, rng)
    signals = at_times(signals[rng.permutation(count)], np.concatenate([times for _, times in slots]))
    (snr, chance), sigma, ranking = draw_snr(rng, count), np.zeros(count), np.full(count, -np.inf)
    with progress_bar(count, "signals") as bar:
        ends = np.cumsum([len(times) for _, times in slots])
        for (chunk, _), rows in zip(slots, np.split(np.arange(count), ends[:-1]), strict=True):
            sigma[rows], ranking[rows] = _search_slot(ranker, chunk, signals[rows], snr[rows])
            bar.update(len(rows))
    distance, space = sigma / snr, context.space
    exponent = config.sensitivity.weight_exponent
    volume = volume_of(signals, space.population, space.region(), exponent, 1.02 * distance + 1e-9)
    shell = (volume(1.01 * distance) - volume(distance / 1.01)) / (2 * np.log(1.01) * snr)
    parts = scale * shell / chance * count / config.data.injections
    found = Campaign(signals.tc, chirp_mass(signals.binaries), distance, snr, ranking, parts)
    write_tables(
        search.plan.path("injections", number),
        "campaign",
        {"signals": found},
        search.provenance("injections", number),
    )


def _search_slot(ranker: Ranker, chunk: int, signals: Injections, snr: Array) -> tuple[Array, Array]:
    """Each signal's optimal network SNR at 1 Mpc, and its best candidate's ranking when it has the `snr`."""
    search = ranker.search
    model, sigma = search.context.model(search.context.space.models.signal), np.zeros(len(signals))
    data = {
        name: DetectorData(list(map(in_memory, own.parts)))
        for name, own in search.read_chunks([chunk]).items()
    }
    for n in range(len(signals)):
        seen = [
            (own.at(signals.tc[n]), name)
            for name, own in data.items()
            if within(signals.tc[[n]], own.segments)[0]
        ]
        series = [whitened_series(signals[n], model, name, whitened) for whitened, name in seen]
        sigma[n] = np.linalg.norm([size for _, size in series]) * signals.distance[n]
        for (whitened, _), (added, _) in zip(seen, series, strict=True):
            place = whitened.series.cropped(added.start, added.start + added.duration)
            wanted = added.cropped(place.start, place.start + place.duration).samples
            place.samples[:] += wanted * (snr[n] * signals.distance[n] / (sigma[n] or np.inf))
    data = {
        name: DetectorData([cleaned(search, chunk_data, follows_noise=False) for chunk_data in own.parts])
        for name, own in data.items()
    }
    every = np.arange(len(search.templates))
    triggers = {
        name: Triggers.join([filter_chunk(search, b, every) for b in own.parts]) for name, own in data.items()
    }
    singles = {
        name: Singles.join(
            [
                Singles.none(),
                *(find_chunk_singles(search, chunk_data, triggers[name]) for chunk_data in own.parts),
            ]
        )
        for name, own in data.items()
    }
    count, rings = len(search.detectors), ranker.rings(data, lambda name, _: triggers[name], singles)
    events = RankedEvents.join(
        [RankedEvents.none(count), *(own.loud_candidates().among(columns, count) for own, columns in rings)]
    )
    events = events.candidates(search.config.background.cluster_window)
    return sigma, found_ranking(signals.tc, events.time, events.ranking)
