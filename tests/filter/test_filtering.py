from dataclasses import replace

import numpy as np
import pytest
from scipy import signal
from study import model, random_templates, region

from skymax.filter import peaks
from skymax.filter.reference import is_found, reference_filter
from skymax.filter.running import filter_excerpts
from skymax.filter.transform import correlate, pack_filter, plan
from skymax.physics.distribution import crossing_rate
from skymax.physics.grid import NoiseBand
from skymax.physics.network import response
from skymax.physics.noise_curve import NoiseCurve
from skymax.physics.parameters import make_binaries
from skymax.physics.population import draw_injections
from skymax.significance.template_shapes import template_shapes
from skymax.strain.injecting import whitened_signal
from skymax.strain.simulating import noise_chunk
from skymax.strain.whitened import Excerpt, band_bins
from skymax.waveforms.failures import Failures
from skymax.waveforms.filters import make_filters
from skymax.waveforms.model import Model
from skymax.waveforms.snr_rule import SKY_MAXED
from skymax.waveforms.templates import Templates
from skymax.waveforms.waves import polarisations


def noise(band, duration=64, chunk=0):
    return Excerpt.from_periodic(noise_chunk(band, 1, "H1", chunk, duration), band)


def fast(templates, band, excerpt, threshold):
    return filter_excerpts(templates, band, [excerpt], threshold, 1.0, Failures(0))[0]


