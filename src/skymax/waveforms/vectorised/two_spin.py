"""The proxy model for IMRPhenomXP and its kin: IMRPhenomD, rotated by the mean precession of two spins.

A proxy is a fast kernel that stands in for a model that only LAL can make. This one is no model of LAL's, and
only has to put the precession harmonics where LAL does. IMRPhenomPv2 misses them by so much that, with it as
the proxy, an NSBH bank is twice as large as it need be.

The angles are those of Chatziioannou et al. 2017 (arXiv:1703.03967), averaged over the spins' nutation, and
the equation numbers are theirs. `phenom_p` defines the angles α, β and ε, and `harmonics` describes the
arrays `axis`, `parts` and `sidebands`.

The total mass is 1, and q = m₂/m₁ ≤ 1. L is the orbital angular momentum, S = S₁ + S₂ the total spin, and J
their sum. The orbital speed is v, and w = 1 / v.
"""

from typing import Any

import numpy as np

from skymax.kernels.compiling import inlined, kernel
from skymax.kernels.fast_math import log
from skymax.physics.parameters import Array
from skymax.waveforms.vectorised.harmonics import (
    ALPHA,
    COS_BETA,
    INVERSE_ROOT,
    LOG_ROOT,
    PHASE,
    ROOT,
    SIN_BETA,
)
from skymax.waveforms.vectorised.phenom_d import set_carrier
from skymax.waveforms.vectorised.phenom_p import angle_series, precession_spin, series_angle, set_geometry
from skymax.waveforms.vectorised.taylor import velocity_unit

PI = np.pi
# Where the last term of α's rate is larger than this, LAL gives up the two-spin series for that of one spin.
_WILDEST_TERM = 1000.0
Series = tuple[float, float, float, float, float]


@kernel
def _spin_extremes(
    q: float, xi: float, s1_sq: float, s2_sq: float, s_sq: float, j_sq: float, orbit: float
) -> tuple[float, float]:
    """Return the greatest and least |S|² in a nutation: two roots of the cubic of equations 21 and B2 to B4.

    q, xi: the mass ratio m₂/m₁, and the effective spin χ_eff
    s1_sq, s2_sq, s_sq: |S₁|², |S₂|² and |S₁ + S₂|², at the reference frequency
    j_sq, orbit: |J|² and |L| there

    If a body has no spin, or the cubic has no distinct real roots, |S|² is taken as almost constant.
    """
    eta, delta = q / (1 + q) ** 2, (1 - q) / (1 + q)
    l_sq, gap, uneven = orbit**2, j_sq - orbit**2, s1_sq - s2_sq
    # The cubic is y³ + b y² + c y + d in y = |S|², and is solved by the trigonometric method.
    b = (l_sq + s1_sq) * q + (l_sq + s2_sq) / q + 2 * orbit * xi - 2 * j_sq - s1_sq - s2_sq
    c = gap * (gap - 2 * orbit * xi) + 4 * eta * l_sq * xi**2 - 2 * delta * uneven * xi * orbit
    c += 2 * (1 - q) / q * ((q * s1_sq - s2_sq) * j_sq - (s1_sq - q * s2_sq) * l_sq)
    d = (1 - q) / q * (s2_sq - q * s1_sq) * gap**2 + delta * uneven * orbit * (
        delta * uneven * orbit / eta + 2 * xi * gap
    )
    radius = np.sqrt((b * b / 3 - c) / 3)
    if not (radius > 0 and s1_sq > 0 and s2_sq > 0):
        return s_sq + 1e-9, s_sq
    turn = np.arccos(min(1.0, max(-1.0, -(2 * b**3 / 27 - b * c / 3 + d) / (2 * radius**3)))) / 3
    return abs(2 * radius * np.cos(turn) - b / 3), abs(2 * radius * np.cos(turn - 2 * PI / 3) - b / 3)


