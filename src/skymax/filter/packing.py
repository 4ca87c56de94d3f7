"""Turns a few templates into the de-chirped filters that `peaks` searches, with their lowered thresholds.

`grouping` explains de-chirping and the coarse series, and `transform` which SIMD lane each filter has.
"""

import numpy as np
from scipy import fft, special

from skymax.filter.peaks import QUARTERS, TAP_SPAN, PackedTemplates
from skymax.filter.transform import INT16_PEAK, pack_filter
from skymax.kernels.compiling import kernel
from skymax.kernels.fast_math import F32
from skymax.kernels.lanes import LANES
from skymax.physics.grid import Grid
from skymax.physics.parameters import Array
from skymax.waveforms.filters import fill_filters, filter_power
from skymax.waveforms.snr_rule import SnrRule
from skymax.waveforms.templates import Templates

_LOST_TO_CUT = 0.25  # of all the triggers that may be lost; the rest is for what the cut's model leaves out


def packed_templates(
    waves: Array,
    to_filter: Array,
    points: int,
    rule: SnrRule,
    threshold: float,
    lost: float,
    unexplained: float,
    scatter: Array,
) -> PackedTemplates:
    """Pack some templates, as `_prepare` describes, so that under the share `lost` of triggers is lost.

    points: of the coarse series, or 0 if the templates will only refine a screen's peaks
    scatter: (template,), of the SNRs of any peaks that a screen has found for it, about the true ones
    """
    safety = -float(special.ndtri(_LOST_TO_CUT * lost))
    packed = PackedTemplates(*_prepare(waves, to_filter, points, rule, threshold, safety, unexplained))
    return packed._replace(scatter=np.maximum(packed.scatter, scatter))


def mean_spectrum(examples: Templates, grid: Grid, points: int) -> Array:
    """Return some templates' mean share of power in the first `points` bins of a block's `grid`.

    Slow models give way to their fast proxies (`waveforms.model`). A template that is not made adds nothing.
    """
    waves = examples.proxies().sample(grid)[..., :points]
    power = np.nan_to_num(np.einsum("nrk,nrk->nk", waves, waves, dtype=float))
    return (power / (power.sum(axis=1, keepdims=True) + 1e-300)).mean(axis=0)


