"""Blips: glitches of a few cycles, which look much like the heaviest mergers.

They are found as templates are, with whitened shapes that are Gaussian in ln f and have no chirp.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from skymax.filter.triggers import Triggers
from skymax.physics.parameters import Array
from skymax.physics.statistic import parabola_peak
from skymax.strain.segment import Whitened, band_bins
from skymax.strain.spans import merged, within

# Standard deviations of the amplitude in ln f. Centres lie that far apart, so neighbours match to 0.94.
_WIDTHS = (0.2, 0.4, 0.8)
_HIGHEST_HZ, _REACH = 600.0, 2.4  # a shape is cut off that many widths from its centre
LEAST_SNR, WINDOW_S = 5.0, 0.1
_EXCERPT_S, _EDGE_S, _EXCERPTS_AT_ONCE = 32, 2, 8
# Gaussian noise gives this many times ρ e^(-ρ²/2) blips a second above ρ, from 30 to 1,024 Hz.
GAUSSIAN_HZ = 1800.0


def find_blips(whitened: Whitened) -> Triggers:
    """The loudest in each `WINDOW_S`. They all have the template 0."""
    origin, valid = whitened.series.start, _EXCERPT_S - 2 * _EDGE_S
    live = merged(whitened.spans - origin, valid)
    starts = origin + np.array([s for first, end in live for s in np.arange(np.floor(first), end, valid)])
    lots = (starts[n : n + _EXCERPTS_AT_ONCE] for n in range(0, len(starts), _EXCERPTS_AT_ONCE))
    found = Triggers.join([own for lot in lots for own in _in_excerpts(whitened, lot - _EDGE_S)])
    return found[within(found.end_time, whitened.spans)].clustered(WINDOW_S)


def _in_excerpts(whitened: Whitened, starts: Array) -> Iterator[Triggers]:
    """Several short transforms at once are far quicker than one long one."""
    bins, grid = band_bins(whitened.band, _EXCERPT_S)
    spectra = np.array([whitened.excerpt(start, _EXCERPT_S)[bins] for start in starts])
    logs, highest = np.log(grid.frequencies).astype(np.float32), min(_HIGHEST_HZ, whitened.band.f_upper)
    for width in _WIDTHS:
        for centre in np.arange(logs[0] + width, np.log(highest), width):
            rows = slice(*np.searchsorted(logs, centre + _REACH * width * np.array([-1, 1])))
            shape = np.exp(-(((logs[rows] - np.float32(centre)) / np.float32(width)) ** 2) / 2)
            size = fft.next_fast_len(int(1.5 * len(shape)))
            snr = np.abs(fft.ifft(spectra[:, rows] * (shape / np.linalg.norm(shape)), size, norm="forward"))
            excerpt, loud = np.divmod(np.flatnonzero(snr > 0.9 * LEAST_SNR), size)
            before, at, after = (snr[excerpt, (loud + step) % size] for step in (-1, 0, 1))
            is_peak = (at >= before) & (at > after)
            offset, height = parabola_peak(before[is_peak], at[is_peak], after[is_peak])
            seconds = (loud[is_peak] + offset.astype(float)) * _EXCERPT_S / size
            times = starts[excerpt[is_peak]] + seconds
            peaks = Triggers(np.zeros(len(times), np.int32), times, height.astype(np.float32))
            # Neighbours overlap a little, so that a peak on their border is in at least one.
            yield peaks[(height >= LEAST_SNR) & (np.minimum(seconds, _EXCERPT_S - seconds) > _EDGE_S - 0.01)]
