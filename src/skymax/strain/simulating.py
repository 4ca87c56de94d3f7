"""Simulated Gaussian noise, as strain or already whitened."""

import numpy as np
from scipy import fft

from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import Array
from skymax.physics.population import START_GPS
from skymax.physics.randomness import stream
from skymax.strain.series import Strain
from skymax.strain.whitened import Excerpt


def noise_chunk(band: NoiseBand, seed: int, detector: str, chunk: int, duration: int) -> Strain:
    """Simulate `duration` seconds of one detector's noise, independent of every other chunk and detector.

    The noise is drawn in the frequency domain, so it is periodic: filtering spoils neither end, and every
    second counts as live time. It has the PSD of the band's curve from half of `f_lower` to `f_upper`.

    seed, detector, chunk: choose the random stream. The number `chunk` also sets the GPS start.
    """
    white = _white_spectrum(band, seed, detector, chunk, duration)
    rate = 2 * (len(white) - 1) // duration
    frequencies = fft.rfftfreq(rate * duration, 1 / rate)
    lowest = max(band.f_lower / 2, band.curve.frequencies[0])
    coloured = (frequencies >= lowest) & (frequencies <= band.f_upper)
    spectrum = np.zeros(len(frequencies), complex)
    spectrum[coloured] = white[coloured] * np.sqrt(band.curve(frequencies[coloured]) * duration / 4)
    return Strain(fft.irfft(spectrum) * rate, float(START_GPS + chunk * duration), float(rate))


def whitened_chunk(band: NoiseBand, seed: int, detector: str, chunk: int, duration: int) -> Excerpt:
    """Return the same noise as `noise_chunk`, already whitened, without ever colouring it."""
    first, end = np.ceil(np.array([band.f_lower, band.f_upper]) * duration).astype(int)
    spectrum = _white_spectrum(band, seed, detector, chunk, duration)[:end].astype(np.complex64)
    spectrum[:first], start = 0, float(START_GPS + chunk * duration)
    return Excerpt(spectrum, start, duration, np.array([[start, start + duration]]))


def _white_spectrum(band: NoiseBand, seed: int, detector: str, chunk: int, duration: int) -> Array:
    """Draw a chunk's spectrum, with unit variance in Re and in Im, up to its Nyquist frequency."""
    bins = 2 ** int(np.ceil(np.log2(band.f_upper))) * duration + 1
    return stream(seed, "noise", detector, chunk).standard_normal(2 * bins).view(complex)
