"""IMRPhenomXPHM's modes in the frame that follows the orbit, and that frame's Euler angles, from LAL.

IMRPhenomXHM is the same model with no in-plane spins, and IMRPhenomXP is the same with only one mode.
"""

import functools
import math
from typing import Any

import lal
import lalsimulation
import numpy as np

from skymax.physics.parameters import IN_PLANE_SPINS, Array
from skymax.waveforms.from_lal import DISTANCE_M, masses_and_spins, quiet
from skymax.waveforms.modes.wigner import Modes

# This turns LAL's mode into h+ face on, for (2, 2). It is half of ₋₂Y₂₂ at the pole.
_FACE_ON = math.sqrt(5 / (16 * math.pi))
# LAL's number for its usual two-spin angles, but failing where its default would fall back on one spin.
_TWO_SPIN_OR_FAIL = 222


@functools.cache
def _options(key: str, value: int) -> Any:
    options = lal.CreateDict()
    getattr(lalsimulation, f"SimInspiralWaveformParamsInsert{key}")(options, value)
    return options


def modes_and_angles(modes: Modes, binary: Any, frequencies: Array) -> tuple[Array, Array] | None:
    """Return one binary's `modes` at 1 Mpc, and their Euler angles, or None if LAL cannot make it.

    The modes are complex, (mode, frequency). The angles are in radians, (α, β and γ, mode, frequency).
    """
    sequence, source = lal.CreateREAL8Vector(len(frequencies)), masses_and_spins(binary)
    sequence.data = frequencies
    strain, angles = (
        np.empty((len(modes), len(frequencies)), complex),
        np.zeros((3, len(modes), len(frequencies))),
    )
    precesses, f_ref = any(binary[name] for name in IN_PLANE_SPINS), binary["f_ref"]
    try:
        with quiet():
            for n, (ell, m) in enumerate(modes):
                # Only the negative m has positive frequencies. LAL's other way to these, with the option
                # PhenomXReturnCoPrec, leaks memory.
                mode, _ = lalsimulation.SimIMRPhenomXPHMFrequencySequenceOneMode(
                    sequence, ell, -m, *source, DISTANCE_M, 0, 0, f_ref, _options("PhenomXPHMPrecModes", 1)
                )
                strain[n] = _FACE_ON * mode.data.data
                if precesses:
                    # Modes of one order have the same angles.
                    first = [order for _, order in modes].index(m)
                    angles[:, n] = angles[:, first] if first < n else _angles(sequence, source, f_ref, m)
    except RuntimeError:
        return None
    return strain, angles


def _angles(sequence: Any, source: tuple[float, ...], f_ref: float, m: int) -> tuple[Array, Array, Array]:
    """Return α, β and γ of the mode of order `m`: for two spins, or for one where that series fails."""
    try:
        options = _options("PhenomXPrecVersion", _TWO_SPIN_OR_FAIL)
        angles = lalsimulation.SimIMRPhenomXPMSAAngles(sequence, *source, 0, f_ref, m, options)
    except RuntimeError:
        angles = lalsimulation.SimIMRPhenomXPPNAngles(sequence, *source, 0, f_ref, m, None)
    alpha, gamma, cos_beta = (angle.data.copy() for angle in angles)
    return alpha, np.arccos(cos_beta.clip(-1, 1)), gamma
