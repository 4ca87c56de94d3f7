import numpy as np
import pytest
from scipy import fft
from study import harmonic_templates, random_templates

from skymax.filter.chisq import power_chisq
from skymax.filter.chunks import ChunkData, DetectorData
from skymax.filter.follow_up import loudest_near
from skymax.filter.local_data import local_data
from skymax.filter.reference import is_found, reference_filter
from skymax.filter.running import filter_excerpts
from skymax.filter.triggers import Triggers
from skymax.physics.grid import NoiseBand
from skymax.physics.noise_curve import NoiseCurve
from skymax.strain.chunks import CHUNK_S
from skymax.strain.conditioning import condition
from skymax.strain.simulating import noise_chunk
from skymax.strain.whitened import Excerpt, band_bins
from skymax.waveforms.failures import Failures
from skymax.waveforms.waves import polarisations

CASES = [("bbh", (6, 30)), ("nsbh", (2.5, 4))]


def whitened(band, seconds=128):
    return condition(noise_chunk(band, 3, "H1", 0, seconds), band.f_lower, band.f_upper, band.curve)


@pytest.mark.parametrize(("name", "masses"), CASES)
def test_harmonics_in_lanes_give_the_references_triggers(band, name, masses):
    templates = harmonic_templates(name, masses, 60)
    excerpt = Excerpt.from_periodic(noise_chunk(band, 1, "H1", 0, 64), band)
    (found,) = filter_excerpts(templates, band, [excerpt], 4.0, 1.0, Failures(0))
    wanted = reference_filter(templates, band, excerpt, 4.2, 1.0)
    assert len(wanted) > 100
    assert is_found(wanted, found).mean() > 0.98
    assert np.linalg.norm(found.complex_snr, axis=1) == pytest.approx(found.snr, rel=1e-4)
    assert set(np.count_nonzero(found.complex_snr, axis=1)) == {1, 2, 3}


def test_a_harmonic_templates_reduced_chisq_has_mean_one(band):
    templates, data = harmonic_templates("bbh", (6, 12), 20), whitened(band)
    found = filter_excerpts(templates, band, data.excerpts(8), 4.0, 1.0, Failures(0))[0]
    reduced = power_chisq(templates, band, data.excerpt, data.series.start, found, 16).reduced
    assert len(reduced) > 250
    assert reduced.mean() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(("name", "masses"), [("bbh", (20, 22)), ("bbh", (4, 4.05)), ("nsbh", (1.6, 1.601))])
def test_local_data_give_the_overlaps_of_a_long_transform(name, masses):
    """The curve has a line far narrower than the local grid's cells."""
    curve = NoiseCurve.from_lal()
    band = NoiseBand(
        NoiseCurve("", curve.frequencies, curve.psd * (1 + 300 * (abs(curve.frequencies - 60.3) < 0.2)))
    )
    templates, data, seconds = random_templates(name, masses, "precessing", 1), whitened(band), 90.3217
    (grid,), (short,) = local_data([data], band, np.array([data.series.start + seconds]), templates, 0.1)
    bins, fine = band_bins(band, 128)
    long = data.excerpt(data.series.start, 128)[bins] * np.exp(2j * np.pi * fine.frequencies * seconds)
    found = []
    for own, spectrum in ((grid, short), (fine, long)):
        plus = polarisations(templates.sample(own))[:, 0]
        lags = np.exp(2j * np.pi * np.outer(own.frequencies, np.linspace(-0.1, 0.1, 41)))
        found.append((plus.conj() * spectrum) @ lags / np.linalg.norm(plus, axis=1, keepdims=True))
    assert len(grid) * 16 <= len(fine)
    assert np.abs(found[1]).max() > 2
    assert np.abs(found[0] - found[1]).max() < 0.15


def test_the_snr_at_chosen_times_is_that_of_one_long_series(band):
    template, data = random_templates("bbh", (8, 9), "aligned", 1), whitened(band, 256)
    bins, grid = band_bins(band, 256)
    plus = polarisations(template.sample(grid))[0, 0]
    spectrum = data.excerpt(data.series.start, 256)[bins] * plus.conj() / np.linalg.norm(plus)
    series = np.abs(fft.ifft(spectrum, 8192 * 256, norm="forward"))
    samples = np.random.default_rng(0).integers(10 * 1024, 250 * 1024, 200)
    blocks = DetectorData(
        [ChunkData(int(data.series.start // CHUNK_S), data, Triggers.join([]), Triggers.join([]), {})]
    )
    found = loudest_near(blocks, template, data.series.start + samples / 1024, 16 / 1024)
    near = 8 * samples[:, None] + np.arange(-128, 129)
    inside = np.abs(series[near].argmax(axis=1) - 128) < 120
    assert found.snr[inside] == pytest.approx(series[near].max(axis=1)[inside], abs=0.05)
    assert found.snr == pytest.approx(
        series[np.rint((found.end_time - data.series.start) * 8192).astype(int)], abs=0.2
    )
