"""The search for same-template coincidences between two or more detectors, in every time slide at once.

The slides are never looped over. Two triggers coincide in some slide if their positions differ by a whole
number of slide steps, to within the coincidence window, and that number says which slide it is.
(`coincidence.slide_group` defines positions and steps.) A coincidence of three or more is found from its two
loudest triggers, by looking up quieter *companions* in the other detectors in that slide, so each is found
once. A trigger's *power* is its squared SNR.
"""

import itertools
from typing import NamedTuple

import numpy as np

from skymax.coincidence.slide_group import SlideGroup
from skymax.kernels.compiling import inlined, kernel
from skymax.physics.parameters import Array

# Triggers are clustered in time, so a pair has at most one companion in each other detector. This limit
# leaves room to spare.
_MOST_COMPANIONS = 12
_DETECTOR, _ROW, _DELAY, _POWER = range(4)  # the columns of a table of companions


class SlidTriggers(NamedTuple):
    """The columns of one detector's triggers that the coincidence test needs. Each is (trigger,).

    template_id: the bank's row, as int64
    position: the seconds of live time before the trigger: `SlideGroup.position`
    power: the squared SNR
    """

    template_id: Array
    position: Array
    power: Array


class _Lookup(NamedTuple):
    """All detectors' triggers, sorted by detector, template and position, for looking up companions.

    starts: (detector + 1,), where each detector's triggers begin in the other columns
    template_id, position, power: as in `SlidTriggers`
    row: each trigger's row in its detector's `SlidTriggers`
    """

    starts: Array
    template_id: Array
    position: Array
    power: Array
    row: Array


class _Binned(NamedTuple):
    """One detector's triggers, sorted by `key` and then loudest first, for finding pairs.

    key: template × the number of bins + the bin of the trigger's position modulo the slide step
    position, power: as in `SlidTriggers`
    row: each trigger's row in the `SlidTriggers`
    """

    key: Array
    position: Array
    power: Array
    row: Array


class _Rules(NamedTuple):
    """What makes a set of triggers a coincidence that is kept.

    windows: (detector, detector), the largest time difference (s) of coincident triggers
    step: the slide step, in seconds
    slides: the number of slides, counting the unshifted one
    least_power: the least sum of the triggers' powers, which is the square of the ranking cut
    """

    windows: Array
    step: float
    slides: int
    least_power: float


def find_coincidences(
    singles: list[SlidTriggers], group: SlideGroup, windows: Array, ranking_cut: float
) -> tuple[Array, Array]:
    """Find every set of same-template triggers that coincide pairwise in some slide, and is loud enough.

    singles: each detector's triggers
    windows: (detector, detector), the largest time difference (s) of coincident triggers
    ranking_cut: the least network SNR to keep, so a set's powers must add up to at least its square

    Returns two arrays. The first is (event, detector), and holds each trigger's row in `singles`, or -1 for a
    detector that takes no part. The second is (event,), and holds the slide's number.
    """
    rules = _Rules(windows, group.live_time / group.slides, group.slides, ranking_cut**2)
    # Two detectors have no companions, so their lookup is left empty.
    orders = [
        np.lexsort((triggers.position, triggers.template_id)) if len(singles) > 2 else np.empty(0, int)
        for triggers in singles
    ]
    # Each of the three columns of `SlidTriggers` is sorted, and joined over the detectors.
    columns = (np.concatenate([singles[d][n][order] for d, order in enumerate(orders)]) for n in range(3))
    lookup = _Lookup(np.cumsum([0, *map(len, orders)]), *columns, np.concatenate(orders))  # type: ignore[call-arg]
    events_by_pair = []
    for pair in itertools.combinations(range(len(singles)), 2):
        # A bin is at least a window wide, so a trigger's partners lie in its bin or a neighbouring one. They
        # are met loudest first, so the work is in proportion to the pairs that are kept. A step has at
        # most 2²⁰ bins, however small the window.
        bins = min(int(rules.step / max(windows[pair], 1e-9)), 1 << 20)
        bins = bins if bins >= 3 else 1  # with two bins, both neighbours would be the same bin
        first, second = (_binned(singles[detector], rules.step, bins) for detector in pair)
        # Slide k shifts the pair k × (the difference of their numbers) steps apart, modulo the number of
        # slides. The modular inverse of that difference turns steps back into k.
        slides_per_step = pow(pair[1] - pair[0], -1, group.slides)
        arguments = pair, first, second, bins, slides_per_step, rules, lookup
        # The first pass only counts the events, and the second writes them.
        count = _from_pairs(*arguments, np.empty((0, len(singles) + 1), np.int32))
        events = np.empty((count, len(singles) + 1), np.int32)
        _from_pairs(*arguments, events)
        events_by_pair.append(events)
    events = np.concatenate(events_by_pair)
    return events[:, :-1].copy(), events[:, -1].copy()


def _binned(triggers: SlidTriggers, step: float, bins: int) -> _Binned:
    """Bin triggers by template and by position modulo the slide `step` (s), which has `bins` equal bins."""
    time_bin = np.minimum((triggers.position % step / step * bins).astype(np.int64), bins - 1)
    keys = triggers.template_id * bins + time_bin
    order = np.lexsort((-triggers.power, keys))
    return _Binned(keys[order], triggers.position[order], triggers.power[order], order)


