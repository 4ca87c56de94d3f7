"""The form that all the vectorised models share, and the kernels that assemble waveforms from it.

With only the (2, ±2) modes in the frame that follows the orbit, each polarisation p is

    h_p(f) = A e^(-iΦ) Σ_k c_pk cos^(4-k)(β/2) sin^k(β/2) e^(-ikα),    k = 0 … 4,

where β and α are the polar angles of L about J, and the constants c_pk say where the observer is. Term k,
without its c_pk, is *harmonic* k. Amplitudes are for a source at 1 Mpc. The kernels share these arguments:

axis: (row, frequency), a `Grid`'s table of its frequencies, with the rows named below
parts: (row, frequency), the functions of frequency that a model fills in, with the rows named below
sidebands: (polarisation, harmonic), the complex c_pk, which a model also fills in
f_end: the frequency (Hz) at which the waveform ends
"""

import numpy as np

from skymax.kernels.compiling import inlined, kernel
from skymax.kernels.fast_math import F32, cos_sin, count_below
from skymax.physics.parameters import SOLAR_MASS_MPC, SOLAR_MASS_S, Array

# Rows of an axis: f, f^(1/3), f^(-1/3), ln f^(1/3), f^(-7/6) times the whitening, and the lower
# edge and inverse width of the cell that the frequency stands for.
FREQUENCY, ROOT, INVERSE_ROOT, LOG_ROOT, SHAPE, CELL_START, INVERSE_WIDTH = range(7)
# Rows of `parts`: A, Φ, α, cos β and sin β. The amplitude leaves out the axis's SHAPE.
AMPLITUDE, PHASE, ALPHA, COS_BETA, SIN_BETA = range(5)
# √C(4, k), to which the rms of c_pk over all observers is proportional.
WEIGHTS = (1.0, 2.0, 6**0.5, 2.0, 1.0)


@inlined
def newtonian_amplitude(m1: float, m2: float) -> float:
    """Return |h+| f^(7/6) for a face-on inspiral at 1 Mpc, with masses in solar masses and f in Hz."""
    mchirp = (m1 * m2) ** 0.6 / (m1 + m2) ** 0.2
    return np.sqrt(5 / 24) * np.pi ** (-2 / 3) * SOLAR_MASS_MPC * mchirp ** (5 / 6) * SOLAR_MASS_S ** (-1 / 6)


@kernel
def set_view(sidebands: Array, cos_theta: float, rotation: float) -> None:
    """Fill `sidebands` for an observer at the angle θ from J, with polarisation angle `rotation` (rad)."""
    sin_theta = np.sqrt(max(0.0, 1 - cos_theta**2))
    face, edge = (1 + cos_theta**2) / 2, 2 * sin_theta
    # These are the five c_pk of each polarisation before the rotation. Those of h× lack their factor i.
    plus = (face, edge * cos_theta, 3 * sin_theta**2, -edge * cos_theta, face)
    cross = (-cos_theta, -edge, 0.0, -edge, cos_theta)
    c, s = np.cos(2 * rotation), np.sin(2 * rotation)
    for k in range(5):
        sidebands[0, k] = complex(c * plus[k], s * cross[k])
        sidebands[1, k] = complex(-s * plus[k], c * cross[k])


@kernel
def set_no_precession(parts: Array) -> None:
    """Set α and β to 0 at every frequency, which leaves only harmonic 0."""
    for i in range(parts.shape[1]):
        parts[ALPHA, i] = 0.0
        parts[COS_BETA, i] = 1.0
        parts[SIN_BETA, i] = 0.0


@kernel
def assemble(
    axis: Array, parts: Array, sidebands: Array, f_end: float, precessing: bool, wave: Array
) -> None:
    """Write the whitened Re h+, Im h+, Re h× and Im h× into the rows of `wave`, (4, frequency).

    Unless the binary is `precessing`, only harmonic 0 is computed, and α and β are not read.
    """
    count = count_below(axis[CELL_START], f_end)
    for row in range(4):
        for i in range(np.uint64(count), np.uint64(axis.shape[1])):
            wave[row, i] = 0
    plus, cross = _single(sidebands[0]), _single(sidebands[1])
    if not precessing:
        for i in range(count):
            carrier = _carrier(axis, parts, f_end, i)
            wave[0, i], wave[1, i] = _times(carrier, plus[0])
            wave[2, i], wave[3, i] = _times(carrier, cross[0])
        return
    for i in range(count):
        terms = _terms(parts, i)
        carrier = _carrier(axis, parts, f_end, i)
        wave[0, i], wave[1, i] = _times(carrier, _combine(plus, terms))
        wave[2, i], wave[3, i] = _times(carrier, _combine(cross, terms))


