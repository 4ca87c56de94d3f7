"""IMRPhenomPv2 (Hannam et al. 2014) as a numba kernel: IMRPhenomD, rotated as one effective spin precesses.

The orbital angular momentum L precesses about the total J. Its azimuth is α, its opening angle is β, and the
third Euler angle ε adds to the phase. The model assumes that J keeps its direction, which fails where the
spins nearly cancel L. `harmonics` describes the arrays `axis`, `parts` and `sidebands`.

Here v = (π M f)^(1/3) is the orbital speed, and w = 1 / v. Angular momenta are in units of M².
"""

from typing import Any

import numpy as np

from skymax.kernels.compiling import inlined, kernel
from skymax.physics.parameters import Array, orbital_momentum
from skymax.waveforms.vectorised.harmonics import (
    ALPHA,
    COS_BETA,
    INVERSE_ROOT,
    LOG_ROOT,
    PHASE,
    ROOT,
    SIN_BETA,
    set_view,
)
from skymax.waveforms.vectorised.phenom_d import set_carrier
from skymax.waveforms.vectorised.taylor import velocity_unit

PI = np.pi
Vector = tuple[float, float, float]


@kernel
def angle_series(x1: float, difference: float, chi_l: float, chi_p: float) -> tuple[float, ...]:
    """Return the coefficients of v^-3, v^-2, v^-1, ln v and v in the precession angle α.

    x1: the heavier body's share of the total mass
    difference: (m₂ - m₁) / M for IMRPhenomPv2; IMRPhenomXP's fallback has the other sign
    chi_l: the aligned spins as if all were on the heavier body, χ1z + (m₂ / m₁) χ2z
    chi_p: the effective precession spin. With 0 here, the result is the series of the third Euler angle ε.
    """
    eta, d = x1 * (1 - x1), difference / x1
    # `along` is the spin along L over η, and `across` is the square of the spin across L over η. `lead`,
    # `first`, `logarithm` and `last` build the coefficients of v^-3, v^-1, ln v and v.
    along, across = x1**2 * chi_l / eta, (x1**2 * chi_p / eta) ** 2
    lead = (35 + 15 * d) / 128
    first = (
        -5515 / 3072 - 4555 / 7168 * d - lead * across - eta * (515 / 384 + 175 / 256 * d + 15 / 256 * d * d)
    )
    logarithm = -PI * (35 / 48 + 5 / 16 * d) + along * eta * (2545 / 1152 + 5 / 3 * d + 5 / 16 * d * d)
    logarithm += along * (2995 / 9216 + 2035 / 21504 * d - lead * across / 3)
    last = (
        4.318908476114694
        + 27895885 / 21676032 * d
        + lead * (across * (along**2 - across / 4) - 8 * PI * along)
    )
    last += across * (475 / 6144 - 485 / 14336 * d + eta * (575 / 1536 + 145 / 512 * d + 15 / 256 * d * d))
    last += eta * (39695 / 86016 - 265 / 14336 * d + 1615 / 28672 * d * d)
    last += eta**2 * (955 / 576 + 2725 / 3072 * d + 35 / 256 * d * d + 15 / 1024 * d**3)
    last += eta * along**2 * (1645 / 192 + 1815 / 256 * d + 375 / 256 * d * d)
    return -2 / 3 * lead, -lead * along, first, 3 * logarithm, last


@inlined
def series_angle(c: tuple[float, ...], v: float, w: float, log_v: float) -> float:
    """Return the angle (radians) whose `angle_series` is `c`, at the orbital speed v = 1 / w."""
    return w * (c[2] + w * (c[1] + w * c[0])) + c[3] * log_v + c[4] * v


_orbital_momentum = inlined(orbital_momentum)


