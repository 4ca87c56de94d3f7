"""The distribution of the sky-maxed SNR in Gaussian noise, from which false-alarm rates are predicted.

A template's two circular polarisations (see `statistic`) are orthogonal. So ρ = a R1 + b R2 for independent
Rayleigh variables R1 and R2, where a and b are their norms, and a² + b² = 1. The convolution has a closed
form. Throughout, `weak` is the smaller norm b, which is 0 for aligned spins.
"""

from typing import Any

import numpy as np
from scipy.special import erf

from skymax.physics.parameters import Array


def weaker_norm(overlap: Any) -> Array:
    """Return b, given the `overlap` <ĥ+|ĥ×>. It is 0 at ±i, and 1/√2 on the real axis."""
    return np.sqrt(np.maximum(0, 1 - np.abs(np.imag(overlap)) / np.sqrt(1 - np.real(overlap) ** 2)) / 2)


def _terms(snr: Any, weak: Any) -> tuple[Array, Array]:
    """Return the two terms that the density and the survival function are both made of.

    The first is the two Rayleigh tails, each alone and weighted by its squared norm. The second comes from
    both variables adding to the SNR together.
    """
    b = np.maximum(weak, 1e-12)
    a = np.sqrt(1 - b**2)
    alone = a**2 * np.exp(-((snr / a) ** 2) / 2) + b**2 * np.exp(-((snr / b) ** 2) / 2)
    spread = erf(snr * b / (a * np.sqrt(2))) + erf(snr * a / (b * np.sqrt(2)))
    return alone, np.sqrt(np.pi / 2) * a * b * np.exp(-(snr**2) / 2) * spread


def snr_density(snr: Any, weak: Any) -> Array:
    """Return the probability density of the SNR at one instant, for a weaker polarisation of norm `weak`.

    It is the closed form of the paper's equations 33 to 42.
    """
    alone, together = _terms(snr, weak)
    return snr * alone + (snr**2 - 1) * together


def snr_survival(snr: Any, weak: Any) -> Array:
    """Return the probability that the SNR at one instant exceeds `snr`."""
    alone, together = _terms(snr, weak)
    return alone + snr * together


def crossing_rate(snr: Any, weak: Any, bandwidth: Any) -> Array:
    """Return how often (Hz) the SNR rises through `snr`, for an rms `bandwidth` in Hz.

    This is Rice's formula: the rate is the SNR's density times its mean upward slope, √(2π) `bandwidth`.
    """
    return snr_density(snr, weak) * np.sqrt(2 * np.pi) * bandwidth
