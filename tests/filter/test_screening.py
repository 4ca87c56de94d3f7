"""The screened filter, against the textbook filter, the plain one, and noise drawn outright."""

from dataclasses import replace

import numpy as np
import pytest
from study import model, o4_band, random_templates

from skymax.filter.blocks import Blocking, Dechirper
from skymax.filter.filtering import Filter
from skymax.filter.grouping import Grouper, newtonian_phase
from skymax.filter.reference import is_found, reference_filter
from skymax.filter.running import FilterRun
from skymax.filter.screening.levels import parent_levels
from skymax.filter.singles import power_of
from skymax.filter.triggers import Triggers
from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import make_binaries
from skymax.strain.simulating import noise_chunk
from skymax.strain.sources import ExcerptGroup, Prepared
from skymax.strain.whitened import Excerpt, band_bins
from skymax.waveforms.basis import HARMONICS
from skymax.waveforms.failures import Failures
from skymax.waveforms.model import Model
from skymax.waveforms.snr_rule import SKY_MAXED
from skymax.waveforms.templates import Templates
from skymax.waveforms.waves import polarisations


def noise(band, duration, chunk=0):
    return Excerpt.from_periodic(noise_chunk(band, 5, "H1", chunk, duration), band)


def bank_of(kind, count):
    if kind == "nsbh":
        return random_templates("nsbh", (3.5, 3.52), "aligned", count)
    templates = random_templates("bbh", (8, 10), "aligned" if kind == "aligned" else "precessing", count)
    if kind == "harmonic":
        return Templates.of(templates.binaries, replace(model("bbh", "precessing"), basis=HARMONICS))
    return templates


def screened(bank, band, excerpt, threshold, lost=0.01, failures=None):
    runner = Filter(bank, band, [excerpt], threshold, 1.0, lost, failures or Failures(0))
    screens = {group: runner.screen(group) for group in Grouper(bank, band).to_screen()}
    assert all(screens.values())
    return Triggers.join([runner.run(group, screen)[0] for group, screen in screens.items()])


def plain(bank, band, excerpt, threshold):
    """The plain filter's triggers, with next to none lost, except those at the very threshold."""
    runner = Filter(bank, band, [excerpt], threshold, 1.0, 1e-4, Failures(0))
    triggers = Triggers.join([runner.run(group)[0] for group in Grouper(bank, band).plain()])
    return triggers[power_of(triggers, bank.rule) > (threshold + 0.01) ** 2]


def is_kept(wanted, found, excerpt, within=0.01):
    """Whether each `wanted` trigger's window has one of its template that is as loud, to that share.

    A peak can have two lobes of nearly one height, and either will do. The data are periodic.
    """
    rows, others = np.nonzero(wanted.template_id[:, None] == found.template_id)
    is_near = (wanted.end_time[rows] - found.end_time[others] + 1) % excerpt.duration < 2
    is_as_loud = found.snr[others] > (1 - within) * wanted.snr[rows]
    return np.isin(np.arange(len(wanted)), rows[is_near & is_as_loud])


def add(excerpt, band, wave, snr, seconds):
    bins, grid = band_bins(band, excerpt.duration)
    excerpt.spectrum[bins] += (
        snr * wave / np.linalg.norm(wave) * np.exp(-2j * np.pi * grid.frequencies * seconds)
    )


@pytest.mark.parametrize("duration", [16, 45])
def test_the_dechirped_series_is_one_long_transform(band, duration):
    excerpt, dechirper = noise(band, duration), Dechirper(band)
    bins, grid = band_bins(band, duration)
    spectrum = np.zeros(dechirper.rate * duration, complex)
    weighted = excerpt.spectrum[bins] * grid.whitening * grid.frequencies ** (-7 / 6) * 1e-20
    first = bins.start - dechirper.f_start * duration
    spectrum[first : first + len(grid)] = weighted * np.exp(
        3j * newtonian_phase(grid.frequencies, band.f_lower)
    )
    expected = np.fft.ifft(spectrum, norm="forward")
    assert np.linalg.norm(dechirper.series(excerpt, 3.0) - expected) < 0.02 * np.linalg.norm(expected)


