import numpy as np

from skymax.physics.grid import NoiseBand
from skymax.physics.noise_curve import NoiseCurve
from skymax.physics.parameters import make_binaries
from skymax.significance.clustering_correction import _peak_heights
from skymax.waveforms.model import Model
from skymax.waveforms.templates import Templates


def test_troughs_do_not_upset_the_weights_of_blunt_peaks():
    """A heavy template's peak is so blunt that noise often turns it into a trough."""
    grid = NoiseBand(NoiseCurve.from_lal("AdVO4T1800545"), 20.0).uniform(1.0)
    binary = make_binaries(90.0, 25.0, 20.0, spin1x=0.7, spin1z=-0.6, inclination=1.5)
    group, rng = Templates.of(binary, Model("IMRPhenomPv2")), np.random.default_rng(3)
    weights = np.array([_peak_heights(group, grid, 0.7, np.full((1, 16), 3.0), rng)[1] for _ in range(60)])
    assert weights.min() >= 0
    assert 0 < weights.mean(axis=-1).max() <= 4 + 1e-6
