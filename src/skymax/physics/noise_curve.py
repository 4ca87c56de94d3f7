"""Noise curves: one-sided power spectral densities (PSDs), as tables that can be interpolated.

This module also makes LAL's named curves. `formats.noise_curve` reads curves from files, and `physics.grid`
turns a curve into an inner product.
"""

import difflib
from dataclasses import dataclass
from typing import Self

import numpy as np

from skymax.errors import InputError
from skymax.physics.parameters import Array

DEFAULT_CURVE = "aLIGOEarlyHighSensitivityP1200087"
# Plausible ranges of an ASD (1/√Hz) and a PSD (1/Hz). Detectors built or planned have ASDs of 1e-25 to 1e-18
# in band, so the two ranges lie far apart, and the size of a file's values tells which it holds.
TYPICAL_ASD = (1e-28, 1e-15)
TYPICAL_PSD = (1e-56, 1e-30)
_LAL_PREFIX = "SimNoisePSD"
_LAL_STEP_HZ = 1 / 16
# All of LAL's curves are valid from `_LAL_SURE_HZ`, and some from `_LAL_LOWEST_HZ`.
_LAL_SURE_HZ, _LAL_LOWEST_HZ = 9.0, 1.0


@dataclass(frozen=True, eq=False)
class NoiseCurve:
    """A PSD (strain²/Hz) at rising `frequencies` (Hz), all of it finite and positive.

    Calling the curve interpolates it, linearly in log f and log PSD. It is never extrapolated.
    """

    name: str
    frequencies: Array
    psd: Array

    def __post_init__(self) -> None:
        # The name may include a file name, which need not be UTF-8. HDF5 and the figures accept only UTF-8.
        object.__setattr__(self, "name", self.name.encode(errors="backslashreplace").decode())

    def __call__(self, frequencies: Array) -> Array:
        self.require_band(float(np.min(frequencies)), float(np.max(frequencies)))
        return np.exp(np.interp(np.log(frequencies), np.log(self.frequencies), np.log(self.psd)))

    def require_band(self, f_lower: float, f_upper: float) -> None:
        """Raise an `InputError` unless the curve covers `f_lower` to `f_upper` (Hz), to within rounding."""
        low, high = self.frequencies[0], self.frequencies[-1]
        if f_lower < low * (1 - 1e-9) or f_upper > high * (1 + 1e-9):
            raise InputError(
                f"{self.name}: the noise curve covers {low:g} to {high:g} Hz, but {f_lower:g} to "
                f"{f_upper:g} Hz is needed (noise.f_lower, noise.f_upper); it is never extrapolated"
            )

    @classmethod
    def from_lal(cls, name: str = DEFAULT_CURVE, f_upper: float = 4096.0) -> Self:
        """Tabulate one of LAL's curves, from the lowest frequency at which it is valid up to `f_upper` (Hz).

        `name` is that of LAL's function without "SimNoisePSD", as in `aLIGOEarlyHighSensitivityP1200087`.
        Raises an `InputError` if LAL has no such curve, or cannot make it.
        """
        import lal
        import lalsimulation

        names = lal_curve_names()
        if name not in names:
            close = difflib.get_close_matches(name, names, 1, 0.4)
            hint = f"; did you mean {close[0]}?" if close else ""
            raise InputError(f"{name}: no such file, and LAL has no noise curve of that name{hint}")
        count = round(f_upper / _LAL_STEP_HZ) + 2
        frequencies = np.arange(count) * _LAL_STEP_HZ
        series = lal.CreateREAL8FrequencySeries("", 0, 0, _LAL_STEP_HZ, lal.DimensionlessUnit, count)
        try:
            # LAL has analytic curves, which come with a pointer, and tabulated ones.
            if (pointer := getattr(lalsimulation, f"{_LAL_PREFIX}{name}Ptr", None)) is not None:
                lalsimulation.SimNoisePSD(series, _LAL_LOWEST_HZ, pointer)
            else:
                getattr(lalsimulation, _LAL_PREFIX + name)(series, _LAL_LOWEST_HZ)
        except (RuntimeError, TypeError) as error:
            raise InputError(f"{name}: LAL cannot make this noise curve ({error})") from error
        psd = np.array(series.data.data)
        usable = np.isfinite(psd) & (psd > 0) & (frequencies >= _LAL_LOWEST_HZ)
        # LAL extrapolates a table's first step to lower frequencies. If that step rises with frequency, the
        # extrapolated noise fades to nothing, so it is left out.
        if usable.any() and psd[usable][0] < psd[np.searchsorted(frequencies, _LAL_SURE_HZ)]:
            usable &= frequencies >= _LAL_SURE_HZ
        return cls(name, frequencies[usable], psd[usable])


def lal_curve_names() -> list[str]:
    """Return the names that `NoiseCurve.from_lal` accepts."""
    import lalsimulation

    names = (n.removeprefix(_LAL_PREFIX) for n in dir(lalsimulation) if n.startswith(_LAL_PREFIX))
    return [name for name in names if name and name != "FromFile" and not name.endswith("Ptr")]
