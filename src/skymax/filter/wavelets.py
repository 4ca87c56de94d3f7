"""Wavelets: the templates for glitches.

A wavelet is a whitened shape that is Gaussian in ln f, and has no chirp. The wide ones fit blips, which last
a few cycles, and the narrow ones fit pieces of long glitches, such as the arches of scattered light.
"""

import functools
from collections.abc import Iterator

import numpy as np
from scipy import fft

from skymax.filter.triggers import Triggers, loudest_in_window
from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import Array
from skymax.physics.statistic import parabola_peak
from skymax.strain.segments import merged, within
from skymax.strain.whitened import Whitened, band_bins

LEAST_SNR, WINDOW_S = 5.0, 0.1
# Standard deviations of the amplitude in ln f, each with its highest centre (Hz). Centres lie one width
# apart, so neighbours match to 0.94. Narrow wavelets stop early, since long glitches have low frequencies.
_WIDTHS = {0.05: 300.0, 0.1: 300.0, 0.2: 900.0, 0.4: 700.0, 0.8: 500.0}
_LOWEST_HZ, _REACH = 3.0, 2.4  # a wavelet is cut off that many widths from its centre
# Each wavelet's width, centre (Hz), and standard deviation in time (s). A trigger's template is its row.
WIDTH, CENTRE_HZ = np.array([
    (width, np.exp(log)) for width, top in _WIDTHS.items()
    for log in np.arange(np.log(_LOWEST_HZ), np.log(top), width)
]).T  # fmt: skip
DURATION_S = 1 / (2 * np.pi * WIDTH * CENTRE_HZ)
IS_LONG = DURATION_S > 0.02
# The families whose rates of glitches are measured apart: long wavelets, and short ones in three bands (Hz).
FAMILY = np.where(IS_LONG, 0, 1 + np.digitize(CENTRE_HZ, [70, 170]))
FAMILIES = 4
_EDGE_S, _LONGEST_EXCERPT_S, _SECONDS_AT_ONCE = 1, 32, 256


def in_band(band: NoiseBand) -> Array:
    """The rows of the wavelets that are used in this band."""
    return np.flatnonzero((band.f_lower <= CENTRE_HZ) & (band.f_upper > CENTRE_HZ))


def gaussian_scales(band: NoiseBand) -> Array:
    """For each family, Gaussian noise gives about this many times ρ e^(-ρ²/2) triggers a second above ρ."""
    rows = in_band(band)
    # One wavelet alone would give √π times its bandwidth. Its neighbours share about half of its peaks.
    return np.maximum(np.bincount(FAMILY[rows], (WIDTH * CENTRE_HZ)[rows], FAMILIES), 1.0)


@functools.lru_cache(maxsize=8)
def _shapes(band: NoiseBand, seconds: int) -> dict[int, tuple[slice, Array]]:
    """By row: a wavelet's bins in the spectrum of that many `seconds`, and its unit amplitude there."""
    bins, grid = band_bins(band, seconds)
    logs, shapes = np.log(grid.frequencies), {}
    for row in in_band(band).tolist():
        offsets = (logs - np.log(CENTRE_HZ[row])) / WIDTH[row]
        first, end = np.searchsorted(offsets, [-_REACH, _REACH]).tolist()
        if end - first > 2:
            shape = np.exp(-(offsets[first:end] ** 2) / 2).astype(np.float32)
            shapes[row] = slice(bins.start + first, bins.start + end), shape / np.linalg.norm(shape)
    return shapes


def find_wavelets(whitened: Whitened, segments: Array) -> Triggers:
    """The loudest long wavelet, and the loudest short one, in each `WINDOW_S` of the GPS `segments`."""
    origin, typical = whitened.series.start, np.median(np.diff(segments)) if len(segments) else 0
    seconds = _LONGEST_EXCERPT_S if typical > _LONGEST_EXCERPT_S / 2 else _LONGEST_EXCERPT_S // 4
    valid, at_once = seconds - 2 * _EDGE_S, _SECONDS_AT_ONCE // seconds
    joined = merged(segments - origin, 2 * _EDGE_S)
    starts = origin + np.array([s for first, end in joined for s in np.arange(np.floor(first), end, valid)])
    lots = (starts[n : n + at_once] - _EDGE_S for n in range(0, len(starts), at_once))
    found = Triggers.join([peaks for lot in lots for peaks in _in_excerpts(whitened, lot, seconds)])
    found = found[loudest_in_window(IS_LONG[found.template_id], found.end_time, found.snr, WINDOW_S)]
    return found[within(found.end_time, segments)]


def _in_excerpts(whitened: Whitened, starts: Array, seconds: int) -> Iterator[Triggers]:
    """Several short transforms at once are far quicker than one long one."""
    spectra = np.array([whitened.excerpt(start, seconds) for start in starts])
    for row, (bins, shape) in _shapes(whitened.band, seconds).items():
        size = fft.next_fast_len(int(1.5 * len(shape)))
        snr = np.abs(fft.ifft(spectra[:, bins] * shape, size, norm="forward"))
        excerpt, loud = np.divmod(np.flatnonzero(snr > 0.9 * LEAST_SNR), size)
        if not len(loud):
            continue
        before, at, after = (snr[excerpt, (loud + step) % size] for step in (-1, 0, 1))
        is_peak = (at >= before) & (at > after)
        offset, height = parabola_peak(before[is_peak], at[is_peak], after[is_peak])
        into = (loud[is_peak] + offset.astype(float)) * seconds / size
        # Neighbours overlap a little, so that a peak on their border is in at least one.
        kept = (height >= LEAST_SNR) & (np.minimum(into, seconds - into) > _EDGE_S - 0.01)
        times = starts[excerpt[is_peak]] + into
        yield Triggers(np.full(kept.sum(), row, np.int32), times[kept], height[kept].astype(np.float32))


def wavelet_snr(whitened: Whitened, row: int, time: float) -> float:
    """Of one wavelet at one GPS time."""
    seconds = _LONGEST_EXCERPT_S // 4
    if row not in (shapes := _shapes(whitened.band, seconds)):
        return 0.0
    (bins, shape), start = shapes[row], whitened.second_of(time) - seconds // 2
    turn = np.exp(2j * np.pi * (time - start) / seconds * np.arange(len(shape)))
    return float(abs(whitened.excerpt(start, seconds)[bins] @ (shape * turn)))