@pytest.mark.parametrize("size", [64, 4096, 32768])
def test_the_lane_transform_is_numpys(size):
    rng, transform = np.random.default_rng(size), plan(size)
    data, filters = (
        rng.standard_normal((2, size)).astype(np.float32),
        rng.integers(-99, 99, (16, 2, size)).astype(np.float32),
    )
    packed = np.zeros((size // 8, 8, 2, 16), np.int16)
    for lane in range(16):
        pack_filter(filters[lane], np.float32(1), lane, packed)
    expected = np.fft.ifft((data[0] + 1j * data[1]) * (filters[:, 0] - 1j * filters[:, 1]), norm="forward").T
    level = 3 * np.abs(expected).mean()
    correlate(
        data,
        packed,
        np.array([[1] * 16, [2] * 16], np.float32) / np.float32(level**2),
        SKY_MAXED,
        transform,
    )
    at = transform.place[:, None] + np.arange(16)
    assert np.abs(transform.work[at] + 1j * transform.work[at + 16] - expected).max() < 1e-5 * level
    paired = np.abs(expected[:, :8]) + np.abs(expected[:, 8:])
    assert np.array_equal(transform.hits[:, None] >> np.arange(8) & 1, paired > level)


def test_finds_the_references_triggers(band):
    cases = [
        ("bbh", (7, 8), "aligned"),
        ("bbh", (7, 8), "precessing"),
        ("bbh", (2, 44), "precessing"),
        ("bbh", (25, 44), "precessing"),
        ("nsbh", (1.4, 1.8), "aligned"),
        ("nsbh", (1.4, 1.8), "precessing"),
        ("nsbh", (2.9, 5), "precessing"),
    ]
    found, real = [], []
    for chunk, case in enumerate(cases):
        templates, excerpt = random_templates(*case, 24), noise(band, 64, chunk)
        ours, plain = (
            fast(templates, band, excerpt, 4.2),
            reference_filter(templates, band, excerpt, 4.15, 1.0),
        )
        found += is_found(plain[plain.snr > 4.4], ours).tolist()
        real += is_found(ours, plain).tolist()
    assert len(found) > 600
    assert np.mean(found) >= 0.99
    assert np.mean(real) >= 0.98


@pytest.mark.parametrize(("name", "chirp_mass"), [("bbh", (7, 8)), ("nsbh", (2, 2.1))])
def test_no_time_is_special_at_block_or_chunk_edges(band, name, chirp_mass):
    template, excerpt = random_templates(name, chirp_mass, "precessing", 1, 3), noise(band, 32)
    bins, grid = band_bins(band, 32)
    wave = polarisations(template.sample(grid))[0].sum(axis=0)
    delays = np.concatenate([np.arange(0.003, 32, 0.171), [1e-5, 32 - 1e-5, 4e-4, 32 - 4e-4]])
    excerpts = []
    for delay in delays:
        spectrum = np.zeros_like(excerpt.spectrum)
        spectrum[bins] = 6 * wave / np.linalg.norm(wave) * np.exp(-2j * np.pi * grid.frequencies * delay)
        excerpts.append(replace(excerpt, spectrum=spectrum))
    for delay, triggers in zip(
        delays, filter_excerpts(template, band, excerpts, 5.8, 1.0, Failures(0)), strict=True
    ):
        assert triggers.snr == pytest.approx([6], rel=0.01)
        assert abs((triggers.end_time[0] - excerpt.start - delay + 16) % 32 - 16) < 1e-4


@pytest.mark.parametrize("snr", [25, 3000])
def test_an_injection_comes_back_with_its_snr_and_time(band, snr):
    excerpt, maker = noise(band), model("bbh", "signal")
    injection = replace(
        draw_injections(region("bbh", (6, 7)), np.random.default_rng(2), 1),
        tc=np.array([excerpt.start + 40.123]),
    )
    added = whitened_signal(injection, maker, "L1", band, excerpt)
    loud = replace(excerpt, spectrum=excerpt.spectrum + added * (snr / np.linalg.norm(added)))
    triggers = fast(Templates.of(injection.binaries, maker), band, loud, 5)
    best = np.argmax(triggers.snr)
    assert triggers.snr[best] == pytest.approx(snr, abs=3, rel=1e-3)
    assert triggers.end_time[best] == pytest.approx(
        injection.tc[0] + response("L1", injection)[2][0], abs=5e-4
    )


@pytest.mark.parametrize("kind", ["aligned", "precessing"])
def test_triggers_carry_their_complex_snr_and_sigma(band, kind):
    templates, excerpt = random_templates("bbh", (7, 12), kind, 12), noise(band)
    triggers, (bins, grid) = fast(templates, band, excerpt, 4.2), band_bins(band, 64)
    waves = templates[triggers.template_id].sample(grid)
    shifted = excerpt.spectrum[bins] * np.exp(
        2j * np.pi * np.outer(triggers.end_time - excerpt.start, grid.frequencies)
    )
    overlaps = np.einsum("nf,nhf->nh", shifted, polarisations(make_filters(waves, SKY_MAXED)[0]).conj())
    assert len(triggers) > 15
    assert np.abs(triggers.complex_snr).sum(axis=1) == pytest.approx(triggers.snr, rel=1e-3)
    assert np.abs(triggers.complex_snr - overlaps).max() < 0.1
    assert triggers.sigma == pytest.approx(np.sqrt((waves**2).sum(axis=(1, 2)) / 2), rel=0.005)


def test_a_very_loud_signal_adds_few_peaks_to_refine(band, monkeypatch):
    excerpt, templates = noise(band), random_templates("bbh", (3, 8), "precessing", 16)
    bins, grid = band_bins(band, 64)
    wave = polarisations(random_templates("nsbh", (2, 2.1), "precessing", 1).sample(grid))[0, 0]
    excerpt.spectrum[bins] += 1e4 * wave / np.linalg.norm(wave)
    refined = []

    def counting(*arguments):
        refined.append(peaks.find_peaks(*arguments))
        return refined[-1]

    monkeypatch.setattr("skymax.filter.filtering.find_peaks", counting)
    ours, plain = fast(templates, band, excerpt, 5), reference_filter(templates, band, excerpt, 5, 1.0)
    assert sum(map(len, refined)) < 16 * 64 * 2
    for row in range(16):
        assert ours.snr[ours.template_id == row].max() == pytest.approx(
            plain.snr[plain.template_id == row].max(), rel=0.01
        )


@pytest.mark.parametrize(
    ("curve", "f_lower", "f_upper", "name"),
    [
        ("aLIGOZeroDetHighPower", 20.5, 2048, "IMRPhenomPv2"),
        ("aLIGOEarlyLowSensitivityP1200087", 40, 300, "IMRPhenomPv2"),
        ("aLIGOEarlyHighSensitivityP1200087", 30, 1024, "IMRPhenomXP"),
        ("aLIGOEarlyHighSensitivityP1200087", 30, 1024, "SpinTaylorT5"),
    ],
)
def test_other_bands_and_models(curve, f_lower, f_upper, name):
    band = NoiseBand(NoiseCurve.from_lal(curve), f_lower, f_upper)
    templates, excerpt = random_templates("bbh", (4, 9), "precessing", 8, maker=Model(name)), noise(band)
    plain = reference_filter(templates, band, excerpt, 4.4, 1.0)
    assert len(plain) > 15
    assert is_found(plain, fast(templates, band, excerpt, 4.2)).mean() >= 0.95


@pytest.mark.parametrize(
    ("curve", "f_lower", "name", "space", "masses", "duration"),
    [
        ("EinsteinTelescopeP1600143", 3, "IMRPhenomPv2", "bbh", (35, 43), 256),
        ("EinsteinTelescopeP1600143", 5, "IMRPhenomXP", "bbh", (25, 43), 128),
        ("CosmicExplorerP1600143", 5.5, "IMRPhenomD", "bbh", (25, 43), 128),
        ("aLIGO175MpcT1800545", 20, "IMRPhenomXP", "nsbh", (3, 4), 64),
        ("aLIGO175MpcT1800545", 20, "IMRPhenomXAS", "nsbh", (2, 4), 128),
    ],
)
def test_todays_and_tomorrows_detectors(curve, f_lower, name, space, masses, duration):
    band, maker = NoiseBand(NoiseCurve.from_lal(curve), f_lower), Model(name)
    templates = random_templates(
        space, masses, "precessing" if maker.precesses else "aligned", 16, maker=maker
    )
    excerpt = noise(band, duration)
    plain = reference_filter(templates, band, excerpt, 4.4, 1.0)
    assert len(plain) > 25
    assert is_found(plain, fast(templates, band, excerpt, 4.2)).mean() >= 0.97


def test_the_trigger_rate_is_rices(band):
    for kind in ("aligned", "precessing"):
        templates = random_templates("nsbh", None, kind, 600)
        expected = 512 * crossing_rate(5.0, *template_shapes(templates, band)).sum()
        assert len(fast(templates, band, noise(band, 512), 5.0)) == pytest.approx(
            expected, abs=4 * np.sqrt(expected)
        )


def test_the_noise_has_the_psd_that_was_asked_for(band):
    strain = noise_chunk(band, 1, "H1", 0, 512)
    frequencies, psd = signal.welch(strain.samples, strain.sample_rate, nperseg=4 * 2048)
    inside = (frequencies >= 30) & (frequencies < 1000)
    ratio = (psd[inside] / band.curve(frequencies[inside])).reshape(20, -1).mean(axis=1)
    assert ratio == pytest.approx(1, abs=0.025)


def test_chunks_are_reproducible_and_independent(band):
    keys = [(1, "H1", 0), (1, "L1", 0), (1, "H1", 1), (2, "H1", 0), (1, "H1", 0)]
    white = [Excerpt.from_periodic(noise_chunk(band, *key, 16), band).spectrum for key in keys]
    assert np.array_equal(white[0], white[-1])
    assert np.abs(np.corrcoef(white[:-1]) - np.eye(4)).max() < 0.03


def test_an_empty_bank_and_quiet_data_give_no_triggers(band):
    templates = random_templates("bbh", (7, 8), "aligned", 3)
    assert (
        len(fast(templates[:0], band, noise(band, 16), 5))
        == len(fast(templates, band, noise(band, 16), 9))
        == 0
    )


def test_templates_that_end_below_the_band_are_failures_and_raise_no_triggers(band):
    """These end in the hertz below the band over which filters fade, and are filtered first."""
    heavy = make_binaries(np.linspace(74, 84, 25), np.linspace(74, 84, 25))
    good = random_templates("nsbh", (4, 4.1), "aligned", 300)
    templates, failures = Templates.of(np.concatenate([heavy, good.binaries]), good.models[0]), Failures(0.1)
    (triggers,) = filter_excerpts(templates, band, [noise(band, 16)], 4.5, 1.0, failures)
    assert failures.failed == 25
    assert triggers.template_id.min() >= 25
    assert triggers.snr.max() < 7
