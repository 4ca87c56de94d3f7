"""The step that finds and ranks the candidates and the slides of some cells.

Job n of N takes every Nth cell, so that its slides reach across the whole span. Where those hold too many
triggers, it deals them out again. Each set of detectors that is live together then has a ring of its own.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from skymax.coincidence.slide_group import SlideGroup
from skymax.filter.chunks import DetectorData
from skymax.filter.singles import Singles
from skymax.filter.triggers import Triggers
from skymax.formats.search_files import write_tables
from skymax.ranking.events import RankedEvents
from skymax.ranking.penalties import Penalties
from skymax.ranking.registry import ranking_statistic
from skymax.ranking.statistic import RecordedData
from skymax.search.prerank import PrerankedTriggers, Preranker
from skymax.search.slide_group_search import SlideGroupSearch
from skymax.stages.progress import progress_bar
from skymax.stages.search.job import Search
from skymax.stages.search.noise import Noise
from skymax.stages.search.triggers import chunk_singles, chunk_triggers
from skymax.strain.chunks import chunk_segment
from skymax.strain.segments import by_detector_set, merged, seconds_in, within

_TRIGGERS_AT_ONCE = 8e6  # in all detectors
_FEWEST_SLIDE_EVENTS = 10


class Ranker:
    """What all of a search's rings share."""

    def __init__(self, search: Search) -> None:
        self.search, self.noise = search, Noise.read(search)
        self._statistic = ranking_statistic(search.config.data.ranking)
        self._band = next(iter(self.noise.bands.values()))
        self._preranker = Preranker(search.templates, self.noise.prior, self._band)

    def rings(
        self, data: dict[str, DetectorData], triggers_of: Callable[[str, int], Triggers],
        singles: dict[str, Singles], share: float = 1.0,
    ) -> Iterator[tuple[SlideGroupSearch, list[int]]]:  # fmt: skip
        """Each with its detectors' numbers. They hold this `share` of the search's time."""
        config = self.search.config
        penalties = {
            name: self._statistic.penalties(own, self.noise.glitches[name]) for name, own in singles.items()
        }
        triggers = {
            name: self._estimated(name, own, triggers_of, penalties[name]) for name, own in data.items()
        }
        states = by_detector_set({name: own.segments for name, own in data.items()})
        for members, segments in states.items():
            # The rings' samples add up, so each needs fewer events than one alone would.
            part = share * seconds_in(segments) / sum(map(seconds_in, states.values()))
            size = max(round(config.data.slide_events * part**0.5), _FEWEST_SLIDE_EVENTS)
            group = SlideGroup.with_step(segments, config.background.slide_step, len(members))
            by_detector = (
                [each[name] for name in members] for each in (data, penalties, self.noise.glitches)
            )
            recorded = RecordedData(*by_detector, self._band, self.search.whole, self.search.cores)  # type: ignore[arg-type, call-arg]
            statistic = self._statistic(self.search.templates, members, config, self.noise.prior)
            own = {name: triggers[name] for name in members}
            search = SlideGroupSearch(own, group, self._preranker, statistic, recorded, size, progress_bar)
            yield search, [self.search.detectors.index(name) for name in members]

    def _estimated(
        self,
        detector: str,
        data: DetectorData,
        triggers_of: Callable[[str, int], Triggers],
        penalties: Penalties,
    ) -> PrerankedTriggers:
        """In order of time. Where two cells meet, each has the triggers on its own side."""
        chunks, found = sorted({chunk_data.chunk for chunk_data in data.parts}), []
        for chunk in chunks:
            own = triggers_of(detector, chunk)
            others = merged([chunk_segment(near)[0] for near in (chunk - 1, chunk + 1) if near in chunks])
            own = own[np.flatnonzero(~within(own.end_time, others))]
            own = own[np.argsort(own.end_time, kind="stable")]
            found.append(self._preranker.of(own, penalties))
        return PrerankedTriggers.join(found)


def rank_chunks(search: Search, number: int) -> None:
    ranker, plan, detectors = Ranker(search), search.plan, len(search.detectors)
    own, counts = plan.chunks[number :: len(plan.numbers("events"))], dict(ranker.noise.facts["triggers"])
    lots = int(np.clip(np.ceil(sum(counts[chunk] for chunk in own) / _TRIGGERS_AT_ONCE), 1, len(own)))
    found, rings = [RankedEvents.none(detectors)], []
    for chunks in (own[lot::lots] for lot in range(lots)):
        singles = {name: chunk_singles(search, name, chunks) for name in search.detectors}
        job = (
            search.read_chunks(chunks),
            partial(chunk_triggers, search),
            singles,
            len(chunks) / len(plan.chunks),
        )
        for ring_search, columns in ranker.rings(*job):
            found.append(ring_search.events().among(columns, detectors))
            rings.append([ring_search.group.live_time, ring_search.group.slides])
    provenance = search.provenance("events", number)
    write_tables(
        plan.path("events", number),
        "search events",
        {"events": RankedEvents.join(found)},
        provenance,
        rings=rings,
    )
