"""A bank's or an injection file's rows, each tied to the waveform model that makes it."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from skymax.errors import InputError
from skymax.physics.grid import Grid, NoiseBand
from skymax.physics.parameters import (
    NO_SPIN_ORDER,
    STANDARD_FRAME,
    Array,
    Bank,
    Injections,
    chirp_mass,
    chirp_time,
    is_precessing,
)
from skymax.waveforms import registry
from skymax.waveforms.basis import POLARISATIONS, TemplateBasis, basis_of
from skymax.waveforms.model import Model, turned
from skymax.waveforms.snr_rule import SnrRule

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Templates:
    """Row n is made by `models[model_index[n]]`, and `binaries` are in that model's frame."""

    binaries: Array
    model_index: Array
    models: tuple[Model, ...]

    def __len__(self) -> int:
        return len(self.binaries)

    def __getitem__(self, rows: Any) -> "Templates":
        # For a few wide records, `take` is several times as quick as indexing.
        is_list = isinstance(rows, list) or (isinstance(rows, np.ndarray) and rows.dtype != bool)
        return Templates(
            self.binaries.take(rows) if is_list else self.binaries[rows], self.model_index[rows], self.models
        )

    @classmethod
    def of(cls, binaries: Array, model: Model) -> Self:
        return cls(binaries, np.zeros(len(binaries), np.int16), (model,))

    @classmethod
    def from_bank(
        cls,
        bank: Bank,
        band: NoiseBand,
        default: tuple[Model, Model],
        override: tuple[Model | None, Model | None] = (None, None),
    ) -> Self:
        """Choose each row's model. `default` and `override` hold one for aligned rows and one for precessing.

        An override comes first, then the row's own approximant if LAL can make it, then the default.
        A row's own spin order comes before the model's.
        """
        binaries, index = bank.binaries.copy(), np.zeros(len(bank), np.int16)
        kinds = 2 * bank.spin_order.astype(int) + is_precessing(binaries)
        models: list[Model] = []
        basis = basis_of(bank)
        if basis is not POLARISATIONS:
            override = (None, None)  # only the bank's own model is sure to have that basis
        for name in sorted(set(bank.approximant)):
            named = bank.approximant == name
            for kind in np.unique(kinds[named]).tolist():
                rows, (spin_order, precessing) = named & (kinds == kind), divmod(kind, 2)
                model = override[precessing] or _usable(name, default[precessing])
                if spin_order != NO_SPIN_ORDER and model.record.post_newtonian:
                    model = replace(model, spin_order=spin_order)
                elif spin_order >= 0:
                    _log.warning("the bank's spin_order is not used: %s takes none", model.name)
                model, binaries[rows] = _given_to(model, binaries[rows], name, band.f_lower, "template")
                model = replace(model, basis=basis)
                if model not in models:
                    models.append(model)
                index[rows] = models.index(model)
        if late := np.count_nonzero(bank.f_lower > band.f_lower * (1 + 1e-6)):
            _log.warning(
                "the bank's f_lower column is not used as a start: %d templates have up to %g Hz, where "
                "PyCBC would start them, but all start at %g Hz (noise.f_lower)",
                late, bank.f_lower.max(), band.f_lower,
            )  # fmt: skip
        note_higher_modes(models)
        return cls(binaries, index, tuple(models))

    @classmethod
    def from_injections(cls, injections: Injections, model: Model, f_lower: float) -> Self:
        """The signals under `model`, whichever their file names."""
        binaries, model = injections.binaries.copy(), model.taking(injections.binaries)
        for name in sorted(set(injections.approximant)):
            rows = injections.approximant == name
            binaries[rows] = _given_to(model, binaries[rows], name, f_lower, "signal")[1]
        return cls.of(binaries, model)

    @property
    def basis(self) -> TemplateBasis:
        """All of a bank's templates have the same one."""
        return self.models[0].basis if self.models else POLARISATIONS

    @property
    def rule(self) -> SnrRule:
        return self.basis.rule

    def by_model(self) -> Iterator[tuple[Model, Array]]:
        """Each model in use, with its rows."""
        for number, model in enumerate(self.models):
            if len(rows := np.flatnonzero(self.model_index == number)):
                yield model, rows

    def proxies(self, every: bool = False) -> "Templates":
        """The same rows, with the slow models, or `every` one, replaced by their vectorised guides."""
        binaries = self.binaries.copy()
        for model, rows in self.by_model():
            if every or model.is_slow:
                binaries[rows] = model.proxy.adopt(binaries[rows], model.name)
        models = tuple(model.proxy if every or model.is_slow else model for model in self.models)
        return Templates(binaries, self.model_index, models)

    def sample(self, grid: Grid) -> Array:
        if len(self.models) == 1:
            return self.models[0].sample(self.binaries, grid)
        waves = np.empty((len(self), 2 * self.basis.size, len(grid)), np.float32)
        for model, rows in self.by_model():
            waves[rows] = model.sample(self.binaries[rows], grid)
        return waves

    def chirp_times(self, frequency: float) -> Array:
        return chirp_time(chirp_mass(self.binaries), frequency)

    def durations(self, f_lower: float) -> Array:
        """How long (s) each row can last in the band, in any of its modes."""
        seconds = np.empty(len(self))
        for model, rows in self.by_model():
            seconds[rows] = model.durations(self.binaries[rows], f_lower)
        return seconds

    def filters(self, grid: Grid) -> tuple[Array, Array, Array]:
        """Each template's filters on the `grid`, as `filters.make_filters` gives them."""
        from skymax.waveforms.filters import make_filters  # it loads numba

        return make_filters(self.sample(grid), self.rule)

    def filter_counts(self, counted: Array) -> Array:
        """How many filters to make room for, given the numbers that were `counted` on a coarse grid."""
        return np.maximum(counted, 1) if self.rule.in_quadrature else 1 + self.has_several_chirps()

    def has_fixed_view(self) -> Array:
        """Whether each template holds only for its own inclination. An aligned-spin one holds for any."""
        return self.has_several_chirps() & (not self.basis.holds_for_any_view)

    def waveforms_used(self) -> Array:
        """How many of each template's basis waveforms a source is made of. Aligned spins need only h+."""
        return np.where(self.has_several_chirps() | self.basis.holds_for_any_view, self.basis.size, 1)

    def has_several_chirps(self) -> Array:
        """Whether each template precesses or has higher modes. Otherwise its h× is h+ times a number."""
        modes = np.array([model.record.higher_modes for model in self.models], bool)
        return is_precessing(self.binaries) | modes[self.model_index]


