"""One candidate in one detector, in detail."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from skymax.physics.parameters import Array
from skymax.physics.statistic import sky_max
from skymax.strain.whitened import Whitened, band_bins
from skymax.waveforms.filters import make_filters
from skymax.waveforms.templates import Templates
from skymax.waveforms.waves import polarisation_overlap, polarisations

# The pictures keep this share of the template's power: the rest of the band is only noise to the eye.
_SHOWN_POWER = 0.97
_QUALITY, _ROWS, _HIGHEST_HZ, _TIMES_SKIPPED = 9.0, 48, 512.0, 16


class Closeup(NamedTuple):
    """Series at GPS `times`.

    Data and template are whitened, cut off at `f_shown` Hz, and in standard deviations. A harmonic
    template has no `phase` or `u`, and they are NaN. `energy`, (frequency, time), is that of sine-Gaussians
    of one quality factor, and has a mean of 1 in noise.
    """

    times: Array
    snr: Array
    data: Array
    template: Array
    f_shown: float
    phase: float
    u: float
    energy: Array
    frequencies: Array


def closeup(whitened: Whitened, template: Templates, time: float) -> Closeup:
    """The second before and the half second after a trigger of `template` at GPS `time`."""
    duration = 2 ** int(np.ceil(np.log2(template.durations(whitened.band.f_lower)[0] + 8)))
    start = whitened.series.start + np.ceil(time - whitened.series.start) + 3 - duration
    bins, grid = band_bins(whitened.band, duration)
    data, wave = whitened.excerpt(start, duration)[bins], template.sample(grid)[0]
    parts, size = (
        polarisations(make_filters(wave[None], template.rule)[0][0]).astype(complex),
        4096 * duration,
    )
    series = fft.ifft(data * parts.conj(), size, norm="forward")
    snr = template.rule.snr(series, axis=0)

    delay = np.exp(-2j * np.pi * grid.frequencies * (time - start))
    overlaps, phase, u = (parts * delay).conj() @ data, np.nan, np.nan
    best = template.rule.best_fit(overlaps) @ parts * delay
    if not template.basis.holds_for_any_view:
        units = [np.vdot(h * delay, data) / (np.linalg.norm(h) or 1) for h in polarisations(wave)]
        _, phase, u = map(float, sky_max(units[0], units[1], polarisation_overlap(wave)))

    shown = int(np.searchsorted(np.cumsum(np.abs(best) ** 2), _SHOWN_POWER * np.vdot(best, best).real))
    series = (
        fft.irfft(np.pad([data[:shown], best[:shown]], ((0, 0), (bins.start, 0))), size)
        * size
        / (2 * np.sqrt(shown))
    )
    times = start + np.arange(size) * duration / size
    near = (times > time - 1) & (times < time + 0.5)
    return Closeup(
        times[near],
        snr[near],
        series[0, near],
        series[1, near],
        float(grid.frequencies[shown]),
        float(phase),
        float(u),
        *_energy(data, grid.frequencies, times[near][::_TIMES_SKIPPED] - start),
    )


def _energy(data: Array, frequencies: Array, seconds: Array) -> tuple[Array, Array]:
    """At evenly spaced `seconds` from the excerpt's start. And the rows' frequencies (Hz)."""
    centres = np.geomspace(frequencies[0], min(frequencies[-1], _HIGHEST_HZ), _ROWS)
    shapes = np.exp(-((_QUALITY * (frequencies / centres[:, None] - 1) / 2) ** 2))
    rate = 4 / (seconds[1] - seconds[0])
    size = round(rate / (frequencies[1] - frequencies[0]))
    series = fft.ifft(data * shapes / np.linalg.norm(shapes, axis=1, keepdims=True), size, norm="forward")
    return np.abs(series[:, np.rint(seconds * rate).astype(int)]) ** 2 / 2, centres
