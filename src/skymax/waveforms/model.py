"""Waveform models behind one interface, whether a kernel or LAL makes them. `waves` describes the output."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skymax.errors import InputError
from skymax.physics.grid import Grid
from skymax.physics.parameters import (
    BINARY,
    Array,
    chirp_mass,
    chirp_time,
    describe,
    heavier_first,
    is_precessing,
    isco_frequency,
    longest_duration,
    total_mass,
)
from skymax.waveforms import registry
from skymax.waveforms.basis import POLARISATIONS, ChirpSum, TemplateBasis
from skymax.waveforms.registry import ModelRecord

_NO_PROJECTION = np.empty((0, 0))
LONGEST_WAVEFORM_S = 2048.0
# The EOB models refuse to start much closer to the merger than this share of the ISCO frequency.
_LATEST_START = 0.4


@dataclass(frozen=True)
class Model:
    """A LAL model by name. `spin_order` (twice the PN order, or -1 for all) applies to Taylor models.

    The kernels leave out tides and eccentricity, so a model `with_extras` is made by LAL. A model that
    `is_rough` takes fewer samples from LAL, which is enough for placement. Its waves are the
    waveforms of its `basis`.
    """

    name: str
    spin_order: int = -1
    with_extras: bool = False
    is_rough: bool = False
    basis: TemplateBasis = POLARISATIONS

    def __post_init__(self) -> None:
        if self.record.sideband_frame:
            _lal().check_sidebands()
        if self.name not in registry.KNOWN and not self.record.fast_form:
            from skymax.waveforms.trial_run import require_runnable

            require_runnable(self.name)
        if self.basis is not POLARISATIONS and not self.is_vectorised:
            known = " or ".join(n for n, own in registry.KNOWN.items() if own.fast_form and own.precesses)
            raise InputError(
                f"{self.basis.name} templates are made with {known}, without tides, and not with {self.name}"
            )

    @functools.cached_property
    def record(self) -> ModelRecord:
        known = (
            registry.TWO_SPIN_PROXY
            if self.name == registry.TWO_SPIN_PROXY.name
            else registry.KNOWN.get(self.name)
        )
        return known if known and known.fast_form else _lal().record_of(self.name)

    @property
    def is_vectorised(self) -> bool:
        return bool(self.record.fast_form) and not self.with_extras

    @property
    def is_slow(self) -> bool:
        """Time-domain models cost milliseconds to seconds each."""
        return self.record.time_domain

    @property
    def precesses(self) -> bool:
        return self.record.precesses

    @property
    def proxy(self) -> "Model":
        """The vectorised model most like this one, which supplies its harmonics."""
        return self if self.is_vectorised else Model(registry.proxy_of(self.record), self.spin_order)

    def taking(self, binaries: Array) -> "Model":
        """This model, in the form that uses all that it can of `binaries`."""
        extras = any(binaries[name].any() for name in self.record.extra_parameters)
        return replace(self, with_extras=extras) if self.record.fast_form else self

    def adopt(self, binaries: Array, source: str = "") -> Array:
        """Binaries given for the model `source`, as this model needs them. "" is LAL's standard frame.

        Parameters that this model lacks are dropped.
        """
        result = turned(heavier_first(binaries), source, self.name)
        if self.record.spinning_bodies == 1:
            result = self.record.in_lal_order(result)
        for name in self.record.unused_parameters:
            result[name] = 0
        return result

    def started(self, binaries: Array, f_lower: float) -> Array:
        """Binaries that were not given for this model, with an `f_ref` at which it can hold them.

        A model that takes its spins where it starts must start below the band.
        """
        if not (self.record.holds_at_start and self.is_slow):
            return binaries
        result = binaries.copy()
        latest = np.minimum(
            _lal().early_start(binaries, f_lower), _LATEST_START * isco_frequency(total_mass(binaries))
        )
        result["f_ref"] = np.minimum(binaries["f_ref"], latest)
        return result

    def durations(self, binaries: Array, f_lower: float) -> Array:
        """How long (s) each waveform can last. Mode m enters the band with the orbit at `f_lower` / m."""
        entry = f_lower * 2 / self.record.highest_m
        return longest_duration(binaries, binaries["f_ref"] if self.record.holds_at_start else entry)

    def sample(self, binaries: Array, grid: Grid) -> Array:
        """The batch of waves for `binaries`."""
        if self.is_vectorised:
            return self.chirps(binaries, grid, _NO_PROJECTION).waves
        from skymax.waveforms import resampling

        error_power = resampling.ROUGH_ERROR_POWER if self.is_rough else resampling.ERROR_POWER
        rows = np.require(binaries, BINARY, ["C", "W"])
        return resampling.sample_from_lal(self.record, self.spin_order, error_power, rows, grid)

    def chirps(self, binaries: Array, grid: Grid, projection: Array) -> ChirpSum:
        """The waves of a vectorised model, with the phases and amplitudes of the chirps in them."""
        return self.basis.make(self.record, self.spin_order, binaries, grid, projection)

    def require_makeable(self, binaries: Array, f_lower: float, what: str) -> None:
        """Refuse, before any work, binaries that are too long, or that the model would get wrong."""
        if not len(binaries):
            return
        lightest = binaries[np.argmin(chirp_mass(binaries))]
        if (seconds := chirp_time(chirp_mass(lightest), f_lower)) > LONGEST_WAVEFORM_S:
            raise InputError(
                f"a {what} lasts {seconds:.0f} s from {f_lower:g} Hz, and the limit is "
                f"{LONGEST_WAVEFORM_S:.0f} s: {describe(lightest)}"
            )
        if not self.precesses and is_precessing(binaries).any():
            raise InputError(f"a {what} has in-plane spins, but its model {self.name} does not precess")
        if self.record.holds_at_start and (latest := binaries["f_ref"].max()) > f_lower * (1 + 1e-9):
            raise InputError(
                f"a {what} has f_ref = {latest:g} Hz, but its model {self.name} takes its parameters where "
                f"it starts, and the band starts at {f_lower:g} Hz; lower f_ref, or raise noise.f_lower"
            )


def turned(binaries: Array, source: str, target: str) -> Array:
    """A copy of binaries in the frame of the model `source`, in that of `target`. "" is the standard frame.

    The observer lies at azimuth π/2 - coa_phase in the standard frame, and at π in
    SpinTaylorF2's, so in-plane spins turn by the difference.
    """
    before, after = (
        name in registry.KNOWN and registry.KNOWN[name].sideband_frame for name in (source, target)
    )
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
