import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from skymax.kernels import long_fft

# Lengths that are folded, and those that are too short, odd, or not a multiple of the rows.
LENGTHS = st.one_of(st.integers(120, 400).map(lambda n: 512 * n), st.integers(60_000, 70_000))
PRECISIONS = st.sampled_from([np.float32, np.float64])


def assert_equal_to_rounding(values, exact, precision):
    assert values.shape == exact.shape and values.real.dtype == precision
    assert np.abs(values - exact).max() < 100 * np.finfo(precision).eps * exact.std()


@given(LENGTHS, st.integers(0, 1000), PRECISIONS)
@settings(max_examples=25, deadline=None, derandomize=True)
def test_the_transforms_are_numpys(size, padding, precision):
    real, imaginary = np.random.default_rng(size).normal(size=(2, size - padding)).astype(precision)
    spectrum = np.fft.rfft(real.astype(float), size)
    assert_equal_to_rounding(long_fft.rfft(real, size), spectrum, precision)
    rounded = spectrum.astype(np.result_type(precision, 1j))
    assert_equal_to_rounding(long_fft.irfft(rounded), np.fft.irfft(spectrum), precision)
    exact = size * np.fft.ifft(real.astype(float) + 1j * imaginary, size)
    assert_equal_to_rounding(long_fft.unscaled_ifft(real + 1j * imaginary, size), exact, precision)
