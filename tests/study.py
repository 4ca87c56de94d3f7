"""Small pieces of the paper's spaces, for tests."""

import functools
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from skymax.bank.full_match import matches_on_grid
from skymax.bank.placement import Placement, Progress
from skymax.config.spaces import PAPER_SPACES, SpaceConfig
from skymax.physics.grid import NoiseBand
from skymax.physics.noise_curve import NoiseCurve
from skymax.physics.parameters import chirp_mass, mass_ratio, total_mass
from skymax.waveforms.basis import HARMONICS
from skymax.waveforms.failures import Failures
from skymax.waveforms.model import Model
from skymax.waveforms.snr_rule import SKY_MAXED
from skymax.waveforms.templates import Templates

SHARED_DATA = Path(__file__).parents[2] / "shared" / "data"
needs_real_data = pytest.mark.skipif(
    not SHARED_DATA.is_dir(), reason="the real files in ../shared/data are absent"
)


def region(name, chirp_mass=None):
    return SpaceConfig(**PAPER_SPACES[name], chirp_mass=chirp_mass).region()


def contains(space, binaries):
    q, spins = (
        mass_ratio(binaries),
        {s: np.linalg.norm([binaries[s + a] for a in "xyz"], axis=0) for s in ("spin1", "spin2")},
    )
    masses = {
        "mass1": binaries["mass1"],
        "mass2": binaries["mass2"],
        "total_mass": total_mass(binaries),
        "mass_ratio": q,
        "chirp_mass": chirp_mass(binaries),
    }
    inside = ~(space.excise_antialigned & (binaries["spin1z"] + binaries["spin2z"] / q**2 < -3 / q))
    for name, value in (masses | spins).items():
        low, high = getattr(space, name)
        inside &= (value >= low * (1 - 1e-9)) & (value <= high * (1 + 1e-9))
    return inside


@functools.cache
def o4_band():
    return NoiseBand(NoiseCurve.from_lal("aLIGOAdVO4T1800545"), 20.0)


def grid_matches(signals, waves, rule=SKY_MAXED):
    return matches_on_grid(signals, waves, rule)[0]


def model(name, role):
    models = SpaceConfig(**PAPER_SPACES[name]).models
    return Model(models.signal if role == "signal" else getattr(models.placement, role), models.spin_order)


def random_templates(name, chirp_mass, kind, count, seed=0, maker=None):
    maker, rng = maker or model(name, kind), np.random.default_rng(seed)
    drawn = region(name, chirp_mass).draw(
        rng, count, precessing=kind == "precessing", chirp_times=True, f_ref=30.0
    )
    return Templates.of(maker.adopt(drawn), maker)


def place(placement, seeds=None):
    progress = Progress()
    seeds = seeds or random_templates("bbh", None, "aligned", 0)
    for _ in placement.run(seeds, progress, Failures(0)):
        pass
    return Templates.of(np.concatenate(progress.accepted), placement.model), progress


def harmonic_templates(name, chirp_mass, count, seed=0):
    maker = replace(model(name, "precessing"), basis=HARMONICS)
    return random_templates(name, chirp_mass, "precessing", count, seed, maker)


@functools.cache
def banks(name, chirp_mass, convergence=30):
    """An aligned bank, and the precessing templates that complete it."""
    band, found = NoiseBand(NoiseCurve.from_lal()), []
    for kind, minimal_match in (("aligned", 0.97), ("precessing", 0.9)):
        job = Placement(
            region(name, chirp_mass), band, model(name, kind), bool(found), minimal_match, convergence, 1
        )
        found.append(place(job, *found)[0])
    return found
