"""Same-template coincidence between H1 and L1, in every time slide at once.

The live time is joined into a ring, and slide k turns L1 by k steps. Every slide then has exactly
the ring's live time, and any two triggers of a template belong to at most one slide.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skymax.physics.compiled import kernel
from skymax.physics.parameters import Array, Table
from skymax.search.triggers import Triggers, loudest_in_window

# Intervals resample the ring in this many stretches.
STRETCHES = 64


@dataclass(frozen=True, eq=False)
class Ring:
    """`spans` are the sorted GPS start and end of each live stretch. Slide 0 is the unshifted data."""

    spans: Array
    slides: int

    @classmethod
    def with_step(cls, spans: Array, step: float) -> Self:
        """As many slides as fit with at least `step` seconds between them."""
        return cls(spans, max(1, int(np.diff(spans).sum() / step + 1e-9)))

    @property
    def live_time(self) -> float:
        return float(np.diff(self.spans).sum())

    @property
    def background_time(self) -> float:
        return self.live_time * (self.slides - 1)

    def position(self, gps: Array) -> Array:
        span = np.searchsorted(self.spans[:, 0], gps, "right") - 1
        return gps - self.spans[span, 0] + np.concatenate([[0], np.cumsum(np.diff(self.spans))])[span]

    def stretch(self, gps: Array) -> Array:
        return np.minimum(self.position(gps) / self.live_time * STRETCHES, STRETCHES - 1).astype(np.uint8)


@dataclass(frozen=True, eq=False)
class Coincidences(Table):
    """`snr` is the network SNR and `time` is H1's GPS time.

    The stretches say where each trigger came from.
    """

    snr: Array
    slide: Array
    time: Array
    h1_stretch: Array
    l1_stretch: Array

    def loudest_rows(self, window: float) -> Array:
        """Rows with nothing louder, from any template, within `window` seconds in their slide."""
        return loudest_in_window(self.slide, self.time, self.snr, window)


@dataclass(frozen=True, eq=False)
class Slides:
    """One bank slice's coincidences before clustering, complete from network SNR `floor` up."""

    events: Coincidences
    floor: float
    ring: Ring
    loudest_singles: tuple[float, float]


def coincide(
    h1: Triggers, l1: Triggers, ring: Ring, window: float, floor: float = 0.0
) -> tuple[Coincidences, Array]:
    """Pairs within `window` seconds and with network SNR of `floor` or more, and their rows in `h1` and
    `l1`.
    """
    step = ring.live_time / ring.slides
    # Partners lie in the same or the next bin of time modulo the step, and are met loudest first,
    # so the work follows the pairs that are kept.
    bins = min(int(step / max(window, 1e-9)), 1 << 20)
    bins = bins if bins >= 3 else 1
    times = ring.position(h1.end_time), ring.position(l1.end_time)
    keys = [
        t.template_id.astype(np.int64) * bins
        + np.minimum((time % step / step * bins).astype(np.int64), bins - 1)
        for t, time in zip((h1, l1), times, strict=True)
    ]
    order = np.lexsort((-l1.snr, keys[1]))
    power = h1.snr.astype(float) ** 2, l1.snr[order].astype(float) ** 2
    arguments = (
        keys[0],
        times[0],
        power[0],
        keys[1][order],
        times[1][order],
        power[1],
        bins,
        step,
        ring.slides,
        window,
        floor**2,
    )
    pairs = np.empty((_pairs(*arguments, np.empty((0, 3), np.int64)), 3), np.int64)
    _pairs(*arguments, pairs)
    first, second = pairs[:, 0], order[pairs[:, 1]]
    snr = np.sqrt(power[0][first] + power[1][pairs[:, 1]]).astype(np.float32)
    stretches = ring.stretch(h1.end_time[first]), ring.stretch(l1.end_time[second])
    return Coincidences(snr, pairs[:, 2].astype(np.int32), h1.end_time[first], *stretches), np.array(
        [first, second]
    )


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


def floor_for(h1: Triggers, l1: Triggers, ring: Ring, window: float, most: float) -> float:
    """The network SNR above which about `most` coincidences are expected; 0 if there are fewer in all."""
    chance = min(1.0, 2 * window * ring.slides / ring.live_time)
    rising = []
    for triggers in (h1, l1):
        order = np.lexsort((triggers.snr, triggers.template_id))
        rising += [triggers.template_id[order].astype(np.int64), triggers.snr[order].astype(float) ** 2]
    if chance * _count_pairs(*rising, 0.0) <= most:
        return 0.0
    low, high = 0.0, float(np.hypot(h1.snr.max(), l1.snr.max()))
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
