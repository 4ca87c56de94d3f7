from functools import partial

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

from skymax.formats.noise_curve import read_noise_curve

FREQUENCIES = np.arange(2049) / 2
PSD = 1e-46 * (1 + (40 / np.maximum(FREQUENCIES, 10)) ** 8)
DYNAMIC_RANGE = 2.0**69
read_psd = partial(read_noise_curve, amplitude=False, band=(30, 1024))


@pytest.fixture
def spectra(hdf_file):
    def make(datasets, axis=None, **attributes):
        path = hdf_file(datasets, **attributes)
        with h5py.File(path, "a") as file:
            for name in datasets:
                file[name].attrs.update(axis or {"delta_f": 0.5})
        return path

    return make


@pytest.mark.parametrize(
    ("name", "first", "axis"),
    [
        ("data", 0, None),
        ("my/group", 0, None),
        ("H1", 0, None),
        ("psd", 20, {"x0": 10.0, "dx": 0.5, "xunit": "Hz", "channel": "H1:STRAIN"}),
        ("psd", 20, {"xindex": FREQUENCIES[20:], "xunit": "Hz"}),
    ],
)
def test_pycbc_and_gwpy_series(spectra, name, first, axis):
    curve = read_psd(spectra({name: PSD[first:]}, axis), detector="H1")
    assert_allclose(curve(FREQUENCIES[60:]), PSD[60:])


def test_merged_psds_are_chosen_unscaled_and_averaged(spectra, refusal):
    factors = {"H1/psds/0": 1, "H1/psds/1": 3, "L1/psds/0": 5}
    stored = {name: (n * PSD * DYNAMIC_RANGE**2).astype(np.float32) for name, n in factors.items()}
    path = spectra(stored, dynamic_range_factor=DYNAMIC_RANGE)
    assert "no noise curves for V1" in refusal(read_psd, path, detector="V1")
    for detector, factor in (("H1", 1.5), ("L1", 5)):
        assert_allclose(read_psd(path, detector=detector)(FREQUENCIES[60:]), factor * PSD[60:], rtol=1e-6)


def test_unusable_series(spectra, refusal):
    assert "2 noise curves for H1" in refusal(read_psd, spectra({"a": PSD, "b": PSD}), detector="H1")
    assert "complex128" in refusal(read_psd, spectra({"data": PSD + 0j}))
    assert "those of an ASD" in refusal(read_psd, spectra({"data": np.sqrt(PSD)}))
    assert "different frequencies" in refusal(read_psd, spectra({"H1/psds/0": PSD, "H1/psds/1": PSD[:9]}))


def test_real_psds(real_file):
    for detector in ("H1", "L1"):
        curve = read_psd(real_file(f"challenge/{detector}-psd-0.hdf"), detector=detector)
        assert 1e-47 < curve(np.array([150.0])) < 1e-46
