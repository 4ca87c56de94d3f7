"""The orthogonal parts that a template is filtered as, for batches of waves.

A wave of h+ and h× has the two circular halves of `statistic`, and the moduli of their overlaps add. A
wave of five harmonics has its strongest ones, made orthonormal, and their overlaps add in quadrature.
"""

import numpy as np

from skymax.kernels.compiling import inlined, kernel
from skymax.kernels.fast_math import F32
from skymax.physics.parameters import Array
from skymax.physics.statistic import DEGENERATE, FILTERED_HARMONICS, FILTERED_SHARE

# A weaker half than this changes no SNR by more than a part in a thousand.
NEGLIGIBLE_NORM = 1e-3
HARMONICS = 5


@inlined
def holds_harmonics(wave: Array) -> bool:
    return wave.shape[-2] == 2 * HARMONICS


@inlined
def wave_power(wave: Array) -> float:
    """In a kernel, NumPy's reductions would make every job that loads it import SciPy."""
    power = 0.0
    for row in range(wave.shape[0]):
        for i in range(wave.shape[1]):
            power += np.float64(wave[row, i]) ** 2
    return power


@inlined
def _largest(values: Array) -> int:
    best = 0
    for n in range(len(values)):
        best = n if values[n] > values[best] else best
    return best


@kernel
def split_harmonics(wave: Array, parts: Array, least_share: float) -> int:
    """Fill `parts` with unit harmonics, each the strongest that the earlier ones leave, and count them."""
    rest, power = wave.copy(), np.zeros(HARMONICS)
    for k in range(HARMONICS):
        for i in range(wave.shape[1]):
            power[k] += np.float64(rest[2 * k, i]) ** 2 + np.float64(rest[2 * k + 1, i]) ** 2
    least, count = least_share * wave_power(wave), 0
    while 2 * count < len(parts):
        chosen = _largest(power)
        if not power[chosen] > least:
            break
        real, imaginary, scale = parts[2 * count], parts[2 * count + 1], F32(1 / np.sqrt(power[chosen]))
        for i in range(wave.shape[1]):
            real[i], imaginary[i] = scale * rest[2 * chosen, i], scale * rest[2 * chosen + 1, i]
        power[chosen], count = 0, count + 1
        for k in range(HARMONICS):
            if power[k] > least:
                power[k] = _take_out(real, imaginary, rest[2 * k], rest[2 * k + 1])
    parts[2 * count :] = 0
    return count


@kernel
def _take_out(unit_real: Array, unit_imaginary: Array, real: Array, imaginary: Array) -> np.float32:
    """Remove a wave's projection on a unit one, and return the power that is left."""
    c = s = left = F32(0)
    for i in range(len(real)):
        c += real[i] * unit_real[i] + imaginary[i] * unit_imaginary[i]
        s += imaginary[i] * unit_real[i] - real[i] * unit_imaginary[i]
    for i in range(len(real)):
        real[i] -= c * unit_real[i] - s * unit_imaginary[i]
        imaginary[i] -= c * unit_imaginary[i] + s * unit_real[i]
        left += real[i] ** 2 + imaginary[i] ** 2
    return left


@kernel
def split_halves(wave: Array, halves: Array) -> float:
    """Write Re and Im of the stronger half, then of the weaker, and return the weaker's norm."""
    plus = cross = real = imaginary = 0.0
    for i in range(wave.shape[1]):
        pr, pi, cr, ci = (
            np.float64(wave[0, i]),
            np.float64(wave[1, i]),
            np.float64(wave[2, i]),
            np.float64(wave[3, i]),
        )
        plus += pr * pr + pi * pi
        cross += cr * cr + ci * ci
        real += pr * cr + pi * ci
        imaginary += pi * cr - pr * ci
    rest = cross - real * real / plus if plus > 0 else 0.0
    weak = 0.0
    if rest > DEGENERATE * cross:
        weak = np.sqrt(max(0.0, 1 - abs(imaginary) / np.sqrt(plus * rest)) / 2)
    if weak < NEGLIGIBLE_NORM:
        # Face on the two are equal, and rounding must not choose: their phases differ by a quarter turn.
        row = 0 if 2 * plus >= cross else 2
        scale = F32(1 / np.sqrt(cross if row else plus))
        for i in range(wave.shape[1]):
            halves[0, i] = scale * wave[row, i]
        for i in range(wave.shape[1]):
            halves[1, i] = scale * wave[row + 1, i]
        halves[2:] = 0
        return 0.0
    one, two, along = (
        F32(0.5 / np.sqrt(plus)),
        F32(np.copysign(0.5, imaginary) / np.sqrt(rest)),
        F32(real / plus),
    )
    for i in range(wave.shape[1]):
        e1r, e1i = one * wave[0, i], one * wave[1, i]
        e2r, e2i = two * (wave[2, i] - along * wave[0, i]), two * (wave[3, i] - along * wave[1, i])
        halves[0, i], halves[1, i], halves[2, i], halves[3, i] = e1r - e2i, e1i + e2r, e1r + e2i, e1i - e2r
    return weak


@kernel
def split_wave(wave: Array, parts: Array) -> tuple[int, float]:
    """Write Re and Im of each part, strongest first. Return their number, and the norm of a weaker half."""
    if holds_harmonics(wave):
        return split_harmonics(wave, parts, FILTERED_SHARE), 0.0
    weak = split_halves(wave, parts)
    return 1 + int(weak > 0), weak


@inlined
def part_rows(wave: Array) -> int:
    return 2 * FILTERED_HARMONICS if holds_harmonics(wave) else 4


@kernel
def split_waves(waves: Array) -> tuple[Array, Array, Array]:
    """What `split_wave` gives for each wave: the parts, the norms of weaker halves, and the numbers."""
    parts = np.empty((len(waves), part_rows(waves), waves.shape[2]), F32)
    weak, count = np.empty(len(waves)), np.empty(len(waves), np.int64)
    for n in range(len(waves)):
        count[n], weak[n] = split_wave(waves[n], parts[n])
    return parts, weak, count
