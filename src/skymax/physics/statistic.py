"""The sky-maxed SNR in plain NumPy, as the definition that the fast kernels are checked against.

Make the unit polarisations orthonormal in the real inner product: e1 = ĥ+ and
e2 = (ĥ× - I ĥ+) / √(1 - I²), where <ĥ+|ĥ×> = I + iJ. Every signal that the template stands for is
e^(iφ) (cos θ e1 + sin θ e2) = e^(i(φ-θ)) L + e^(i(φ+θ)) R, with L, R = (e1 ± i e2) / 2. The two
phases are free, so the maximum over them is |<s|L>| + |<s|R>|. L and R are the template's *circular
polarisations*.

All arrays here are whitened spectra, for which <a|b> = Σ a b*.
"""

from typing import NamedTuple

import numpy as np

from skymax.physics.parameters import Array

# Where 1 - I² is below this, h+ and h× count as parallel, and the template has only one polarisation.
DEGENERATE = 1e-8


class SkyMax(NamedTuple):
    """The sky-maxed `snr`, and the combination of polarisations that gives it.

    That is e^(i `phase`) (`u` ĥ+ + ĥ×), up to a positive factor. `phase` is in radians, and `u` is the weight
    of ĥ+ relative to ĥ×, which the sky position sets.
    """

    snr: Array
    phase: Array
    u: Array


def circular_polarisations(plus: Array, cross: Array) -> tuple[Array, Array]:
    """Return the circular polarisations L and R of a template's whitened h+ and h×.

    They are orthogonal, and their squared norms add up to 1. For aligned spins one is zero, which gives the
    paper's equations 29 to 31.
    """
    if not plus.any() or not cross.any():
        only = plus + cross
        return only / np.linalg.norm(only), np.zeros_like(only)
    e1, unit_cross = plus / np.linalg.norm(plus), cross / np.linalg.norm(cross)
    across = unit_cross - np.vdot(unit_cross, e1).real * e1
    if np.vdot(across, across).real < DEGENERATE:
        return e1, np.zeros_like(e1)
    e2 = across / np.linalg.norm(across)
    return (e1 + 1j * e2) / 2, (e1 - 1j * e2) / 2


def sky_max(rho_plus: Array, rho_cross: Array, overlap: complex) -> SkyMax:
    """Maximise over phase and sky position, given <s|ĥ+>, <s|ĥ×> and `overlap` = <ĥ+|ĥ×>.

    The inputs are the paper's equations 21 and 23. The SNR is that of its equations 26 to 28, and u
    (equation 24) is the root of its equation 25. For aligned spins it reduces to equations 14 and 32.

    >>> round(float(sky_max(3.0, -3.0, 0.5).snr), 9)
    6.0
    """
    real = np.real(overlap)
    if 1 - real**2 < DEGENERATE:
        # Here ĥ× = ±ĥ+, with the sign of `real`, so ĥ× alone serves, and u is 0.
        return SkyMax(np.abs(rho_plus), np.angle(rho_plus * real), np.zeros(np.shape(rho_plus)))
    # In the module's notation, `second` is <s|e2>, and `left` and `right` are <s|L> and <s|R>.
    across = np.sqrt(1 - real**2)
    second = (rho_cross - real * rho_plus) / across
    left, right = (rho_plus - 1j * second) / 2, (rho_plus + 1j * second) / 2
    phase, theta = (np.angle(right) + np.angle(left)) / 2, (np.angle(right) - np.angle(left)) / 2
    with np.errstate(divide="ignore"):
        u = across / np.tan(theta) - real
    # cos θ e1 + sin θ e2 is u ĥ+ + ĥ× times sin θ / `across`, so a negative θ adds π to the phase.
    return SkyMax(np.abs(left) + np.abs(right), np.angle(np.exp(1j * phase) * np.where(theta < 0, -1, 1)), u)


def snr_series(data: Array, plus: Array, cross: Array, size: int) -> Array:
    """Return the sky-maxed SNR at `size` even times over one period, by full transforms: equation 15.

    `data` and the template's `plus` and `cross` are whitened spectra on the same even grid.
    """
    from scipy import fft

    # An aligned-spin template's second circular polarisation is zero, and needs no transform.
    filters = [row for row in circular_polarisations(plus, cross) if np.vdot(row, row).real > 1e-14]
    return np.abs(fft.ifft(data * np.conj(filters), size, norm="forward")).sum(axis=0)


def parabola_peak(before: Array, at: Array, after: Array) -> tuple[Array, Array]:
    """Return the offset (samples) and height of the parabola through a local maximum and its neighbours."""
    offset = (after - before) / (2 * np.maximum(2 * at - before - after, 1e-30))
    return offset, at + (after - before) * offset / 4


def reference_match(signal: Array, plus: Array, cross: Array) -> float:
    """Return a signal's sky-maxed match with a template, as the reference for the fast matches.

    All three are whitened spectra on the same even grid. The lags are oversampled at least eight times.
    """
    size = 2 ** int(np.ceil(np.log2(8 * len(signal))))
    series = snr_series(signal / np.linalg.norm(signal), plus, cross, size)
    best = int(np.argmax(series))
    return float(parabola_peak(series[best - 1], series[best], series[(best + 1) % len(series)])[1])
