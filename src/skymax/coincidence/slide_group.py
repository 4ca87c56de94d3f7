"""The live time, joined into a ring.

Slide k turns detector d by k × d steps. Every slide then has exactly the ring's live time. The number of
slides has no factor below the number of detectors, so any two triggers of a template belong to at most one
slide, and no two detectors are unshifted in any slide but the first.
"""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from skymax.physics.parameters import Array

YEAR_S = 365.25 * 86400
# Intervals resample the ring in this many stretches.
STRETCHES = 64


@dataclass(frozen=True, eq=False)
class SlideGroup:
    """`segments` are the sorted GPS start and end of each live stretch. Slide 0 is the unshifted data."""

    segments: Array = field(metadata={"stored_as": "spans"})
    slides: int

    @classmethod
    def with_step(cls, segments: Array, step: float, detectors: int = 2) -> Self:
        """As many slides as fit with at least `step` seconds between them."""
        slides = max(1, int(np.diff(segments).sum() / step + 1e-9))
        while any(slides % factor == 0 for factor in range(2, detectors)):
            slides -= 1
        return cls(segments, slides)

    @property
    def live_time(self) -> float:
        return float(np.diff(self.segments).sum())

    @property
    def background_time(self) -> float:
        return self.live_time * (self.slides - 1)

    def position(self, gps: Array) -> Array:
        span = np.searchsorted(self.segments[:, 0], gps, "right") - 1
        return gps - self.segments[span, 0] + np.concatenate([[0], np.cumsum(np.diff(self.segments))])[span]

    def turned(self, gps: Array, steps: Array) -> Array:
        """The GPS times that lie that many `steps` further round the ring."""
        starts = np.concatenate([[0], np.cumsum(np.diff(self.segments))])[:-1]
        position = (
            self.position(gps) + steps % self.slides * (self.live_time / self.slides)
        ) % self.live_time
        span = np.searchsorted(starts, position, "right") - 1
        return np.where(steps % self.slides == 0, gps, self.segments[span, 0] + (position - starts[span]))

    def stretch(self, gps: Array) -> Array:
        return np.minimum(self.position(gps) / self.live_time * STRETCHES, STRETCHES - 1).astype(np.uint8)
