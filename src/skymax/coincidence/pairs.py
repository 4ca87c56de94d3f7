"""Same-template coincidence between two detectors, in every time slide at once."""

from typing import NamedTuple

import numpy as np

from skymax.coincidence.ring import Ring
from skymax.kernels.compiling import kernel
from skymax.physics.parameters import Array


class Singles(NamedTuple):
    """One detector's triggers: their templates, places (s) on the ring, and squared loudness."""

    template_id: Array
    position: Array
    power: Array


def find_pairs(
    first: Singles, second: Singles, ring: Ring, window: float, floor: float
) -> tuple[Array, Array]:
    """Pairs within `window` seconds whose powers reach `floor`²: their rows, (pair, 2), and their slides."""
    step = ring.live_time / ring.slides
    # Partners lie in the same or the next bin of time modulo the step, and are met loudest first,
    # so the work follows the pairs that are kept.
    bins = min(int(step / max(window, 1e-9)), 1 << 20)
    bins = bins if bins >= 3 else 1
    keys, other_keys = (
        own.template_id * bins + np.minimum((own.position % step / step * bins).astype(np.int64), bins - 1)
        for own in (first, second)
    )
    order = np.lexsort((-second.power, other_keys))
    arguments = (
        keys, first.position, first.power, other_keys[order], second.position[order], second.power[order],
        bins, step, ring.slides, window, floor**2,
    )  # fmt: skip
    pairs = np.empty((_pairs(*arguments, np.empty((0, 3), np.int64)), 3), np.int64)
    _pairs(*arguments, pairs)
    return np.column_stack([pairs[:, 0], order[pairs[:, 1]]]).astype(np.int32), pairs[:, 2].astype(np.int32)


@kernel
def _pairs(
    keys: Array, times: Array, power: Array, other_keys: Array, other_times: Array, other_power: Array,
    bins: int, step: float, slides: int, window: float, least_power: float, pairs: Array,
) -> int:  # fmt: skip
    """Count the pairs, and fill `pairs` with row, other row and slide if it has room."""
    count = 0
    for row in range(len(keys)):
        for shift in range(-1, 2) if bins > 1 else range(1):
            key = keys[row] - keys[row] % bins + (keys[row] + shift) % bins
            other = np.searchsorted(other_keys, key)
            while (
                other < len(other_keys)
                and other_keys[other] == key
                and power[row] + other_power[other] >= least_power
            ):
                steps = np.rint((times[row] - other_times[other]) / step)
                if abs(times[row] - other_times[other] - steps * step) <= window:
                    if count < len(pairs):
                        pairs[count, 0], pairs[count, 1], pairs[count, 2] = row, other, int(steps) % slides
                    count += 1
                other += 1
    return count


def floor_for(first: Singles, second: Singles, ring: Ring, window: float, most: float) -> float:
    """The ranking above which about `most` coincidences are expected; 0 if there are fewer in all."""
    chance = min(1.0, 2 * window * ring.slides / ring.live_time)
    rising = []
    for own in (first, second):
        order = np.lexsort((own.power, own.template_id))
        rising += [own.template_id[order], own.power[order]]
    if chance * _count_pairs(*rising, 0.0) <= most:
        return 0.0
    low, high = 0.0, float(np.float32(np.sqrt(first.power.max() + second.power.max())))
    while high - low > 1e-3:
        middle = (low + high) / 2
        low, high = (middle, high) if chance * _count_pairs(*rising, middle**2) > most else (low, middle)
    return high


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