@inlined
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def set_geometry(binary: Any, total_j: Vector, sidebands: Array) -> float:
    """Work out how the observer sees the precession: fill `sidebands`, and return α at `f_ref`.

    total_j: the total angular momentum J at `f_ref`, in LAL's source frame, where L lies along z
    sidebands: complex, (2, 5), filled with the weight of each of the five harmonics in h+ and in h×

    The weights depend on the angle between J and the line of sight, and on how the polarisation axes are
    turned about that line. α is the azimuth of L about J, measured from the plane of J and the line of sight.
    """
    size = np.sqrt(_dot(total_j, total_j))
    z = (total_j[0] / size, total_j[1] / size, total_j[2] / size)
    sin_i, cos_i = np.sin(binary.inclination), np.cos(binary.inclination)
    sin_p, cos_p = np.sin(binary.coa_phase), np.cos(binary.coa_phase)
    # `sight` points to the observer, and `wave_x` is the x axis of the wave's polarisations.
    sight, wave_x = (sin_i * sin_p, sin_i * cos_p, cos_i), (-cos_i * sin_p, -cos_i * cos_p, sin_i)
    # z lies along J, and y is normal to the plane of J and the line of sight. If the observer looks along J,
    # any direction across it serves.
    y = _cross(z, sight)
    if _dot(y, y) < 1e-24:
        y = wave_x
    set_view(sidebands, _dot(z, sight), np.arctan2(_dot(wave_x, _cross(y, sight)), -_dot(wave_x, y)))
    return np.arctan2(y[2], _cross(y, z)[2])


@inlined
def precession_spin(binary: Any) -> float:
    """Return the effective precession spin χ_p: the larger of the two bodies' weighted in-plane spins."""
    x1 = binary.mass1 / (binary.mass1 + binary.mass2)
    x2 = 1 - x1
    second_weight = x2 * (4 * x2 + 3 * x1) / (x1 * (4 * x1 + 3 * x2))
    return max(np.hypot(binary.spin1x, binary.spin1y), second_weight * np.hypot(binary.spin2x, binary.spin2y))


@kernel
def phenom_p(binary: Any, axis: Array, parts: Array, sidebands: Array) -> float:
    """Evaluate IMRPhenomPv2 for one binary, whose heavier body comes first.

    axis: the `Grid.axis` of the frequencies
    parts: (5, frequency), filled with the amplitude, the phase Φ, and the precession's α, cos β and sin β
    sidebands: complex, (2, 5), filled with the weight of each of the five harmonics in h+ and in h×

    Returns the frequency (Hz) at which the waveform ends. `harmonics.assemble` makes h+ and h× from these.
    """
    x1 = binary.mass1 / (binary.mass1 + binary.mass2)
    x2, eta = 1 - x1, x1 * (1 - x1)
    chi_p = precession_spin(binary)
    # True puts time zero at the ringdown frequency.
    f_end = set_carrier(binary, chi_p, np.bool_(True), axis, parts)

    v_unit = velocity_unit(binary)
    v_ref = v_unit * binary.f_ref ** (1 / 3)
    spin_along, spin_across = x1**2 * binary.spin1z + x2**2 * binary.spin2z, x1**2 * chi_p
    # This is J at f_ref. The -1.0 is the sign that LAL's IMRPhenomPv2 gives to the η² term of |L|.
    total_j = (
        x1**2 * binary.spin1x + x2**2 * binary.spin2x,
        x1**2 * binary.spin1y + x2**2 * binary.spin2y,
        spin_along + _orbital_momentum(v_ref, 1 / v_ref, eta, -1.0),
    )
    chi_l = binary.spin1z + x2 / x1 * binary.spin2z
    alpha_series = angle_series(x1, x2 - x1, chi_l, chi_p)
    epsilon_series = angle_series(x1, x2 - x1, chi_l, 0.0)
    # The series gives α up to a constant, which the geometry at f_ref fixes.
    alpha_ref = set_geometry(binary, total_j, sidebands)
    offset = alpha_ref - series_angle(alpha_series, v_ref, 1 / v_ref, np.log(v_ref))
    log_unit, w_unit = np.log(v_unit), 1 / v_unit
    for i in range(axis.shape[1]):
        v, w, log_v = v_unit * axis[ROOT, i], w_unit * axis[INVERSE_ROOT, i], log_unit + axis[LOG_ROOT, i]
        alpha = series_angle(alpha_series, v, w, log_v) + offset
        # β follows from J's components along and across L.
        along = abs(_orbital_momentum(v, w, eta, -1.0) + spin_along)
        inverse_size = 1 / np.sqrt(along * along + spin_across * spin_across)
        parts[ALPHA, i] = alpha
        # `harmonics` counts kα from harmonic 0, so that harmonic's own 2(ε - α) goes into Φ.
        parts[PHASE, i] += 2 * (series_angle(epsilon_series, v, w, log_v) - alpha)
        parts[COS_BETA, i] = along * inverse_size
        parts[SIN_BETA, i] = spin_across * inverse_size
    return f_end