@kernel
def _rates(q: float, xi: float, c1: float, most: float, least: float, uneven: float) -> tuple[Array, Array]:
    """Return the series in v of the mean rates of α and of ε in time: equations D1 to D15, and appendix F.

    q, xi: the mass ratio m₂/m₁, and the effective spin χ_eff
    c1: the constant c₁ of Chatziioannou et al., which is η times the mean component of S along L
    most, least: the extremes of |S|², from `_spin_extremes`
    uneven: |S₁|² - |S₂|²

    Each series runs in rising powers of v. That of α has six terms, and only the first five of ε's are set.
    """
    eta, swing = q / (1 + q) ** 2, most - least
    # `d2`, `d4`, `a`, `c`, `g`, `h` and `f` are the constants from which both series are built. `once` and
    # `twice` are two sums that recur, with one `f` and with two.
    upper = most * eta**2 - c1**2
    mean = np.sqrt(abs(upper * (least * eta**2 - c1**2)))
    d2 = (upper - mean) / eta**2
    d4 = (upper * d2 - swing * mean / 2) / eta**2
    a = -3 * (1 + q) / q * ((1 + q) * c1 * (2 * eta**2 * xi - c1) + (1 - q) * eta**2 * uneven) / (4 * mean)
    c, g = 3 * swing**2 / (128 * eta * mean), 3 * swing**2 * (c1 - eta**2 * xi) / (64 * eta**3 * mean)
    h, f = (swing - 2 * d2) * c1 / (2 * mean), (swing * d2 - d4 - swing**2 / 4) / (4 * mean)
    once, twice = c + a * (h * h - f), c + a * (h * h - 2 * f)
    alpha, epsilon = np.empty(6), np.empty(6)
    alpha[0], alpha[1] = 0.5 + 0.75 / eta + a, -0.75 * xi / eta - a * (xi + h)
    alpha[2], alpha[3] = once + a * h * xi, a * f * h - once * (xi + h)
    alpha[4] = twice * (h * xi + h * h - f) - a * f * f
    alpha[5] = once * f * (xi + 2 * h) - twice * h * h * (xi + h) - a * f * f * h
    for n in range(5):
        # Each comparison is 0 or 1, and switches its term on only at those orders.
        epsilon[n] = alpha[n] + (n > 0) * alpha[n - 1] * c1 / eta**2 + (n == 3) * g - (n == 4) * g * (xi + h)
    return alpha, epsilon


@inlined
def _per_speed(rate: Array, eta: float, slowing: tuple[float, float, float]) -> Series:
    """Turn the series of an angle's rate in time into that of its rate in v, by multiplying it by dt/dv.

    rate: a series from `_rates`, of which five terms are used
    slowing: the terms in v², v³ and v⁴ of dt/dv, relative to the Newtonian one
    """
    s2, s3, s4 = slowing
    # The Newtonian dt/dv is `scale` / v⁹. The powers of v are left to the integrals that use the result.
    scale = 15 / (96 * eta)
    high = rate[3] + s2 * rate[1] + s3 * rate[0], rate[4] + s2 * rate[2] + s3 * rate[1] + s4 * rate[0]
    return (
        scale * rate[0],
        scale * rate[1],
        scale * (rate[2] + s2 * rate[0]),
        scale * high[0],
        scale * high[1],
    )


@inlined
def _alpha(r: Series, v: float, w: float, eta: float, c1: float, s2: float) -> float:
    """Return the precession angle α (radians) at the speed v = 1 / w, up to a constant: equation 66.

    r: the series of α's rate, from `_per_speed`
    eta: the symmetric mass ratio
    c1: η times the mean component of S along L
    s2: the mean of |S|² over a nutation
    """
    # `orbit` is |L|, `j` is |J|, and `across` is minus the mean square of S across L. The 1e-300 keeps the
    # logarithms finite.
    orbit, c, s = eta * w, c1 / eta, np.sqrt(s2)
    j, across = np.sqrt(orbit * (orbit + 2 * c) + s2), c * c - s2
    log1, log2 = log(abs(c + j + orbit) + 1e-300), log(abs(c1 + v * s * (j + s)) + 1e-300)
    # The result is a sum of terms in |J| and in two logarithms, and these are their factors.
    with_j = r[0] * (c * c / 2 - c * orbit / 6 - (s2 + orbit * orbit) / 3) / eta**2 - r[1] * (c + orbit) / (
        2 * eta
    )
    with_j += r[3] * v - r[2] + r[4] * v * (c1 / s2 + v) / 2
    with_log1 = across * (r[1] - r[0] * c / eta) / (2 * eta) - r[2] * c - r[3] * eta
    return (
        j * with_j
        + log1 * with_log1
        + log2 * (r[2] * s + r[3] * c1 / s - r[4] * eta**2 * across / (2 * s * s2))
    )


