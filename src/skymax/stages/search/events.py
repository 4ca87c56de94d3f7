"""The step that finds and ranks the candidates and the slides of some cells.

Job n of N takes every Nth cell, so that its slides reach across the whole span. Where those hold too many
triggers, it deals them out again. Each set of detectors that is live together then has a ring of its own.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from skymax.coincidence.bayes import Bayes
from skymax.coincidence.candidates import Events
from skymax.coincidence.estimates import Estimated, Estimator
from skymax.coincidence.judging import BayesJudge, SnrJudge
from skymax.coincidence.penalties import Penalties
from skymax.coincidence.rankings import RANKINGS
from skymax.coincidence.ring import Ring
from skymax.coincidence.ring_search import RingSearch
from skymax.filter.blocks import Blocks
from skymax.filter.singles import Singles
from skymax.filter.triggers import Triggers
from skymax.formats.search_files import write_tables
from skymax.physics.network import Network
from skymax.stages.progress import progress_bar
from skymax.stages.search.job import Search
from skymax.stages.search.noise import Noise
from skymax.stages.search.triggers import cell_singles, cell_triggers
from skymax.strain.cells import cell_span
from skymax.strain.spans import by_members, merged, seconds_in, within

_TRIGGERS_AT_ONCE = 8e6  # in all detectors
_FEWEST_SLIDE_EVENTS = 10


class Ranker:
    """What all of a search's rings share."""

    def __init__(self, search: Search) -> None:
        self.search, self.noise = search, Noise.read(search)
        self._band = next(iter(self.noise.bands.values()))
        self._estimator = Estimator(search.templates, self.noise.prior, self._band)

    def rings(
        self, data: dict[str, Blocks], triggers_of: Callable[[str, int], Triggers],
        singles: dict[str, Singles], share: float = 1.0,
    ) -> Iterator[tuple[RingSearch, list[int]]]:  # fmt: skip
        """Each with its detectors' numbers. They hold this `share` of the search's time."""
        config = self.search.config
        penalties = {name: self._penalties(name, own) for name, own in singles.items()}
        triggers = {
            name: self._estimated(name, own, triggers_of, penalties[name]) for name, own in data.items()
        }
        states = by_members({name: own.spans for name, own in data.items()})
        for members, spans in states.items():
            # The rings' samples add up, so each needs fewer events than one alone would.
            part = share * seconds_in(spans) / sum(map(seconds_in, states.values()))
            size = max(round(config.data.slide_events * part**0.5), _FEWEST_SLIDE_EVENTS)
            ring = Ring.with_step(spans, config.background.slide_step, len(members))
            judge = self._judge(
                members, [data[name] for name in members], [penalties[name] for name in members]
            )
            own = {name: triggers[name] for name in members}
            search = RingSearch(own, ring, self._estimator, judge, config, size, progress_bar)
            yield search, [self.search.detectors.index(name) for name in members]

    def _penalties(self, detector: str, singles: Singles) -> Penalties:
        ranking = self.search.config.data.ranking
        if ranking == "bayes":
            return Penalties.for_bayes(singles, self.noise.glitches[detector])
        return Penalties.for_reweighted(singles) if ranking == "reweighted" else Penalties.none()

    def _estimated(
        self, detector: str, data: Blocks, triggers_of: Callable[[str, int], Triggers], penalties: Penalties
    ) -> Estimated:
        """In order of time. Where two cells meet, each has the triggers on its own side."""
        cells, found = sorted({block.cell for block in data.blocks}), []
        for cell in cells:
            own = triggers_of(detector, cell)
            others = merged([cell_span(near)[0] for near in (cell - 1, cell + 1) if near in cells])
            own = own[np.flatnonzero(~within(own.end_time, others))]
            own = own[np.argsort(own.end_time, kind="stable")]
            found.append(self._estimator.of(own, penalties))
        return Estimated.join(found)

    def _judge(
        self, members: tuple[str, ...], data: list[Blocks], penalties: list[Penalties]
    ) -> SnrJudge | BayesJudge:
        search, config = self.search, self.search.config
        shared = (
            data,
            penalties,
            Network(members).windows(config.background.timing_allowance),
            config.data.chisq_bins,
        )
        if not self.noise.prior:
            return SnrJudge(search.templates, *shared, RANKINGS[config.data.ranking])
        bayes, glitches = Bayes(members, self.noise.prior), [self.noise.glitches[name] for name in members]
        return BayesJudge(
            search.templates.guides(),
            *shared,
            glitches,
            bayes,
            self._band,
            search.whole,
            config.thresholds.neighbours,
        )


def rank_cells(search: Search, number: int) -> None:
    ranker, plan, detectors = Ranker(search), search.plan, len(search.detectors)
    own, counts = plan.cells[number :: len(plan.parts("events"))], dict(ranker.noise.facts["triggers"])
    lots = int(np.clip(np.ceil(sum(counts[cell] for cell in own) / _TRIGGERS_AT_ONCE), 1, len(own)))
    found, rings = [Events.none(detectors)], []
    for cells in (own[lot::lots] for lot in range(lots)):
        singles = {name: cell_singles(search, name, cells) for name in search.detectors}
        job = (search.blocks(cells), partial(cell_triggers, search), singles, len(cells) / len(plan.cells))
        for ring_search, columns in ranker.rings(*job):
            found.append(ring_search.events().among(columns, detectors))
            rings.append([ring_search.ring.live_time, ring_search.ring.slides])
    provenance = search.provenance("events", number)
    write_tables(
        plan.path("events", number), "search events", {"events": Events.join(found)}, provenance, rings=rings
    )
