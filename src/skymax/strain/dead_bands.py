"""The parts of a PSD that a filter has emptied.

A filter removes signal with the noise, but a matched filter takes the missing noise for sensitivity
and puts all its weight there. A dead part shows as a fall that no interferometer's noise has.
"""

import numpy as np
from scipy import ndimage, special

from skymax.physics.parameters import Array
from skymax.strain.series import runs

# Bounds on d ln S / d ln f, linear in ln f between these frequencies (Hz). They admit seismic walls
# up to initial LIGO's, thermal noise, and the shot noise of detuned interferometers.
_STEEPEST_FALL = ((40, 50, 100, 200, 400), (-60, -10, -5, -3, -1))
_STEEPEST_RISE = ((20, 25, 50, 80, 150, 400), (0, -2.5, -2.5, 0, 2, 4))
# Noise need not have a wall at low frequencies if it is white (within this factor, above this many Hz),
# or as low (1/Hz) as that of the next generation of detectors.
_WHITE, _WHITE_FROM_HZ, _NEXT_GENERATION = 2.0, 50.0, 1e-48
# Spectra are compared in cells of equal width in ln f.
_CELLS_PER_OCTAVE = 24
# Medians over these many cells remove lines, and also bumps, which span up to a third of an octave.
_LINE_CELLS, _TREND_CELLS = 9, 17
# However wide the bins, a group of strong lines leaves this percentage of this many of them clear.
_LINE_PERCENTILE, _LINE_BINS = 30, 31
# A dead part is below the least possible noise by more than this factor.
_SUSPECT = 2.0
# One at an end takes in the filter's shoulder, where the spectrum changes over a quarter of an octave
# by half of the steepest slope, and by this factor more to allow for scatter.
_SHOULDER_CELLS, _SHOULDER_MARGIN = 6, 1.3
# A notch shows in the mean of this many bins, if chance would take that so low only this rarely.
_NOTCH_BINS, _CHANCE = 3, 1e-9
# The independent samples that one periodogram adds to that mean, after overlap, window and median.
_SAMPLES_PER_PERIODOGRAM = 0.8
# The cells blur a sharp edge just outside the band this many cells into it.
_BLUR_CELLS = 3


def dead_bins(
    frequencies: Array, psd: Array, periodograms: float, least_depth: float, band: tuple[float, float]
) -> Array:
    """Whether each of the evenly spaced `frequencies` (Hz) is in a dead part that reaches into `band`.

    `psd` is the median of that many `periodograms`. Somewhere, if only outside the band, a dead part
    is below the least possible noise by the factor `least_depth`.
    """
    cell = np.floor(np.log2(frequencies / frequencies[0]) * _CELLS_PER_OCTAVE).astype(int)
    starts, axis = np.flatnonzero(np.diff(cell)) + 1, np.log(frequencies)
    cells = np.linspace(axis[0], axis[-1], cell[-1] + 1)
    centres, level = [np.median(part) for part in np.split(axis, starts)], np.log(psd)
    coarse, cleaned = (
        np.interp(cells, centres, [np.median(part) for part in np.split(values, starts)])
        for values in (level, ndimage.percentile_filter(level, _LINE_PERCENTILE, _LINE_BINS, mode="mirror"))
    )
    smooth = ndimage.median_filter(coarse, _LINE_CELLS, mode="mirror")
    trend = ndimage.median_filter(cleaned, _TREND_CELLS, mode="mirror")
    floor, shoulder = _least_possible(cells, trend)

    def below(bound: Array, level: Array) -> Array:
        return np.exp(np.interp(axis, cells, bound - level))

    nearby = ndimage.convolve1d(psd, np.full(_NOTCH_BINS, 1 / _NOTCH_BINS), mode="mirror")
    fine_depth = np.exp(np.interp(axis, cells, floor)) / nearby
    # Noise whose level drifts scatters more than its periodograms promise.
    scatter = np.ptp(np.quantile(np.log(nearby) - np.interp(axis, cells, smooth), [special.ndtr(-1), 0.5]))
    samples = 1 / max(1 / (_SAMPLES_PER_PERIODOGRAM * periodograms), scatter**2)
    by_chance = samples / special.gammaincinv(samples, _CHANCE)
    in_notch = fine_depth > max(_SUSPECT * least_depth, by_chance)
    certain = in_notch | (below(floor, smooth) > least_depth)
    suspect = np.maximum(fine_depth, below(floor, np.minimum(coarse, smooth))) > _SUSPECT
    for first, end in runs(suspect | (below(shoulder, np.minimum(coarse, smooth)) > _SHOULDER_MARGIN)):
        suspect[first:end] |= first == 0 or end == len(psd)
    inside, dead = (frequencies >= band[0]) & (frequencies <= band[1]), np.zeros(len(psd), bool)
    for part in (slice(*run) for run in runs(suspect)):
        reaches_in = len(np.unique(cell[part][inside[part]])) > _BLUR_CELLS or (in_notch & inside)[part].any()
        dead[part] = certain[part].any() and reaches_in
    return dead


def _least_possible(cells: Array, trend: Array) -> tuple[Array, Array]:
    """The least ln S at each ln f, given the `trend` at all others, and the least that is no shoulder."""
    falls, rises = (
        np.interp(cells, np.log(knots), slopes) for knots, slopes in (_STEEPEST_FALL, _STEEPEST_RISE)
    )
    upper = trend[cells >= min(np.log(_WHITE_FROM_HZ), cells[-1])]
    if np.ptp(upper) < np.log(_WHITE) or np.quantile(upper, 0.9) < np.log(_NEXT_GENERATION * _WHITE**2):
        rises = np.maximum(rises, 0)
    fall, rise = (np.cumsum(slopes * np.diff(cells, prepend=cells[0])) for slopes in (falls, rises))
    floor = np.maximum(
        np.maximum.accumulate(trend - fall) + fall, np.maximum.accumulate((trend - rise)[::-1])[::-1] + rise
    )
    lower, higher = (
        np.clip(np.arange(len(cells)) + step, 0, len(cells) - 1)
        for step in (-_SHOULDER_CELLS, _SHOULDER_CELLS)
    )
    return floor, np.maximum((trend - fall / 2)[lower] + fall / 2, (trend - rise / 2)[higher] + rise / 2)
