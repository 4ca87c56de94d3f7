"""Finding the *dead* parts of a PSD: those that a low-pass, high-pass or notch filter has emptied.

A filter removes signal with the noise, but a matched filter takes the missing noise for sensitivity and puts
all its weight there. A dead part shows as a fall that no interferometer's noise has. `spectrum` leaves the
dead parts out of the band that is searched.
"""

import numpy as np
from scipy import ndimage, special

from skymax.physics.parameters import Array
from skymax.strain.series import runs

# `_STEEPEST_FALL` is the lower bound on the slope d ln S / d ln f, and `_STEEPEST_RISE` the upper. Each is
# (frequencies in Hz, slopes there), and is linear in ln f between them. They admit seismic walls up to
# initial LIGO's, thermal noise, and the shot noise of detuned interferometers. Where the upper bound is
# negative, it demands a seismic wall.
_STEEPEST_FALL = ((40, 50, 100, 200, 400), (-60, -10, -5, -3, -1))
_STEEPEST_RISE = ((20, 25, 50, 80, 150, 400), (0, -2.5, -2.5, 0, 2, 4))
# Noise need not have a wall at low frequencies if it is white, within the factor `_WHITE` above
# `_WHITE_FROM_HZ`, or about as low as `_NEXT_GENERATION` (1/Hz), that of the next generation of detectors.
_WHITE, _WHITE_FROM_HZ, _NEXT_GENERATION = 2.0, 50.0, 1e-48
# Spectra are compared in cells of equal width in ln f.
_CELLS_PER_OCTAVE = 24
# A running median over `_LINE_CELLS` removes lines. One over `_TREND_CELLS` also removes bumps, which are up
# to a third of an octave wide.
_LINE_CELLS, _TREND_CELLS = 9, 17
# A running percentile over `_LINE_BINS` bins removes a group of strong lines: however wide the bins are, such
# a group leaves `_LINE_PERCENTILE` per cent of them clear.
_LINE_PERCENTILE, _LINE_BINS = 30, 31
# A dead part extends for as far as the PSD is below the least possible noise by more than this factor.
_SUSPECT = 2.0
# A dead part at an end of the spectrum takes in the filter's *shoulder*, or roll-off. That is where the PSD
# changes over `_SHOULDER_CELLS`, a quarter of an octave, by more than half of the steepest slope allows. The
# factor `_SHOULDER_MARGIN` is a margin for scatter.
_SHOULDER_CELLS, _SHOULDER_MARGIN = 6, 1.3
# A notch is sought in the mean of `_NOTCH_BINS` bins. It counts if noise alone would take the mean so low
# with at most the probability `_CHANCE`.
_NOTCH_BINS, _CHANCE = 3, 1e-9
# The independent samples that one periodogram adds to that mean, after overlap, window and median.
_SAMPLES_PER_PERIODOGRAM = 0.8
# The cells blur a sharp edge just outside the band this many cells into it, so a dead part must reach
# further.
_BLUR_CELLS = 3


