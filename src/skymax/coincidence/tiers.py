"""A search's background, from the rarest events of all the time slides down to frequent, quiet ones.

All the slides together hold far too many quiet events to list, and a few slides are enough to measure their
rate. So the background is built in *tiers*. The first has the loudest events of all the slides. Each later
tier has the events below the ranking cut of the one before, from fewer slides, so each of its events stands
for a higher rate.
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

# Each tier has this many times fewer slides than the one before. A larger factor needs fewer tiers, but
# leaves fewer events to measure the rate just below each cut.
_FEWER_SLIDES = 24


class Tier(NamedTuple):
    """The background events in one range of the ranking.

    events: clustered events of the shifted slides, from `ranking_cut` up to the previous tier's cut
    group: the slide group, with this tier's number of slides
    ranking_cut: the least ranking in this tier
    rate: the false alarms a year that each event stands for, which is 1 over the background time in years
    """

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
    """Yield the tiers of the background, loudest first.

    triggers: each detector's triggers, by its name
    group: the live time, and the number of slides in the first tier
    far: tiers are added until their events come to this many a year
    ranking_cut: tiers are also added until they reach down to this network SNR

    They end sooner if a tier holds all the remaining events, or if the slides cannot be made any fewer.
    """
    windows = Network(tuple(triggers)).windows(config.timing_allowance)
    # `ceiling` is the previous tier's ranking cut. It is 0 once a tier has kept all of its events.
    ceiling, total_rate = np.inf, 0.0
    while ceiling and (total_rate < far or ceiling > ranking_cut) and group.slides > 1:
        slides = cluster([slide(triggers, group, windows, config.max_coincidences)], config.cluster_window)
        events = slides.events[(slides.events.slide != 0) & (slides.events.ranking < ceiling)]
        ceiling = min(ceiling, slides.ranking_cut)
        total_rate += len(events) / slides.years
        yield Tier(events, group, ceiling, 1 / slides.years)
        # The next tier asks for no fewer than `fewest` slides. After a tier with so few, a count of 1 ends
        # the loop.
        fewest = 2 * len(triggers) + 1
        slide_count = max(group.slides // _FEWER_SLIDES, fewest) if group.slides > fewest else 1
        group = SlideGroup.with_step(group.segments, group.live_time / slide_count, len(triggers))


def thinned(ranking: Array, rate: Array, per_e_fold: float) -> tuple[Array, Array]:
    """Choose a subset of background events that gives nearly the same false-alarm rate at every ranking.

    The loudest events are all kept. Quieter ones are kept at even intervals, ever more sparsely, and the rate
    of each is raised to stand for those that were dropped.

    ranking: (event,), larger for louder events
    rate: (event,), the false-alarm rate that each event stands for
    per_e_fold: about how many events to keep for each factor of e in the cumulative rate

    Returns the rows that are kept, loudest first, and their new rates.
    """
    order = np.argsort(-ranking, kind="stable")
    chance = np.minimum(per_e_fold * rate[order] / np.cumsum(rate[order]), 1)
    # An event is kept wherever the running sum of the chances passes a half-integer. No randomness is needed.
    kept = np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0) > 0
    return order[kept], rate[order[kept]] / chance[kept]
