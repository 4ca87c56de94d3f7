"""One template's SNR at chosen times, however quiet."""

import numpy as np
from scipy import fft

from skymax.physics.parameters import Array
from skymax.physics.parts import split_waves
from skymax.strain.segment import Whitened, band_bins
from skymax.waveforms.templates import Templates
from skymax.waveforms.waves import polarisations

_SPARE_S, _SHORTEST_S, _LONGEST_S = 2, 8, 64


def loudest_near(data: Whitened, template: Templates, times: Array, window: float) -> Array:
    """The highest SNR within `window` seconds of each GPS time, to the nearest sample."""
    lead, seconds = (
        int(np.ceil(template.durations(data.band.f_lower)[0])) + _SPARE_S,
        times - data.series.start,
    )
    valid = int(np.clip(np.ptp(seconds) + 2, _SHORTEST_S, max(_LONGEST_S, 3 * lead)))
    duration, rate = (
        fft.next_fast_len(lead + valid + _SPARE_S, real=True),
        round(data.series.sample_rate) // 2,
    )
    bins, grid = band_bins(data.band, duration)
    (parts,), _, (count,) = split_waves(template.sample(grid))
    filters, found = np.nan_to_num(polarisations(parts)[: max(count, 1)]).conj(), np.zeros(len(times))
    first = np.floor(seconds.min())
    block, reach = (seconds - first) // valid, int(np.ceil(window * rate))
    for number in np.unique(block):
        start, rows = first + number * valid - lead, block == number
        spectrum = data.excerpt(data.series.start + start, duration)[bins]
        samples = np.rint((seconds[rows] - start) * rate).astype(int)[:, None] + np.arange(-reach, reach + 1)
        series = fft.ifft(filters * spectrum, rate * duration, norm="forward")[:, samples]
        found[rows] = np.linalg.norm(series, 2 if template.are_harmonic else 1, axis=0).max(axis=1)
    return found