@kernel
def _from_pairs(
    pair: tuple[int, int], first: _Binned, second: _Binned, bins: int, slides_per_step: int, rules: _Rules,
    lookup: _Lookup, events: Array,
) -> int:  # fmt: skip
    """Find the events whose two loudest triggers are in this `pair` of detectors, and return their count.

    pair: the two detectors' numbers, the lower first
    first, second: their triggers, each binned into `bins` parts of a slide step
    slides_per_step: the change in the slide's number that shifts the pair one more step apart
    events: (event, detector + 1), filled as far as it has room with each detector's row (or -1), and then the
        slide's number

    Each coincident pair makes an event alone, and one with each set of its companions that coincide with each
    other, provided that the summed power is high enough.
    """
    count, others, window = 0, len(rules.windows) - 2, rules.windows[pair[0], pair[1]]
    # `starts` holds where the second detector's triggers begin, in this bin and in its two neighbours.
    # It is indexed by `shift`, so -1 is its last entry, and is looked up again only when the key changes.
    companions, starts = np.empty((_MOST_COMPANIONS, 4)), np.empty(3, np.int64)
    keys, other_keys = first.key, second.key
    for row in range(len(keys)):
        for shift in range(-1, 2) if bins > 1 else range(1):
            # The key of the same template's bin `shift` further on, wrapping round within the step.
            key = keys[row] - keys[row] % bins + (keys[row] + shift) % bins
            if row == 0 or keys[row] != keys[row - 1]:
                starts[shift] = np.searchsorted(other_keys, key)
            for other in range(starts[shift], len(other_keys)):
                power = first.power[row], second.power[other]
                # The `others` detectors can each add no more than the pair's quieter power, and the bin's
                # later triggers are quieter still. So once this bound fails, it fails for all of them.
                if other_keys[other] != key or power[0] + power[1] + others * min(power) < rules.least_power:
                    break
                # The pair coincides if a whole number of `steps` brings it within the window.
                steps = np.rint((first.position[row] - second.position[other]) / rules.step)
                delay = second.position[other] + steps * rules.step - first.position[row]
                if abs(delay) > window:
                    continue
                slide = int(steps) % rules.slides * slides_per_step % rules.slides
                companion_count = 0
                if others:
                    template, position = keys[row] // bins, first.position[row]
                    companion_count = _companions(
                        pair, template, position, delay, power, slide, rules, lookup, companions
                    )
                # The bits of `chosen` run through every subset of the companions, from the empty one.
                for chosen in range(1 << companion_count):
                    total_power = _power_together(companions, chosen, rules.windows) + power[0] + power[1]
                    if total_power >= rules.least_power:
                        if count < len(events):
                            events[count] = -1
                            events[count, pair[0]] = first.row[row]
                            events[count, pair[1]] = second.row[other]
                            events[count, -1] = slide
                            for n in range(companion_count):
                                if chosen >> n & 1:
                                    events[count, int(companions[n, _DETECTOR])] = int(companions[n, _ROW])
                        count += 1
    return count


@kernel
def _companions(
    pair: tuple[int, int], template: int, position: float, delay: float, power: tuple[float, float],
    slide: int, rules: _Rules, lookup: _Lookup, companions: Array,
) -> int:  # fmt: skip
    """List the other detectors' triggers that coincide with both of a pair, and are quieter than both.

    pair: the two detectors' numbers
    template, slide: the pair's template, and the slide in which it coincides
    position: that of the pair's first trigger, in seconds
    delay: how long (s) the pair's second trigger comes after the first, in that slide
    power: the two triggers' powers
    companions: (companion, 4), filled with each one's detector, row, delay after the first trigger, and power

    Returns how many rows of `companions` were filled.
    """
    count, live_time = 0, rules.step * rules.slides
    for detector in range(len(rules.windows)):
        if detector == pair[0] or detector == pair[1]:
            continue
        start, window = lookup.starts[detector], rules.windows[pair[0], detector]
        templates = lookup.template_id[start : lookup.starts[detector + 1]]
        low = start + np.searchsorted(templates, template)
        high = start + np.searchsorted(templates, template + 1)
        # This slide brings the position `centre` in this detector level with the pair's first trigger. The
        # window about it may wrap round either end of the live time.
        centre = (position + (pair[0] - detector) * slide % rules.slides * rules.step) % live_time
        for target in (centre - live_time, centre, centre + live_time):
            if target + window < 0 or target - window > live_time:
                continue
            for n in range(low + np.searchsorted(lookup.position[low:high], target - window), high):
                lag = lookup.position[n] - target
                if lag > window or count == len(companions):
                    break
                # Of two equal powers, that in the earlier detector counts as the louder.
                rank = (lookup.power[n], -detector)
                is_quieter = rank < (power[0], -pair[0]) and rank < (power[1], -pair[1])
                if is_quieter and abs(lag - delay) <= rules.windows[pair[1], detector]:
                    companions[count, _DETECTOR], companions[count, _ROW] = detector, lookup.row[n]
                    companions[count, _DELAY], companions[count, _POWER] = lag, lookup.power[n]
                    count += 1
    return count


@inlined
def _power_together(companions: Array, chosen: int, windows: Array) -> float:
    """Return the summed power of a subset of `companions`, or -∞ if they cannot all be in one event.

    Companion n is in the subset if bit n of `chosen` is set. Two cannot be in one event if they are from the
    same detector, or are farther apart than their detectors' entry in `windows` (s).
    """
    total, n = 0.0, 0
    while chosen >> n:
        if chosen >> n & 1:
            total += companions[n, _POWER]
            for earlier in range(n):
                a, b = int(companions[n, _DETECTOR]), int(companions[earlier, _DETECTOR])
                if chosen >> earlier & 1 and (
                    a == b or abs(companions[n, _DELAY] - companions[earlier, _DELAY]) > windows[a, b]
                ):
                    return -np.inf
        n += 1
    return total
