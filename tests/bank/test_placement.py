import copy
import functools
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from study import banks, contains, grid_matches, model, place, random_templates, region

from skymax.bank.coverage import Coverage
from skymax.bank.full_match import project
from skymax.bank.index import Index, entries_in_shell, insert
from skymax.bank.mass_bands import split
from skymax.bank.placement import Placement, Progress
from skymax.bank.reference import whitened_spectrum
from skymax.bank.sketch import DIMENSIONS, PhaseSpace
from skymax.physics.parameters import chirp_mass, mass_ratio
from skymax.physics.statistic import reference_match
from skymax.waveforms.failures import Failures
from skymax.waveforms.model import Model
from skymax.waveforms.templates import Templates


def job(band, chirp_masses=(14, 17), convergence=30, maker=None):
    return Placement(
        region("bbh", chirp_masses), band, maker or model("bbh", "aligned"), False, 0.97, convergence, 1
    )


def exhaustive(band, proposals, kappa, bank_list, step=1 / 8):
    """LAL's waveforms and full transforms, for the three templates that a coarse grid likes best."""
    (bank,), grid = bank_list, band.uniform(1.0)
    waves, seen = bank.sample(grid), project(proposals.sample(grid), np.cos(kappa), np.sin(kappa))
    template = functools.cache(lambda row: whitened_spectrum(band, bank, row, step))
    matches = []
    for n, angle in enumerate(kappa):
        signal = np.array([np.cos(angle), np.sin(angle)]) @ whitened_spectrum(band, proposals, n, step)
        rows = np.argsort(-grid_matches(seen[n : n + 1], waves))[:3]
        matches.append(max(reference_match(signal, *template(row)) for row in rows))
    return np.array(matches)


@pytest.mark.parametrize(
    ("name", "chirp_masses", "kind"),
    [("bbh", (15, 16), "aligned"), ("bbh", (15, 16), "precessing"), ("nsbh", (5.2, 5.25), "precessing")],
)
def test_verdicts_agree_with_an_exhaustive_search(band, name, chirp_masses, kind):
    bank = banks(name, chirp_masses)[kind == "precessing"][::3]
    proposals, minimal_match = (
        random_templates(name, chirp_masses, kind, 200, 5),
        0.97 if kind == "aligned" else 0.9,
    )
    kappa = np.random.default_rng(0).uniform(0, np.pi, 200)
    covered = Coverage(band, PhaseSpace(band, proposals), proposals.models[0], minimal_match, bank).covers(
        proposals.binaries, kappa
    )
    matches = exhaustive(band, proposals, kappa, [bank])
    assert 0.1 < covered.mean() < 0.95
    assert matches[covered].min() > minimal_match - 0.001  # a false "covered" leaves a hole
    assert np.mean(matches[~covered] > minimal_match) < 0.1  # a miss only adds a template


@pytest.mark.parametrize("name", ["IMRPhenomD", "IMRPhenomXAS"])
def test_a_bank_covers_its_space_without_crowding(band, name):
    bank, _ = place(job(band, maker=Model(name)))
    assert contains(region("bbh", (14, 17)), bank.binaries).all()
    fresh = random_templates("bbh", (14, 17), "aligned", 200, 7, Model(name))
    assert np.mean(exhaustive(band, fresh, np.zeros(200), [bank]) >= 0.97) > 0.92
    waves = bank.sample(band.uniform(1.0))
    earlier = np.array([grid_matches(waves[n : n + 1, :2], waves[:n]).max() for n in range(1, len(bank))])
    assert np.mean(earlier > 0.972) < 0.02


def test_it_stops_at_the_first_ten_acceptances_that_took_too_long(band):
    placement = job(band, convergence=20)
    bank, progress = place(placement)
    low, high = placement.space.extent()["chirp_mass"]
    stretch = replace(placement, space=replace(placement.space, chirp_mass=(low, high)))
    proposed = np.concatenate(
        [stretch.propose(2048, start)[0] for start in range(0, progress.proposals, 2048)]
    )
    numbers = np.flatnonzero(np.isin(proposed["mass1"], bank.binaries["mass1"]))
    assert len(numbers) == len(bank)
    assert progress.proposals - 1 - numbers[-11] == 201
    assert (numbers[11:] - numbers[:-11]).max() <= 201