@pytest.mark.parametrize(
    ("rule", "norms", "overlaps"),
    [
        (SKY_MAXED._replace(most_filters=1), [1.0], [[0.88]]),
        (SKY_MAXED, [0.9, 0.436], [[0.9, 0.1j], [-0.1, 0.8]]),
        (HARMONICS.rule, [1.0] * 3, np.diag([0.95, 0.9j, 0.8])),
    ],
)
def test_a_level_loses_its_share_of_triggers_that_are_drawn_outright(rule, norms, overlaps):
    rng, overlaps, threshold, lost = np.random.default_rng(1), np.array(overlaps, complex), 5.5, 0.02
    (level,) = parent_levels(rule, np.array([threshold]), np.array([norms]), overlaps[None], 0.0, lost)
    # Noise is drawn twice as loud, and weighted back, so that many draws trigger.
    outputs = 2 * rng.standard_normal((400_000, 2 * len(norms))).view(complex)
    outputs = outputs[rule.snr(outputs * norms, axis=1) > threshold]
    weights = np.exp(-3 / 8 * np.sum(np.abs(outputs) ** 2, axis=1))
    unseen = np.linalg.cholesky(np.eye(len(norms)) - overlaps @ overlaps.conj().T)
    fresh = rng.standard_normal((len(outputs), 2 * len(norms))).view(complex)
    parent = np.linalg.norm(outputs @ overlaps.T + fresh @ unseen.T, axis=1)
    assert lost / 3 < np.average(parent < level, weights=weights) < 1.1 * lost


@pytest.mark.parametrize("kind", ["aligned", "nsbh", "sky-maxed", "harmonic"])
def test_screening_finds_the_textbook_filters_triggers(band, kind):
    bank, excerpt = bank_of(kind, 300), noise(band, 64)
    exact = reference_filter(bank[:40], band, excerpt, 4.35, 1.0)
    ours = screened(bank, band, excerpt, 4.3, lost=1e-3)
    assert len(exact) > 60
    assert is_found(exact, ours).mean() > 0.98
    assert np.sum(~is_kept(exact, ours, excerpt)) <= 1 + 0.01 * len(exact)


@pytest.mark.parametrize(
    ("kind", "threshold"), [("aligned", 4.8), ("nsbh", 4.8), ("sky-maxed", 5.0), ("harmonic", 4.8)]
)
def test_screening_loses_no_more_than_it_is_allowed_and_uses_what_it_is(band, kind, threshold):
    bank, excerpt = bank_of(kind, 600), noise(band, 1024)
    exact = plain(bank, band, excerpt, threshold)
    lost = [
        1 - is_kept(exact, screened(bank, band, excerpt, threshold, share), excerpt).mean()
        for share in (0.01, 0.2)
    ]
    assert len(exact) > 3000
    assert lost[0] < 0.01
    assert 3 * lost[0] < lost[1] < 0.2


@pytest.mark.parametrize("kind", ["aligned", "harmonic"])
@pytest.mark.parametrize("seed", range(3))
def test_loud_signals_and_glitches_lose_no_loud_trigger_and_spoil_only_their_own_time(band, kind, seed):
    rng, bank, excerpt = np.random.default_rng(seed), bank_of(kind, 200), noise(band, 256, seed)
    _, grid = band_bins(band, 256)
    signal = polarisations(random_templates("bbh", (8, 10), "precessing", 3).sample(grid))[seed, 0]
    blip = np.exp(-(np.log(grid.frequencies / rng.uniform(50, 200)) ** 2))
    # One of them lies across the join of the periodic data.
    times = np.array([rng.uniform(50, 60), rng.uniform(120, 130), -0.01])
    for wave, seconds in zip((signal, blip, signal), times, strict=True):
        add(excerpt, band, wave, np.exp(rng.uniform(np.log(10), np.log(300))), seconds)
    exact = plain(bank, band, excerpt, 8)
    assert len(exact) > 50
    ours = screened(bank, band, excerpt, 5.5)
    assert is_kept(exact, ours, excerpt, within=0.02).all()
    runner, dechirper = Filter(bank, band, [excerpt], 5.5, 1.0, 0.01, Failures(0)), Dechirper(band)
    group = max(Grouper(bank, band).to_screen(), key=lambda group: len(group.rows))
    screen = runner.screen(group)
    _, spoilt = screen.run(dechirper.series(excerpt, group.chirp_time, screen.blocking.rate), dechirper.rate)
    # A transient that is too loud for int16 spoils the whole of each block that holds it.
    distance = np.abs((spoilt[:, :1] - times + 128) % 256 - 128)
    assert np.sum(distance.min(axis=0) < 2) >= 2
    assert distance.min(axis=1).max() < screen.blocking.size / screen.blocking.rate + 1


@pytest.mark.parametrize("snr", [25, 35, 50, 65, 130, 300, 3000])
def test_a_signal_that_overflows_int16_is_found_and_so_is_a_quiet_one_beside_it(band, snr):
    bank, excerpt = bank_of("aligned", 100), noise(band, 128, snr)
    waves = polarisations(bank[:2].sample(band_bins(band, 128)[1]))[:, 0]
    add(excerpt, band, waves[0], snr, 50 + 1 / snr)
    add(excerpt, band, waves[1], 9, 55)
    exact = plain(bank, band, excerpt, 7)
    assert np.sum(np.abs(exact.end_time - excerpt.start - 55) < 0.1) > 0
    assert is_kept(exact, screened(bank, band, excerpt, 5.5), excerpt, within=0.02).all()