@kernel
def assemble_harmonics(axis: Array, parts: Array, f_end: float, wave: Array) -> None:
    """Write Re and Im of each whitened harmonic into the rows of `wave`, (10, frequency).

    Each is multiplied by its entry in `WEIGHTS`, so that its power is as its mean share in a signal.
    """
    count = count_below(axis[CELL_START], f_end)
    for row in range(len(wave)):
        for i in range(np.uint64(count), np.uint64(axis.shape[1])):
            wave[row, i] = 0
    carrier = np.empty((2, count), F32)
    for i in range(count):
        carrier[0, i], carrier[1, i] = _carrier(axis, parts, f_end, i)
    for i in range(count):
        terms = _terms(parts, i)
        # Each term is a tuple of Re and Im, so + joins the terms, and does not add them.
        wave[0, i], wave[1, i], wave[2, i], wave[3, i], wave[4, i], wave[5, i] = (
            terms[0] + terms[1] + terms[2]
        )
        wave[6, i], wave[7, i], wave[8, i], wave[9, i] = terms[3] + terms[4]
    for k in range(5):
        # Each harmonic's term is then multiplied, in place, by its weight and by A e^(-iΦ).
        real, imaginary, weight = wave[2 * k], wave[2 * k + 1], F32(WEIGHTS[k])
        for i in range(count):
            weighted = weight * carrier[0, i], weight * carrier[1, i]
            real[i], imaginary[i] = _times(weighted, (real[i], imaginary[i]))


@kernel
def scale_by_power(axis: Array, parts: Array, f_end: float, sidebands: Array) -> None:
    """Multiply each c_pk in `sidebands` by the whitened norm of harmonic k.

    The result is each harmonic's amplitude in h+ and h×, which says how much it matters to a match.
    """
    p0 = p1 = p2 = p3 = p4 = 0.0
    for i in range(axis.shape[1]):
        power = (parts[AMPLITUDE, i] * axis[SHAPE, i]) ** 2 * (axis[FREQUENCY, i] < f_end)
        # These are cos²(β/2) and sin²(β/2), so harmonic k has the power `power` × c^(4-k) s^k.
        c, s = (1 + parts[COS_BETA, i]) / 2, abs(1 - parts[COS_BETA, i]) / 2
        p0 += power * c * c * c * c
        p1 += power * c * c * c * s
        p2 += power * c * c * s * s
        p3 += power * c * s * s * s
        p4 += power * s * s * s * s
    for k, total in enumerate((p0, p1, p2, p3, p4)):
        sidebands[0, k] *= np.sqrt(total)
        sidebands[1, k] *= np.sqrt(total)


# A complex number as its real and imaginary parts, in single precision.
Pair = tuple[np.float32, np.float32]


@inlined
def _carrier(axis: Array, parts: Array, f_end: float, i: int) -> Pair:
    """Return the whitened A e^(-iΦ) at frequency `i`, the factor that all harmonics share."""
    # The cell in which the waveform ends keeps its share of the power.
    share = F32(min((f_end - axis[CELL_START, i]) * axis[INVERSE_WIDTH, i], 1.0))
    amplitude = F32(parts[AMPLITUDE, i] * axis[SHAPE, i]) * np.sqrt(share)
    cosine, sine = cos_sin(parts[PHASE, i])
    return amplitude * cosine, -amplitude * sine


@inlined
def _terms(parts: Array, i: int) -> tuple[Pair, ...]:
    """Return cos^(4-k)(β/2) sin^k(β/2) e^(-ikα) at frequency `i`, for k = 0 … 4.

    With x = cos²(β/2), y = cos(β/2) sin(β/2) e^(-iα) and z = sin²(β/2) e^(-2iα), they are x², xy, y², yz and
    z².
    """
    turn = cos_sin(-parts[ALPHA, i])
    cos_beta, half_sin = F32(parts[COS_BETA, i]), F32(0.5) * F32(parts[SIN_BETA, i])
    x, sin_squared = F32(0.5) * (F32(1) + cos_beta), F32(0.5) * (F32(1) - cos_beta)
    y = (half_sin * turn[0], half_sin * turn[1])
    z = _times(turn, (sin_squared * turn[0], sin_squared * turn[1]))
    return (x * x, F32(0)), (x * y[0], x * y[1]), _times(y, y), _times(y, z), _times(z, z)


@inlined
def _times(a: Pair, b: Pair) -> Pair:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inlined
def _combine(c: tuple[Pair, ...], t: tuple[Pair, ...]) -> Pair:
    """Return the complex sum Σ_k c_k t_k over the five harmonics."""
    p, q, r = _times(c[0], t[0]), _times(c[1], t[1]), _times(c[2], t[2])
    s, u = _times(c[3], t[3]), _times(c[4], t[4])
    return p[0] + q[0] + r[0] + s[0] + u[0], p[1] + q[1] + r[1] + s[1] + u[1]


@inlined
def _single(c: Array) -> tuple[Pair, ...]:
    """Return one polarisation's five c_pk as pairs in single precision."""
    return _pair(c[0]), _pair(c[1]), _pair(c[2]), _pair(c[3]), _pair(c[4])


@inlined
def _pair(z: complex) -> Pair:
    return F32(z.real), F32(z.imag)
