"""The fast matched filter: de-chirp the data for each group of templates, then overlap-save in short blocks.

It gives the sky-maxed SNR at every time, as the paper's equations 15 and 28 define it, or the SNR of another
rule of `waveforms.snr_rule`. This module prepares the blocks and the filters, `peaks` searches them, and
`running` loops over the groups and the data.

To *de-chirp* is to take one Newtonian chirp's phase out of both data and templates, which leaves the overlaps
as they were but makes the filters short. A block's *coarse series* is its SNR from the lower frequencies
alone, at the low sample rate that those need. `grouping` explains both, and `kernels.lanes` the SIMD lanes.
"""

import numpy as np
from scipy import fft

from skymax.filter.grouping import FADE_HZ, Group, lowest_frequency, newtonian_phase
from skymax.filter.peaks import QUARTERS, TAP_SPAN, BlockSpectra, PackedTemplates, find_peaks
from skymax.filter.refining import shifts
from skymax.filter.transform import pack_filter, plan
from skymax.filter.triggers import Triggers
from skymax.kernels.compiling import kernel
from skymax.kernels.fast_math import F32, cos_sin
from skymax.kernels.lanes import LANES
from skymax.physics.grid import Grid, NoiseBand
from skymax.physics.parameters import Array
from skymax.strain.segments import within
from skymax.strain.whitened import Excerpt, band_bins
from skymax.waveforms.failures import Failures
from skymax.waveforms.filters import fill_filters, filter_power, make_filters
from skymax.waveforms.snr_rule import SnrRule
from skymax.waveforms.templates import Templates
from skymax.waveforms.waves import polarisations, was_made

# A coarse peak's cut is lowered by this many standard deviations of what the left-out frequencies could add.
_SAFETY = 2.8  # it loses under 1% of triggers
# Strain per root hertz, roughly: it keeps data and filters near 1 in float32.
_UNIT = 1e-20
# A template may have this share of its power outside its group's times, and loses at most that share of SNR.
_MOST_SPILLED = 2e-3
_LEAST_SHARE = 1e-4  # a group has counted its filters already, so this only guards against rounding
_INT16_PEAK = 32000  # a coarse filter's largest value is scaled to this, just inside the range of int16


