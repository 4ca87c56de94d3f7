"""The SNR series, whitened data, best fit and spectrogram of one candidate in one detector, for reports."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from skymax.physics.grid import Grid
from skymax.physics.parameters import Array
from skymax.physics.statistic import sky_max
from skymax.strain.whitened import Whitened, band_bins
from skymax.waveforms.filters import make_filters
from skymax.waveforms.templates import Templates
from skymax.waveforms.waves import polarisation_overlap, polarisations

# The pictures keep this share of the template's power: the rest of the band is only noise to the eye.
_SHOWN_POWER = 0.97
# The spectrogram has the quality factor `_QUALITY`, `_ROWS` frequencies up to `_HIGHEST_HZ`, and one column
# for every `_SAMPLES_PER_COLUMN` of `Closeup.times`.
_QUALITY, _ROWS, _HIGHEST_HZ, _SAMPLES_PER_COLUMN = 9.0, 48, 512.0, 16


class Closeup(NamedTuple):
    """What a report draws of one candidate in one detector.

    times: (time,), in GPS seconds, 4,096 to a second
    snr: (time,), the template's SNR
    data, template: (time,), the whitened strain and its best fit, in standard deviations of the noise
    f_shown: the frequency (Hz) at which those two are cut off
    phase, u: what `physics.statistic.sky_max` chose; NaN for a template that stands for its binary as seen
        from any direction (`holds_for_any_view` in `waveforms.basis`)
    energy: (frequency, every 16th time), that of sine-Gaussians of one quality factor; its mean in noise is 1
    frequencies: (frequency,), of the rows of `energy`, in Hz
    factors: (basis waveform,), complex, which make the best fit of the template's basis waveforms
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
    factors: Array


def closeup(whitened: Whitened, template: Templates, time: float) -> Closeup:
    """Return the second before and the half second after a trigger of one `template` at GPS `time`."""
    start, duration, bins, grid = _around(whitened, template, time)
    data, wave = whitened.excerpt(start, duration)[bins], template.sample(grid)[0]
    filters = polarisations(make_filters(wave[None], template.rule)[0][0]).astype(complex)
    size = 4096 * duration
    snr = template.rule.snr(fft.ifft(data * filters.conj(), size, norm="forward"), axis=0)

    # The best fit is the combination of the filters that the SNR's rule chooses at the trigger's time.
    delay = np.exp(-2j * np.pi * grid.frequencies * (time - start))
    overlaps, phase, u = (filters * delay).conj() @ data, np.nan, np.nan
    best = template.rule.best_fit(overlaps) @ filters * delay
    if not template.basis.holds_for_any_view:
        units = [np.vdot(h * delay, data) / (np.linalg.norm(h) or 1) for h in polarisations(wave)]
        _, phase, u = map(float, sky_max(units[0], units[1], polarisation_overlap(wave)))

    # Data and fit are low-passed, and go to the time domain. There, noise in `shown` bins would have the
    # standard deviation 2 √shown, which is divided out.
    shown = int(np.searchsorted(np.cumsum(np.abs(best) ** 2), _SHOWN_POWER * np.vdot(best, best).real))
    low_passed = np.pad([data[:shown], best[:shown]], ((0, 0), (bins.start, 0)))
    strain, fit = fft.irfft(low_passed, size) * size / (2 * np.sqrt(shown))
    times = start + np.arange(size) * duration / size
    near = (times > time - 1) & (times < time + 0.5)
    energy, centres = _spectrogram(data, grid.frequencies, times[near][::_SAMPLES_PER_COLUMN] - start)
    f_shown = float(grid.frequencies[shown])
    factors = np.linalg.lstsq(polarisations(wave).T, best / delay, rcond=1e-4)[0]
    return Closeup(
        times[near], snr[near], strain[near], fit[near], f_shown, phase, u, energy, centres, factors
    )


def complex_snr(whitened: Whitened, template: Templates, factors: Array, near: float, times: Array) -> Array:
    """Return the complex SNR at evenly spaced GPS `times`, within a second or two of the time `near`.

    factors: make the filter's waveform of the `template`'s basis waveforms, as `Closeup.factors` do
    """
    from scipy.signal import czt

    start, duration, bins, grid = _around(whitened, template, near)
    wave = factors @ polarisations(template.sample(grid)[0])
    product = whitened.excerpt(start, duration)[bins] * wave.conj() / (np.linalg.norm(wave) or 1)
    # The chirp z-transform sums over the bins at any even times, and leaves out the first bin's turning.
    seconds, step = times - start, (times[-1] - times[0]) / (len(times) - 1)
    sums = czt(product, len(times), *np.exp(2j * np.pi * np.array([step, -seconds[0]]) / duration))
    return sums * np.exp(2j * np.pi * grid.frequencies[0] * seconds)


def _around(whitened: Whitened, template: Templates, time: float) -> tuple[float, int, slice, Grid]:
    """Return the GPS start and the duration of an excerpt for a trigger at `time`, and its `band_bins`."""
    # The excerpt holds the template with 8 s to spare, and ends 3 to 4 s after the trigger.
    duration = 2 ** int(np.ceil(np.log2(template.durations(whitened.band.f_lower)[0] + 8)))
    start = whitened.series.start + np.ceil(time - whitened.series.start) + 3 - duration
    return start, duration, *band_bins(whitened.band, duration)


def _spectrogram(data: Array, frequencies: Array, seconds: Array) -> tuple[Array, Array]:
    """Return `Closeup.energy` and its rows' frequencies (Hz), from an excerpt's whitened spectrum `data`.

    seconds: the columns' times, evenly spaced, from the excerpt's start
    """
    centres = np.geomspace(frequencies[0], min(frequencies[-1], _HIGHEST_HZ), _ROWS)
    shapes = np.exp(-((_QUALITY * (frequencies / centres[:, None] - 1) / 2) ** 2))
    # Each row's series is made with four samples to a column. Its mean squared modulus in noise is 2.
    rate = 4 / (seconds[1] - seconds[0])
    size = round(rate / (frequencies[1] - frequencies[0]))
    series = fft.ifft(data * shapes / np.linalg.norm(shapes, axis=1, keepdims=True), size, norm="forward")
    return np.abs(series[:, np.rint(seconds * rate).astype(int)]) ** 2 / 2, centres
