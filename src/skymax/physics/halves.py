"""The circular halves of `statistic`, compiled, for batches of waves."""

import numpy as np

from skymax.kernels.compiling import kernel
from skymax.kernels.fast_math import F32
from skymax.physics.parameters import Array
from skymax.physics.statistic import DEGENERATE

# A weaker half than this changes no SNR by more than a part in a thousand.
NEGLIGIBLE_NORM = 1e-3


@kernel
def split_wave(wave: Array, halves: Array) -> float:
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
def split_waves(waves: Array) -> tuple[Array, Array]:
    """The halves of each wave, and the norms of the weaker ones."""
    halves, weak = np.empty(waves.shape, np.float32), np.empty(len(waves))
    for n in range(len(waves)):
        weak[n] = split_wave(waves[n], halves[n])
    return halves, weak
