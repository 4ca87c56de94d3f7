"""A bank's rows, each tied to the waveform model that makes it."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from skymax.errors import InputError, WaveformError
from skymax.physics.grid import Band, Grid
from skymax.physics.parameters import Array, Bank, chirp_mass, chirp_time, is_precessing, make_binaries
from skymax.physics.waveforms import Model, was_made

_log = logging.getLogger(__name__)
# PyCBC's own name for TaylorF2.
_ALIASES = {"SPAtmplt": "TaylorF2"}


@dataclass(frozen=True, eq=False)
class Templates:
    """Row n is made by `models[model_index[n]]`, and `binaries` are in that model's frame."""

    binaries: Array
    model_index: Array
    models: tuple[Model, ...]

    def __len__(self) -> int:
        return len(self.binaries)

    def __getitem__(self, rows: Any) -> "Templates":
        return Templates(self.binaries[rows], self.model_index[rows], self.models)

    @classmethod
    def of(cls, binaries: Array, model: Model) -> Self:
        return cls(binaries, np.zeros(len(binaries), np.int16), (model,))

    @classmethod
    def from_bank(
        cls,
        bank: Bank,
        band: Band,
        default: tuple[Model, Model],
        override: tuple[Model | None, Model | None] = (None, None),
    ) -> Self:
        """Choose each row's model. `default` and `override` hold one for aligned rows and one for precessing.

        An override comes first, then the row's own approximant if LAL can make it, then the default.
        """
        binaries, index = bank.binaries.copy(), np.zeros(len(bank), np.int16)
        precessing = is_precessing(binaries)
        models: list[Model] = []
        for name in sorted(set(bank.approximant)):
            named = bank.approximant == name
            for kind in (0, 1):
                rows = named & (precessing == kind)
                if not rows.any():
                    continue
                model = override[kind] or _usable(name, default[kind], band)
                model.require_makeable(binaries[rows], band.f_lower, "template")
                if model not in models:
                    models.append(model)
                binaries[rows], index[rows] = (
                    model.adopt(binaries[rows], name or model.name),
                    models.index(model),
                )
        return cls(binaries, index, tuple(models))

    def by_model(self) -> Iterator[tuple[Model, Array]]:
        """Each model in use, with its rows."""
        for number, model in enumerate(self.models):
            if len(rows := np.flatnonzero(self.model_index == number)):
                yield model, rows

    def guides(self) -> "Templates":
        """The same rows, with every slow model replaced by its vectorised guide."""
        binaries = self.binaries.copy()
        for model, rows in self.by_model():
            if model.is_slow:
                binaries[rows] = model.guide.adopt(binaries[rows], model.name)
        return Templates(binaries, self.model_index, tuple(m.guide if m.is_slow else m for m in self.models))

    def sample(self, grid: Grid) -> Array:
        if len(self.models) == 1:
            return self.models[0].sample(self.binaries, grid)
        waves = np.empty((len(self), 4, len(grid)), np.float32)
        for model, rows in self.by_model():
            waves[rows] = model.sample(self.binaries[rows], grid)
        return waves

    def chirp_times(self, frequency: float) -> Array:
        return chirp_time(chirp_mass(self.binaries), frequency)


def _usable(name: str, default: Model, band: Band) -> Model:
    if not name:
        return default
    try:
        model = Model(_ALIASES.get(name, name), default.spin_order)
        # Reduced-order models need data files that LAL does not ship.
        probe = make_binaries(12.0, 8.0, band.f_lower)
        if model.is_vectorised or was_made(model.sample(probe, band.uniform(8.0))).all():
            return model
    except (InputError, WaveformError):
        pass
    _log.warning("LAL cannot make the bank's approximant %s, so %s stands in for it", name, default.name)
    return default
