"""A figure's axis of GPS time with the longest gaps cut out, so that short segments years apart all show."""

import numpy as np
from matplotlib.axes import Axes

from skymax.physics.parameters import Array
from skymax.strain.segments import merged, seconds_in

_CUT_WIDTH = 0.1  # the width of all the cuts together, as a share of the time that is shown
_MOST_LABELS = 32
_HOURS_FROM_S = 7200  # an axis that shows more seconds than this is in hours


class TimeAxis:
    """An axis for data in the GPS `segments`, (segment, 2).

    stretches: the GPS intervals that it shows, one after another, with a narrow cut between each two
    """

    def __init__(self, segments: Array) -> None:
        # The shortest gaps stay, as many as are together no longer than the data.
        segments = merged(segments)
        gaps = np.sort(segments[1:, 0] - segments[:-1, 1])
        shortest_cut = gaps[np.cumsum(gaps) > seconds_in(segments)].min(initial=np.inf)
        # `merged` closes the gaps that stay. The extra millisecond makes sure of the longest of them.
        self.stretches = merged(segments, gaps[gaps < shortest_cut].max(initial=0) + 1e-3)
        lengths = np.diff(self.stretches)[:, 0]
        self._unit, unit_s = ("hours", 3600) if lengths.sum() > _HOURS_FROM_S else ("seconds", 1)
        # `_places` is where each stretch starts and ends on the axis, (stretch, 2), in the axis's unit.
        cut = _CUT_WIDTH * lengths.sum() / len(lengths)
        ends = np.cumsum(lengths + cut) - cut
        self._places = np.column_stack([ends - lengths, ends]) / unit_s

    def place(self, times: Array) -> Array:
        """Where GPS times lie on the axis."""
        return np.interp(times, self.stretches.ravel(), self._places.ravel())

    def label(self, axes: Axes) -> None:
        """Label the x axis. If there are cuts, shade them, and mark the GPS time at which stretches start."""
        if len(self.stretches) == 1:
            axes.set_xlabel(f"{self._unit} from GPS {self.stretches[0, 0]:.0f}")
            return
        for end, start in zip(self._places[:-1, 1], self._places[1:, 0], strict=True):
            axes.axvspan(end, start, color="0.88", linewidth=0, zorder=0)
        # Of the stretches that start close together, the first is labelled.
        starts, least_step = self._places[:, 0], self._places.max() / _MOST_LABELS
        labelled = [0]
        for number, start in enumerate(starts):
            if start - starts[labelled[-1]] > least_step:
                labelled.append(number)
        labels = [f"{start:.0f}" for start in self.stretches[labelled, 0]]
        axes.set_xticks(starts[labelled], labels, rotation=90, fontsize="x-small")
        axes.set_xlabel("GPS time, with the long gaps (grey) cut out")
