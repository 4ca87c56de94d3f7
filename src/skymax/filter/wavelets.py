"""Wavelets: the templates with which `cleaning` finds glitches in one detector's whitened strain.

A wavelet's whitened amplitude is Gaussian in ln f, and it has no chirp. Those that are wide in frequency fit
blips, which last a few cycles. The narrow ones fit parts of long glitches, such as the arches of scattered
light. A wavelet is known by its *row* in the arrays `WIDTH`, `CENTRE_HZ`, `DURATION_S` and so on.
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

# Wavelet triggers have an SNR of at least `LEAST_SNR`, and are clustered over `WINDOW_S` seconds.
LEAST_SNR, WINDOW_S = 5.0, 0.1
# The keys are the widths: standard deviations of the amplitude in ln f. The values are each width's highest
# centre (Hz). Centres lie one width apart, so neighbours match to 0.94. Narrow wavelets stop early, since
# long glitches have low frequencies.
_WIDTHS = {0.05: 300.0, 0.1: 300.0, 0.2: 900.0, 0.4: 700.0, 0.8: 500.0}
# The lowest centre is `_LOWEST_HZ`. A wavelet is cut off `_REACH` widths from its centre.
_LOWEST_HZ, _REACH = 3.0, 2.4
# Each wavelet's width, centre (Hz), and standard deviation in time (s). A trigger's `template_id` is its row.
WIDTH, CENTRE_HZ = np.array([
    (width, np.exp(log)) for width, top in _WIDTHS.items()
    for log in np.arange(np.log(_LOWEST_HZ), np.log(top), width)
]).T  # fmt: skip
DURATION_S = 1 / (2 * np.pi * WIDTH * CENTRE_HZ)
IS_LONG = DURATION_S > 0.02  # the glitches of long wavelets are masked, and those of short ones gated
# The rate of glitches is measured for each family apart. Family 0 has the long wavelets, and families 1 to 3
# the short ones, divided at these centres (Hz).
FAMILY = np.where(IS_LONG, 0, 1 + np.digitize(CENTRE_HZ, [70, 170]))
FAMILIES = 4
_EDGE_S = 1  # at each end of an excerpt, where the filter wraps around and triggers are dropped
# Data are filtered in excerpts of up to `_LONGEST_EXCERPT_S` seconds, and `_SECONDS_AT_ONCE` of data are
# transformed in one call.
_LONGEST_EXCERPT_S, _SECONDS_AT_ONCE = 32, 512


def in_band(band: NoiseBand) -> Array:
    """Return the rows of the wavelets whose centres lie in `band`. Only those are used."""
    return np.flatnonzero((band.f_lower <= CENTRE_HZ) & (band.f_upper > CENTRE_HZ))


def gaussian_scales(band: NoiseBand) -> Array:
    """Return the scale A (Hz) of each family's rate of triggers in Gaussian noise, as (family,).

    Such noise gives about A ρ exp(-ρ²/2) triggers a second above the SNR ρ.
    """
    rows = in_band(band)
    # One wavelet alone would give √π times its bandwidth. Its neighbours share about half of its peaks.
    return np.maximum(np.bincount(FAMILY[rows], (WIDTH * CENTRE_HZ)[rows], FAMILIES), 1.0)


@functools.lru_cache(maxsize=8)
def _shapes(band: NoiseBand, seconds: int) -> dict[int, tuple[slice, Array]]:
    """Return the wavelets as filters for an excerpt that lasts `seconds`, by row.

    Each is a slice of the excerpt's frequency bins, and its real amplitude there, with unit norm. Wavelets
    that would cover fewer than three bins are left out.
    """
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
    """Filter the data with every wavelet, and return the triggers within the GPS `segments`.

    Long and short wavelets are clustered apart: a trigger is kept if none of its kind within `WINDOW_S` is
    louder. A trigger's `end_time` is the GPS time of the wavelet's centre.
    """
    origin, typical = whitened.series.start, np.median(np.diff(segments)) if len(segments) else 0
    # Short segments get short excerpts, so that little is filtered outside them.
    seconds = _LONGEST_EXCERPT_S if typical > _LONGEST_EXCERPT_S / 2 else _LONGEST_EXCERPT_S // 4
    valid, at_once = seconds - 2 * _EDGE_S, _SECONDS_AT_ONCE // seconds
    # The excerpts' `valid` parts tile the segments, from whole seconds after the data's first sample.
    joined = merged(segments - origin, 2 * _EDGE_S)
    starts = origin + np.array([s for first, end in joined for s in np.arange(np.floor(first), end, valid)])
    groups = (starts[n : n + at_once] - _EDGE_S for n in range(0, len(starts), at_once))
    triggers = Triggers.join([peaks for group in groups for peaks in _in_excerpts(whitened, group, seconds)])
    triggers = triggers[
        loudest_in_window(IS_LONG[triggers.template_id], triggers.end_time, triggers.snr, WINDOW_S)
    ]
    return triggers[within(triggers.end_time, segments)]


def _in_excerpts(whitened: Whitened, starts: Array, seconds: int) -> Iterator[Triggers]:
    """Yield, for one wavelet after another, its peaks of SNR above `LEAST_SNR` in some excerpts.

    The excerpts are transformed together, since several short transforms are far quicker than one long one.
    Each SNR series is sampled at only 1.5 times the wavelet's bandwidth, and its peaks are interpolated.

    starts: the GPS start of each excerpt
    seconds: the duration of each
    """
    spectra = np.array([whitened.excerpt(start, seconds) for start in starts])
    for row, (bins, shape) in _shapes(whitened.band, seconds).items():
        size = fft.next_fast_len(int(1.5 * len(shape)))
        padded = np.zeros((len(spectra), size), np.complex64)
        np.multiply(spectra[:, bins], shape, out=padded[:, : len(shape)])
        snr = np.abs(fft.ifft(padded, norm="forward", overwrite_x=True))
        # A peak's top may lie between samples, so they are taken from 0.9 of the threshold.
        excerpt, loud = np.divmod(np.flatnonzero(snr > 0.9 * LEAST_SNR), size)
        if not len(loud):
            continue
        before, at, after = (snr[excerpt, (loud + step) % size] for step in (-1, 0, 1))
        is_peak = (at >= before) & (at > after)
        offset, height = parabola_peak(before[is_peak], at[is_peak], after[is_peak])
        peak_s = (loud[is_peak] + offset.astype(float)) * seconds / size
        # Neighbouring excerpts overlap a little, so that a peak on their border is in at least one.
        kept = (height >= LEAST_SNR) & (np.minimum(peak_s, seconds - peak_s) > _EDGE_S - 0.01)
        times = starts[excerpt[is_peak]] + peak_s
        yield Triggers(np.full(kept.sum(), row, np.int32), times[kept], height[kept].astype(np.float32))


def wavelet_snr(whitened: Whitened, row: int, time: float) -> float:
    """Return the SNR of the wavelet `row`, centred at a GPS `time`. It is 0 if the band lacks it."""
    seconds = _LONGEST_EXCERPT_S // 4
    if row not in (shapes := _shapes(whitened.band, seconds)):
        return 0.0
    (bins, shape), start = shapes[row], whitened.floor_to_second(time) - seconds // 2
    time_shift = np.exp(2j * np.pi * (time - start) / seconds * np.arange(len(shape)))
    return float(abs(whitened.excerpt(start, seconds)[bins] @ (shape * time_shift)))