def test_only_new_templates_come_out_of_a_seeded_job(band):
    first, _ = place(job(band, convergence=100))
    assert len(place(job(band, convergence=30), first)[0]) < 0.1 * len(first)


def test_the_heavy_end_of_a_wide_range_converges_too(band):
    bank, _ = place(job(band, (8, 44)))
    heavy = random_templates("bbh", (34, 44), "aligned", 100, 3)
    assert (
        np.mean(exhaustive(band, heavy, np.zeros(100), [bank[chirp_mass(bank.binaries) > 20]]) >= 0.97) > 0.92
    )


def test_any_progress_resumes_to_the_same_bank(band):
    placement, seeds, progress = (
        job(band, (9, 14), 100),
        random_templates("bbh", None, "aligned", 0),
        Progress(),
    )
    snapshots = [copy.deepcopy(state) for state in placement.run(seeds, progress, Failures(0))]
    assert len({state.stretch for state in snapshots}) == 2
    for state in snapshots[:: len(snapshots) // 3]:
        list(placement.run(seeds, state, Failures(0)))
        assert np.array_equal(np.concatenate(state.accepted), np.concatenate(progress.accepted))


@given(st.integers(0, 2**32), st.floats(0.05, 2), st.integers(0, 400))
def test_the_index_finds_exactly_the_entries_in_a_shell(seed, outer, oldest):
    points = (
        np.random.default_rng(seed).standard_normal((801, DIMENSIONS)) * 0.5 ** np.arange(DIMENSIONS)
    ).astype(np.float32)
    index = Index.empty(2)
    for start in (0, 400):
        index = index.with_room(400)
        insert(index, points, start, start + 400)
    found = np.empty((3, 2000), np.int32)
    count = entries_in_shell(index, points[-1], outer / 3, outer, oldest, found)
    distance = np.linalg.norm(points[:-1] - points[-1], axis=1)
    assert (
        sorted(found[0, :count])
        == np.flatnonzero((distance >= outer / 3) & (distance < outer) & (np.arange(800) >= oldest)).tolist()
    )
    assert (np.diff(distance[found[0, :count]] ** 2) > -(outer**2) / 31).all()


def test_bands_tile_the_space_and_share_out_the_coarse_bank():
    space, coarse = region("nsbh"), random_templates("nsbh", None, "aligned", 1200).binaries
    cells = [
        replace(space, chirp_mass=masses, mass_ratio=ratios)
        for masses, ratios in split(space, coarse, 4, 3, True)
    ]
    assert [contains(cell, coarse).sum() for cell in cells] == [100] * 12
    fresh = random_templates("nsbh", None, "aligned", 5000, 1).binaries
    assert (sum(contains(cell, fresh).astype(int) for cell in cells) == 1).all()
    assert mass_ratio(fresh).max() > 14
    widths = [high - low for (low, high), _ in split(space, coarse[:0], 5, 1, False)]
    assert widths == pytest.approx([widths[0]] * 5)


def test_precessing_proposals_carry_only_the_spins_of_their_model(band):
    binaries = banks("nsbh", (5.2, 5.25))[1].binaries
    assert not any(binaries[f"spin2{axis}"].any() for axis in "xyz")
    assert Templates.of(binaries, model("nsbh", "precessing")).sample(band.sparse(16)).any(axis=(1, 2)).all()


def test_placing_with_a_kernel_loads_nothing_of_scipy(tmp_path):
    """That would be a third of the start-up."""
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "skymax",
        "place",
        "--space",
        "nsbh",
        "--kind",
        "aligned",
    ]
    command += ["--mchirp", "4", "4.01", "--output", str(tmp_path / "bank.hdf")]
    subprocess.run(command, check=True, capture_output=True)  # fills the kernels' cache
    imports = subprocess.run(command, check=True, capture_output=True, text=True).stderr
    assert "skymax.bank.placement" in imports
    assert not re.findall(r"scipy\.(?:linalg|special|fft)", imports)
