"""An event that is both a followed-up single and a pair is ranked in full once, and is never lost."""

from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest

from skymax.candidates.prerank import PrerankedTriggers
from skymax.candidates.slide_group_search import SlideGroupSearch
from skymax.coincidence.slide_group import SlideGroup
from skymax.formats.config import load_config
from skymax.ranking.pre_candidates import PreCandidates
from skymax.ranking.statistic import RankingStatistic

PAIR, SINGLE, QUICK_CUT, TIME = 0, 1, 2.0, 50.0


class ByTemplate(RankingStatistic):
    def __init__(self, quick_ranks):
        super().__init__(None, ("H1", "L1"), load_config("demo"), None)
        self.quick_ranks = np.array(quick_ranks)

    def quick_rank(self, events, data, advance):
        return self.quick_ranks[events.template]

    def rank(self, events, data, advance):
        return events


def triggers(templates, preranks):
    root = np.sqrt(np.array(preranks, np.float32))
    return PrerankedTriggers(np.array(templates, np.int32), np.full(len(root), TIME), root, root_prerank=root)


@pytest.mark.parametrize(
    ("of_pair", "of_single", "ranked"),
    [(-3.5, 6.0, [SINGLE]), (3.0, 6.0, [PAIR]), (3.0, 0.0, [PAIR]), (1.0, 1.0, [])],
)
def test_a_single_gives_way_only_to_a_pair_that_is_ranked(of_pair, of_single, ranked, monkeypatch):
    times = np.full((1, 2), TIME)
    single = PreCandidates(
        np.array([50.0]),
        np.array([SINGLE]),
        times,
        times,
        np.array([[4.2, 6.2]]),
        np.zeros(1),
        np.ones(1, bool),
    )
    monkeypatch.setattr(SlideGroupSearch, "_unshifted_singles", [single])
    search = SlideGroupSearch(
        {"H1": triggers([PAIR], [18.0]), "L1": triggers([PAIR, SINGLE], [22.0, 33.0])},
        SlideGroup.with_step(np.array([[0.0, 100.0]]), 0.1),
        None,
        ByTemplate([of_pair, of_single]),
        None,
        100,
        lambda *_: nullcontext(SimpleNamespace(update=int)),
    )
    assert search._candidates(36.0, QUICK_CUT).template.tolist() == ranked
