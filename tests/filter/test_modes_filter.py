"""Templates with higher modes in the filter, whose filters then differ greatly in length."""

import numpy as np
import pytest
from modes_helpers import heavy_binaries, modes_templates
from study import o4_band

from skymax.filter.chisq import power_chisq
from skymax.filter.filtering import Filter
from skymax.filter.grouping import Grouper
from skymax.filter.local_data import local_data
from skymax.filter.reference import is_found, reference_filter
from skymax.filter.running import filter_excerpts
from skymax.filter.singles import power_of
from skymax.filter.triggers import Triggers
from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import make_binaries
from skymax.strain.conditioning import condition
from skymax.strain.simulating import noise_chunk
from skymax.strain.whitened import Excerpt, band_bins
from skymax.waveforms.failures import Failures
from skymax.waveforms.waves import polarisations

BAND = NoiseBand(o4_band().curve, 20, 512)


@pytest.fixture(scope="module")
def whitened():
    return condition(noise_chunk(BAND, 3, "H1", 0, 128), BAND.f_lower, BAND.f_upper, BAND.curve)


def test_the_triggers_are_the_references():
    binaries = np.concatenate([heavy_binaries(25, 0, (40, 300)), heavy_binaries(3, 0, (20, 22), (1, 1.1))])
    templates, excerpt = (
        modes_templates(binaries),
        Excerpt.from_periodic(noise_chunk(BAND, 1, "H1", 0, 64), BAND),
    )
    (found,) = filter_excerpts(templates, BAND, [excerpt], 3.6, 1.0, Failures(0))
    wanted = reference_filter(templates, BAND, excerpt, 3.8, 1.0)
    assert len(wanted) > 100
    assert is_found(wanted, found).mean() > 0.98
    assert {1, 5} <= set(np.count_nonzero(found.complex_snr, axis=1))


def test_screening_finds_them_too():
    bank = modes_templates(heavy_binaries(100, 1, (100, 110), (5, 6)))
    excerpt = Excerpt.from_periodic(noise_chunk(BAND, 1, "H1", 0, 64), BAND)
    runner, groups = (
        Filter(bank, BAND, [excerpt], 4.0, 1.0, 1e-3, Failures(0)),
        list(Grouper(bank, BAND).to_screen()),
    )
    found = Triggers.join([runner.run(group, runner.screen(group))[0] for group in groups])
    wanted = reference_filter(bank[:25], BAND, excerpt, 4.05, 1.0)
    assert sum(len(group.rows) for group in groups) == len(bank)
    assert len(wanted) > 40
    assert is_found(wanted, found).mean() > 0.95


def test_a_small_bank_of_widely_spread_masses_is_screened_with_all_its_modes():
    bank = modes_templates(heavy_binaries(150, 2, (80, 400), (4, 18)))
    excerpt = Excerpt.from_periodic(noise_chunk(BAND, 2, "H1", 0, 1024), BAND)
    groups = list(Filter(bank, BAND, [], 5.5, 1.0, 0.01, Failures(0)).groups(8192))
    assert sum(len(group.rows) for group, screen in groups if screen) > 0.8 * len(bank)
    runner, exact = (Filter(bank, BAND, [excerpt], 4.4, 1.0, lost, Failures(0)) for lost in (0.01, 1e-4))
    found = Triggers.join([runner.run(group, screen and runner.screen(group))[0] for group, screen in groups])
    wanted = Triggers.join([exact.run(group)[0] for group in Grouper(bank, BAND).plain()])
    wanted = wanted[power_of(wanted, bank.rule) > 4.41**2]
    assert len(wanted) > 1000
    assert is_found(wanted, found).mean() > 0.99


def test_a_template_of_one_filter_pays_nothing_for_its_long_faint_modes():
    (group,) = Grouper(modes_templates(make_binaries(8.0, 7.0, f_ref=20.0)), BAND).plain()
    assert group.filter_count == 1
    assert group.late - group.early < 1.5 < 6 < group.chirp_time


def test_small_groups_are_merged_and_still_have_room_for_every_template():
    bank = modes_templates(heavy_binaries(60, 3, (40, 300)))
    grouper = Grouper(bank, BAND)
    groups = grouper.plain()
    assert sorted(np.concatenate([group.rows for group in groups])) == list(range(len(bank)))
    assert len(groups) <= 10
    for group in groups:
        for row in group.rows:
            (alone,) = grouper.plain([row])
            assert alone.filter_count == group.filter_count
            assert alone.points / alone.duration <= group.points / group.duration
            assert alone.late - alone.early <= group.late - group.early + 1e-9


def test_the_reduced_chisq_has_mean_one(whitened):
    templates = modes_templates(heavy_binaries(10, 2, (60, 120), (4, 12)))
    found = filter_excerpts(templates, BAND, whitened.excerpts(32), 3.6, 1.0, Failures(0))[0]
    reduced = power_chisq(templates, BAND, whitened.excerpt, whitened.series.start, found, 16).reduced
    assert len(reduced) > 150
    assert reduced.mean() == pytest.approx(1, abs=0.06)


def test_local_data_give_each_modes_overlap_with_its_true_phase(whitened):
    template, seconds = modes_templates(make_binaries(70.0, 7.0, spin1x=0.5, f_ref=20.0)), 90.3217
    (grid,), (short,) = local_data(
        [whitened], BAND, np.array([whitened.series.start + seconds]), template, 0.1
    )
    bins, fine = band_bins(BAND, 128)
    long = whitened.excerpt(whitened.series.start, 128)[bins] * np.exp(
        2j * np.pi * fine.frequencies * seconds
    )
    overlaps = []
    for on, spectrum in ((grid, short), (fine, long)):
        waveforms = polarisations(template.sample(on))[0, :5]
        lags = np.exp(2j * np.pi * np.outer(on.frequencies, np.linspace(-0.1, 0.1, 21)))
        overlaps.append(
            (waveforms.conj() * spectrum) @ lags / np.linalg.norm(waveforms, axis=1, keepdims=True)
        )
    assert np.abs(overlaps[0] - overlaps[1]).max() < 0.15 < 2 < np.abs(overlaps[1]).max()
