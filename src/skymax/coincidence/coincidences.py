"""Coincidences, with the triggers that they are made of."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from skymax.filter.triggers import Triggers, loudest_in_window
from skymax.physics.parameters import Array

_COLUMNS = ("ranking", "slide", "time", "stretch", "rows")


@dataclass(frozen=True, eq=False)
class Coincidences:
    """Triggers of one template that fall together in some slide.

    ranking, slide, time: (event,); `time` is the first member's, turned to the first detector's clock
    stretch: (event, detector), the part of the ring that each trigger came from
    rows: (event, detector), each trigger's row in `triggers[detector]`; -1 where it takes no part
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
        return replace(self, **{name: getattr(self, name)[events] for name in _COLUMNS})

    def of(self, detector: str) -> Triggers:
        """Each event's trigger in `detector`: its template, time, complex SNR and σ, or else -1 and NaN."""
        kind = type(self.triggers[detector])
        blank = kind(np.array([-1], np.int32), np.array([np.nan]), np.array([np.nan], np.float32))
        return kind.join([self.triggers[detector], blank])[self.rows[:, list(self.triggers).index(detector)]]

    @property
    def template_id(self) -> Array:
        return np.max([self.of(detector).template_id for detector in self.triggers], axis=0)

    @property
    def members(self) -> Array:
        """Whether each detector takes part: (event, detector). Format 1 kept no rows, and had only pairs."""
        return (self.rows >= 0) | (self.rows < 0).all(axis=1, keepdims=True)

    def pruned(self) -> Self:
        """Without the triggers that are in no event."""
        rows, triggers = self.rows.copy(), {}
        for column, (detector, own) in zip(rows.T, self.triggers.items(), strict=True):
            used, present = np.zeros(len(own), bool), column >= 0
            used[column[present]] = True
            triggers[detector], column[present] = own[used], (np.cumsum(used) - 1)[column[present]]
        return replace(self, rows=rows, triggers=triggers)

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        sizes = np.array([[len(own) for own in part.triggers.values()] for part in parts], np.int32)
        rows = [
            np.where(p.rows < 0, -1, p.rows + first)
            for p, first in zip(parts, sizes.cumsum(0, np.int32) - sizes, strict=True)
        ]
        return cls(
            **{name: np.concatenate([getattr(part, name) for part in parts]) for name in _COLUMNS[:-1]},
            rows=np.concatenate(rows),
            triggers={
                name: own.join([part.triggers[name] for part in parts])
                for name, own in parts[0].triggers.items()
            },
        )

    def clustered(self, window: float) -> Self:
        """Those that no event of any template outranks within `window` seconds in their slide."""
        return self[loudest_in_window(self.slide, self.time, self.ranking, window)]
