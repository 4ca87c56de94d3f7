"""One interface to every waveform model, whether a kernel or LAL makes it. `waves` describes the output.

A model is *vectorised* if a kernel makes it, which is far quicker than LAL and also gives the plain chirps
that each waveform is a sum of. The kernels of `waveforms.vectorised` do so from formulae, and those of
`waveforms.modes` from tables of LAL's modes. Every other model has a *proxy model*: the vectorised one most
like it, which stands in where speed or those chirps are needed.
"""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skymax.errors import InputError
from skymax.physics import parameters
from skymax.physics.grid import Grid
from skymax.physics.parameters import BINARY, Array, chirp_mass, chirp_time, total_mass
from skymax.waveforms import registry
from skymax.waveforms.basis import POLARISATIONS, ChirpSum, TemplateBasis
from skymax.waveforms.modes.early_part import first_frequency
from skymax.waveforms.registry import ModelRecord

_NO_PROJECTION = np.empty((0, 0))  # asks for the waves alone, without their chirps' phases
LONGEST_WAVEFORM_S = 2048.0  # a binary with a longer chirp time is refused
# The EOB models refuse to start much closer to the merger than this share of the ISCO frequency.
_LATEST_START = 0.4


@dataclass(frozen=True)
class Model:
    """A waveform model, with the options under which it is made.

    name: LAL's name for it
    spin_order: twice the PN order of a Taylor model's spin terms, or -1 for all
    with_extras: whether it uses tides or eccentricity. The kernels leave those out, so LAL then makes it.
    is_rough: whether to take fewer samples from LAL, which is enough for placement
    basis: which waveforms it makes for each binary
    """

    name: str
    spin_order: int = -1
    with_extras: bool = False
    is_rough: bool = False
    basis: TemplateBasis = POLARISATIONS

    def __post_init__(self) -> None:
        """Raise an error now if LAL cannot run the model properly, or the model cannot give this basis."""
        if self.record.sideband_frame:
            _lal().check_sidebands()
        if self.name not in registry.KNOWN and not self.record.fast_form:
            from skymax.waveforms.trial_run import require_runnable

            require_runnable(self.name)
        if self.basis is not POLARISATIONS and not self.is_vectorised:
            able = (m for m in registry.KNOWN.values() if self.basis.has_kernel_for(m))
            known = " or ".join(m.name for m in able if m.precesses or m.higher_modes)
            raise InputError(
                f"{self.basis.name} templates are made with {known}, without tides, and not with {self.name}"
            )

    @functools.cached_property
    def record(self) -> ModelRecord:
        """The model's traits: from the registry if a kernel makes it, and otherwise through LAL."""
        two_spin = registry.TWO_SPIN_PROXY
        known = two_spin if self.name == two_spin.name else registry.KNOWN.get(self.name)
        return known if known and known.fast_form else _lal().record_of(self.name)

    @property
    def is_vectorised(self) -> bool:
        return self.basis.has_kernel_for(self.record) and not self.with_extras

    @property
    def fixes_orbital_phase(self) -> bool:
        """Whether a template holds only near its own orbital phase, as h+ and h× with higher modes do."""
        return self.record.higher_modes and not self.basis.orders

    @property
    def is_slow(self) -> bool:
        """Whether this is a time-domain model, whose waveforms cost milliseconds to seconds each."""
        return self.record.time_domain

    @property
    def precesses(self) -> bool:
        return self.record.precesses

    @property
    def proxy(self) -> "Model":
        """The vectorised model most like this one. A vectorised model is its own proxy."""
        return self if self.is_vectorised else Model(registry.proxy_of(self.record), self.spin_order)

    def with_extras_of(self, binaries: Array) -> "Model":
        """Return this model, switched to LAL if `binaries` have tides or eccentricity that it can use."""
        extras = any(binaries[name].any() for name in self.record.extra_parameters)
        return replace(self, with_extras=extras) if self.record.fast_form else self

    def adopt(self, binaries: Array, source: str = "") -> Array:
        """Return a copy of binaries that were given for the model named `source`, as this model needs them.

        The bodies are put in this model's order, the spins are turned into its frame, and parameters that it
        lacks are set to 0. A `source` of "" means LAL's standard frame.
        """
        result = in_frame_of(parameters.heavier_first(binaries), source, self.name)
        if self.record.spinning_bodies == 1:
            result = self.record.in_lal_order(result)
        for name in self.record.unused_parameters:
            result[name] = 0
        return result

    def with_startable_f_ref(self, binaries: Array, f_lower: float) -> Array:
        """Return the binaries with `f_ref` lowered, where needed, so that this model can start there.

        Only a time-domain model that takes its spins where it starts needs this. It must start below the
        band's `f_lower` (Hz), and well before the merger. The spins are not evolved to the new `f_ref`, so
        the binary changes a little. That is fit only for drawn binaries, and for those of another model.
        """
        if not (self.record.holds_at_start and self.is_slow):
            return binaries
        result = binaries.copy()
        before_merger = _LATEST_START * parameters.isco_frequency(total_mass(binaries))
        latest = np.minimum(_lal().early_start(binaries, f_lower), before_merger)
        result["f_ref"] = np.minimum(binaries["f_ref"], latest)
        return result

    def durations(self, binaries: Array, f_lower: float) -> Array:
        """Return a bound on each waveform's length (s), in a band that starts at `f_lower` (Hz).

        Mode m enters the band when the orbital frequency is `f_lower` / m, so the highest mode lasts longest.
        """
        start = binaries["f_ref"] if self.record.holds_at_start else f_lower * 2 / self.record.highest_m
        if self.basis.orders:
            start = np.clip(first_frequency(binaries), start, f_lower)
        return parameters.longest_duration(binaries, start)

    def sample(self, binaries: Array, grid: Grid) -> Array:
        """Return the whitened waves on the `grid`, (binary, row, frequency), as `waves` describes them."""
        if self.is_vectorised:
            return self.chirps(binaries, grid, _NO_PROJECTION).waves
        from skymax.waveforms import resampling

        error_power = resampling.ROUGH_ERROR_POWER if self.is_rough else resampling.ERROR_POWER
        rows = np.require(binaries, BINARY, ["C", "W"])
        return resampling.sample_from_lal(self.record, self.spin_order, error_power, rows, grid)

    def chirps(self, binaries: Array, grid: Grid, projection: Array) -> ChirpSum:
        """Return the waves of a vectorised model, with the phases and amplitudes of the chirps in them.

        The phases are `projection` @ each chirp's phase (rad) over the grid, so that only a few numbers need
        be kept for it. `projection` is (row, frequency), and `ChirpSum` gives the result's axes.
        """
        return self.basis.make(self.record, self.spin_order, binaries, grid, projection)

    def require_makeable(self, binaries: Array, f_lower: float, what: str) -> None:
        """Raise an `InputError`, before any work, if binaries are too long or would come out wrong.

        `what` is the message's word for a binary, such as "template".
        """
        if not len(binaries):
            return
        lightest = binaries[np.argmin(chirp_mass(binaries))]
        if (seconds := chirp_time(chirp_mass(lightest), f_lower)) > LONGEST_WAVEFORM_S:
            raise InputError(
                f"a {what} lasts {seconds:.0f} s from {f_lower:g} Hz, and the limit is "
                f"{LONGEST_WAVEFORM_S:.0f} s: {parameters.describe(lightest)}"
            )
        if not self.precesses and parameters.is_precessing(binaries).any():
            raise InputError(f"a {what} has in-plane spins, but its model {self.name} does not precess")
        if self.record.holds_at_start and (latest := binaries["f_ref"].max()) > f_lower * (1 + 1e-9):
            raise InputError(
                f"a {what} has f_ref = {latest:g} Hz, but its model {self.name} takes its parameters where "
                f"it starts, and the band starts at {f_lower:g} Hz; lower f_ref, or raise noise.f_lower"
            )


def in_frame_of(binaries: Array, source: str, target: str) -> Array:
    """Return a copy of binaries that are in the frame of the model `source`, in the frame of `target`.

    Both are models' names, and "" means LAL's standard frame. The observer lies at azimuth π/2 - coa_phase in
    the standard frame, and at π in SpinTaylorF2's, so in-plane spins turn by the difference.
    """
    records = registry.KNOWN
    before, after = (name in records and records[name].sideband_frame for name in (source, target))
    result = binaries.copy()
    if before != after:
        turn = np.exp(1j * (after - before) * (np.pi / 2 + binaries["coa_phase"]))
        for x, y in (("spin1x", "spin1y"), ("spin2x", "spin2y")):
            spin = (binaries[x] + 1j * binaries[y]) * turn
            result[x], result[y] = spin.real, spin.imag
    return result


def _lal() -> Any:
    # LAL takes a third of a second to load, and the vectorised models do without it.
    from skymax.waveforms import from_lal

    return from_lal