def interpolator(spectrum: Array) -> tuple[Array, float]:
    """Return the taps that interpolate a coarse series to quarter samples, and the share of variance missed.

    The value between samples is estimated as a weighted sum of the `TAP_SPAN` + 1 = 13 nearest. The taps are
    Wiener's least-squares weights, for a series with that power `spectrum`, which sums to 1 over the band
    of the series. It is far from flat, so few taps are needed.

    The taps are (tap, Re and Im, lane). Lane q is for the offset `QUARTERS[q]`, and the spare lanes are 0.
    The share is the mean squared error over the series' variance, at the worst of those offsets.
    """
    # With a flat floor no bin is empty, so the equations can be solved.
    power, points = spectrum + 1e-3 / len(spectrum), len(spectrum)
    # This is the series' autocorrelation, by lag in quarter samples. Negative lags index it from its end.
    correlation = fft.ifft(power / power.sum(), 4 * points, norm="forward")
    # The normal equations: the taps' samples lie at the lags `known`, and `wanted`, (tap, offset), has their
    # correlations with the values that are sought.
    known = 4 * np.arange(-TAP_SPAN // 2, TAP_SPAN // 2 + 1)
    wanted = correlation[(4 * QUARTERS).astype(int)[None, :] - known[:, None]]
    weights = np.linalg.solve(correlation[known[None, :] - known[:, None]], wanted)
    taps = np.zeros((TAP_SPAN + 1, 2, LANES), F32)
    taps[:, 0, : len(QUARTERS)], taps[:, 1, : len(QUARTERS)] = weights.real, weights.imag
    return taps, float(np.max(1 - (weights.conj() * wanted).sum(axis=0).real))


@kernel
def _moments(filters: Array, points: int) -> tuple[np.float32, np.float32]:
    """Return a template's power in the first `points` bins, and the variance of its frequency there.

    The frequency is in cycles per coarse sample. `filters` is (Re and Im of each filter, bin).
    """
    total = first = second = F32(0)
    for row in range(len(filters)):
        for k in range(points):
            power, x = filters[row, k] ** 2, F32(k) / F32(points)
            total += power
            first += power * x
            second += power * x * x
    return total, second / total - (first / total) ** 2


@kernel
def _dechirp_and_pack(
    filters: Array, to_filter: Array, rule: SnrRule, first_lane: int, out: Array, coarse: Array, scale: Array
) -> None:
    """De-chirp one template's `filters` into `out`, and pack their coarse band as int16 into their lanes.

    filters, out: (Re and Im of each filter, bin)
    coarse, scale: as in `PackedTemplates`
    """
    for j in range(rule.most_filters):
        lane, spectrum, peak = (
            first_lane + j * (LANES // rule.most_filters),
            out[2 * j : 2 * j + 2],
            F32(1e-30),
        )
        for k in range(filters.shape[1]):
            real, imaginary = filters[2 * j, k], filters[2 * j + 1, k]
            spectrum[0, k] = real * to_filter[0, k] - imaginary * to_filter[1, k]
            spectrum[1, k] = real * to_filter[1, k] + imaginary * to_filter[0, k]
        for k in range(8 * len(coarse)):
            peak = max(peak, abs(spectrum[0, k]), abs(spectrum[1, k]))
        pack_filter(spectrum, F32(INT16_PEAK) / peak, lane, coarse)
        scale[lane] = peak / F32(INT16_PEAK)


@kernel
def pack_coarse(
    wave: Array, to_filter: Array, rule: SnrRule, first_lane: int, coarse: Array, scale: Array
) -> None:
    """Put one template's filters into their lanes of `coarse` and `scale`: see `PackedTemplates`.

    wave: (Re and Im of each basis waveform, bin), whitened
    to_filter: (Re and Im, bin), from `Dechirper.filter_grid`
    """
    filters = np.empty((2 * max(rule.most_filters, 2), wave.shape[1]), F32)
    fill_filters(wave, rule, filters)
    _dechirp_and_pack(filters, to_filter, rule, first_lane, np.empty_like(filters), coarse, scale)


@kernel
def _prepare(
    waves: Array,
    to_filter: Array,
    points: int,
    rule: SnrRule,
    threshold: float,
    safety: float,
    unexplained: float,
) -> tuple:
    """Turn a few templates into de-chirped filters, and return the fields of their `PackedTemplates`.

    The coarse series lacks some of a template's power, and its samples miss a peak's top. So each template
    gets two levels below `threshold`: a `cut` for interpolated peaks, and a lower one for raw samples. A true
    trigger passes both, unless noise takes more from it than `safety` allows for.

    waves: (template, Re and Im of each basis waveform, bin), whitened; the filters overwrite them
    to_filter: (Re and Im, bin), from `Dechirper.filter_grid`
    points: the number of bins in the coarse series, or 0 if no block is to be searched
    rule: its `most_filters` is the number of filters that each of these templates gets
    threshold: the least SNR of a trigger, for that many filters
    safety: the cut is lowered by this many standard deviations of what the left-out frequencies could add
    unexplained: the share of the variance that interpolation misses, from `interpolator`
    """
    count = waves.shape[2]
    coarse = np.zeros((points // 8, 8, 2, LANES), np.int16)
    filters = np.empty((2 * max(rule.most_filters, 2), count), F32)
    bins, cut, scatter = np.zeros(len(waves), np.int64), np.zeros(len(waves)), np.zeros(len(waves))
    scale, weights = np.zeros(LANES, F32), np.zeros((2, LANES), F32)
    for n in range(len(waves)):
        used, weak = fill_filters(waves[n], rule, filters)
        whole = used if rule.in_quadrature else 1  # the filters' total power
        kept, variance = _moments(filters, points)
        # At a true peak ρ the coarse series holds ρ (1 - ε), give or take √ε for the left-out share ε. The
        # 2e-4 keeps that scatter above 0.014, however little is left out.
        left_out = max(0.0, 1 - kept / whole)
        scatter[n] = np.sqrt(left_out + unexplained + 2e-4)
        cut[n] = threshold * (1 - left_out - unexplained) - safety * scatter[n]
        # Half a sample from its peak the series has fallen by the share `fall`. Noise can take a few times
        # that more, which the 4 allows for. `level` is the threshold for raw samples.
        fall = min(0.5, np.pi**2 * variance / 2)
        level = max(cut[n] - fall * (cut[n] + 4), 0.5)
        _dechirp_and_pack(filters, to_filter, rule, n, waves[n], coarse, scale)
        for j in range(rule.most_filters):
            lane, share = n + j * (LANES // rule.most_filters), filter_power(rule, j, weak)
            # These are the w² and w² / s of `transform.correlate`.
            weights[0, lane] = (scale[lane] / level) ** 2
            weights[1, lane] = weights[0, lane] / share if share > 0 else 0
        # The zeros above the template's last frequency are skipped. Its filters need not all end together.
        bins[n] = count
        while bins[n] > LANES and not waves[n, : 2 * rule.most_filters, bins[n] - LANES].any():
            bins[n] -= LANES
    return waves, bins, coarse, scale, weights, cut, scatter, rule