@inlined
def _orbit(v: float, w: float, eta: float, third: float, fifth: float) -> float:
    """Return |L| / M² to 3PN at the speed v = 1 / w. `third` and `fifth` are its spin terms in v³ and v⁵."""
    fourth = (81 - 57 * eta + eta**2) / 24
    sixth = (10935 + eta * (2214 * PI**2 - 62001 + eta * (1674 + 7 * eta))) / 1296
    return eta * w * (1 + v * v * (1.5 + eta / 6 + v * (third + v * (fourth + v * (fifth + v * sixth)))))


@kernel
def two_spin(binary: Any, axis: Array, parts: Array, sidebands: Array) -> float:
    """Evaluate the two-spin proxy model for one binary, whose heavier body comes first.

    axis: the `Grid.axis` of the frequencies
    parts: (5, frequency), filled with the amplitude, the phase Φ, and the precession's α, cos β and sin β
    sidebands: complex, (2, 5), filled with the weight of each of the five harmonics in h+ and in h×

    Returns the frequency (Hz) at which the waveform ends. `harmonics.assemble` makes h+ and h× from these.
    """
    x1, q = binary.mass1 / (binary.mass1 + binary.mass2), binary.mass2 / binary.mass1
    eta, a, b = x1 * (1 - x1), x1**2, (1 - x1) ** 2
    # Each spin's angular momentum is m² χ, with the component z1 or z2 along L. Their sum S is (x, y, along).
    z1, z2 = a * binary.spin1z, b * binary.spin2z
    x, y = a * binary.spin1x + b * binary.spin2x, a * binary.spin1y + b * binary.spin2y
    s1_sq = a * a * (binary.spin1x**2 + binary.spin1y**2) + z1**2
    s2_sq = b * b * (binary.spin2x**2 + binary.spin2y**2) + z2**2
    # `crossed` weights each spin by the other body's mass over its own. With `along`, it adds up to χ_eff.
    along, crossed, s_sq = z1 + z2, q * z1 + z2 / q, x * x + y * y + (z1 + z2) ** 2
    v_unit, chi_p = velocity_unit(binary), precession_spin(binary)
    v_ref, log_unit, w_unit = v_unit * binary.f_ref ** (1 / 3), np.log(v_unit), 1 / v_unit
    f_end = set_carrier(binary, chi_p, np.bool_(False), axis, parts)

    # The constants of the mean precession are found at f_ref, with the Newtonian |L| as `orbit`.
    xi, orbit = along + crossed, eta / v_ref
    j_sq = orbit * (orbit + 2 * along) + s_sq
    most, least = _spin_extremes(q, xi, s1_sq, s2_sq, s_sq, j_sq, orbit)
    mean_s_sq = (most + least) / 2
    c1 = (j_sq - orbit**2 - mean_s_sq) * v_ref / 2
    alpha_rate, epsilon_rate = _rates(q, xi, c1, most, least, s1_sq - s2_sq)
    # Written with `not`, so that a NaN also takes the fallback.
    if not abs(alpha_rate[5]) <= _WILDEST_TERM:
        _one_spin(binary, chi_p, (x, y, along), axis, parts, sidebands)
        return f_end

    # dv/dt is the Newtonian rate times 1 + a2 v² + a3 v³ + a4 v⁴, and `slowing` is the series of its inverse.
    a2, a3 = -743 / 336 - 11 / 4 * eta, 4 * PI - 113 / 12 * along - 25 / 4 * crossed
    spins = (
        1442 * z1 * z2
        - 247 * (s_sq - s1_sq - s2_sq)
        + q * (719 * z1**2 - 233 * s1_sq)
        + (719 * z2**2 - 233 * s2_sq) / q
    )
    a4 = 34103 / 18144 + 13661 / 2016 * eta + 59 / 18 * eta**2 + spins / (96 * eta)
    slowing = (-a2, -a3, a2 * a2 - a4)
    alpha_series = _per_speed(alpha_rate, eta, slowing)
    e = _per_speed(epsilon_rate, eta, slowing)
    # These are the spin terms of |L|, for `_orbit`.
    third = -7 / 3 * along - 1.5 * crossed
    fifth = (133 / 72 * eta - 5.5) * along + (1.75 * eta - 33 / 8) * crossed
    # The series gives α up to a constant, which the geometry at f_ref fixes.
    offset = set_geometry(binary, (x, y, along + _orbit(v_ref, 1 / v_ref, eta, third, fifth)), sidebands)
    offset -= _alpha(alpha_series, v_ref, 1 / v_ref, eta, c1, mean_s_sq)
    # The mean spin has the component c1 / η along L, and `across` in the orbital plane.
    across = np.sqrt(max(mean_s_sq - (c1 / eta) ** 2, 0.0))
    for i in range(axis.shape[1]):
        v, w, log_v = v_unit * axis[ROOT, i], w_unit * axis[INVERSE_ROOT, i], log_unit + axis[LOG_ROOT, i]
        alpha = _alpha(alpha_series, v, w, eta, c1, mean_s_sq) + offset
        epsilon = eta * (e[3] * log_v + e[4] * v - w * (e[2] + w * (e[1] / 2 + w * e[0] / 3)))
        _set_angles(parts, i, alpha, epsilon, _orbit(v, w, eta, third, fifth) + c1 / eta, across)
    return f_end


