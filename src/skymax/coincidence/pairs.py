"""Same-template coincidence between any two or more detectors, in every time slide at once.

Any two triggers of a template fix a slide. A larger coincidence is found from its two loudest triggers,
by looking up the other detectors in that slide, so each is found once.
"""

import itertools
from typing import NamedTuple

import numpy as np

from skymax.coincidence.slide_group import SlideGroup
from skymax.kernels.compiling import inlined, kernel
from skymax.physics.parameters import Array

# Clustered triggers leave a pair at most one companion in each other detector. This is room to spare.
_MOST_COMPANIONS = 12


class SlidTriggers(NamedTuple):
    """One detector's triggers: their templates, places (s) on the ring, and squared loudness."""

    template_id: Array
    position: Array
    power: Array


class _Lookup(NamedTuple):
    """All detectors' triggers by detector, template and position. Detector d's begin at `starts[d]`."""

    starts: Array
    template_id: Array
    position: Array
    power: Array
    row: Array


class _Binned(NamedTuple):
    """One detector's triggers in order of `key`, their template and bin of time, and then loudest first."""

    key: Array
    position: Array
    power: Array
    row: Array


class _Rules(NamedTuple):
    windows: Array
    step: float
    slides: int
    least_power: float


def find_coincidences(
    singles: list[SlidTriggers], group: SlideGroup, windows: Array, ranking_cut: float
) -> tuple[Array, Array]:
    """Every set of mutually coincident triggers whose powers reach `ranking_cut`², and its slide.

    The sets are rows of `singles`, (event, detector), with -1 for a detector that takes no part.
    """
    rules = _Rules(windows, group.live_time / group.slides, group.slides, ranking_cut**2)
    orders = [
        np.lexsort((own.position, own.template_id)) if singles[2:] else np.empty(0, int) for own in singles
    ]
    columns = (
        np.concatenate([own[n][order] for own, order in zip(singles, orders, strict=True)]) for n in range(3)
    )
    lookup = _Lookup(np.cumsum([0, *map(len, orders)]), *columns, np.concatenate(orders))  # type: ignore[call-arg]
    found = []
    for pair in itertools.combinations(range(len(singles)), 2):
        # Partners lie in the same or the next bin of time modulo the step, and are met loudest first,
        # so the work follows the pairs that are kept.
        bins = min(int(rules.step / max(windows[pair], 1e-9)), 1 << 20)
        bins = bins if bins >= 3 else 1
        first, second = (_binned(singles[detector], rules.step, bins) for detector in pair)
        arguments = pair, first, second, bins, pow(pair[1] - pair[0], -1, group.slides), rules, lookup
        events = np.empty(
            (_from_pairs(*arguments, np.empty((0, len(singles) + 1), np.int32)), len(singles) + 1), np.int32
        )
        _from_pairs(*arguments, events)
        found.append(events)
    events = np.concatenate(found)
    return events[:, :-1].copy(), events[:, -1].copy()


def _binned(own: SlidTriggers, step: float, bins: int) -> _Binned:
    keys = own.template_id * bins + np.minimum((own.position % step / step * bins).astype(np.int64), bins - 1)
    order = np.lexsort((-own.power, keys))
    return _Binned(keys[order], own.position[order], own.power[order], order)


@kernel
def _from_pairs(
    pair: tuple[int, int], first: _Binned, second: _Binned, bins: int, slides_per_step: int, rules: _Rules,
    lookup: _Lookup, events: Array,
) -> int:  # fmt: skip
    """Count the events whose two loudest triggers are this `pair`'s, and fill `events` if it has room."""
    count, others, window = 0, len(rules.windows) - 2, rules.windows[pair[0], pair[1]]
    companions, starts = np.empty((_MOST_COMPANIONS, 4)), np.empty(3, np.int64)
    keys, other_keys = first.key, second.key
    for row in range(len(keys)):
        for shift in range(-1, 2) if bins > 1 else range(1):
            key = keys[row] - keys[row] % bins + (keys[row] + shift) % bins
            if row == 0 or keys[row] != keys[row - 1]:
                starts[shift] = np.searchsorted(other_keys, key)
            for other in range(starts[shift], len(other_keys)):
                power = first.power[row], second.power[other]
                if other_keys[other] != key or power[0] + power[1] + others * min(power) < rules.least_power:
                    break
                steps = np.rint((first.position[row] - second.position[other]) / rules.step)
                delay = second.position[other] + steps * rules.step - first.position[row]
                if abs(delay) > window:
                    continue
                slide, found = int(steps) % rules.slides * slides_per_step % rules.slides, 0
                if others:
                    found = _companions(
                        pair,
                        keys[row] // bins,
                        first.position[row],
                        delay,
                        power,
                        slide,
                        rules,
                        lookup,
                        companions,
                    )
                for chosen in range(1 << found):
                    if (
                        _power_together(companions, chosen, rules.windows) + power[0] + power[1]
                        >= rules.least_power
                    ):
                        if count < len(events):
                            events[count] = -1
                            events[count, pair[0]], events[count, pair[1]], events[count, -1] = (
                                first.row[row],
                                second.row[other],
                                slide,
                            )
                            for n in range(found):
                                if chosen >> n & 1:
                                    events[count, int(companions[n, 0])] = int(companions[n, 1])
                        count += 1
    return count


@kernel
def _companions(
    pair: tuple[int, int], template: int, position: float, delay: float, power: tuple[float, float],
    slide: int, rules: _Rules, lookup: _Lookup, companions: Array,
) -> int:  # fmt: skip
    """List the quieter triggers that coincide with both of a pair: their detector, row, delay and power."""
    count, length = 0, rules.step * rules.slides
    for detector in range(len(rules.windows)):
        if detector == pair[0] or detector == pair[1]:
            continue
        start, window = lookup.starts[detector], rules.windows[pair[0], detector]
        templates = lookup.template_id[start : lookup.starts[detector + 1]]
        low, high = (
            start + np.searchsorted(templates, template),
            start + np.searchsorted(templates, template + 1),
        )
        centre = (position + (pair[0] - detector) * slide % rules.slides * rules.step) % length
        for target in (centre - length, centre, centre + length):
            if target + window < 0 or target - window > length:
                continue
            for n in range(low + np.searchsorted(lookup.position[low:high], target - window), high):
                own = lookup.position[n] - target
                if own > window or count == len(companions):
                    break
                # Of two equals, the earlier detector counts as the louder.
                rank = (lookup.power[n], -detector)
                is_quieter = rank < (power[0], -pair[0]) and rank < (power[1], -pair[1])
                if is_quieter and abs(own - delay) <= rules.windows[pair[1], detector]:
                    companions[count, 0], companions[count, 1] = detector, lookup.row[n]
                    companions[count, 2], companions[count, 3] = own, lookup.power[n]
                    count += 1
    return count


@inlined
def _power_together(companions: Array, chosen: int, windows: Array) -> float:
    """The power of the companions whose bits are set in `chosen`, or -∞ if they cannot be in one event."""
    total, n = 0.0, 0
    while chosen >> n:
        if chosen >> n & 1:
            total += companions[n, 3]
            for earlier in range(n):
                a, b = int(companions[n, 0]), int(companions[earlier, 0])
                if chosen >> earlier & 1 and (
                    a == b or abs(companions[n, 2] - companions[earlier, 2]) > windows[a, b]
                ):
                    return -np.inf
        n += 1
    return total
