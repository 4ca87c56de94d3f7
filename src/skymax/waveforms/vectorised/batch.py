"""Making many waveforms at once with the vectorised models, for `waveforms.basis`.

Each model works out a binary's amplitude, phase and precession angles, and `harmonics` assembles those into
waveforms. That module also describes the arrays `axis`, `parts` and `sidebands`.
"""

from typing import Any

import numpy as np

from skymax.kernels.compiling import kernel
from skymax.physics.grid import Grid
from skymax.physics.parameters import BINARY, Array
from skymax.waveforms.registry import ModelRecord
from skymax.waveforms.vectorised import harmonics
from skymax.waveforms.vectorised.harmonics import ALPHA, PHASE, WEIGHTS
from skymax.waveforms.vectorised.phenom_d import phenom_d
from skymax.waveforms.vectorised.phenom_p import phenom_p
from skymax.waveforms.vectorised.taylor import ALL_ORDERS, spin_taylor_f2, taylor_f2
from skymax.waveforms.vectorised.two_spin import two_spin

# Kernels choose a model by number. `FAMILIES` gives the number for a `ModelRecord.fast_form`.
TAYLOR, PHENOM_D, PHENOM_P, TWO_SPIN = range(4)
FAMILIES = {"taylor": TAYLOR, "phenom_d": PHENOM_D, "phenom_p": PHENOM_P, "two_spin": TWO_SPIN}

# SpinTaylorF2's precession angle cancels catastrophically as the in-plane spin goes to zero. With no more
# in-plane spin than this, TaylorF2 is used.
_LEAST_IN_PLANE_SPIN = 1e-5


@kernel
def _evaluate(
    family: int, spin_order: int, binary: Any, axis: Array, parts: Array, sidebands: Array
) -> tuple[float, bool]:
    """Fill `parts` and `sidebands` for one binary, by the model of this `family`.

    Returns the frequency (Hz) at which the waveform ends, and whether a precessing model made it.
    """
    if family == PHENOM_P:
        return phenom_p(binary, axis, parts, sidebands), True
    if family == TWO_SPIN:
        return two_spin(binary, axis, parts, sidebands), True
    if family == PHENOM_D:
        return phenom_d(binary, axis, parts, sidebands), False
    # Only the family `TAYLOR` is left, which holds both SpinTaylorF2 and TaylorF2.
    if np.hypot(binary.spin1x, binary.spin1y) > _LEAST_IN_PLANE_SPIN:
        return spin_taylor_f2(binary, spin_order, axis, parts, sidebands), True
    return taylor_f2(binary, spin_order, axis, parts, sidebands), False


def make_waves(
    model: ModelRecord, spin_order: int, binaries: Array, grid: Grid, projection: Array, as_harmonics: bool
) -> tuple[Array, Array, Array]:
    """Make the whitened waves of `binaries` on a `grid`, with the phases and amplitudes of their harmonics.

    spin_order: twice the PN order of a Taylor model's spin terms, or -1 for all
    projection: (row, frequency), a matrix that reduces each phase to a few numbers. It has no rows if only
        the waves are wanted, and the amplitudes then leave out the harmonics' norms.
    as_harmonics: whether the waves are the five harmonics; otherwise they are h+ and h×
    Returns the waves; the phase Φ and the precession angle α times the projection, (binary, 2, row); and the
    harmonics' amplitudes in h+ and h×, (binary, 2, harmonic). With `as_harmonics`, the first row of those is
    each harmonic's rms amplitude over all views, and the second is 0.
    """
    count, size = len(binaries), len(WEIGHTS)
    waves = np.empty((count, 2 * size if as_harmonics else 4, len(grid)), np.float32)
    phases, sidebands = np.empty((count, 2, len(projection))), np.empty((count, 2, size), complex)
    family, order = FAMILIES[model.fast_form], ALL_ORDERS if spin_order < 0 else spin_order
    binaries = np.require(binaries, BINARY, ["C", "W"])
    _generate(family, order, as_harmonics, binaries, grid.axis, waves, projection, phases, sidebands)
    return waves, phases, sidebands


@kernel
def _generate(
    family: int,
    spin_order: int,
    as_harmonics: bool,
    binaries: Array,
    axis: Array,
    waves: Array,
    projection: Array,
    phases: Array,
    sidebands: Array,
) -> None:
    """Fill `waves`, `phases` and `sidebands` with the three results of `make_waves`, binary by binary.

    `family` is the model's number, and `axis` is the grid's. `make_waves` describes the other arguments.
    """
    parts = np.empty((5, axis.shape[1]))
    for n in range(len(binaries)):
        f_end, precessing = _evaluate(family, spin_order, binaries[n], axis, parts, sidebands[n])
        if as_harmonics:
            harmonics.assemble_harmonics(axis, parts, f_end, waves[n])
            # The harmonics stand for any view, so the rms weights replace those of this binary's view.
            for k in range(5):
                sidebands[n, 0, k], sidebands[n, 1, k] = WEIGHTS[k], 0
        else:
            harmonics.assemble(axis, parts, sidebands[n], f_end, precessing, waves[n])
        if len(projection):
            harmonics.scale_by_power(axis, parts, f_end, sidebands[n])
        for row in range(len(projection)):
            carrier = precession = 0.0
            for i in range(axis.shape[1]):
                carrier += projection[row, i] * parts[PHASE, i]
            # Without precession α is 0, so its sum is skipped.
            for i in range(axis.shape[1] if precessing else 0):
                precession += projection[row, i] * parts[ALPHA, i]
            phases[n, 0, row], phases[n, 1, row] = carrier, precession