def test_a_loud_signal_is_found_in_a_last_block_that_is_very_short(band):
    bank = bank_of("aligned", 100)
    (group,) = Grouper(bank, band).to_screen()
    step = Blocking.of(1024, group.duration, group.early, group.late).step / 1024
    duration = next(seconds for seconds in range(32, 300) if 0.1 < seconds % step < 0.2)
    excerpt = noise(band, duration)
    add(
        excerpt, band, polarisations(bank[:1].sample(band_bins(band, duration)[1]))[0, 0], 30, duration - 0.05
    )
    assert screened(bank, band, excerpt, 5.5).snr.max() == pytest.approx(30, abs=3)


def test_only_large_banks_and_long_data_at_high_thresholds_are_screened(band):
    def share_screened(count, duration, threshold):
        runner = Filter(
            bank_of("aligned", count), band, [noise(band, duration)], threshold, 1.0, 0.01, Failures(0)
        )
        groups = list(runner.groups())
        assert sorted(np.concatenate([group.rows for group, _ in groups])) == list(range(count))
        return sum(len(group.rows) for group, screen in groups if screen) / count

    assert share_screened(1000, 1024, 5.5) == 1
    assert (
        share_screened(5, 1024, 5.5) == share_screened(1000, 32, 5.5) == share_screened(1000, 1024, 3.5) == 0
    )


def test_a_template_that_cannot_be_made_spoils_no_family(band, monkeypatch):
    bank, excerpt, sample = bank_of("aligned", 300), noise(band, 256), Templates.sample
    exact, broken = plain(bank, band, excerpt, 4.5), bank.binaries["mass1"][::10]

    def failing(templates, grid):
        waves = sample(templates, grid)
        waves[np.isin(templates.binaries["mass1"], broken)] = np.nan
        return waves

    monkeypatch.setattr(Templates, "sample", failing)
    ours = screened(bank, band, excerpt, 4.5, failures=(failures := Failures(1.0)))
    assert failures.failed == 30
    assert (ours.template_id % 10).all()
    assert is_found(exact[exact.template_id % 10 > 0], ours).mean() > 0.99


def test_a_screened_run_resumes_to_the_same_triggers(band):
    bank = random_templates("bbh", (6, 10), "aligned", 1200)
    source = Prepared([ExcerptGroup(band, ["H1"], [noise(band, 1024)])])
    whole, stopped, resumed = (FilterRun(bank, source, 5.2, 1.0, Failures(0)) for _ in range(3))
    next(stopped.steps(band.f_lower))
    resumed.steps_done, resumed.found = stopped.steps_done, stopped.found
    expected, ours = whole.finish(band.f_lower)["H1"], resumed.finish(band.f_lower)["H1"]
    assert 1 < whole.steps_done < len(Grouper(bank, band).plain())
    assert len(expected) > 500
    assert np.array_equal(ours.end_time, expected.end_time)
    assert np.array_equal(ours.snr, expected.snr)


@pytest.mark.parametrize(("tilt", "is_shared"), [(0.03, True), (0.4, False)])
def test_a_screen_serves_other_noise_only_if_that_is_alike(band, tilt, is_shared):
    """The other noise is 30 times as quiet, and is tilted by a power of the frequency."""
    curve, bank = band.curve, bank_of("aligned", 600)
    other = NoiseBand(replace(curve, psd=curve.psd / 900 * (curve.frequencies / 100) ** tilt))
    (group, *_), excerpt = Grouper(bank, band).to_screen(), noise(other, 1024)
    screen = Filter(bank, band, [], 5.0, 1.0, 0.01, Failures(0)).screen(group)
    runner = Filter(bank, other, [excerpt], 5.0, 1.0, 0.01, Failures(0))
    adapted = runner.adapted(group, screen)
    assert (adapted.children is screen.children) == is_shared
    wanted = plain(bank, other, excerpt, 5.0)
    wanted = wanted[np.isin(wanted.template_id, group.rows)]
    assert len(wanted) > 500
    assert is_kept(wanted, runner.run(group, adapted)[0], excerpt).mean() > 0.985


def test_templates_that_fill_the_whole_band_lose_no_more_than_is_allowed():
    """They merge near 400 Hz, so the series' samples are too far apart for a parabola to find their peaks."""
    band, rng = NoiseBand(o4_band().curve, 20, 512), np.random.default_rng(0)
    binaries = make_binaries(
        rng.uniform(45, 60, 100), rng.uniform(8, 10, 100), spin1z=rng.uniform(0.9, 0.98, 100), f_ref=20.0
    )
    bank, excerpt = Templates.of(binaries, Model("IMRPhenomD")), noise(band, 1024)
    exact = plain(bank, band, excerpt, 4.5)
    assert len(exact) > 2000
    assert is_kept(exact, screened(bank, band, excerpt, 4.5), excerpt).mean() > 0.99