def dead_bins(
    frequencies: Array, psd: Array, periodograms: float, least_depth: float, band: tuple[float, float]
) -> Array:
    """Return whether each frequency is in a dead part that reaches into `band`.

    The PSD's smooth trend, with the bounds on its slope, gives the least possible noise at each frequency. A
    run of bins below that is dead if it is deep enough somewhere, if only outside the band.

    frequencies: in Hz, evenly spaced, (frequency,)
    psd: in 1/Hz, (frequency,)
    periodograms: how many the `psd` is the median of, which sets its scatter
    least_depth: the factor by which a dead part must somewhere be below the least possible noise
    band: the lower and upper frequency (Hz) of the search
    """
    # A *bin* is one of the `frequencies`, and a *cell* is a run of bins of fixed width in ln f.
    cell = np.floor(np.log2(frequencies / frequencies[0]) * _CELLS_PER_OCTAVE).astype(int)
    starts = np.flatnonzero(np.diff(cell)) + 1
    log_f, level = np.log(frequencies), np.log(psd)
    cells = np.linspace(log_f[0], log_f[-1], cell[-1] + 1)  # ln f of each cell
    centres = [np.median(in_cell) for in_cell in np.split(log_f, starts)]
    without_lines = ndimage.percentile_filter(level, _LINE_PERCENTILE, _LINE_BINS, mode="mirror")
    # `coarse`, `cleaned`, `smooth` and `trend` are ln S in each cell, ever more smoothed.
    coarse = np.interp(cells, centres, [np.median(in_cell) for in_cell in np.split(level, starts)])
    cleaned = np.interp(cells, centres, [np.median(in_cell) for in_cell in np.split(without_lines, starts)])
    smooth = ndimage.median_filter(coarse, _LINE_CELLS, mode="mirror")
    trend = ndimage.median_filter(cleaned, _TREND_CELLS, mode="mirror")
    floor, shoulder = _least_possible(cells, trend)

    def below(bound: Array, level: Array) -> Array:
        """Return the factor by which `level` is below `bound` in each bin. Both are ln S in each cell."""
        return np.exp(np.interp(log_f, cells, bound - level))

    # A notch can be narrower than a cell, so it is sought bin by bin.
    nearby = ndimage.convolve1d(psd, np.full(_NOTCH_BINS, 1 / _NOTCH_BINS), mode="mirror")
    fine_depth = np.exp(np.interp(log_f, cells, floor)) / nearby
    # Noise whose level drifts scatters more than its periodograms promise. So the standard deviation of ln S
    # is also measured, from the 16th percentile to the median, which lines hardly move.
    scatter = np.ptp(np.quantile(np.log(nearby) - np.interp(log_f, cells, smooth), [special.ndtr(-1), 0.5]))
    samples = 1 / max(1 / (_SAMPLES_PER_PERIODOGRAM * periodograms), scatter**2)
    # The mean of so many exponential `samples` falls this factor short with the probability `_CHANCE`.
    by_chance = samples / special.gammaincinv(samples, _CHANCE)
    in_notch = fine_depth > max(_SUSPECT * least_depth, by_chance)
    # `certain` bins are deep enough to prove a dead part, and `suspect` ones set how far it extends.
    certain = in_notch | (below(floor, smooth) > least_depth)
    suspect = np.maximum(fine_depth, below(floor, np.minimum(coarse, smooth))) > _SUSPECT
    # Shoulders count only at the two ends of the spectrum.
    for first, end in runs(suspect | (below(shoulder, np.minimum(coarse, smooth)) > _SHOULDER_MARGIN)):
        suspect[first:end] |= first == 0 or end == len(psd)
    # A run of suspect bins is dead if it holds a certain one, and reaches into the band.
    inside, dead = (frequencies >= band[0]) & (frequencies <= band[1]), np.zeros(len(psd), bool)
    for bins in (slice(*run) for run in runs(suspect)):
        reaches_in = len(np.unique(cell[bins][inside[bins]])) > _BLUR_CELLS or (in_notch & inside)[bins].any()
        dead[bins] = certain[bins].any() and reaches_in
    return dead


def _least_possible(cells: Array, trend: Array) -> tuple[Array, Array]:
    """Return two lower bounds on ln S in each cell: the least possible noise, and where a shoulder begins.

    The first is the highest value that any cell's trend implies here, if the PSD falls away from that cell as
    steeply as it can. The second uses half of those slopes, from `_SHOULDER_CELLS` away on either side.

    cells: ln f, with f in Hz, (cell,)
    trend: ln S without lines and bumps, (cell,)
    """
    falls = np.interp(cells, np.log(_STEEPEST_FALL[0]), _STEEPEST_FALL[1])
    rises = np.interp(cells, np.log(_STEEPEST_RISE[0]), _STEEPEST_RISE[1])
    # White or very low noise needs no seismic wall, so its upper bound is nowhere negative.
    upper = trend[cells >= min(np.log(_WHITE_FROM_HZ), cells[-1])]
    if np.ptp(upper) < np.log(_WHITE) or np.quantile(upper, 0.9) < np.log(_NEXT_GENERATION * _WHITE**2):
        rises = np.maximum(rises, 0)
    # `fall` and `rise` are the slopes integrated over ln f. Cell i then bounds a higher cell j by trend[i] +
    # fall[j] - fall[i], and a lower one likewise with `rise`. Running maxima find the best i.
    fall, rise = (np.cumsum(slopes * np.diff(cells, prepend=cells[0])) for slopes in (falls, rises))
    from_below = np.maximum.accumulate(trend - fall) + fall
    from_above = np.maximum.accumulate((trend - rise)[::-1])[::-1] + rise
    lower = np.clip(np.arange(len(cells)) - _SHOULDER_CELLS, 0, len(cells) - 1)
    higher = np.clip(np.arange(len(cells)) + _SHOULDER_CELLS, 0, len(cells) - 1)
    shoulder = np.maximum((trend - fall / 2)[lower] + fall / 2, (trend - rise / 2)[higher] + rise / 2)
    return np.maximum(from_below, from_above), shoulder