class Filter:
    """Filters some excerpts of whitened data with one group of templates after another.

    threshold: the least SNR of a trigger, for a template of one filter
    window: a trigger has no louder peak of its template within this many seconds
    failures: counts the templates that their model cannot make
    """

    def __init__(
        self,
        templates: Templates,
        band: NoiseBand,
        excerpts: list[Excerpt],
        threshold: float,
        window: float,
        failures: Failures,
    ) -> None:
        self._templates, self._band, self._excerpts = templates, band, excerpts
        self._threshold, self._window, self._failures = float(threshold), float(window), failures
        # The filters reach from `_f_start` to `_f_stop` (Hz). `_rate` is that of a complex series that holds
        # them.
        self._f_start, self._f_stop = lowest_frequency(band), band.f_upper + FADE_HZ
        self._fade_below = band.f_lower - self._f_start
        self._rate = 2 ** int(np.ceil(np.log2(self._f_stop - self._f_start)))
        failures.expected += len(templates)
        # For each duration of excerpt: its bins in the band, their weights, and a one-second chirp's phase.
        self._bins = {}
        for duration in {excerpt.duration for excerpt in excerpts}:
            bins, grid = band_bins(band, duration)
            # The data carry the noise and the f^(-7/6), which leaves the filters smooth.
            weight = (grid.whitening * grid.frequencies ** (-7 / 6) * _UNIT).astype(F32)
            self._bins[duration] = bins, weight, self._chirp(grid.frequencies)

    def _chirp(self, frequencies: Array) -> Array:
        return newtonian_phase(frequencies, self._band.f_lower)

    def run(self, group: Group, is_first_try: bool = True) -> list[Triggers]:
        """Return the `group`'s triggers in each excerpt.

        The data's blocks are made once. The templates then meet them a few at a time, as many as fill the
        SIMD lanes. Those that prove too long for the group's blocks are filtered again in a widened group,
        for which `is_first_try` is false, so that their failures are not counted twice.
        """
        grid, to_filter = self._filter_grid(group)
        # Up to eight templates, spread through the group, stand for it in the design of the interpolator.
        examples = self._templates[group.rows[:: 1 + len(group.rows) // 8]]
        taps, unexplained = _interpolator(examples, grid, group.points)
        peaks_by_excerpt: list[list[Array]] = [[] for _ in self._excerpts]
        size = LANES // group.filter_count
        rule = self._templates.rule._replace(most_filters=group.filter_count, least_share=_LEAST_SHARE)
        threshold = rule.equivalent_threshold(self._threshold, group.filter_count)
        too_long: list[Array] = [np.empty(0, int)]
        # A vectorised model's group was sized from its exact phases, and no waveform outlasts its duration.
        members = self._templates[group.rows]
        is_vectorised = all(model.is_vectorised for model, _ in members.by_model())
        is_known_to_fit = (is_vectorised and self._fade_below >= FADE_HZ) or (
            -group.early > 2 * members.durations(self._band.f_lower).max() + 2
        )
        in_band = int(np.searchsorted(grid.frequencies, self._band.f_lower))
        blocks = [self._blocks(excerpt, group, len(grid), taps) for excerpt in self._excerpts]
        for start in range(0, len(group.rows), size):
            rows = group.rows[start : start + size]
            waves = self._templates[rows].sample(grid)
            # Templates that could not be made are dropped, and those that are too long are put aside.
            is_made = was_made(waves[..., in_band:])
            if is_first_try:
                self._failures.record("template", self._templates.binaries[rows], is_made)
            rows, waves = (rows, waves) if is_made.all() else (rows[is_made], waves[is_made])
            if not is_known_to_fit:
                spills = self._spilled_share(waves, grid, group) > _MOST_SPILLED
                too_long.append(rows[spills])
                rows, waves = rows[~spills], waves[~spills]
            sigma = rule.sigma(waves)
            packed = PackedTemplates(*_prepare(waves, to_filter, group.points, rule, threshold, unexplained))
            for excerpt_peaks, excerpt_blocks in zip(peaks_by_excerpt, blocks, strict=True):
                peaks = find_peaks(packed, excerpt_blocks, plan(group.points), float(threshold), self._window)
                # Column 0 changes from the template's place in `packed` to its row in the bank.
                lanes = peaks[:, 0].astype(int)
                peaks[:, 0] = rows[lanes]
                excerpt_peaks.append(np.column_stack([peaks, sigma[lanes]]))
        triggers = list(map(self._triggers, map(np.concatenate, peaks_by_excerpt), self._excerpts))
        if not len(again := np.concatenate(too_long)):
            return triggers
        del blocks
        retried = self.run(group.widened(again), is_first_try=False)
        return [Triggers.join(list(pair)) for pair in zip(triggers, retried, strict=True)]

    def _spilled_share(self, waves: Array, grid: Grid, group: Group) -> Array:
        """Return the share of each de-chirped template's power that lies outside its group's times.

        The group's times are `early` to `late`. What wraps round a block lands all over it, so the power that
        falls outside them is scaled up to the whole block. Only the coarse band is examined. The result is
        (template,). For filters that add in quadrature, it is the sum of their shares.

        waves: (template, Re and Im of each basis waveform, frequency), on the `grid` of a block
        """
        # A sharp start would ring throughout, so this check fades the band's first hertz in.
        fade = np.sin(np.clip(grid.frequencies - self._band.f_lower, 0, FADE_HZ) * np.pi / (2 * FADE_HZ)) ** 2
        dechirp = (fade * np.exp(1j * group.chirp_time * self._chirp(grid.frequencies))).astype(np.complex64)
        count = min(len(grid), group.points)
        filters = polarisations(make_filters(waves, self._templates.rule)[0][..., :count]) * dechirp[:count]
        power = (np.abs(fft.ifft(filters, norm="ortho", overwrite_x=True)) ** 2).sum(axis=1)
        since_early = (np.arange(count) / count * group.duration - group.early) % group.duration
        outside = since_early > group.late - group.early
        return power @ outside / outside.mean()

    def _triggers(self, peaks: Array, excerpt: Excerpt) -> Triggers:
        """Turn an excerpt's peaks into clustered triggers, and keep those that lie in its segments.

        peaks: (peak, column): the template's row, the seconds from the excerpt's start, the SNR, Re and Im of
            each filter's output, and σ
        """
        seconds = peaks[:, 1] % excerpt.duration
        # The blocks were moved down in frequency, which turned the overlaps back by this much.
        turn, rule = np.exp(2j * np.pi * self._f_start * seconds), self._templates.rule
        overlaps = (peaks[:, 3:-1:2] + 1j * peaks[:, 4:-1:2]) * turn[:, None]
        # Every trigger gets the bank's full number of filters, and outputs that give exactly its SNR.
        overlaps = np.pad(overlaps, ((0, 0), (0, rule.most_filters - overlaps.shape[1])))
        overlaps *= peaks[:, 2:3] / rule.snr(overlaps, axis=1)[:, None]
        rows, snr, sigma = peaks[:, 0].astype(np.int32), peaks[:, 2].astype(F32), peaks[:, -1].astype(F32)
        triggers = Triggers(rows, excerpt.start + seconds, snr, overlaps.astype(np.complex64), sigma)
        triggers = triggers.clustered(self._window)
        return triggers[within(triggers.end_time, excerpt.segments)]

    def _filter_grid(self, group: Group) -> tuple[Grid, Array]:
        """Return a block's frequency grid, and the factor that turns a whitened template on it into a filter.

        The factor, (Re and Im, bin), takes out the group's chirp, and the whitening and f^(-7/6) that the
        data carry instead. It also fades the template out beyond the band.
        """
        # The grid covers both the coarse series and the whole band, in a multiple of `LANES` bins.
        full_band = LANES * int(np.ceil((self._f_stop - self._f_start) * group.duration / LANES))
        count = max(group.points, full_band)
        edges = self._f_start + (np.arange(count + 1) - 0.5) / group.duration
        frequencies = (edges[1:] + edges[:-1]) / 2
        # Outside the band the whitening is slight, not zero: it adds nothing to norms, yet can be undone.
        shape = np.sqrt(self._band.inspiral_power(edges))
        shape = np.maximum(shape, 1e-6 * shape.max())
        corners = (self._f_start, self._band.f_lower, self._band.f_upper, self._f_stop)
        fade = np.sin(np.interp(frequencies, corners, (0, np.pi / 2, np.pi / 2, 0))) ** 2
        factor = fade / (shape * _UNIT) * np.exp(1j * group.chirp_time * self._chirp(frequencies))
        grid = Grid.of(frequencies, shape * frequencies ** (7 / 6), edges)
        return grid, np.array([factor.real, factor.imag], F32)

    def _blocks(self, excerpt: Excerpt, group: Group, count: int, taps: Array) -> BlockSpectra:
        """De-chirp an excerpt for the `group`, cut it into overlapping blocks, and return their spectra.

        The data are moved down in frequency, so that bin 0 is where the templates start. The excerpt is
        periodic, so the first and last blocks wrap round it.

        count: the number of bins in each spectrum
        taps: from `_interpolator`, which are only passed on
        """
        bins, weight, chirp = self._bins[excerpt.duration]
        shifted = np.zeros(self._rate * excerpt.duration, np.complex64)
        first_bin = bins.start - self._f_start * excerpt.duration
        _dechirp(excerpt.spectrum[bins], weight, chirp, group.chirp_time, shifted[first_bin:])
        series = fft.ifft(shifted, norm="forward", overwrite_x=True)
        # Overlap-save, in samples: a block's first `lead` and its last `late` seconds' worth are spoilt by
        # wrapping, which leaves `step` valid ones. The number of blocks is rounded up.
        size, lead = self._rate * group.duration, int(np.ceil(-group.early * self._rate))
        step = size - lead - int(np.ceil(group.late * self._rate))
        blocks = -(-len(series) // step)
        wrapped = np.resize(np.roll(series, lead), (blocks - 1) * step + size)
        overlapping = np.lib.stride_tricks.sliding_window_view(wrapped, size)[::step]
        transformed = fft.fft(overlapping, norm="forward")[:, :count]
        spectra = np.zeros((blocks, 2, count), F32)
        spectra[:, 0, :size], spectra[:, 1, :size] = transformed.real, transformed.imag
        step_s, lead_s = step / self._rate, lead / self._rate
        shifting = shifts(count, group.duration, self._rate)
        return BlockSpectra(spectra, float(group.duration), step_s, lead_s, shifting, taps)


@kernel
def _dechirp(spectrum: Array, weight: Array, chirp: Array, seconds: float, out: Array) -> None:
    """Write `spectrum` × `weight` × e^(i `seconds` × `chirp`) into the start of `out`. All are (frequency,).

    `chirp` is the phase of a one-second Newtonian chirp, so this takes out one that lasts `seconds`.
    """
    for k in range(len(spectrum)):
        c, s = cos_sin(seconds * chirp[k])
        real, imaginary = weight[k] * spectrum[k].real, weight[k] * spectrum[k].imag
        out[k] = complex(real * c - imaginary * s, real * s + imaginary * c)


def _interpolator(examples: Templates, grid: Grid, points: int) -> tuple[Array, float]:
    """Return the taps that interpolate a coarse series to quarter samples, and the share of variance missed.

    The value between samples is estimated as a weighted sum of the `TAP_SPAN` + 1 = 13 nearest. The taps are
    Wiener's least-squares weights, for a series with the mean power spectrum of the `examples`. That spectrum
    is far from flat, so few taps are needed.

    examples: a few of the group's templates. Slow models give way to their fast proxies (`waveforms.model`).
    grid: a block's frequencies, from `Filter._filter_grid`
    points: the number of bins of the `grid` that the coarse series holds

    The taps are (tap, Re and Im, lane). Lane q is for the offset `QUARTERS[q]`, and the spare lanes are 0.
    The share is the mean squared error over the series' variance, at the worst of those offsets.
    """
    # Each example's spectrum is scaled to a sum of 1, or is 0 if it could not be made (NaN). A flat floor,
    # with a total of 1e-3, is added to their mean: no bin is then empty, so the equations can be solved.
    power = np.nan_to_num(examples.proxies().sample(grid)[..., :points].astype(float) ** 2).sum(axis=1)
    power = (power / (power.sum(axis=1, keepdims=True) + 1e-300)).mean(axis=0) + 1e-3 / points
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
def _prepare(
    waves: Array, to_filter: Array, points: int, rule: SnrRule, threshold: float, unexplained: float
) -> tuple:
    """Turn a few templates into de-chirped filters, and return the fields of their `PackedTemplates`.

    The coarse series lacks some of a template's power, and its samples miss a peak's top. So each template
    gets two levels below `threshold`: a `cut` for interpolated peaks, and a lower one for raw samples. A true
    trigger passes both, unless noise takes more from it than `_SAFETY` allows for.

    waves: (template, Re and Im of each basis waveform, bin), whitened; the filters overwrite them
    to_filter: (Re and Im, bin), from `Filter._filter_grid`
    points: the number of bins in the coarse series
    rule: its `most_filters` is the number of filters that each of these templates gets
    threshold: the least SNR of a trigger, for that many filters
    unexplained: the share of the variance that interpolation misses, from `_interpolator`
    """
    count = waves.shape[2]
    coarse = np.zeros((points // 8, 8, 2, LANES), np.int16)
    filters = np.empty((2 * max(rule.most_filters, 2), count), F32)
    bins, cut, doubt = np.zeros(len(waves), np.int64), np.zeros(len(waves)), np.zeros((len(waves), 2))
    scale, weights = np.zeros(LANES, F32), np.zeros((2, LANES), F32)
    for n in range(len(waves)):
        used, weak = fill_filters(waves[n], rule, filters)
        whole = used if rule.in_quadrature else 1  # the filters' total power
        kept, variance = _moments(filters, points)
        # At a true peak ρ the coarse series holds ρ (1 - ε), give or take √ε for the left-out share ε. The
        # 2e-4 keeps that scatter above 0.014, however little is left out.
        left_out = max(0.0, 1 - kept / whole)
        scatter = np.sqrt(left_out + unexplained + 2e-4)
        cut[n] = threshold * (1 - left_out - unexplained) - _SAFETY * scatter
        doubt[n, 0], doubt[n, 1] = 5 * scatter, 2 * scatter
        # Half a sample from its peak the series has fallen by the share `fall`. Noise can take a few times
        # that more, which the 4 allows for. `level` is the threshold for raw samples.
        fall = min(0.5, np.pi**2 * variance / 2)
        level = max(cut[n] - fall * (cut[n] + 4), 0.5)
        # Each filter is de-chirped into `waves`, and its coarse band is packed as int16 into its lane.
        for j in range(rule.most_filters):
            lane = n + j * (LANES // rule.most_filters)
            share = filter_power(rule, j, weak)
            out, peak = waves[n, 2 * j : 2 * j + 2], F32(1e-30)
            for k in range(count):
                real, imaginary = filters[2 * j, k], filters[2 * j + 1, k]
                out[0, k] = real * to_filter[0, k] - imaginary * to_filter[1, k]
                out[1, k] = real * to_filter[1, k] + imaginary * to_filter[0, k]
            for k in range(points):
                peak = max(peak, abs(out[0, k]), abs(out[1, k]))
            pack_filter(out, F32(_INT16_PEAK) / peak, lane, coarse)
            scale[lane] = peak / F32(_INT16_PEAK)
            # These are the w² and w² / s of `transform.correlate`.
            weights[0, lane] = (scale[lane] / level) ** 2
            weights[1, lane] = weights[0, lane] / share if share > 0 else 0
        # The zeros above the template's last frequency are skipped. Its filters need not all end together.
        bins[n] = count
        while bins[n] > LANES and not waves[n, : 2 * rule.most_filters, bins[n] - LANES].any():
            bins[n] -= LANES
    return waves, bins, coarse, scale, weights, cut, doubt, rule
