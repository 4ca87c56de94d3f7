"""Simulated Gaussian noise, which `sources.Simulated` whitens for the filter."""

import numpy as np
from scipy import fft

from skymax.physics.grid import NoiseBand
from skymax.physics.population import START_GPS
from skymax.physics.randomness import stream
from skymax.strain.series import Strain


def noise_chunk(band: NoiseBand, seed: int, detector: str, chunk: int, duration: int) -> Strain:
    """Simulate `duration` seconds of one detector's noise, independent of every other chunk and detector.

    The noise is drawn in the frequency domain, so it is periodic: filtering spoils neither end, and every
    second counts as live time. It has the PSD of the band's curve from half of `f_lower` to `f_upper`.

    seed, detector, chunk: choose the random stream. The number `chunk` also sets the GPS start.
    """
    rate = 2 ** int(np.ceil(np.log2(2 * band.f_upper)))
    frequencies = fft.rfftfreq(rate * duration, 1 / rate)
    lowest = max(band.f_lower / 2, band.curve.frequencies[0])
    coloured = (frequencies >= lowest) & (frequencies <= band.f_upper)
    white = stream(seed, "noise", detector, chunk).standard_normal(2 * len(frequencies)).view(complex)
    spectrum = np.zeros(len(frequencies), complex)
    spectrum[coloured] = white[coloured] * np.sqrt(band.curve(frequencies[coloured]) * duration / 4)
    return Strain(fft.irfft(spectrum) * rate, float(START_GPS + chunk * duration), float(rate))
