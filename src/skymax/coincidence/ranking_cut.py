"""Choosing the ranking cut: the network SNR below which the time slides' coincidences are not kept.

The slides can hold more coincidences than fit in memory. Their expected number above any cut follows from the
single-detector triggers alone, so `coincidence.slides` chooses the cut before it looks for any. A trigger's
*power* is its squared SNR.
"""

import functools

import numpy as np

from skymax.coincidence.pairs import SlidTriggers
from skymax.coincidence.slide_group import SlideGroup
from skymax.kernels.compiling import kernel
from skymax.physics.network import coincidence_volume, combinations
from skymax.physics.parameters import Array

# Sets of three or more triggers are counted from histograms of power, with `_POWER_BINS` bins of width
# `_POWER_STEP`. The last bin takes all the louder triggers.
_POWER_STEP, _POWER_BINS = 0.1, 2000


def ranking_cut_for(singles: list[SlidTriggers], group: SlideGroup, windows: Array, most: float) -> float:
    """Return the network SNR above which about `most` coincidences are expected, in all the slides together.

    singles: each detector's triggers
    windows: (detector, detector), the largest time difference (s) of coincident triggers

    The expected number is that of the sets of same-template triggers that are loud enough, times the chance
    that a set with random times coincides in some slide. The result is 0 if all the coincidences would fit.
    """
    sorted_columns = [_sorted_columns(triggers) for triggers in singles]
    # Pairs are counted exactly at each trial cut. `larger_sets` is the expected number of coincidences of
    # three or more detectors above each step of power.
    pairs, larger_sets = [], np.zeros(len(singles) * _POWER_BINS)
    for members in combinations(len(singles)):
        chance = group.slides * coincidence_volume(windows, members) / group.live_time ** (len(members) - 1)
        if len(members) == 2:
            pairs.append((min(1.0, chance), (*sorted_columns[members[0]], *sorted_columns[members[1]])))
        elif all(len(singles[n].power) for n in members):
            sets = _sets_above([singles[n] for n in members])
            larger_sets[: len(sets)] += chance * sets

    def expected_count(least_power: float) -> float:
        count = np.interp(least_power / _POWER_STEP, np.arange(len(larger_sets)), larger_sets)
        return float(count + sum(chance * _count_pairs(*columns, least_power) for chance, columns in pairs))

    if expected_count(0.0) <= most:
        return 0.0
    # The cut is found by bisection, between 0 and the largest network SNR that the triggers could give.
    low, high = 0.0, float(np.float32(np.sqrt(sum(triggers.power.max(initial=0) for triggers in singles))))
    while high - low > 1e-3:
        middle = (low + high) / 2
        low, high = (middle, high) if expected_count(middle**2) > most else (low, middle)
    return high


def _sorted_columns(triggers: SlidTriggers) -> tuple[Array, Array]:
    """Return the triggers' templates and powers, sorted by template and then by rising power.

    Both are packed into one integer, which is quick to sort. A positive float's bits sort as the float does.
    """
    packed = np.sort(triggers.template_id << 32 | triggers.power.astype(np.float32).view(np.int32))
    return packed >> 32, packed.astype(np.int32).view(np.float32).astype(float)


def _sets_above(singles: list[SlidTriggers]) -> Array:
    """Estimate how many sets of same-template triggers, one from each detector, reach each summed power.

    Entry n of the result is for a summed power of at least n × `_POWER_STEP`. All of a detector's templates
    are taken to have one distribution of power, so the sum's is the convolution of the detectors' histograms.
    """
    templates = 1 + max(triggers.template_id.max() for triggers in singles)
    per_template = [np.bincount(triggers.template_id, minlength=templates) for triggers in singles]
    # `count` is the number of sets of any power: for each template, the product of its numbers of triggers.
    count = np.prod(np.array(per_template, float), axis=0).sum()
    steps = (np.rint(triggers.power / _POWER_STEP) for triggers in singles)
    histograms = (np.bincount(np.minimum(step, _POWER_BINS - 1).astype(int)) / len(step) for step in steps)
    shares = functools.reduce(np.convolve, histograms)
    return count * np.cumsum(shares[::-1])[::-1]


@kernel
def _count_pairs(
    templates: Array, power: Array, other_templates: Array, other_power: Array, least_power: float
) -> int:
    """Count two detectors' pairs of same-template triggers whose powers add up to at least `least_power`.

    Times are ignored. Both detectors' columns must be sorted as `_sorted_columns` sorts them. As the first
    detector's power rises, more of the second's triggers are loud enough, so one pass over each is enough.
    """
    # The other detector's triggers of this template are `start:end`, and `first_loud:end` are loud enough.
    count = start = end = first_loud = 0
    for row in range(len(templates)):
        if row == 0 or templates[row] != templates[row - 1]:
            start = np.searchsorted(other_templates, templates[row])
            end = first_loud = np.searchsorted(other_templates, templates[row] + 1)
        while first_loud > start and power[row] + other_power[first_loud - 1] >= least_power:
            first_loud -= 1
        count += end - first_loud
    return count
