"""Waveform models behind one interface.

A batch of waves is a float32 array of shape (n, 4, frequencies), whose rows are the whitened
Re h+, Im h+, Re h× and Im h× of a source at 1 Mpc. Time zero is the merger, and the overall phase
is arbitrary. A waveform that cannot be made is all zeros.
"""

import functools
import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

from skymax.errors import InputError, WaveformError
from skymax.physics.grid import Grid
from skymax.physics.models.batch import FAMILIES, generate
from skymax.physics.models.taylor import ALL_ORDERS
from skymax.physics.parameters import (
    BINARY,
    IN_PLANE_SPINS,
    Array,
    chirp_mass,
    chirp_time,
    describe,
    is_precessing,
)

_log = logging.getLogger(__name__)
_NO_PROJECTION = np.empty((0, 0))
LONGEST_WAVEFORM_S = 2048.0
# The slow waveforms last used, oldest first: a job samples each on several grids.
_recent: dict[tuple[Any, ...], tuple[float, Array]] = {}
_RECENT_BYTES = 200e6


@dataclass(frozen=True)
class Model:
    """A LAL model by name. `spin_order` (twice the PN order, or -1 for all) applies to Taylor models."""

    name: str
    spin_order: int = -1

    def __post_init__(self) -> None:
        if not self.is_vectorised or self.name == "SpinTaylorF2":
            _lal().approximant_number(self.name)
        if self.name == "SpinTaylorF2":
            _lal().check_sidebands()

    @property
    def is_vectorised(self) -> bool:
        return self.name in FAMILIES

    @property
    def is_slow(self) -> bool:
        """Time-domain models cost milliseconds to seconds each."""
        return not self.is_vectorised and _lal().is_time_domain(self.name)

    @property
    def precesses(self) -> bool:
        if self.is_vectorised:
            return self.name in ("SpinTaylorF2", "IMRPhenomPv2")
        return bool(_lal().supports_precession(self.name))

    @property
    def guide(self) -> "Model":
        """The vectorised model most like this one, which supplies its harmonics."""
        if self.is_vectorised:
            return self
        aligned, precessing = (
            ("TaylorF2", "SpinTaylorF2") if "Taylor" in self.name else ("IMRPhenomD", "IMRPhenomPv2")
        )
        return Model(precessing if self.precesses else aligned, self.spin_order)

    def adopt(self, binaries: Array, source: str = "") -> Array:
        """Binaries given for the model `source`, as this model needs them. "" is LAL's standard frame.

        The observer lies at azimuth π/2 - coa_phase in the standard frame, and at π in
        SpinTaylorF2's, so in-plane spins turn by the difference. Spins that this model lacks are dropped.
        """
        result = binaries.copy()
        direction = (self.name == "SpinTaylorF2") - (source == "SpinTaylorF2")
        if direction:
            turn = np.exp(1j * direction * (np.pi / 2 + binaries["coa_phase"]))
            for x, y in (("spin1x", "spin1y"), ("spin2x", "spin2y")):
                turned = (binaries[x] + 1j * binaries[y]) * turn
                result[x], result[y] = turned.real, turned.imag
        dropped = ("spin2x", "spin2y", "spin2z") if self.name == "SpinTaylorF2" else ()
        for name in dropped if self.precesses else IN_PLANE_SPINS:
            result[name] = 0
        return result

    def sample(self, binaries: Array, grid: Grid) -> Array:
        """The batch of waves for `binaries`."""
        if self.is_vectorised:
            return self.harmonics(binaries, grid, _NO_PROJECTION)[0]
        waves = np.zeros((len(binaries), 4, len(grid)), np.float32)
        for wave, binary in zip(waves, binaries, strict=True):
            try:
                whitened = _from_lal(self, binary, grid.frequencies) * grid.whitening
            except WaveformError:
                continue
            if np.isfinite(whitened).all():
                wave[0::2], wave[1::2] = whitened.real, whitened.imag
        return waves

    def harmonics(self, binaries: Array, grid: Grid, projection: Array) -> tuple[Array, Array, Array]:
        """Waves, projected phases and harmonic amplitudes of a vectorised model: see `models.batch`."""
        count = len(binaries)
        waves = np.empty((count, 4, len(grid)), np.float32)
        phases, sidebands = np.empty((count, 2, len(projection))), np.empty((count, 2, 5), complex)
        order = ALL_ORDERS if self.spin_order < 0 else self.spin_order
        rows = np.require(binaries, BINARY, ["C", "W"])
        generate(FAMILIES[self.name], order, rows, grid.axis, waves, projection, phases, sidebands)
        return waves, phases, sidebands

    def require_makeable(self, binaries: Array, f_lower: float, what: str) -> None:
        """Refuse, before any work, binaries that are too long or that precess when the model cannot."""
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


