"""Heavy, unequal binaries, and LAL's own waveforms of them."""

import lal
import lalsimulation
import numpy as np

from skymax.physics.spaces import Space
from skymax.waveforms.basis import MODES
from skymax.waveforms.from_lal import DISTANCE_M, masses_and_spins
from skymax.waveforms.model import Model
from skymax.waveforms.templates import Templates


def heavy_binaries(count, seed, total_mass=(120, 400), mass_ratio=(1, 18), precessing=True, f_ref=20.0):
    """They are seen from random directions, at random orbital phases."""
    rng, space = (
        np.random.default_rng(seed),
        Space((3, 400), (3, 200), (0, 0.99), (0, 0.99), total_mass, mass_ratio),
    )
    binaries = space.draw(rng, count, precessing=precessing, chirp_times=False, f_ref=f_ref)
    binaries["inclination"], binaries["coa_phase"] = (
        np.arccos(rng.uniform(-1, 1, count)),
        rng.uniform(0, 7, count),
    )
    return binaries


def modes_templates(binaries, name="IMRPhenomXPHM"):
    return Templates.of(binaries, Model(name, basis=MODES))


def lal_polarisations(name, binary, grid):
    """LAL's whitened h+ and h×, (2, frequency)."""
    frequencies = lal.CreateREAL8Vector(len(grid))
    frequencies.data = grid.frequencies
    made = lalsimulation.SimInspiralChooseFDWaveformSequence(
        binary["coa_phase"], *masses_and_spins(binary), binary["f_ref"], DISTANCE_M, binary["inclination"],
        None, lalsimulation.GetApproximantFromString(name), frequencies,
    )  # fmt: skip
    return np.array([series.data.data for series in made]) * grid.whitening
