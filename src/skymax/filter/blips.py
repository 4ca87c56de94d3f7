"""Blips: glitches of a few cycles, which look much like the heaviest mergers.

They are found as templates are, with whitened shapes that are Gaussian in ln f and have no chirp.
"""

import numpy as np
from scipy import fft

from skymax.filter.triggers import Triggers
from skymax.physics.statistic import parabola_peak
from skymax.strain.segment import Segment, Whitened, band_bins
from skymax.strain.spans import within

# Standard deviations of the amplitude in ln f. Centres lie that far apart, so neighbours match to 0.94.
_WIDTHS = (0.2, 0.4, 0.8)
_HIGHEST_HZ, _REACH = 600.0, 2.4  # a shape is cut off that many widths from its centre
LEAST_SNR, WINDOW_S = 5.0, 0.1
# Gaussian noise gives this many times ρ e^(-ρ²/2) blips a second above ρ, from 30 to 1,024 Hz.
GAUSSIAN_HZ = 1800.0


def find_blips(whitened: Whitened) -> Triggers:
    """The loudest in each `WINDOW_S`. They all have the template 0."""
    return Triggers.join([_in_segment(whitened, segment) for segment in whitened.segments(0)]).clustered(
        WINDOW_S
    )


def _in_segment(whitened: Whitened, segment: Segment) -> Triggers:
    band, found = whitened.band, []
    bins, grid = band_bins(band, segment.duration)
    spectrum, logs = segment.spectrum[bins], np.log(grid.frequencies).astype(np.float32)
    for width in _WIDTHS:
        for centre in np.arange(logs[0] + width, np.log(min(_HIGHEST_HZ, band.f_upper)), width):
            rows = slice(*np.searchsorted(logs, centre + _REACH * width * np.array([-1, 1])))
            shape = np.exp(-(((logs[rows] - np.float32(centre)) / np.float32(width)) ** 2) / 2)
            size = fft.next_fast_len(int(1.5 * len(shape)))
            snr = np.abs(fft.ifft(spectrum[rows] * (shape / np.linalg.norm(shape)), size, norm="forward"))
            loud = np.flatnonzero(snr > 0.9 * LEAST_SNR)
            loud = loud[(snr[loud] >= snr[loud - 1]) & (snr[loud] > snr[(loud + 1) % size])]
            offset, height = parabola_peak(snr[loud - 1], snr[loud], snr[(loud + 1) % size])
            times = segment.start + (loud + offset.astype(float)) * segment.duration / size
            peaks = Triggers(np.zeros(len(loud), np.int32), times, height.astype(np.float32))
            found.append(peaks[(height >= LEAST_SNR) & within(times, segment.spans)])
    return Triggers.join(found)
