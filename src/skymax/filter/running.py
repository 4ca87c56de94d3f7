"""Runs the filter of `filtering` over a whole bank and source of strain, in steps that can be resumed."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skymax.config import LOST_TRIGGERS, SIMULATED_GROUP_S
from skymax.filter.filtering import Filter
from skymax.filter.triggers import Triggers
from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import Array
from skymax.strain.segments import seconds_in
from skymax.strain.sources import ExcerptGroup, Prepared, Source
from skymax.strain.whitened import Excerpt
from skymax.waveforms.failures import Failures
from skymax.waveforms.templates import Templates

_MOST_SHIFTED = 0.1  # the share of an inspiral's power that may move past any frequency, between alike bands


@dataclass
class FilterRun:
    """Filters one source of strain with one bank.

    A step is one group of templates over some hours of data, whose noise curves are alike. To resume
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
        for lot in _sharing_groups(self.source.excerpt_groups(longest_s)):
            settings = self.threshold, self.window, self.lost, self.failures
            runners = [Filter(self.templates, band, excerpts, *settings) for band, _, excerpts in lot]
            labelled = [pair for _, *columns in lot for pair in zip(*columns, strict=True)]
            for detector, excerpt in labelled:
                self._segments[detector].append(excerpt.segments)
            for group, screen in runners[0].groups(sum(map(_seconds, lot))):
                if (step := step + 1) > self.steps_done:
                    by_excerpt = runners[0].run(group, screen)
                    for runner in runners[1:]:
                        by_excerpt += runner.run(group, screen := runner.adapted(group, screen))
                    for (detector, _), triggers in zip(labelled, by_excerpt, strict=True):
                        self.found[detector].append(triggers)
                    self.steps_done = step
                yield len(group.rows) * sum(seconds_in(excerpt.segments) for _, excerpt in labelled)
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


def _seconds(data: ExcerptGroup) -> int:
    return sum(excerpt.duration for excerpt in data.excerpts)


def _sharing_groups(data: Iterator[ExcerptGroup]) -> Iterator[list[ExcerptGroup]]:
    """Gather the `data` into lots that can share their groups of templates, and those groups' screens.

    A lot's noise curves are nearly proportional, and it holds no more data than `SIMULATED_GROUP_S`.
    """
    lot: list[ExcerptGroup] = []
    for more in data:
        if lot and not (
            sum(map(_seconds, [*lot, more])) <= SIMULATED_GROUP_S and _are_alike(lot[0].band, more.band)
        ):
            yield lot
            lot = []
        lot.append(more)
        # A full lot goes at once, so that the next is not made while it is held.
        if 2 * _seconds(more) > SIMULATED_GROUP_S:
            yield lot
            lot = []
    yield from filter(None, [lot])


def _are_alike(one: NoiseBand, other: NoiseBand) -> bool:
    """Whether two bands have the same limits, and spread an inspiral's power over frequency nearly alike."""
    if (one.f_lower, one.f_upper) != (other.f_lower, other.f_upper):
        return False
    edges = np.geomspace(one.f_lower, one.f_upper, 64)
    first, second = (np.cumsum(band.inspiral_power(edges)) for band in (one, other))
    return bool(np.abs(first / first[-1] - second / second[-1]).max() < _MOST_SHIFTED)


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
