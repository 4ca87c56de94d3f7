"""IMRPhenomD (Khan et al. 2016) as a numba kernel: inspiral, merger and ringdown with aligned spins.

The amplitude and the phase each have three regions (inspiral, intermediate, and merger with ringdown), which
join with continuous values and slopes. The precessing kernels and `waveforms.smooth_part` build on this
chirp, which they call the *carrier*. `harmonics` describes the arrays `axis`, `parts` and `sidebands`.

Here x = M f is the frequency in units of the total mass, and v = (π x)^(1/3) is the orbital speed.
"""

from typing import Any

import numpy as np

from skymax.kernels.compiling import inlined, kernel
from skymax.kernels.fast_math import arctan, count_below, decay
from skymax.physics.parameters import SOLAR_MASS_S, Array
from skymax.waveforms.vectorised.harmonics import (
    AMPLITUDE,
    FREQUENCY,
    INVERSE_ROOT,
    LOG_ROOT,
    PHASE,
    ROOT,
    newtonian_amplitude,
    set_no_precession,
    set_view,
)
from skymax.waveforms.vectorised.phenom_fits import (
    BETA,
    GAMMA,
    MID_AMPLITUDE,
    RHO,
    RINGDOWN,
    SIGMA,
    fitted_coefficients,
    ringdown,
)
from skymax.waveforms.vectorised.taylor import (
    ALL_ORDERS,
    LOG_TERM,
    V_LOG_TERM,
    phase_series,
    set_phase,
    velocity_unit,
)

PI = np.pi
# The values of M f at which the inspiral's amplitude ends, its phase ends, and the whole waveform ends.
_AMPLITUDE_JOIN, _PHASE_JOIN, _END = 0.014, 0.018, 0.2


@kernel
def _inspiral_amplitude_series(x1: float, chi1: float, chi2: float, fit: Array) -> Array:
    """Return the series c for which the inspiral's amplitude is the Newtonian one times 1 + Σ c[n] vⁿ.

    Terms 2 to 6 are post-Newtonian, and terms 7 to 9 are fitted.

    x1: the heavier body's share of the total mass
    chi1, chi2: the dimensionless spins along the orbital angular momentum
    fit: the result of `fitted_coefficients`
    """
    eta, chi_product = x1 * (1 - x1), chi1 * chi2
    c = np.zeros(10)
    c[2] = (1804 * eta - 969) / 672
    c[4] = (-27312085 - 24 * eta * (1975055 + 994896 * chi_product) + 35371056 * eta**2) / 8128512
    c[5] = 42840 * PI * (4 * eta - 1) / 32256
    sixth = 7 * 177520268561.0 + 12 * eta * (21384760320 * PI**2 - 545384828789 - 176491177632 * chi_product)
    sixth += 336 * eta**2 * (3248849057 + 3339284256 * chi_product) - 324322727232 * eta**3
    for chi, delta in ((chi1, 2 * x1 - 1), (chi2, 1 - 2 * x1)):
        c[3] += chi * (81 * (1 + delta) - 44 * eta) / 48
        c[4] += chi**2 * (24 * 857304 * eta - 10287648 * (1 + delta)) / 8128512
        c[5] += chi * (285197 * (1 + delta) - 4 * eta * (91902 + 1579 * delta) - 35632 * eta**2) / 32256
        sixth += chi * PI * (12 * 5841690624 * eta - 7 * 11087290368 * (1 + delta))
        sixth += chi**2 * (12 * 77616 * eta * (2610335 + 995766 * delta) - 7 * 107414046432 * (1 + delta))
        sixth -= chi**2 * 336 * 2943675504 * eta**2
    c[6] = -sixth / 60085960704
    c[7], c[8], c[9] = fit[RHO] / PI ** (7 / 3), fit[RHO + 1] / PI ** (8 / 3), fit[RHO + 2] / PI**3
    return c


