"""Runs the filter of `filtering` over a whole bank and source of strain, in steps that can be resumed."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skymax.config import LOST_TRIGGERS
from skymax.filter.filtering import Filter
from skymax.filter.triggers import Triggers
from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import Array
from skymax.strain.sources import ExcerptGroup, Prepared, Source
from skymax.strain.whitened import Excerpt
from skymax.waveforms.failures import Failures
from skymax.waveforms.templates import Templates


@dataclass
class FilterRun:
    """Filters one source of strain with one bank.

    A step is one group of templates over one `ExcerptGroup`: the excerpts that share a noise curve. To resume
    a run, set `steps_done` and `found` from a checkpoint.

    threshold: the least SNR of a trigger, for a template of one filter
    window: a trigger has no louder peak of its template within this many seconds
    failures: counts the templates that their model cannot make
    lost: the share of the triggers in Gaussian noise that may be lost, for speed
    found: each detector's triggers from the steps that are done
    """

    templates: Templates
    source: Source
    threshold: float
    window: float
    failures: Failures
    lost: float = LOST_TRIGGERS
    steps_done: int = 0
    found: dict[Hashable, list[Triggers]] = field(default_factory=lambda: defaultdict(list))
    _segments: dict[Hashable, list[Array]] = field(default_factory=lambda: defaultdict(list))

    @property
    def template_seconds(self) -> float:
        return len(self.templates) * self.source.seconds

    def steps(self, f_lower: float) -> Iterator[float]:
        """Do the steps that are left. Yield the template-seconds of every step, done before or not.

        f_lower: the frequency (Hz) from which the templates' durations are reckoned

        Raises a `WaveformError` if too many templates cannot be made.
        """
        step, longest_s = 0, self.templates.durations(f_lower).max(initial=0)
        for band, detectors, excerpts in self.source.excerpt_groups(longest_s):
            runner = Filter(
                self.templates, band, excerpts, self.threshold, self.window, self.lost, self.failures
            )
            for detector, excerpt in zip(detectors, excerpts, strict=True):
                self._segments[detector].append(excerpt.segments)
            for group, screen in runner.groups():
                if (step := step + 1) > self.steps_done:
                    for detector, triggers in zip(detectors, runner.run(group, screen), strict=True):
                        self.found[detector].append(triggers)
                    self.steps_done = step
                yield len(group.rows) * sum(float(np.diff(excerpt.segments).sum()) for excerpt in excerpts)
        self.failures.check()

    def finish(self, f_lower: float, advance: Callable[[float], object] = float) -> dict[Any, Triggers]:
        """Run to the end, and return each detector's triggers.

        f_lower: as for `steps`
        advance: is told each step's template-seconds. The default, `float`, does nothing with them.
        """
        for work in self.steps(f_lower):
            advance(work)
        # Excerpts of continuous data adjoin, so a trigger may have a louder neighbour in the next.
        window = self.window if self.source.is_continuous else 0
        return {name: Triggers.join(self.found[name]).clustered(window) for name in self._segments}

    def segments(self, detector: str) -> Array:
        """Return the GPS segments, (segment, 2), that the steps so far have covered in one detector."""
        return np.concatenate(self._segments[detector])


def filter_excerpts(
    templates: Templates,
    band: NoiseBand,
    excerpts: list[Excerpt],
    threshold: float,
    window: float,
    failures: Failures,
    lost: float = LOST_TRIGGERS,
) -> list[Triggers]:
    """Filter each excerpt by itself, and return a table of triggers for each.

    The excerpts were whitened for `band`. The later arguments are as in `FilterRun`.
    """
    source = Prepared([ExcerptGroup(band, range(len(excerpts)), excerpts)])
    return list(FilterRun(templates, source, threshold, window, failures, lost).finish(band.f_lower).values())