@inlined
def _set_angles(parts: Array, i: int, alpha: float, epsilon: float, along: float, across: float) -> None:
    """Write α, cos β and sin β into column `i` of `parts`, and add the precession's 2(ε - α) to its phase.

    `along` and `across` are the components of J along and across L, which give the opening angle β.
    """
    inverse_size = 1 / np.sqrt(along * along + across * across)
    parts[ALPHA, i] = alpha
    parts[COS_BETA, i] = along * inverse_size
    parts[SIN_BETA, i] = across * inverse_size
    parts[PHASE, i] += 2 * (epsilon - alpha)


@kernel
def _one_spin(
    binary: Any, chi_p: float, spin: tuple[float, float, float], axis: Array, parts: Array, sidebands: Array
) -> None:
    """Fill in the precession as IMRPhenomXP does where the two-spin series fails, with one effective spin.

    The angles' series is IMRPhenomPv2's, with the other sign of the masses' difference.

    chi_p: the effective precession spin
    spin: the total spin S / M² at the reference frequency, with z along L
    axis, parts, sidebands: as for `two_spin`; `parts` must hold the carrier's amplitude and phase already
    """
    x1, v_unit = binary.mass1 / (binary.mass1 + binary.mass2), velocity_unit(binary)
    eta, delta, v_ref = x1 * (1 - x1), 2 * x1 - 1, v_unit * binary.f_ref ** (1 / 3)
    chi_sum, chi_gap = binary.spin1z + binary.spin2z, delta * (binary.spin1z - binary.spin2z)
    # These are the spin terms of |L|, for `_orbit`.
    third = 5 / 6 * (chi_sum * (eta - 2) - 2 * chi_gap)
    fifth = -7 / 144 * (chi_sum * (72 - 121 * eta + 2 * eta**2) + chi_gap * (72 - 31 * eta))
    chi_l = binary.spin1z + (1 - x1) / x1 * binary.spin2z
    alpha, epsilon = angle_series(x1, delta, chi_l, chi_p), angle_series(x1, delta, chi_l, 0.0)
    total_j = (spin[0], spin[1], spin[2] + _orbit(v_ref, 1 / v_ref, eta, third, fifth))
    offset = set_geometry(binary, total_j, sidebands)
    offset, log_unit = offset - series_angle(alpha, v_ref, 1 / v_ref, np.log(v_ref)), np.log(v_unit)
    for i in range(axis.shape[1]):
        v, w, log_v = v_unit * axis[ROOT, i], axis[INVERSE_ROOT, i] / v_unit, log_unit + axis[LOG_ROOT, i]
        angles = series_angle(alpha, v, w, log_v) + offset, series_angle(epsilon, v, w, log_v)
        _set_angles(parts, i, angles[0], angles[1], _orbit(v, w, eta, third, fifth) + spin[2], x1**2 * chi_p)