@kernel
def _set_amplitude(binary: Any, fit: Array, f_ring: float, f_damp: float, axis: Array, parts: Array) -> float:
    """Fill `parts[AMPLITUDE]` with |h| f^(7/6) at 1 Mpc, and return x = M f at the amplitude's peak.

    fit: the result of `fitted_coefficients`
    f_ring, f_damp: the remnant's ringdown and damping frequencies, times M
    axis: the `Grid.axis` of the frequencies
    """
    mass_s = (binary.mass1 + binary.mass2) * SOLAR_MASS_S
    scale, v_unit = newtonian_amplitude(binary.mass1, binary.mass2), velocity_unit(binary)
    c = _inspiral_amplitude_series(
        binary.mass1 / (binary.mass1 + binary.mass2), binary.spin1z, binary.spin2z, fit
    )
    # The merger and ringdown have a Lorentzian about f_ring, times a falling exponential.
    height, fall, width = fit[GAMMA], fit[GAMMA + 1], fit[GAMMA + 2] * f_damp
    peak = abs(f_ring + width * (np.sqrt(max(0.0, 1 - fall**2)) - 1) / fall)

    # The intermediate region is the quartic in t ∈ [-1, 1] that passes through the fitted midpoint, and has
    # the value and slope of the inspiral on its left and of the merger on its right.
    centre, half_width = (peak + _AMPLITUDE_JOIN) / 2, (peak - _AMPLITUDE_JOIN) / 2
    v = (PI * _AMPLITUDE_JOIN) ** (1 / 3)
    left, left_slope = 1.0, 0.0
    for n in range(2, 10):
        left += c[n] * v**n
        left_slope += n / 3 * c[n] * v**n * half_width / _AMPLITUDE_JOIN
    offset = peak - f_ring
    right = height * width * np.exp(-offset * fall / width) / (offset**2 + width**2)
    right_slope = -right * half_width * (fall / width + 2 * offset / (offset**2 + width**2))
    q0 = fit[MID_AMPLITUDE]
    even, odd = (right + left) / 2 - q0, (right - left) / 2
    q4, q3 = (right_slope - left_slope) / 4 - even, (right_slope + left_slope) / 4 - odd / 2
    q2, q1 = even - q4, odd - q3

    # Each of the three regions is evaluated over its own run of frequencies.
    inspiral_end = np.uint64(count_below(axis[FREQUENCY], _AMPLITUDE_JOIN / mass_s))
    middle_end = np.uint64(count_below(axis[FREQUENCY], peak / mass_s))
    c2, c3, c4, c5, c6, c7, c8, c9 = c[2], c[3], c[4], c[5], c[6], c[7], c[8], c[9]
    for i in range(inspiral_end):
        v = v_unit * axis[ROOT, i]
        high = c6 + v * (c7 + v * (c8 + v * c9))
        parts[AMPLITUDE, i] = scale * (1 + v * v * (c2 + v * (c3 + v * (c4 + v * (c5 + v * high)))))
    for i in range(inspiral_end, middle_end):
        t = (mass_s * axis[FREQUENCY, i] - centre) / half_width
        parts[AMPLITUDE, i] = scale * (q0 + t * (q1 + t * (q2 + t * (q3 + t * q4))))
    for i in range(middle_end, np.uint64(axis.shape[1])):
        y = (mass_s * axis[FREQUENCY, i] - f_ring) / width
        parts[AMPLITUDE, i] = scale * height / width * decay(y * fall) / (1 + y * y)
    return peak


@inlined
def _late_phase(x: float, a: tuple[float, ...]) -> float:
    """Return the phase of the merger and ringdown at x = M f, without its constant and linear terms.

    `a` is (α₂ / η, α₃ / η, α₄ / η, α₅ f_ring, f_damp), for the fitted α of Khan et al.
    """
    return -a[0] / x + 4 / 3 * a[1] * np.sqrt(x * np.sqrt(x)) + a[2] * arctan((x - a[3]) / a[4])


@inlined
def _late_slope(x: float, a: tuple[float, ...]) -> float:
    """Return the derivative of `_late_phase` with respect to x = M f."""
    return a[0] / x**2 + a[1] / x**0.25 + a[2] * a[4] / (a[4] ** 2 + (x - a[3]) ** 2)


