"""The sky-maxed SNR, in its plain form.

Make the unit polarisations orthonormal in the real inner product: e1 = ĥ+ and
e2 = (ĥ× - I ĥ+) / √(1 - I²), where <ĥ+|ĥ×> = I + iJ. Every signal that the template stands for is
e^(iφ) (cos θ e1 + sin θ e2) = e^(i(φ-θ)) L + e^(i(φ+θ)) R, with L, R = (e1 ± i e2) / 2. The two
phases are free, so the maximum over them is |<s|L>| + |<s|R>|.

All arrays here are whitened spectra, for which <a|b> = Σ a b*.
"""

from typing import NamedTuple

import numpy as np

from skymax.physics.parameters import Array

# Below this 1 - I², the two polarisations are one.
DEGENERATE = 1e-8


class SkyMax(NamedTuple):
    """The best template is e^(i `phase`) (`u` ĥ+ + ĥ×), up to a positive factor."""

    snr: Array
    phase: Array
    u: Array


def circular_polarisations(plus: Array, cross: Array) -> tuple[Array, Array]:
    """L and R. They are orthogonal, their squared norms add to 1, and one is zero for aligned spins.

    That last is the paper's equations 29 to 31.
    """
    if not plus.any() or not cross.any():
        only = plus + cross
        return only / np.linalg.norm(only), np.zeros_like(only)
    e1, unit_cross = plus / np.linalg.norm(plus), cross / np.linalg.norm(cross)
    rest = unit_cross - np.vdot(unit_cross, e1).real * e1
    if np.vdot(rest, rest).real < DEGENERATE:
        return e1, np.zeros_like(e1)
    e2 = rest / np.linalg.norm(rest)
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
        return SkyMax(np.abs(rho_plus), np.angle(rho_plus * real), np.zeros(np.shape(rho_plus)))
    across = np.sqrt(1 - real**2)
    second = (rho_cross - real * rho_plus) / across
    left, right = (rho_plus - 1j * second) / 2, (rho_plus + 1j * second) / 2
    phase, theta = (np.angle(right) + np.angle(left)) / 2, (np.angle(right) - np.angle(left)) / 2
    with np.errstate(divide="ignore"):
        u = across / np.tan(theta) - real
    return SkyMax(np.abs(left) + np.abs(right), np.angle(np.exp(1j * phase) * np.where(theta < 0, -1, 1)), u)


def snr_series(data: Array, plus: Array, cross: Array, size: int) -> Array:
    """The sky-maxed SNR at `size` even times, by full transforms of evenly sampled spectra: equation 15."""
    from scipy import fft

    halves = [half for half in circular_polarisations(plus, cross) if np.vdot(half, half).real > 1e-14]
    return np.abs(fft.ifft(data * np.conj(halves), size, norm="forward")).sum(axis=0)


def parabola_peak(before: Array, at: Array, after: Array) -> tuple[Array, Array]:
    """The offset (in samples) and height of the parabola through a local maximum and its neighbours."""
    offset = (after - before) / (2 * np.maximum(2 * at - before - after, 1e-30))
    return offset, at + (after - before) * offset / 4


def reference_match(signal: Array, plus: Array, cross: Array) -> float:
    """The sky-maxed match of evenly sampled spectra: the reference for the fast matches."""
    series = snr_series(
        signal / np.linalg.norm(signal), plus, cross, 2 ** int(np.ceil(np.log2(8 * len(signal))))
    )
    best = int(np.argmax(series))
    return float(parabola_peak(series[best - 1], series[best], series[(best + 1) % len(series)])[1])
