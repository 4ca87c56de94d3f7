"""Scans of many short windows, against the exact SNR near each time."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from study import harmonic_templates, random_templates

from skymax.filter.chunks import ChunkData, DetectorData
from skymax.filter.follow_up import loudest_near
from skymax.filter.scanning import Scanner, Scans
from skymax.filter.triggers import Triggers
from skymax.strain.chunks import CHUNK_S
from skymax.strain.conditioning import condition
from skymax.strain.simulating import noise_chunk

WINDOW_S = 0.015
BANKS = {
    "aligned": lambda: random_templates("bbh", (5, 40), "aligned", 20),
    "long": lambda: random_templates("nsbh", (1.5, 3), "aligned", 5),
    "sky-maxed": lambda: random_templates("bbh", (6, 12), "precessing", 10),
    "harmonic": lambda: harmonic_templates("bbh", (6, 30), 10),
}


@pytest.mark.parametrize("kind", BANKS)
def test_a_scan_gives_each_windows_highest_snr(band, kind):
    whitened = condition(noise_chunk(band, 3, "H1", 0, 640), band.f_lower, band.f_upper, band.curve)
    none, start = Triggers.join([]), whitened.series.start
    data, bank = DetectorData([ChunkData(int(start // CHUNK_S), whitened, none, none, {})]), BANKS[kind]()
    # The times cross from one excerpt to the next, and then wrap round to the start.
    times, rng = start + 80 + (400 + 0.7 * np.arange(600)) % 550, np.random.default_rng(0)
    first, count, offset = (
        rng.integers(200, size=len(bank)),
        np.full(len(bank), 400),
        rng.normal(0, 0.1, len(bank)),
    )
    scans = Scans(np.arange(len(bank)), first, count, offset, 400 * rng.permutation(len(bank)))
    power = np.zeros(400 * len(bank), np.float32)
    Scanner(bank, band, np.ones((len(bank), bank.rule.most_filters))).fill(
        power, data, scans, times, WINDOW_S
    )
    for n in range(len(bank)):
        exact = loudest_near(data, bank[[n]], times[first[n] :][:400] + offset[n], WINDOW_S).snr
        error = np.sqrt(power[scans.output[n] :][:400]) - exact
        # The scan lacks 1.5% of the power, which scatters an SNR by 0.12. Those are the highest
        # frequencies, so noise also has fewer chances to peak in a window.
        assert -0.2 < error.mean() < 0.03
        assert error.std() < 0.2 < exact.std() / 2


@pytest.mark.parametrize("kind", ["aligned", "harmonic"])
def test_scans_that_share_a_template_give_what_each_gives_alone(band, kind):
    whitened = condition(noise_chunk(band, 3, "H1", 0, 200), band.f_lower, band.f_upper, band.curve)
    none, start = Triggers.join([]), whitened.series.start
    data, bank = DetectorData([ChunkData(int(start // CHUNK_S), whitened, none, none, {})]), BANKS[kind]()
    times, rng = start + 60 + 0.3 * np.arange(400), np.random.default_rng(0)
    first, count = rng.choice([0, 1, 150], 60), rng.choice([1, 249, 250], 60)
    scans = Scans(rng.integers(4, size=60), first, count, rng.normal(0, 0.1, 60), np.cumsum(count) - count)
    scanner = Scanner(bank, band, np.ones((len(bank), bank.rule.most_filters)))
    together, alone = np.zeros((2, count.sum()), np.float32)
    scanner.fill(together, data, scans, times, WINDOW_S)
    for n in range(len(scans)):
        scanner.fill(alone, data, scans[[n]], times, WINDOW_S)
    # A lone scan takes its own excerpt, whose samples fall elsewhere. That moves a peak's height a little.
    assert np.std(np.sqrt(together) - np.sqrt(alone)) < 0.1 < np.sqrt(alone).std() / 4


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(1, 20)), min_size=1), st.sets(st.integers(1, 49)))
def test_cut_scans_put_the_same_windows_in_the_same_places(runs, breaks):
    first, count = np.transpose(runs)
    scans = Scans(np.arange(len(runs)), first, count, np.zeros(len(runs)), np.cumsum(count) - count)
    cut = scans.cut_before(np.array(sorted(breaks), int))

    def windows(table):
        rows = zip(table.template, table.first, table.count, table.output, strict=True)
        return sorted((template, at + k, out + k) for template, at, size, out in rows for k in range(size))

    assert windows(cut) == windows(scans)
    assert not any(
        at < edge < at + size for at, size in zip(cut.first, cut.count, strict=True) for edge in breaks
    )