@kernel
def set_carrier(binary: Any, chi_p: float, zero_at_ringdown: bool, axis: Array, parts: Array) -> float:
    """Fill `parts` with IMRPhenomD's amplitude and phase, and return the frequency (Hz) at which it ends.

    binary: one record of dtype `BINARY`, with the heavier body first
    chi_p: the effective precession spin, which only changes the remnant's spin; 0 for IMRPhenomD itself
    zero_at_ringdown: puts time zero at the ringdown frequency, as IMRPhenomPv2 does. Otherwise it is near the
        amplitude's peak, as in IMRPhenomD.
    axis: the `Grid.axis` of the frequencies
    parts: (row, frequency). The amplitude is |h| f^(7/6) at 1 Mpc, and the phase is the Φ of e^(-iΦ).
    """
    mass_s = (binary.mass1 + binary.mass2) * SOLAR_MASS_S
    x1, chi1, chi2 = binary.mass1 / (binary.mass1 + binary.mass2), binary.spin1z, binary.spin2z
    eta = x1 * (1 - x1)
    fit = fitted_coefficients(x1, chi1, chi2)
    f_ring, f_damp = ringdown(x1, chi1, chi2, chi_p)
    peak = _set_amplitude(binary, fit, f_ring, f_damp, axis, parts)

    # The inspiral is TaylorF2 plus four fitted terms. The 3PN spin-spin term is left out, because the model
    # was tuned before it was known. `c[n]` is the coefficient of v^(n - 5).
    c = phase_series(x1, chi1, chi2, chi1**2, np.int64(ALL_ORDERS), np.bool_(False))
    for n in range(4):
        c[8 + n] += 3 / (3 + n) * fit[SIGMA + n] / (eta * PI ** (1 + n / 3))
    # `value` and `slope` are the inspiral's phase, and its derivative in x, where the inspiral ends.
    x = _PHASE_JOIN
    v = (PI * x) ** (1 / 3)
    value = (c[LOG_TERM] + c[V_LOG_TERM] * v) * np.log(v)
    slope = (c[LOG_TERM] + c[V_LOG_TERM] * v * (1 + np.log(v))) / (3 * x)
    for n in range(12):
        value += c[n] * v ** (n - 5)
        slope += (n - 5) * c[n] * v ** (n - 5) / (3 * x)

    # Each later region's constant and linear terms are set by matching the value and slope at its start. The
    # intermediate region runs from `_PHASE_JOIN` to half of the ringdown frequency.
    b_log, b_cube = fit[BETA + 1] / eta, fit[BETA + 2] / eta
    middle_linear = slope - b_log / x - b_cube / x**4
    middle_constant = value - middle_linear * x - b_log * np.log(x) + b_cube / (3 * x**3)
    # The merger and ringdown, or late region, are joined to the intermediate one in the same way.
    x = f_ring / 2
    alpha2, alpha3, alpha4 = fit[RINGDOWN + 1] / eta, fit[RINGDOWN + 2] / eta, fit[RINGDOWN + 3] / eta
    a = (alpha2, alpha3, alpha4, fit[RINGDOWN + 4] * f_ring, f_damp)
    late_linear = middle_linear + b_log / x + b_cube / x**4 - _late_slope(x, a)
    late_constant = middle_constant + (middle_linear - late_linear) * x + b_log * np.log(x)
    late_constant -= b_cube / (3 * x**3) + _late_phase(x, a)

    # Subtracting `delay` × x from the phase sets time zero. In the inspiral's series, that is the term in v³.
    delay = (
        late_linear + _late_slope(f_ring, a)
        if zero_at_ringdown
        else fit[RINGDOWN] / eta + _late_slope(peak, a)
    )
    c[8] -= delay / PI
    # Each of the three regions is evaluated over its own run of frequencies.
    inspiral_end = count_below(axis[FREQUENCY], _PHASE_JOIN / mass_s)
    middle_end = max(inspiral_end, count_below(axis[FREQUENCY], x / mass_s))
    set_phase(c, velocity_unit(binary), axis, inspiral_end, parts)
    # The terms in ln x and 1 / x³ are rewritten in f, whose logarithm and powers the axis holds.
    middle_constant += b_log * np.log(mass_s)
    b_cube /= 3 * mass_s**3
    for i in range(np.uint64(inspiral_end), np.uint64(middle_end)):
        curved = 3 * b_log * axis[LOG_ROOT, i] - b_cube * axis[INVERSE_ROOT, i] ** 9
        parts[PHASE, i] = middle_constant + (middle_linear - delay) * mass_s * axis[FREQUENCY, i] + curved
    for i in range(np.uint64(middle_end), np.uint64(axis.shape[1])):
        x = mass_s * axis[FREQUENCY, i]
        parts[PHASE, i] = late_constant + (late_linear - delay) * x + _late_phase(x, a)
    return _END / mass_s


@kernel
def phenom_d(binary: Any, axis: Array, parts: Array, sidebands: Array) -> float:
    """Evaluate IMRPhenomD for one binary, whose heavier body comes first. It does not precess, so β = 0.

    axis: the `Grid.axis` of the frequencies
    parts: (5, frequency), filled with the amplitude, the phase Φ, and the precession's α, cos β and sin β
    sidebands: complex, (2, 5), filled with the weight of each of the five harmonics in h+ and in h×

    Returns the frequency (Hz) at which the waveform ends. `harmonics.assemble` makes h+ and h× from these.
    """
    # χ_p is 0, and time zero is near the amplitude's peak.
    f_end = set_carrier(binary, 0.0, np.bool_(False), axis, parts)
    for i in range(axis.shape[1]):
        parts[PHASE, i] -= 2 * binary.coa_phase
    set_no_precession(parts)
    set_view(sidebands, np.cos(binary.inclination), 0.0)
    return f_end
