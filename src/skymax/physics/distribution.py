"""The sky-maxed SNR in Gaussian noise.

The two halves are orthogonal, so ρ = a R1 + b R2 for independent Rayleigh variables, where
a² + b² = 1 are the halves' squared norms. The convolution has a closed form.
"""

from typing import Any

import numpy as np
from scipy.special import erf

from skymax.physics.parameters import Array


def weaker_norm(overlap: Any) -> Array:
    """b, from the overlap <ĥ+|ĥ×>: 0 at ±i, and 1/√2 on the real axis."""
    return np.sqrt(np.maximum(0, 1 - np.abs(np.imag(overlap)) / np.sqrt(1 - np.real(overlap) ** 2)) / 2)


def _terms(snr: Any, weak: Any) -> tuple[Array, Array]:
    b = np.maximum(weak, 1e-12)
    a = np.sqrt(1 - b**2)
    alone = a**2 * np.exp(-((snr / a) ** 2) / 2) + b**2 * np.exp(-((snr / b) ** 2) / 2)
    spread = erf(snr * b / (a * np.sqrt(2))) + erf(snr * a / (b * np.sqrt(2)))
    return alone, np.sqrt(np.pi / 2) * a * b * np.exp(-(snr**2) / 2) * spread


def snr_density(snr: Any, weak: Any) -> Array:
    """The probability density of ρ at one instant, for a weaker half of norm `weak`.

    It is the closed form of the paper's equations 33 to 42.
    """
    alone, together = _terms(snr, weak)
    return snr * alone + (snr**2 - 1) * together


def snr_survival(snr: Any, weak: Any) -> Array:
    """The probability that ρ exceeds `snr` at one instant."""
    alone, together = _terms(snr, weak)
    return alone + snr * together


def crossing_rate(snr: Any, weak: Any, bandwidth: Any) -> Array:
    """Rice's rate (Hz) of up-crossings, for an rms `bandwidth` in Hz."""
    return snr_density(snr, weak) * np.sqrt(2 * np.pi) * bandwidth