def polarisations(waves: Array) -> Array:
    """Complex h+ and h×, of shape (…, 2, frequencies)."""
    return waves[..., 0::2, :] + 1j * waves[..., 1::2, :]


def polarisation_overlap(wave: Array) -> complex:
    """<ĥ+|ĥ×> of one wave. Edge-on aligned spins have no h×, and count as the limit i."""
    plus, cross = polarisations(wave).astype(complex)
    size = np.linalg.norm(plus) * np.linalg.norm(cross)
    return complex(np.vdot(cross, plus) / size) if size else 1j


def was_made(waves: Array) -> Array:
    power = np.einsum("nrf,nrf->n", waves, waves)
    return np.isfinite(power) & (power > 0)


class Failures:
    """Counts and logs the waveforms that could not be made, and stops the job if there are too many."""

    def __init__(self, allowed_share: float) -> None:
        self.allowed_share, self.tried, self.failed = allowed_share, 0, 0
        self.expected = 0  # how many the job will try, where that is known

    def record(self, model: str, binaries: Array, made: Array) -> None:
        self.tried += len(binaries)
        for binary in binaries[~made]:
            self.failed += 1
            _log.warning("no %s waveform in the band for %s", model, describe(binary))
            # Early in a job a single failure says little about the share.
            if self.failed >= 20 and self.failed > self.allowed_share * self.expected:
                self.check()

    def check(self) -> None:
        if self.failed > self.allowed_share * self.tried:
            raise WaveformError(
                f"{self.failed} of {self.tried} waveforms could not be made, which is more than "
                f"max_waveform_failures = {self.allowed_share:g}; their parameters are logged above"
            )


def _lal() -> Any:
    # LAL takes a third of a second to load, and the vectorised models do without it.
    from skymax.physics import lal_waveforms

    return lal_waveforms


@functools.cache
def _takes_any_frequencies(model: Model) -> bool:
    probe = np.array((8.0, 4.0, 0, 0, 0, 0, 0, 0, 0.5, 0, 30.0), BINARY)[()]
    try:
        _lal().at_frequencies(model.name, probe, np.array([30.0, 40.0, 50.0]))
    except WaveformError:
        return False
    return not model.is_slow


def _from_lal(model: Model, binary: Any, frequencies: Array) -> Array:
    if _takes_any_frequencies(model):
        return _lal().at_frequencies(model.name, binary, frequencies, model.spin_order)
    # Rounding the band lets the grids of one job share a waveform.
    f_lower, f_upper = (
        4 * np.floor(frequencies[0] / 4) or frequencies[0],
        2 ** np.ceil(np.log2(frequencies[-1] / 1.01)),
    )
    step, smooth = _without_chirp(model, binary.tobytes(), float(f_lower), float(f_upper))
    position = frequencies / step
    left = np.clip(position.astype(int), 1, smooth.shape[1] - 3)
    t = np.minimum(position - left, 2)
    cubic = (
        -t * (t - 1) * (t - 2) / 6,
        (t * t - 1) * (t - 2) / 2,
        -t * (t + 1) * (t - 2) / 2,
        t * (t * t - 1) / 6,
    )
    values = sum(weight * smooth[:, left + shift] for shift, weight in enumerate(cubic, -1))
    return values * np.conj(_unchirp(binary, frequencies))


def _without_chirp(model: Model, packed: bytes, f_lower: float, f_upper: float) -> tuple[float, Array]:
    """A dense spectrum with the Newtonian chirp taken out, smooth enough to interpolate."""
    key = (model, packed, f_lower, f_upper)
    if key not in _recent:
        binary = np.frombuffer(packed, BINARY)[0]
        step = 2.0 ** -np.ceil(np.log2(8 + chirp_time(chirp_mass(binary), f_lower)))
        dense = _lal().spectrum(model.name, binary, step, f_lower - 2 * step, f_upper, model.spin_order)
        used = np.flatnonzero(dense[0])
        dense[:, used] *= _unchirp(binary, step * used)
        while sum(spectrum.nbytes for _, spectrum in _recent.values()) > _RECENT_BYTES:
            del _recent[next(iter(_recent))]
        _recent[key] = step, dense
    _recent[key] = _recent.pop(key)  # now the newest
    return _recent[key]


def _unchirp(binary: Any, frequencies: Array) -> Array:
    return np.exp(1.2j * np.pi * frequencies * chirp_time(chirp_mass(binary), frequencies))
