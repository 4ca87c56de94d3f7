"""A search's `events` step, which finds and ranks the coincidences, both unshifted and in time slides.

Slides are made within a *slide group*: some chunks' time in which one set of detectors is live. Job n of N
takes every Nth chunk, so that its slides reach across the whole run. If those chunks hold too many triggers
for the memory, the job deals them out again in the same way. A *prerank* is a quick estimate of an event's
ranking: see `candidates.prerank`.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from skymax.candidates.follow_up import FollowUp
from skymax.candidates.one_detector import OneDetectorSearch
from skymax.candidates.prerank import PrerankedTriggers, Preranker
from skymax.candidates.slide_group_search import SlideGroupSearch
from skymax.candidates.time_slides import slides_taken
from skymax.coincidence.slide_group import SlideGroup
from skymax.filter.chunks import DetectorData
from skymax.filter.scanning import Scanner
from skymax.filter.singles import Singles
from skymax.filter.triggers import Triggers
from skymax.ranking.events import RankedEvents
from skymax.ranking.penalties import Penalties
from skymax.ranking.registry import ranking_statistic
from skymax.ranking.statistic import RecordedData
from skymax.stages.progress import progress_bar
from skymax.stages.search.job import Search
from skymax.stages.search.noise import Noise
from skymax.stages.search.triggers import chunk_singles, chunk_triggers
from skymax.strain.chunks import chunk_segment
from skymax.strain.segments import by_detector_set, merged, seconds_in, within

TriggerSource = Callable[[str, int], Triggers]  # gives the triggers of a detector and a chunk
_TRIGGERS_AT_ONCE = 8e6  # in all detectors; bounds the memory
_FEWEST_SLIDE_EVENTS = 10  # the least `data.slide_events` that a slide group gets, however short it is


class Ranker:
    """Sets up the search of each slide group, with the noise summary and the preranker that they share."""

    def __init__(self, search: Search) -> None:
        self.search, self.noise = search, Noise.read(search)
        self._statistic = ranking_statistic(search.config.data.ranking)
        self._band = next(iter(self.noise.bands.values()))
        self._preranker = Preranker(search.templates, self.noise.prior, self._band)
        self._scanner = Scanner(search.templates, self._band, self._preranker.weights)

    def group_searches(
        self, data: dict[str, DetectorData], triggers_of: TriggerSource, singles: dict[str, Singles],
        share: float = 1.0,
    ) -> Iterator[tuple[SlideGroupSearch, list[int]]]:  # fmt: skip
        """Yield one search for each set of detectors that is live together, with those detectors' columns.

        The columns are the detectors' places in the whole network, for `RankedEvents.widened`.

        data, singles: each detector's whitened chunks, and the singles in them (see `filter.singles`)
        triggers_of: `triggers_of(detector, chunk)` gives that chunk's triggers
        share: the fraction of the whole search's chunks that `data` holds
        """
        search, config, glitches = self.search, self.search.config, self.noise.glitches
        penalties = {name: self._statistic.penalties(singles[name], glitches[name]) for name in singles}
        triggers = {name: self._preranked(name, data[name], triggers_of, penalties[name]) for name in data}
        least, live = search.plan.least_detectors, {name: data[name].segments for name in data}
        detector_sets, nothing = by_detector_set(live, least), np.zeros((0, 2))
        # A detector that is ever alone has its background counted in all its live time.
        ever = [members for members in by_detector_set(self.noise.segments, least) if len(members) == 1]
        counted = {members: live[members[0]] for members in ever if len(live[members[0]])}
        for members, segments in (by_detector_set(live) | counted).items():
            # The groups' samples of slides add up, so each needs fewer events than one alone would. Its
            # `size` goes as the square root of its share of the search's live time.
            searched = detector_sets.get(members, nothing)
            group_share = share * seconds_in(searched) / sum(map(seconds_in, detector_sets.values()))
            size = max(round(config.data.slide_events * group_share**0.5), _FEWEST_SLIDE_EVENTS)
            group = SlideGroup.with_step(segments, config.background.slide_step, len(members))
            by_detector = ([each[name] for name in members] for each in (data, penalties, glitches))
            recorded = RecordedData(*by_detector, self._band, search.whole_band, search.cores)  # type: ignore[arg-type, call-arg]
            statistic = self._statistic(search.templates, members, config, self.noise.prior)
            follow_up = FollowUp(
                self._preranker, self._scanner, recorded, statistic.windows, not statistic.is_snr
            )
            parts = [triggers[name] for name in members], group, follow_up, statistic, size, progress_bar
            searcher = SlideGroupSearch(*parts) if len(members) > 1 else OneDetectorSearch(*parts, searched)
            yield searcher, [search.detectors.index(name) for name in members]

    def _preranked(
        self, detector: str, data: DetectorData, triggers_of: TriggerSource, penalties: Penalties
    ) -> PrerankedTriggers:
        """One detector's triggers in order of time, each with its prerank.

        Neighbouring chunks' triggers overlap a little, so each chunk keeps only those on its side.
        """
        chunks, by_chunk = sorted({chunk_data.chunk for chunk_data in data.stretches}), []
        for chunk in chunks:
            triggers = triggers_of(detector, chunk)
            beside = merged([chunk_segment(near)[0] for near in (chunk - 1, chunk + 1) if near in chunks])
            triggers = triggers[np.flatnonzero(~within(triggers.end_time, beside))]
            triggers = triggers[np.argsort(triggers.end_time, kind="stable")]
            by_chunk.append(self._preranker.of(triggers, penalties))
        return PrerankedTriggers.join(by_chunk)


def rank_chunks(search: Search, number: int) -> None:
    """Do job `number` of the step. Its file lists each slide group's live time and slides as "rings"."""
    ranker, plan, detector_count = Ranker(search), search.plan, len(search.detectors)
    job_chunks = plan.chunks[number :: len(plan.numbers("events"))]
    counts, triggers_of = dict(ranker.noise.facts["triggers"]), partial(chunk_triggers, search)
    passes = int(np.clip(np.ceil(sum(counts[c] for c in job_chunks) / _TRIGGERS_AT_ONCE), 1, len(job_chunks)))
    events, groups = [RankedEvents.none(detector_count)], []
    for chunks in (job_chunks[first::passes] for first in range(passes)):
        singles = {name: chunk_singles(search, name, chunks) for name in search.detectors}
        data, share = search.read_chunks(chunks), len(chunks) / len(plan.chunks)
        for searcher, columns in ranker.group_searches(data, triggers_of, singles, share):
            events.append(searcher.events().widened(columns, detector_count))
            if len(columns) > 1:
                slides = slides_taken(searcher.group, search.config.data.slide_events)
                groups.append([searcher.group.live_time, slides])
    tables = {"events": RankedEvents.join(events)}
    search.write_tables(("events", number), "search events", tables, rings=groups)
