"""The filter over a whole source of strain, in steps that can be resumed."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skymax.filter.filtering import Filter
from skymax.filter.grouping import make_groups
from skymax.filter.triggers import Triggers
from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import Array
from skymax.strain.sources import ExcerptGroup, Prepared, Source
from skymax.strain.whitened import Excerpt
from skymax.waveforms.failures import Failures
from skymax.waveforms.templates import Templates


@dataclass
class FilterRun:
    """One source through one bank. A step is one group of templates over one lot of data.

    A run that starts with `steps_done` and its `found` triggers carries on from there.
    """

    templates: Templates
    source: Source
    threshold: float
    window: float
    failures: Failures
    steps_done: int = 0
    found: dict[Hashable, list[Triggers]] = field(default_factory=lambda: defaultdict(list))
    _segments: dict[Hashable, list[Array]] = field(default_factory=lambda: defaultdict(list))

    @property
    def template_seconds(self) -> float:
        return len(self.templates) * self.source.seconds

    def steps(self, f_lower: float) -> Iterator[float]:
        """Filter, and yield after each step how many template-seconds it stood for. `f_lower` is in Hz."""
        step = 0
        for band, detectors, excerpts in self.source.excerpt_groups(
            self.templates.durations(f_lower).max(initial=0)
        ):
            runner = Filter(self.templates, band, excerpts, self.threshold, self.window, self.failures)
            for detector, excerpt in zip(detectors, excerpts, strict=True):
                self._segments[detector].append(excerpt.segments)
            for group in make_groups(self.templates, band):
                if (step := step + 1) > self.steps_done:
                    for detector, triggers in zip(detectors, runner.run(group), strict=True):
                        self.found[detector].append(triggers)
                    self.steps_done = step
                yield len(group.rows) * sum(float(np.diff(excerpt.segments).sum()) for excerpt in excerpts)
        self.failures.check()

    def finish(self, f_lower: float, advance: Callable[[float], object] = float) -> dict[Any, Triggers]:
        """Each detector's triggers: peaks above the threshold, with none louder within the window."""
        for work in self.steps(f_lower):
            advance(work)
        window = self.window if self.source.is_continuous else 0
        return {
            detector: Triggers.join(self.found[detector]).clustered(window) for detector in self._segments
        }

    def segments(self, detector: str) -> Array:
        return np.concatenate(self._segments[detector])


def filter_excerpts(
    templates: Templates,
    band: NoiseBand,
    excerpts: list[Excerpt],
    threshold: float,
    window: float,
    failures: Failures,
) -> list[Triggers]:
    """The triggers of each segment alone."""
    source = Prepared([ExcerptGroup(band, range(len(excerpts)), excerpts)])
    return list(FilterRun(templates, source, threshold, window, failures).finish(band.f_lower).values())
