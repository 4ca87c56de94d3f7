"""Many waveforms at once, from the vectorised models."""

from typing import Any

import numpy as np

from skymax.kernels.compiling import kernel
from skymax.physics.parameters import Array
from skymax.physics.parts import holds_harmonics
from skymax.waveforms.vectorised.harmonics import (
    ALPHA,
    PHASE,
    WEIGHTS,
    assemble,
    assemble_harmonics,
    scale_by_power,
)
from skymax.waveforms.vectorised.phenom_d import phenom_d
from skymax.waveforms.vectorised.phenom_p import phenom_p
from skymax.waveforms.vectorised.taylor import spin_taylor_f2, taylor_f2
from skymax.waveforms.vectorised.two_spin import two_spin

TAYLOR, PHENOM_D, PHENOM_P, TWO_SPIN = range(4)
FAMILIES = {"taylor": TAYLOR, "phenom_d": PHENOM_D, "phenom_p": PHENOM_P, "two_spin": TWO_SPIN}

# SpinTaylorF2's precession angle cancels catastrophically as the in-plane spin goes to zero.
_LEAST_IN_PLANE_SPIN = 1e-5


@kernel
def _evaluate(
    family: int, spin_order: int, binary: Any, axis: Array, parts: Array, sidebands: Array
) -> tuple[float, bool]:
    if family == PHENOM_P:
        return phenom_p(binary, axis, parts, sidebands), True
    if family == TWO_SPIN:
        return two_spin(binary, axis, parts, sidebands), True
    if family == PHENOM_D:
        return phenom_d(binary, axis, parts, sidebands), False
    if np.hypot(binary.spin1x, binary.spin1y) > _LEAST_IN_PLANE_SPIN:
        return spin_taylor_f2(binary, spin_order, axis, parts, sidebands), True
    return taylor_f2(binary, spin_order, axis, parts, sidebands), False


@kernel
def generate(
    family: int,
    spin_order: int,
    binaries: Array,
    axis: Array,
    waves: Array,
    projection: Array,
    phases: Array,
    sidebands: Array,
) -> None:
    """Fill `waves`. If `projection` has rows, also describe each waveform's harmonics.

    `phases[n]` gets the projections of Φ and α, and `sidebands[n]` the harmonics' amplitudes.
    """
    parts = np.empty((5, axis.shape[1]))
    for n in range(len(binaries)):
        f_end, precessing = _evaluate(family, spin_order, binaries[n], axis, parts, sidebands[n])
        if holds_harmonics(waves):
            assemble_harmonics(axis, parts, f_end, waves[n])
            for k in range(5):
                sidebands[n, 0, k], sidebands[n, 1, k] = WEIGHTS[k], 0
        else:
            assemble(axis, parts, sidebands[n], f_end, precessing, waves[n])
        if len(projection):
            scale_by_power(axis, parts, f_end, sidebands[n])
        for row in range(len(projection)):
            carrier = precession = 0.0
            for i in range(axis.shape[1]):
                carrier += projection[row, i] * parts[PHASE, i]
            for i in range(axis.shape[1] if precessing else 0):
                precession += projection[row, i] * parts[ALPHA, i]
            phases[n, 0, row], phases[n, 1, row] = carrier, precession