def with_model_named(injections: Injections, model: Model) -> Injections:
    """Signals that name no model, as rows of `model`: with its name, its spin order and its frame."""
    binaries, names, orders = (
        injections.binaries.copy(),
        injections.approximant.copy(),
        injections.spin_order.copy(),
    )
    drawn = names == STANDARD_FRAME
    unnamed = drawn | (names == "")
    binaries[drawn], names[unnamed] = turned(binaries[drawn], "", model.name), model.name
    if model.record.post_newtonian:
        orders[unnamed & (orders == NO_SPIN_ORDER)] = model.spin_order
    return replace(injections, binaries=binaries, approximant=names, spin_order=orders)


def drawn_for(injections: Injections, model: Model, f_lower: float) -> Injections:
    """Fresh draws as rows of `model`: only the parameters that it has, at an `f_ref` that it can hold."""
    binaries = model.started(model.adopt(injections.binaries), f_lower)
    return with_model_named(replace(injections, binaries=binaries, approximant=None), model)


def note_higher_modes(template_models: list[Model]) -> None:
    if any(model.record.higher_modes for model in template_models):
        _log.warning(
            "these templates have higher modes, so the statistic's maximisation over phase is approximate: "
            "each stands only for orbital phases and inclinations near its own"
        )


def note_other_signal_model(injections: Injections, model: Model) -> None:
    """The config chooses the signals' model, so say where their file asks for another."""
    if others := sorted(set(injections.approximant) - {"", STANDARD_FRAME, model.name}):
        _log.warning(
            "the injections' approximant (%s) is not used: they are made with %s (models.signal)",
            ", ".join(others[:5]), model.name,
        )  # fmt: skip
    orders = set(np.unique(injections.spin_order).tolist()) - {NO_SPIN_ORDER}
    if orders - {model.spin_order if model.record.post_newtonian else -1}:
        _log.warning("the injections' spin_order is not used: it is set by models.spin_order")


def _given_to(model: Model, binaries: Array, source: str, f_lower: float, what: str) -> tuple[Model, Array]:
    """Rows that name the model `source`, checked and in the form that `model` needs."""
    source, model = source or model.name, model.taking(binaries)
    if source != model.name:
        binaries, given = model.started(binaries, f_lower), binaries
        if (binaries["f_ref"] != given["f_ref"]).any():
            _log.warning(
                "the %ss' f_ref is not used: %s takes its spins where it starts, below the band",
                what,
                model.name,
            )
    model.require_makeable(binaries, f_lower, what)
    ordered = model.record.in_lal_order(binaries) if model.record.spinning_bodies == 1 else binaries
    if lost := [name for name in model.record.unused_parameters if ordered[name].any()]:
        _log.warning(
            "the %ss' %s cannot be used: %s has no such parameter", what, ", ".join(lost), model.name
        )
    return model, model.adopt(binaries, source)


def _usable(name: str, default: Model) -> Model:
    if name in ("", STANDARD_FRAME):
        return default
    try:
        return Model(registry.ALIASES.get(name, name), default.spin_order)
    except InputError:
        if name in registry.REFUSED:
            raise
    # Real banks name reduced-order models, whose data files LAL does not ship.
    _log.warning("LAL cannot make the bank's approximant %s, so %s stands in for it", name, default.name)
    return default
