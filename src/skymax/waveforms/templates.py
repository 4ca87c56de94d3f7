"""A bank's or an injection file's rows, each tied to the waveform model that makes it.

A `Bank` or `Injections` holds what a file says. `Templates` holds the same rows ready to be made, and is what
placement, fitting factors and the filter take, for signals as well as for templates. `model` defines a proxy
model, and `basis` defines a waveform's chirps and its view.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from skymax.errors import InputError
from skymax.physics import parameters
from skymax.physics.grid import Grid, NoiseBand
from skymax.physics.parameters import NO_SPIN_ORDER, STANDARD_FRAME, Array, Bank, Injections
from skymax.waveforms import registry
from skymax.waveforms.basis import POLARISATIONS, TemplateBasis, basis_of
from skymax.waveforms.model import Model, in_frame_of
from skymax.waveforms.snr_rule import SnrRule

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Templates:
    """Binaries with their waveform models. Index it by a slice, a mask or a list of rows.

    binaries: (row,), of dtype `BINARY`, each in the frame of its model
    model_index: (row,), the place of each row's model in `models`
    models: the models, of which a subset of the rows may use only some
    """

    binaries: Array
    model_index: Array
    models: tuple[Model, ...]

    def __len__(self) -> int:
        return len(self.binaries)

    def __getitem__(self, rows: Any) -> "Templates":
        # For a few wide records, `take` is several times as quick as indexing.
        is_list = isinstance(rows, list) or (isinstance(rows, np.ndarray) and rows.dtype != bool)
        binaries = self.binaries.take(rows) if is_list else self.binaries[rows]
        return Templates(binaries, self.model_index[rows], self.models)

    @classmethod
    def of(cls, binaries: Array, model: Model) -> Self:
        """Return rows that all have one `model`. The binaries must already be in its frame."""
        return cls(binaries, np.zeros(len(binaries), np.int16), (model,))

    @classmethod
    def from_bank(
        cls,
        bank: Bank,
        band: NoiseBand,
        default: tuple[Model, Model],
        override: tuple[Model | None, Model | None] = (None, None),
    ) -> Self:
        """Choose a model for each row of a bank, and warn of any column that cannot be honoured.

        An override comes first, then the row's approximant if LAL can make it, then the default. A row's spin
        order comes before the model's.

        band: the band in which the templates will be made
        default, override: each holds a model for aligned-spin rows, and one for precessing rows
        """
        binaries, index = bank.binaries.copy(), np.zeros(len(bank), np.int16)
        # One number holds both a row's spin order and whether it precesses.
        kinds = 2 * bank.spin_order.astype(int) + parameters.is_precessing(binaries)
        models: list[Model] = []
        basis = basis_of(bank)
        if basis is not POLARISATIONS:
            override = (None, None)  # only the model that the bank names is sure to have that basis
        for name in sorted(set(bank.approximant)):
            named = bank.approximant == name
            for kind in np.unique(kinds[named]).tolist():
                rows, (spin_order, precessing) = named & (kinds == kind), divmod(kind, 2)
                model = override[precessing] or _model_named(name, default[precessing])
                if spin_order != NO_SPIN_ORDER and model.record.post_newtonian:
                    model = replace(model, spin_order=spin_order)
                elif spin_order >= 0:
                    _log.warning("the bank's spin_order is not used: %s takes none", model.name)
                model, binaries[rows] = _adapt_to(model, binaries[rows], name, band.f_lower, "template")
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
        """Return the signals as rows of `model`, whichever models their file names."""
        binaries, model = injections.binaries.copy(), model.with_extras_of(injections.binaries)
        for name in sorted(set(injections.approximant)):
            rows = injections.approximant == name
            binaries[rows] = _adapt_to(model, binaries[rows], name, f_lower, "signal")[1]
        return cls.of(binaries, model)

    @property
    def basis(self) -> TemplateBasis:
        """The basis, which is the same for all of a bank's templates."""
        return self.models[0].basis if self.models else POLARISATIONS

    @property
    def rule(self) -> SnrRule:
        return self.basis.rule

    def by_model(self) -> Iterator[tuple[Model, Array]]:
        """Yield each model that is in use, with the numbers of its rows."""
        for number, model in enumerate(self.models):
            if len(rows := np.flatnonzero(self.model_index == number)):
                yield model, rows

    def proxies(self, every: bool = False) -> "Templates":
        """Return the same rows with each time-domain model, or with `every` model, replaced by its proxy."""
        binaries = self.binaries.copy()
        for model, rows in self.by_model():
            if every or model.is_slow:
                binaries[rows] = model.proxy.adopt(binaries[rows], model.name)
        models = tuple(model.proxy if every or model.is_slow else model for model in self.models)
        return Templates(binaries, self.model_index, models)

    def sample(self, grid: Grid) -> Array:
        """Return the rows' whitened waves on the `grid`, (template, row, frequency), as `waves` describes."""
        if len(self.models) == 1:
            return self.models[0].sample(self.binaries, grid)
        waves = np.empty((len(self), 2 * self.basis.size, len(grid)), np.float32)
        for model, rows in self.by_model():
            waves[rows] = model.sample(self.binaries[rows], grid)
        return waves

    def chirp_times(self, frequency: float) -> Array:
        """Return each row's Newtonian time (s) from `frequency` (Hz) to coalescence."""
        return parameters.chirp_time(parameters.chirp_mass(self.binaries), frequency)

    def durations(self, f_lower: float) -> Array:
        """Return a bound on how long (s) each row lasts from `f_lower` (Hz), in any of its modes."""
        seconds = np.empty(len(self))
        for model, rows in self.by_model():
            seconds[rows] = model.durations(self.binaries[rows], f_lower)
        return seconds

    def filters(self, grid: Grid) -> tuple[Array, Array, Array]:
        """Return each template's filters on the `grid`, and the rest of `filters.make_filters`' result."""
        from skymax.waveforms.filters import make_filters  # it loads numba

        return make_filters(self.sample(grid), self.rule)

    def filter_counts(self, counted: Array) -> Array:
        """Return how many filters to make room for, for each template.

        `counted` is the number that each had on a coarse grid. The sky-maxed rule does not rely on it: any
        template with several chirps gets room for both circular polarisations.
        """
        return np.maximum(counted, 1) if self.rule.in_quadrature else 1 + self.has_several_chirps()

    def has_fixed_view(self) -> Array:
        """Return whether each template holds only for its inclination. An aligned-spin one holds for any."""
        return self.has_several_chirps() & (not self.basis.holds_for_any_view)

    def waveforms_used(self) -> Array:
        """Return how many of each template's basis waveforms make up a source. Aligned spins need only h+."""
        return np.where(self.has_several_chirps() | self.basis.holds_for_any_view, self.basis.size, 1)

    def has_several_chirps(self) -> Array:
        """Return whether each template precesses or has higher modes. If not, its h× is h+ times a number."""
        modes = np.array([model.record.higher_modes for model in self.models], bool)
        return parameters.is_precessing(self.binaries) | modes[self.model_index]


