"""TaylorF2 and SpinTaylorF2 as numba kernels: post-Newtonian inspirals that end at the last stable orbit.

SpinTaylorF2 (Lundgren & O'Shaughnessy 2014) holds for one spinning body under simple precession, and includes
all five sidebands. `harmonics` describes the arrays `axis`, `parts` and `sidebands`, and the angles α and β.
`phenom_d` uses the same phase series for its inspiral.

Here v = (π M f)^(1/3) is the orbital speed, and w = 1 / v. L is the orbital angular momentum, S the spin, and
J their sum.
"""

from typing import Any

import numpy as np

from skymax.kernels.compiling import inlined, kernel
from skymax.kernels.fast_math import log
from skymax.physics.parameters import SOLAR_MASS_S, Array
from skymax.waveforms.vectorised.harmonics import (
    ALPHA,
    AMPLITUDE,
    COS_BETA,
    INVERSE_ROOT,
    LOG_ROOT,
    PHASE,
    ROOT,
    SIN_BETA,
    newtonian_amplitude,
    set_no_precession,
    set_view,
)

PI = np.pi
# A phase series holds the coefficients of v^-5 … v^6, then those of ln v and v ln v.
LOG_TERM, V_LOG_TERM, SERIES_LENGTH = 12, 13, 14
ALL_ORDERS = 7  # the `spin_order` that keeps every spin term, up to 3.5PN


@kernel
def phase_series(
    x1: float, chi1: float, chi2: float, chi1_squared: float, spin_order: int, spin_spin_3pn: bool
) -> Array:
    """Return the coefficients of TaylorF2's phase to 3.5PN: those of v^-5 … v^6, then of ln v and v ln v.

    x1: the first body's share of the total mass
    chi1, chi2: the dimensionless spins along the orbital angular momentum
    chi1_squared: the square of the first body's whole spin, with any part in the orbital plane
    spin_order: spin terms are kept up to this power of v beyond the leading term, which is twice the PN order
    spin_spin_3pn: whether to include the 3PN terms that are quadratic in the spins
    """
    eta = x1 * (1 - x1)
    # `c[n]` is the term of n / 2 PN, in v^(n - 5). Terms 8 to 11 stay 0, for callers to fill.
    c = np.zeros(SERIES_LENGTH)
    c[0] = 1.0
    c[2] = 3715 / 756 + 55 / 9 * eta
    c[3] = -16 * PI
    c[4] = 15293365 / 508032 + 27145 / 504 * eta + 3085 / 72 * eta**2
    c[5] = PI * (38645 / 756 - 65 / 9 * eta)
    c[6] = 11583231236531 / 4694215680 - 640 / 3 * PI**2 - 6848 / 21 * (np.euler_gamma + np.log(4.0))
    c[6] += eta * (2255 / 12 * PI**2 - 15737765635 / 3048192) + 76055 / 1728 * eta**2 - 127825 / 1296 * eta**3
    c[7] = PI * (77096675 / 254016 + 378515 / 1512 * eta - 74045 / 756 * eta**2)
    c[V_LOG_TERM] = -6848 / 21
    for x, chi, squared in ((x1, chi1, chi1_squared), (1 - x1, chi2, chi2 * chi2)):
        # Each body takes half of the terms in χ1 χ2.
        if spin_order >= 3:
            c[3] += chi * x * (25 + 38 / 3 * x)
        if spin_order >= 4:
            c[4] += x * x * (1165 / 48 * squared - 3595 / 48 * chi * chi) - 395 / 8 * eta * chi1 * chi2
        if spin_order >= 5:
            c[5] -= chi * x * (13915 / 84 - 10 / 3 * x * (1 - x) + x * (12760 / 81 + 170 / 9 * x * (1 - x)))
        if spin_order >= 6:
            c[6] += chi * PI * x * (1490 / 3 + 260 * x)
        if spin_order >= 6 and spin_spin_3pn:
            c[6] += squared * x * x * (47035 / 84 - 410825 / 672 + 1595 / 4 * x - 3065 / 36 * x * x)
            c[6] += (32675 / 112 + 5575 / 18 * eta) * eta * chi1 * chi2 / 2
        if spin_order >= 7:
            c[7] += chi * x * (-170978035 / 48384 + 2876425 / 672 * eta + 4735 / 144 * eta**2)
            c[7] += chi * x * x * (-7189233785 / 1524096 + 458555 / 3024 * eta - 5345 / 72 * eta**2)
    # The 2.5PN term has the factor 1 + 3 ln v. Then all terms get the Newtonian factor.
    c[LOG_TERM] = 3 * c[5]
    for n in range(SERIES_LENGTH):
        c[n] *= 3 / (128 * eta)
    return c


