"""A guide to IMRPhenomXP and its kin: IMRPhenomD, turned by the mean precession of two spins.

The angles are those of Chatziioannou et al. 2017 (arXiv:1703.03967), averaged over the spins' nutation, and
the equation numbers are theirs. This is no model of LAL's. It only has to put the harmonics where LAL
does: IMRPhenomPv2 misses them by so much that an NSBH bank came out twice as large as it need be.

Masses are shares of the total, and q = m₂/m₁.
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
# Where the last term of the precession rate is larger, LAL gives the series up for one spin's.
_WILDEST_TERM = 1000.0
Series = tuple[float, float, float, float, float]


@kernel
def _spin_extremes(
    q: float, xi: float, first: float, second: float, total: float, j2: float, orbit: float
) -> tuple[float, float]:
    """The greatest and least |S|² in a nutation: two roots of the cubic of equations 21 and B2 to B4.

    `first`, `second` and `total` are |S₁|², |S₂|² and |S|², `j2` is |J|², `orbit` is |L|, and ξ is χ_eff.
    """
    eta, delta, l2, gap, uneven = q / (1 + q) ** 2, (1 - q) / (1 + q), orbit**2, j2 - orbit**2, first - second
    b = (l2 + first) * q + (l2 + second) / q + 2 * orbit * xi - 2 * j2 - first - second
    c = gap * (gap - 2 * orbit * xi) + 4 * eta * l2 * xi**2 - 2 * delta * uneven * xi * orbit
    c += 2 * (1 - q) / q * ((q * first - second) * j2 - (first - q * second) * l2)
    d = (1 - q) / q * (second - q * first) * gap**2 + delta * uneven * orbit * (
        delta * uneven * orbit / eta + 2 * xi * gap
    )
    radius = np.sqrt((b * b / 3 - c) / 3)
    if not (radius > 0 and first > 0 and second > 0):
        return total + 1e-9, total
    turn = np.arccos(min(1.0, max(-1.0, -(2 * b**3 / 27 - b * c / 3 + d) / (2 * radius**3)))) / 3
    return abs(2 * radius * np.cos(turn) - b / 3), abs(2 * radius * np.cos(turn - 2 * PI / 3) - b / 3)


@kernel
def _rates(q: float, xi: float, c1: float, most: float, least: float, uneven: float) -> tuple[Array, Array]:
    """The series in v of the mean rates of α and of ε: equations D1 to D15, and appendix F."""
    eta, swing = q / (1 + q) ** 2, most - least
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
        epsilon[n] = alpha[n] + (n > 0) * alpha[n - 1] * c1 / eta**2 + (n == 3) * g - (n == 4) * g * (xi + h)
    return alpha, epsilon


@inlined
def _per_speed(rate: Array, eta: float, slowing: tuple[float, float, float]) -> Series:
    """A rate in time as one in v. `slowing` holds the terms in v², v³ and v⁴ of dt/dv."""
    s2, s3, s4 = slowing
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
    """Equation 66. `s2` is the mean |S|²."""
    orbit, c, s = eta * w, c1 / eta, np.sqrt(s2)
    j, across = np.sqrt(orbit * (orbit + 2 * c) + s2), c * c - s2
    first, second = log(abs(c + j + orbit) + 1e-300), log(abs(c1 + v * s * (j + s)) + 1e-300)
    with_j = r[0] * (c * c / 2 - c * orbit / 6 - (s2 + orbit * orbit) / 3) / eta**2 - r[1] * (c + orbit) / (
        2 * eta
    )
    with_j += r[3] * v - r[2] + r[4] * v * (c1 / s2 + v) / 2
    with_first = across * (r[1] - r[0] * c / eta) / (2 * eta) - r[2] * c - r[3] * eta
    return (
        j * with_j
        + first * with_first
        + second * (r[2] * s + r[3] * c1 / s - r[4] * eta**2 * across / (2 * s * s2))
    )


@inlined
def _orbit(v: float, w: float, eta: float, third: float, fifth: float) -> float:
    """|L| to 3PN, given its two terms in the spins."""
    fourth, sixth = (
        (81 - 57 * eta + eta**2) / 24,
        (10935 + eta * (2214 * PI**2 - 62001 + eta * (1674 + 7 * eta))) / 1296,
    )
    return eta * w * (1 + v * v * (1.5 + eta / 6 + v * (third + v * (fourth + v * (fifth + v * sixth)))))


@kernel
def two_spin(binary: Any, axis: Array, parts: Array, sidebands: Array) -> float:
    """Fill `parts` and `sidebands`, and return the frequency (Hz) at which the waveform ends."""
    x1, q = binary.mass1 / (binary.mass1 + binary.mass2), binary.mass2 / binary.mass1
    eta, a, b = x1 * (1 - x1), x1**2, (1 - x1) ** 2
    z1, z2 = a * binary.spin1z, b * binary.spin2z
    x, y = a * binary.spin1x + b * binary.spin2x, a * binary.spin1y + b * binary.spin2y
    first = a * a * (binary.spin1x**2 + binary.spin1y**2) + z1**2
    second = b * b * (binary.spin2x**2 + binary.spin2y**2) + z2**2
    along, crossed, total = z1 + z2, q * z1 + z2 / q, x * x + y * y + (z1 + z2) ** 2
    v_unit, chi_p = velocity_unit(binary), precession_spin(binary)
    v0, log_unit, w_unit = v_unit * binary.f_ref ** (1 / 3), np.log(v_unit), 1 / v_unit
    f_end = set_carrier(binary, chi_p, np.bool_(False), axis, parts)

    xi, orbit = along + crossed, eta / v0
    j2 = orbit * (orbit + 2 * along) + total
    most, least = _spin_extremes(q, xi, first, second, total, j2, orbit)
    s2 = (most + least) / 2
    c1 = (j2 - orbit**2 - s2) * v0 / 2
    alpha_rate, epsilon_rate = _rates(q, xi, c1, most, least, first - second)
    if not abs(alpha_rate[5]) <= _WILDEST_TERM:
        _one_spin(binary, chi_p, (x, y, along), axis, parts, sidebands)
        return f_end

    a2, a3 = -743 / 336 - 11 / 4 * eta, 4 * PI - 113 / 12 * along - 25 / 4 * crossed
    spins = (
        1442 * z1 * z2
        - 247 * (total - first - second)
        + q * (719 * z1**2 - 233 * first)
        + (719 * z2**2 - 233 * second) / q
    )
    a4 = 34103 / 18144 + 13661 / 2016 * eta + 59 / 18 * eta**2 + spins / (96 * eta)
    r, e = (
        _per_speed(alpha_rate, eta, (-a2, -a3, a2 * a2 - a4)),
        _per_speed(epsilon_rate, eta, (-a2, -a3, a2 * a2 - a4)),
    )
    third = -7 / 3 * along - 1.5 * crossed
    fifth = (133 / 72 * eta - 5.5) * along + (1.75 * eta - 33 / 8) * crossed
    offset = set_geometry(binary, (x, y, along + _orbit(v0, 1 / v0, eta, third, fifth)), sidebands)
    offset -= _alpha(r, v0, 1 / v0, eta, c1, s2)
    across = np.sqrt(max(s2 - (c1 / eta) ** 2, 0.0))
    for i in range(axis.shape[1]):
        v, w, log_v = v_unit * axis[ROOT, i], w_unit * axis[INVERSE_ROOT, i], log_unit + axis[LOG_ROOT, i]
        alpha = _alpha(r, v, w, eta, c1, s2) + offset
        epsilon = eta * (e[3] * log_v + e[4] * v - w * (e[2] + w * (e[1] / 2 + w * e[0] / 3)))
        _set_angles(parts, i, alpha, epsilon, _orbit(v, w, eta, third, fifth) + c1 / eta, across)
    return f_end


@inlined
def _set_angles(parts: Array, i: int, alpha: float, epsilon: float, along: float, across: float) -> None:
    """`along` and `across` are J's parts along and across L."""
    inverse_size = 1 / np.sqrt(along * along + across * across)
    parts[ALPHA, i], parts[COS_BETA, i], parts[SIN_BETA, i] = (
        alpha,
        along * inverse_size,
        across * inverse_size,
    )
    parts[PHASE, i] += 2 * (epsilon - alpha)