def with_model_named(injections: Injections, model: Model) -> Injections:
    """Return the injections, with those that name no model given the name and spin order of `model`.

    Signals that are marked `STANDARD_FRAME` also have their spins turned into its frame.
    """
    binaries = injections.binaries.copy()
    names, orders = injections.approximant.copy(), injections.spin_order.copy()
    drawn = names == STANDARD_FRAME
    unnamed = drawn | (names == "")
    binaries[drawn], names[unnamed] = in_frame_of(binaries[drawn], "", model.name), model.name
    if model.record.post_newtonian:
        orders[unnamed & (orders == NO_SPIN_ORDER)] = model.spin_order
    return replace(injections, binaries=binaries, approximant=names, spin_order=orders)


def drawn_for(injections: Injections, model: Model, f_lower: float) -> Injections:
    """Turn freshly drawn signals into rows of `model`, for a band that starts at `f_lower` (Hz).

    They keep only the parameters that the model has, and get an `f_ref` at which it can start.
    """
    binaries = model.with_startable_f_ref(model.adopt(injections.binaries), f_lower)
    return with_model_named(replace(injections, binaries=binaries, approximant=None), model)


def note_higher_modes(template_models: list[Model]) -> None:
    if any(model.fixes_orbital_phase for model in template_models):
        _log.warning(
            "these templates have higher modes, so the statistic's maximisation over phase is approximate: "
            "each stands only for orbital phases and inclinations near its own. "
            "A bank of the kind `modes` has no such limit"
        )


def signal_models(injections: Injections, default: Model) -> list[Model]:
    """Return the model that each injection names, with its spin order, or the `default` if it names none."""
    orders = np.where(injections.spin_order == NO_SPIN_ORDER, -1, injections.spin_order).tolist()
    wanted = list(zip(injections.approximant, orders, strict=True))
    models = {
        (name, order): default
        if name in ("", STANDARD_FRAME)
        else Model(registry.ALIASES.get(name, name), order)
        for name, order in set(wanted)
    }
    return [models[each] for each in wanted]


def note_other_signal_model(injections: Injections, model: Model) -> None:
    """Warn if the injections ask for another model or spin order than `model`, which the config chose."""
    if others := sorted(set(injections.approximant) - {"", STANDARD_FRAME, model.name}):
        _log.warning(
            "the injections' approximant (%s) is not used: they are made with %s (models.signal)",
            ", ".join(others[:5]), model.name,
        )  # fmt: skip
    orders = set(np.unique(injections.spin_order).tolist()) - {NO_SPIN_ORDER}
    if orders - {model.spin_order if model.record.post_newtonian else -1}:
        _log.warning("the injections' spin_order is not used: it is set by models.spin_order")


def _adapt_to(model: Model, binaries: Array, source: str, f_lower: float, what: str) -> tuple[Model, Array]:
    """Check rows that name the model `source`, and put them into the form that `model` needs.

    Warnings say which parameters are changed or lost, and call a row `what`: "template" or "signal". Returns
    the model, switched to LAL if the rows' tides need that, and the binaries. Rows that it cannot make from
    `f_lower` (Hz) raise an `InputError`.
    """
    source, model = source or model.name, model.with_extras_of(binaries)
    if source != model.name:
        binaries, original = model.with_startable_f_ref(binaries, f_lower), binaries
        if (binaries["f_ref"] != original["f_ref"]).any():
            message = "the %ss' f_ref is not used: %s takes its spins where it starts, below the band"
            _log.warning(message, what, model.name)
    model.require_makeable(binaries, f_lower, what)
    # A model with one spinning body can use either body's spin, so that body goes first for this check.
    ordered = model.record.in_lal_order(binaries) if model.record.spinning_bodies == 1 else binaries
    if lost := [name for name in model.record.unused_parameters if ordered[name].any()]:
        message = "the %ss' %s cannot be used: %s has no such parameter"
        _log.warning(message, what, ", ".join(lost), model.name)
    return model, model.adopt(binaries, source)


def _model_named(name: str, default: Model) -> Model:
    """Return the model that a bank's approximant names, or `default` if it is blank or LAL cannot make it.

    A model in `registry.REFUSED` is an error instead.
    """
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