@kernel
def set_phase(c: Array, v_unit: float, axis: Array, count: int, parts: Array) -> None:
    """Evaluate the phase series `c` at the first `count` frequencies of `axis`, into `parts[PHASE]`.

    `c` is laid out as `phase_series` returns it, and the orbital speed is v = `v_unit` f^(1/3).
    """
    c0, c2, c3, c4, c5, c6, c7, c8 = c[0], c[2], c[3], c[4], c[5], c[6], c[7], c[8]
    c9, c10, c11, c_log, c_v_log = c[9], c[10], c[11], c[LOG_TERM], c[V_LOG_TERM]
    log_unit, w_unit = np.log(v_unit), 1 / v_unit
    for i in range(count):
        v, w = v_unit * axis[ROOT, i], w_unit * axis[INVERSE_ROOT, i]
        falling = w * (c4 + w * (c3 + w * (c2 + w * w * c0)))
        rising = v * (c6 + v * (c7 + v * (c8 + v * (c9 + v * (c10 + v * c11)))))
        parts[PHASE, i] = falling + c5 + rising + (c_log + c_v_log * v) * (log_unit + axis[LOG_ROOT, i])


@inlined
def velocity_unit(binary: Any) -> float:
    """Return (π M)^(1/3), with M in seconds. Times f^(1/3), it gives the orbital speed v in units of c."""
    return (PI * (binary.mass1 + binary.mass2) * SOLAR_MASS_S) ** (1 / 3)


@kernel
def _set_inspiral(binary: Any, c: Array, axis: Array, parts: Array) -> float:
    """Fill `parts` with a Newtonian amplitude and the phase series `c`. Return the ISCO frequency (Hz).

    The binary's `coa_phase` is first folded into the constant term of `c`, in place.
    """
    c[5] -= 2 * binary.coa_phase
    set_phase(c, velocity_unit(binary), axis, axis.shape[1], parts)
    amplitude = newtonian_amplitude(binary.mass1, binary.mass2)
    for i in range(axis.shape[1]):
        parts[AMPLITUDE, i] = amplitude
    # The last stable orbit has v = 1 / √6.
    return 6**-1.5 / velocity_unit(binary) ** 3


@kernel
def taylor_f2(binary: Any, spin_order: int, axis: Array, parts: Array, sidebands: Array) -> float:
    """Evaluate TaylorF2 for one binary. It does not precess, so β = 0.

    spin_order: twice the highest post-Newtonian order of the spin terms, at most `ALL_ORDERS`
    axis: the `Grid.axis` of the frequencies
    parts: (5, frequency), filled with the amplitude, the phase Φ, and the precession's α, cos β and sin β
    sidebands: complex, (2, 5), filled with the weight of each of the five harmonics in h+ and in h×

    Returns the frequency (Hz) at which the waveform ends. `harmonics.assemble` makes h+ and h× from these.
    """
    x1 = binary.mass1 / (binary.mass1 + binary.mass2)
    c = phase_series(x1, binary.spin1z, binary.spin2z, binary.spin1z**2, spin_order, np.bool_(True))
    set_no_precession(parts)
    set_view(sidebands, np.cos(binary.inclination), 0.0)
    return _set_inspiral(binary, c, axis, parts)


@inlined
def _alpha(v: float, w: float, gamma0: float, kappa: float, a: tuple[float, ...]) -> tuple[float, float]:
    """Return SpinTaylorF2's precession angle α, up to a factor and a constant, and |J| / |L|.

    v, w: the orbital speed and its inverse
    gamma0: |S| / |L| divided by v, which is constant
    kappa: the cosine of the angle between the spin S and the orbital angular momentum L
    a: the coefficients of the closed form, from `spin_taylor_f2`: six for powers of v, and two for logarithms
    """
    gamma = gamma0 * v
    j_over_l = np.sqrt(1 + gamma * (2 * kappa + gamma))
    powers = w * (a[2] + w * (a[1] + w * a[0])) + a[3] + v * (a[4] + v * a[5])
    logarithms = a[6] * log((1 + kappa * gamma + j_over_l) * w) + a[7] * log(kappa + gamma + j_over_l)
    return logarithms + powers * j_over_l, j_over_l


