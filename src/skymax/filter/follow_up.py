"""Measures one template's SNR near chosen times, however quiet, for detectors that gave no trigger there."""

import numpy as np
from scipy import fft

from skymax.filter.chunks import DetectorData
from skymax.filter.triggers import Triggers
from skymax.physics.parameters import Array
from skymax.strain.whitened import Whitened, band_bins
from skymax.waveforms.templates import Templates
from skymax.waveforms.waves import polarisations

_SPARE_S = 2  # at both ends of an excerpt, beyond the template and the times that it serves
_LONGEST_S = 64  # one excerpt serves the times in this many seconds, or more for a long template


def loudest_near(data: DetectorData, template: Templates, times: Array, window: float) -> Triggers:
    """Return one `template`'s highest SNR within `window` seconds of each GPS time, as a trigger for each.

    There is no threshold. Every trigger has the `template_id` 0.
    """
    peaks = np.empty((2, len(times)))
    for whitened, rows in data.by_chunk(times):
        peaks[:, rows] = _in_chunk(whitened, template, times[rows] - whitened.series.start, window)
    return Triggers(np.zeros(len(times), np.int32), peaks[0], peaks[1].astype(np.float32))


def _in_chunk(data: Whitened, template: Templates, seconds: Array, window: float) -> Array:
    """Return the GPS time and SNR, (2, time), of the highest peak within `window` of each of the `seconds`.

    The `seconds` count from the start of one chunk's `data`. Times that lie close together share an excerpt,
    whose whole SNR series is made by one transform. A parabola then gives each peak's top.
    """
    # An excerpt has `lead` seconds for the template, then `valid` seconds of the times that it serves.
    lead = int(np.ceil(template.durations(data.band.f_lower)[0])) + _SPARE_S
    valid = int(min(np.ptp(seconds) + 2, max(_LONGEST_S, 3 * lead)))
    duration, rate = fft.next_fast_len(lead + valid + _SPARE_S, real=True), round(data.series.sample_rate)
    bins, grid = band_bins(data.band, duration)
    (real_rows,), _, (count,) = template.filters(grid)
    # A template that could not be made is NaN, and gets an SNR of 0.
    filters = np.nan_to_num(polarisations(real_rows)[: max(count, 1)]).conj()
    peaks = np.zeros((2, len(seconds)))
    first, reach = np.floor(seconds.min()), int(np.ceil(window * rate)) + 1
    excerpt_of = (seconds - first) // valid
    for number in np.unique(excerpt_of):
        start, rows = first + number * valid - lead, excerpt_of == number
        spectrum = data.excerpt(data.series.start + start, duration)[bins]
        # `samples`, (time, lag), covers each window, with one more on either side for the parabola.
        samples = np.rint((seconds[rows] - start) * rate).astype(int)[:, None] + np.arange(-reach, reach + 1)
        series = fft.ifft(filters * spectrum, rate * duration, norm="forward")[:, samples]
        snr, each = template.rule.snr(series, axis=0), np.arange(len(samples))
        top = 1 + snr[:, 1:-1].argmax(axis=1)
        # At the window's edge the series can still be rising, and is then taken as it is.
        before, height, after = (np.minimum(snr[each, top + n], snr[each, top]) for n in (-1, 0, 1))
        offset = (after - before) / (2 * np.maximum(2 * height - before - after, 1e-9))
        peaks[0, rows] = data.series.start + start + (samples[each, top] + offset.astype(float)) / rate
        peaks[1, rows] = height + (after - before) * offset / 4
    # The samples and the parabola can reach just beyond the window, so the times are brought back into it.
    peaks[0] = np.clip(peaks[0], *(data.series.start + seconds + np.array([[-window], [window]])))
    return peaks
