"""The live time, joined into a ring.

Slide k turns the second detector by k steps against the first. Every slide then has exactly the
ring's live time, and any two triggers of a template belong to at most one slide.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skymax.physics.parameters import Array

YEAR_S = 365.25 * 86400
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