@kernel
def _one_spin(
    binary: Any, chi_p: float, spin: tuple[float, float, float], axis: Array, parts: Array, sidebands: Array
) -> None:
    """IMRPhenomXP's fallback. Its series is IMRPhenomPv2's, with the other sign of the masses' difference."""
    x1, v_unit = binary.mass1 / (binary.mass1 + binary.mass2), velocity_unit(binary)
    eta, delta, v0 = x1 * (1 - x1), 2 * x1 - 1, v_unit * binary.f_ref ** (1 / 3)
    both, apart = binary.spin1z + binary.spin2z, delta * (binary.spin1z - binary.spin2z)
    third = 5 / 6 * (both * (eta - 2) - 2 * apart)
    fifth = -7 / 144 * (both * (72 - 121 * eta + 2 * eta**2) + apart * (72 - 31 * eta))
    chi_l = binary.spin1z + (1 - x1) / x1 * binary.spin2z
    alpha, epsilon = angle_series(x1, delta, chi_l, chi_p), angle_series(x1, delta, chi_l, 0.0)
    offset = set_geometry(
        binary, (spin[0], spin[1], spin[2] + _orbit(v0, 1 / v0, eta, third, fifth)), sidebands
    )
    offset, log_unit = offset - series_angle(alpha, v0, 1 / v0, np.log(v0)), np.log(v_unit)
    for i in range(axis.shape[1]):
        v, w, log_v = v_unit * axis[ROOT, i], axis[INVERSE_ROOT, i] / v_unit, log_unit + axis[LOG_ROOT, i]
        angles = series_angle(alpha, v, w, log_v) + offset, series_angle(epsilon, v, w, log_v)
        _set_angles(parts, i, angles[0], angles[1], _orbit(v, w, eta, third, fifth) + spin[2], x1**2 * chi_p)
