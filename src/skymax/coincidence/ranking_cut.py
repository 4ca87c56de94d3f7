"""The floor in the ranking that keeps the slides' coincidences within a number."""

import functools

import numpy as np

from skymax.coincidence.pairs import SlidTriggers
from skymax.coincidence.slide_group import SlideGroup
from skymax.kernels.compiling import kernel
from skymax.physics.network import coincidence_volume, combinations
from skymax.physics.parameters import Array

# Sets of three or more are counted from histograms of powers, whose last bin takes all the rest.
_POWER_STEP, _POWER_BINS = 0.1, 2000


def ranking_cut_for(singles: list[SlidTriggers], group: SlideGroup, windows: Array, most: float) -> float:
    """The ranking above which about `most` coincidences are expected; 0 if there are fewer in all."""
    rising = [_rising(own) for own in singles]
    pairs, larger = [], np.zeros(len(singles) * _POWER_BINS)
    for members in combinations(len(singles)):
        chance = group.slides * coincidence_volume(windows, members) / group.live_time ** (len(members) - 1)
        if len(members) == 2:
            pairs.append((min(1.0, chance), (*rising[members[0]], *rising[members[1]])))
        elif all(len(singles[n].power) for n in members):
            sets = _sets_above([singles[n] for n in members])
            larger[: len(sets)] += chance * sets

    def expected(least: float) -> float:
        rest = np.interp(least / _POWER_STEP, np.arange(len(larger)), larger)
        return float(rest + sum(chance * _count_pairs(*columns, least) for chance, columns in pairs))

    if expected(0.0) <= most:
        return 0.0
    low, high = 0.0, float(np.float32(np.sqrt(sum(own.power.max(initial=0) for own in singles))))
    while high - low > 1e-3:
        middle = (low + high) / 2
        low, high = (middle, high) if expected(middle**2) > most else (low, middle)
    return high


def _rising(own: SlidTriggers) -> tuple[Array, Array]:
    """The templates in order, and each one's powers. A positive float's bits sort as it does, and quickly."""
    packed = np.sort(own.template_id << 32 | own.power.astype(np.float32).view(np.int32))
    return packed >> 32, packed.astype(np.int32).view(np.float32).astype(float)


def _sets_above(singles: list[SlidTriggers]) -> Array:
    """How many sets of one template's triggers, one from each detector, reach each step of summed power."""
    templates = 1 + max(own.template_id.max() for own in singles)
    count = np.prod(
        [np.bincount(own.template_id, minlength=templates).astype(float) for own in singles], axis=0
    ).sum()
    bins = (np.minimum(np.rint(own.power / _POWER_STEP), _POWER_BINS - 1).astype(int) for own in singles)
    shares = functools.reduce(np.convolve, (np.bincount(own) / len(own) for own in bins))
    return count * np.cumsum(shares[::-1])[::-1]


@kernel
def _count_pairs(
    templates: Array, power: Array, other_templates: Array, other_power: Array, least: float
) -> int:
    count = start = end = loud = 0
    for row in range(len(templates)):
        if row == 0 or templates[row] != templates[row - 1]:
            start = np.searchsorted(other_templates, templates[row])
            end = loud = np.searchsorted(other_templates, templates[row] + 1)
        while loud > start and power[row] + other_power[loud - 1] >= least:
            loud -= 1
        count += end - loud
    return count
