"""g(ρ), the part of the Bayes factor that integrates over a source's distance and overall phase.

`factor` gives its formula. It depends on nothing but the source's coherent SNR ρ, so it is tabulated once.
"""

import functools

import numpy as np
from scipy.special import i0e, logsumexp

from skymax.kernels.compiling import inlined
from skymax.physics.parameters import Array

LEAST_SNR = 4.0  # x₀. The integral over distance diverges without it, and nothing so faint is ever found.
_POWER_STEP, _POWER_STEPS = 0.25, 1024  # the table of g has this step in ρ², and this many steps


def log_g(snr: Array, has_free_phase: bool = True) -> Array:
    """Return ln g(ρ) - ρ²/2 at each `snr` ρ, by the midpoint rule.

    has_free_phase: whether g includes the integral over an overall phase
    """
    step = 0.02
    # The integrand is nearly a unit Gaussian about ρ, so 800 steps cover x from ρ - 8 (or x₀) to 16 higher.
    x = np.maximum(snr[..., None] - 8, LEAST_SNR) + step * (np.arange(800) + 0.5)
    over_phase = i0e(x * snr[..., None]) if has_free_phase else 1.0
    terms = np.log(3 * LEAST_SNR**3 * step * x**-4 * over_phase) - (x - snr[..., None]) ** 2 / 2
    return logsumexp(terms, axis=-1)


@functools.cache
def g_table(has_free_phase: bool) -> Array:
    """Return `log_g` at even steps of ρ², for `look_up_log_g`."""
    return log_g(np.sqrt(_POWER_STEP * np.arange(_POWER_STEPS + 1)), has_free_phase)


@inlined
def look_up_log_g(table: Array, power: float, fall: float) -> tuple[float, float]:
    """Return ln g at the ρ² `power`, and its slope. Beyond the `table`, g e^(-ρ²/2) ∝ 1 / (ρ²)^`fall`."""
    if power >= _POWER_STEP * _POWER_STEPS:
        return power / 2 + table[-1] - fall * np.log(power / (_POWER_STEP * _POWER_STEPS)), 0.5 - fall / power
    index = int(power / _POWER_STEP)
    slope = (table[index + 1] - table[index]) / _POWER_STEP
    return power / 2 + table[index] + slope * (power - index * _POWER_STEP), 0.5 + slope
