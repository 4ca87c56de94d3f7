"""Simulated Gaussian noise."""

import numpy as np
from scipy import fft

from skymax.physics.grid import NoiseBand
from skymax.physics.population import START_GPS
from skymax.physics.randomness import stream
from skymax.strain.series import Strain


def noise_chunk(band: NoiseBand, seed: int, detector: str, chunk: int, duration: int) -> Strain:
    """Chunk number `chunk` of one detector's noise, independent of every other chunk and detector.

    It is drawn in the frequency domain, so it is periodic: filtering spoils neither end, and
    every second counts as live time. It has the curve's PSD from half of `f_lower` to `f_upper`.
    """
    rate = 2 ** int(np.ceil(np.log2(2 * band.f_upper)))
    frequencies = fft.rfftfreq(rate * duration, 1 / rate)
    coloured = (frequencies >= max(band.f_lower / 2, band.curve.frequencies[0])) & (
        frequencies <= band.f_upper
    )
    white = stream(seed, "noise", detector, chunk).standard_normal(2 * len(frequencies)).view(complex)
    spectrum = np.zeros(len(frequencies), complex)
    spectrum[coloured] = white[coloured] * np.sqrt(band.curve(frequencies[coloured]) * duration / 4)
    return Strain(fft.irfft(spectrum) * rate, float(START_GPS + chunk * duration), float(rate))
