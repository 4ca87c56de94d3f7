"""Slide groups: the live time within which time slides are made.

A group's segments are laid end to end without their gaps, and the end is joined to the start, to make a
circle. A trigger's *position* is the live time that comes before it. The circle is divided into as many equal
*steps* as there are slides, and slide k moves detector number d forward by k × d steps. Every slide then has
exactly the group's live time.

The number of slides has no factor below the number of detectors, other than 1. So any two triggers of a
template coincide in at most one slide, and no two detectors are unshifted against each other except in slide
0.
"""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from skymax.physics.parameters import Array

# The error of a counted false-alarm rate comes from resampling this many equal parts of the live time: see
# `significance.counting`.
STRETCHES = 64


@dataclass(frozen=True, eq=False)
class SlideGroup:
    """The live time that is slid as one, and the number of its slides.

    segments: (segment, 2), the GPS start and end of each live segment, sorted
    slides: how many slides there are, counting slide 0, which is the unshifted data
    """

    segments: Array = field(metadata={"stored_as": "spans"})
    slides: int

    @classmethod
    def with_step(cls, segments: Array, step: float, detectors: int = 2) -> Self:
        """Return a group with as many slides as fit with at least `step` seconds between them.

        The number is lowered until it has no factor from 2 to `detectors` - 1. Otherwise some pair of
        detectors would have the same relative shift in several slides.
        """
        slides = max(1, int(np.diff(segments).sum() / step + 1e-9))
        while any(slides % factor == 0 for factor in range(2, detectors)):
            slides -= 1
        return cls(segments, slides)

    @property
    def live_time(self) -> float:
        """The total length of the segments, in seconds."""
        return float(np.diff(self.segments).sum())

    @property
    def background_time(self) -> float:
        """The live time of all the slides but the unshifted one, in seconds."""
        return self.live_time * (self.slides - 1)

    def position(self, gps: Array) -> Array:
        """Return the seconds of live time before each GPS time, which must lie in one of the segments."""
        segment = np.searchsorted(self.segments[:, 0], gps, "right") - 1
        starts = np.concatenate([[0], np.cumsum(np.diff(self.segments))])
        return gps - self.segments[segment, 0] + starts[segment]

    def shifted(self, gps: Array, steps: Array) -> Array:
        """Return the GPS times that lie a whole number of slide `steps` after `gps`.

        The shift counts only live time, and wraps from the group's end to its start. Times that are not
        shifted come back exactly, with no rounding error.
        """
        shift = steps % self.slides * (self.live_time / self.slides)
        return np.where(steps % self.slides == 0, gps, self.time_at(self.position(gps) + shift))

    def time_at(self, position: Array) -> Array:
        """Return the GPS time at each `position`, which may have gone round the circle."""
        starts = np.concatenate([[0], np.cumsum(np.diff(self.segments))])[:-1]
        position = position % self.live_time
        segment = np.searchsorted(starts, position, "right") - 1
        return self.segments[segment, 0] + (position - starts[segment])

    def stretch(self, gps: Array) -> Array:
        """Return which of the `STRETCHES` equal parts of the live time each GPS time lies in."""
        return np.minimum(self.position(gps) / self.live_time * STRETCHES, STRETCHES - 1).astype(np.uint8)
