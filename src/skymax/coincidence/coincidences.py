"""The table of coincident events that `coincidence.slides` makes, with the triggers that they consist of."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from skymax.filter.triggers import Triggers, loudest_in_window
from skymax.physics.parameters import Array

_COLUMNS = ("ranking", "slide", "time", "stretch", "rows")


@dataclass(frozen=True, eq=False)
class Coincidences:
    """Events in which two or more detectors' triggers of one template coincide, in some time slide.

    ranking: (event,), the root sum of the squares of the triggers' SNRs
    slide: (event,), the number of the slide; 0 is the unshifted data
    time: (event,), the GPS time of the trigger in the first detector that takes part, shifted as the slide
        shifts that detector. So the times of one slide are all on the clock of detector 0.
    stretch: (event, detector), the part of the live time that each trigger came from (`SlideGroup.stretch`)
    rows: (event, detector), each trigger's row in `triggers[detector]`; -1 where a detector takes no part
    triggers: each detector's triggers, by its name, in the order of the detector axis
    """

    ranking: Array
    slide: Array
    time: Array
    stretch: Array
    rows: Array
    triggers: Mapping[str, Triggers]

    def __len__(self) -> int:
        return len(self.ranking)

    def __getitem__(self, events: Any) -> Self:
        """Select events by a mask, a slice or indices. All the triggers are kept: see `pruned`."""
        return replace(self, **{name: getattr(self, name)[events] for name in _COLUMNS})

    def of(self, detector: str) -> Triggers:
        """Return each event's trigger in `detector`: its template, time, complex SNR and σ.

        Where that detector takes no part, the template is -1 and the other columns are NaN.
        """
        kind = type(self.triggers[detector])
        blank = kind(np.array([-1], np.int32), np.array([np.nan]), np.array([np.nan], np.float32))
        # The blank trigger comes last, so the row -1 selects it.
        return kind.join([self.triggers[detector], blank])[self.rows[:, list(self.triggers).index(detector)]]

    @property
    def template_id(self) -> Array:
        """Each event's row in the bank. Its triggers all share it, and absent detectors give -1."""
        return np.max([self.of(detector).template_id for detector in self.triggers], axis=0)

    @property
    def members(self) -> Array:
        """Whether each detector takes part in each event: (event, detector).

        Files of format 1 kept no rows and had only two detectors, so an event with no rows counts as having
        all.
        """
        return (self.rows >= 0) | (self.rows < 0).all(axis=1, keepdims=True)

    def pruned(self) -> Self:
        """Return the same events, with the triggers that none of them uses dropped, and `rows` renumbered."""
        rows, triggers = self.rows.copy(), {}
        for column, (detector, singles) in zip(rows.T, self.triggers.items(), strict=True):
            used, present = np.zeros(len(singles), bool), column >= 0
            used[column[present]] = True
            triggers[detector] = singles[used]
            # A trigger's new row is the number of used ones before it. `column` is a view, so `rows` changes.
            column[present] = (np.cumsum(used) - 1)[column[present]]
        return replace(self, rows=rows, triggers=triggers)

    @classmethod
    def join(cls, tables: list[Self]) -> Self:
        """Concatenate tables of the same detectors, with `rows` renumbered for the joined triggers."""
        sizes = np.array([list(map(len, table.triggers.values())) for table in tables], np.int32)
        offsets = sizes.cumsum(0, np.int32) - sizes  # (table, detector): the triggers in earlier tables
        rows = [np.where(table.rows < 0, -1, table.rows + offsets[n]) for n, table in enumerate(tables)]
        columns = {name: np.concatenate([getattr(table, name) for table in tables]) for name in _COLUMNS[:-1]}
        triggers = {
            detector: singles.join([table.triggers[detector] for table in tables])
            for detector, singles in tables[0].triggers.items()
        }
        return cls(**columns, rows=np.concatenate(rows), triggers=triggers)

    def clustered(self, window: float) -> Self:
        """Return the events that no event of any template outranks within `window` seconds in their slide."""
        return self[loudest_in_window(self.slide, self.time, self.ranking, window)]
