"""One template's SNR at chosen times, however quiet."""

import numpy as np
from scipy import fft

from skymax.filter.chunks import DetectorData
from skymax.filter.triggers import Triggers
from skymax.physics.parameters import Array
from skymax.strain.whitened import Whitened, band_bins
from skymax.waveforms.templates import Templates
from skymax.waveforms.waves import polarisations

_SPARE_S, _LONGEST_S = 2, 64


def loudest_near(data: DetectorData, template: Templates, times: Array, window: float) -> Triggers:
    """The highest peak within `window` seconds of each GPS time. They all have the template 0."""
    found = np.empty((2, len(times)))
    for own, rows in data.by_chunk(times):
        found[:, rows] = _in_chunk(own, template, times[rows] - own.series.start, window)
    return Triggers(np.zeros(len(times), np.int32), found[0], found[1].astype(np.float32))


def _in_chunk(data: Whitened, template: Templates, seconds: Array, window: float) -> Array:
    """GPS times and SNRs, (2, time), given the `seconds` from the data's start."""
    lead = int(np.ceil(template.durations(data.band.f_lower)[0])) + _SPARE_S
    valid = int(min(np.ptp(seconds) + 2, max(_LONGEST_S, 3 * lead)))
    duration, rate = (
        fft.next_fast_len(lead + valid + _SPARE_S, real=True),
        round(data.series.sample_rate),
    )
    bins, grid = band_bins(data.band, duration)
    (parts,), _, (count,) = template.filters(grid)
    filters, found = np.nan_to_num(polarisations(parts)[: max(count, 1)]).conj(), np.zeros((2, len(seconds)))
    first, reach = np.floor(seconds.min()), int(np.ceil(window * rate)) + 1
    step = (seconds - first) // valid
    for number in np.unique(step):
        start, rows = first + number * valid - lead, step == number
        spectrum = data.excerpt(data.series.start + start, duration)[bins]
        samples = np.rint((seconds[rows] - start) * rate).astype(int)[:, None] + np.arange(-reach, reach + 1)
        series = fft.ifft(filters * spectrum, rate * duration, norm="forward")[:, samples]
        snr, each = template.rule.snr(series, axis=0), np.arange(len(samples))
        top = 1 + snr[:, 1:-1].argmax(axis=1)
        # At the window's edge the series can still be rising, and is then taken as it is.
        before, height, after = (np.minimum(snr[each, top + n], snr[each, top]) for n in (-1, 0, 1))
        offset = (after - before) / (2 * np.maximum(2 * height - before - after, 1e-9))
        found[0, rows] = data.series.start + start + (samples[each, top] + offset.astype(float)) / rate
        found[1, rows] = height + (after - before) * offset / 4
    found[0] = np.clip(found[0], *(data.series.start + seconds + np.array([[-window], [window]])))
    return found