@kernel
def spin_taylor_f2(binary: Any, spin_order: int, axis: Array, parts: Array, sidebands: Array) -> float:
    """Evaluate SpinTaylorF2 for one binary. Only its first body spins, and partly in the orbital plane.

    spin_order: twice the highest post-Newtonian order of the phase's spin terms, at most `ALL_ORDERS`
    axis: the `Grid.axis` of the frequencies
    parts: (5, frequency), filled with the amplitude, the phase Φ, and the precession's α, cos β and sin β
    sidebands: complex, (2, 5), filled with the weight of each of the five harmonics in h+ and in h×

    Returns the frequency (Hz) at which the waveform ends. `harmonics.assemble` makes h+ and h× from these.
    """
    m1, m2, sx, sy, sz = binary.mass1, binary.mass2, binary.spin1x, binary.spin1y, binary.spin1z
    x1, eta = m1 / (m1 + m2), m1 * m2 / (m1 + m2) ** 2
    chi = np.sqrt(sx * sx + sy * sy + sz * sz)
    # `kappa` and `kappa_across` are the cosine and sine of the spin's tilt from L, and |S| / |L| = g v.
    kappa, kappa_across, g = sz / chi, np.hypot(sx, sy) / chi, m1 * chi / m2
    v_unit = velocity_unit(binary)
    v_ref = v_unit * binary.f_ref ** (1 / 3)

    # The observer is on the z axis, and L starts in the x-z plane. J lies at θ from the line of sight.
    lx, lz = np.sin(binary.inclination), np.cos(binary.inclination)
    along = m2 / (m1 * v_ref) + sz
    jx, jy, jz = along * lx + sx * lz, sy, along * lz - sx * lx
    cos_theta = jz / np.sqrt(jx * jx + jy * jy + jz * jz)
    sin_theta, psi = np.sqrt(max(0.0, 1 - cos_theta**2)), np.arctan2(jy, -jx)
    alpha_start = np.arctan2(lx * np.sin(psi), lx * cos_theta * np.cos(psi) + lz * sin_theta)
    set_view(sidebands, cos_theta, psi)

    # dt/dv = Newtonian × (1 + t2 v² + … + t5 v⁵), and α and the Thomas phase are integrals over it.
    spin_spin = x1**2 * (2.5 * (3 * sz * sz - chi * chi) + (7 * chi * chi - sz * sz) / 96)
    spin_orbit = sz * (5 * (146597 + 7056 * eta) * x1 / 2268 - 10 * eta * (1276 + 153 * eta) / 81)
    t2 = 743 / 336 + 11 / 4 * eta
    t3 = sz * (113 / 12 * x1 - 19 / 6 * eta) - 4 * PI
    t4 = 3058673 / 1016064 + 5429 / 1008 * eta + 617 / 144 * eta**2 - spin_spin
    t5 = PI * (13 / 8 * eta - 7729 / 672) + 9 / 40 * spin_orbit
    # α is `rate` times the closed form in `_alpha`, whose coefficients are `a`, plus a constant.
    rate, kg = 5 * (4 + 3 * m2 / m1) / 64, kappa * g
    a = (
        -1 / 3,
        -kg / 6,
        kg * kg / 2 - g * g / 3 - t2,
        t3 + t4 * kappa / (2 * g) + t5 * (1 / 3 - kappa**2 / 2) / g**2,
        t4 / 2 + t5 * kappa / (6 * g),
        t5 / 3,
        kg * (kappa_across * g) ** 2 / 2 - t2 * kg - t3,
        t2 * g + t3 * kappa + kappa_across**2 * (t4 - t5 * kappa / g) / (2 * g),
    )
    c = phase_series(x1, sz, 0.0, chi * chi, spin_order, np.bool_(True))
    # These terms add the Thomas phase, which the turning of the orbital plane builds up.
    c[2] -= 2 * rate / 3
    c[3] -= rate * kg
    c[4] -= 2 * rate * t2
    c[LOG_TERM] += 2 * rate * (t2 * kg + t3)
    c[6] += 2 * rate * (t3 * kg + t4)
    c[7] += rate * (t4 * kg + t5)
    c[8] += 2 * rate * t5 * kg / 3
    f_end = _set_inspiral(binary, c, axis, parts)

    # The constant makes α equal `alpha_start` at f_ref.
    offset, w_unit = alpha_start - rate * _alpha(v_ref, 1 / v_ref, g, kappa, a)[0], 1 / v_unit
    for i in range(axis.shape[1]):
        v = v_unit * axis[ROOT, i]
        angle, j_over_l = _alpha(v, w_unit * axis[INVERSE_ROOT, i], g, kappa, a)
        alpha, l_over_j = rate * angle + offset, 1 / j_over_l
        parts[ALPHA, i] = alpha
        # `harmonics` counts kα from harmonic 0, so that harmonic's own -2α goes into Φ.
        parts[PHASE, i] -= 2 * alpha
        parts[COS_BETA, i] = (1 + kg * v) * l_over_j
        parts[SIN_BETA, i] = kappa_across * g * v * l_over_j
    return f_end
