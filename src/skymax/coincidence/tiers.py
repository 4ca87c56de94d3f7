"""A background that reaches from the rarest events of all the slides down to frequent ones.

All the slides hold far too many quiet events to list. So each *tier* takes the events below the floor of
the one before, from fewer slides, and each of its events stands for a higher rate.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from skymax.coincidence.coincidences import Coincidences
from skymax.coincidence.slide_group import SlideGroup
from skymax.coincidence.slides import cluster, slide
from skymax.config import BackgroundConfig
from skymax.filter.triggers import Triggers
from skymax.physics.network import Network
from skymax.physics.parameters import Array

_FEWER_SLIDES = 24


class Tier(NamedTuple):
    """The shifted events of `group`, from `ranking_cut` up to the last tier's. Each is `rate` a year."""

    events: Coincidences
    group: SlideGroup
    ranking_cut: float
    rate: float


def tiers(
    triggers: Mapping[str, Triggers],
    group: SlideGroup,
    config: BackgroundConfig,
    far: float,
    ranking_cut: float,
) -> Iterator[Tier]:
    """Until they hold `far` events a year and reach the network SNR `ranking_cut`, or hold all that there are."""
    windows, ceiling, total = Network(tuple(triggers)).windows(config.timing_allowance), np.inf, 0.0
    while ceiling and (total < far or ceiling > ranking_cut) and group.slides > 1:
        found = cluster([slide(triggers, group, windows, config.max_coincidences)], config.cluster_window)
        events = found.events[(found.events.slide != 0) & (found.events.ranking < ceiling)]
        ceiling, total = min(ceiling, found.ranking_cut), total + len(events) / found.years
        yield Tier(events, group, ceiling, 1 / found.years)
        fewest = 2 * len(triggers) + 1
        count = max(group.slides // _FEWER_SLIDES, fewest) if group.slides > fewest else 1
        group = SlideGroup.with_step(group.segments, group.live_time / count, len(triggers))


def thinned(ranking: Array, rate: Array, per_e_fold: float) -> tuple[Array, Array]:
    """Rows that stand for all, about that many in each factor e of rate, and their new `rate`."""
    order = np.argsort(-ranking, kind="stable")
    chance = np.minimum(per_e_fold * rate[order] / np.cumsum(rate[order]), 1)
    kept = np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0) > 0
    return order[kept], rate[order[kept]] / chance[kept]
