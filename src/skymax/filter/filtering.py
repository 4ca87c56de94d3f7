"""The fast matched filter: de-chirp for each group, then overlap-save in short blocks.

It gives the sky-maxed SNR at every time, as the paper's equations 15 and 28 define it.
"""

import numpy as np
from scipy import fft

from skymax.filter.grouping import FADE_HZ, Group, lowest_frequency, newtonian_phase
from skymax.filter.peaks import QUARTERS, TAPS, Batch, BlockSpectra, find_peaks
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
from skymax.waveforms.filters import (
    fill_filters,
    filter_power,
    make_filters,
)
from skymax.waveforms.snr_rule import SnrRule
from skymax.waveforms.templates import Templates
from skymax.waveforms.waves import polarisations, was_made

_SAFETY = 2.8  # standard deviations of the left-out power; loses under 1% of triggers
# Strain per root hertz, roughly: it keeps data and filters near 1 in float32.
_UNIT = 1e-20
# A template may have this share of its power outside its group's times, and loses at most that share of SNR.
_MOST_SPILLED = 2e-3
_LEAST_SHARE = 1e-4  # a group has counted its harmonics already, so this only guards against rounding


class Filter:
    """Filters the same segments with one group of templates after another."""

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
        self._f_start, self._f_stop = lowest_frequency(band), band.f_upper + FADE_HZ
        self._fade_below = band.f_lower - self._f_start
        self._rate = 2 ** int(np.ceil(np.log2(self._f_stop - self._f_start)))
        failures.expected += len(templates)
        self._bins = {}
        for duration in {excerpt.duration for excerpt in excerpts}:
            bins, grid = band_bins(band, duration)
            # The data carry the noise and the f^(-7/6), which leaves the filters smooth.
            self._bins[duration] = (
                bins,
                (grid.whitening * grid.frequencies ** (-7 / 6) * _UNIT).astype(F32),
                self._chirp(grid.frequencies),
            )

    def _chirp(self, frequencies: Array) -> Array:
        return newtonian_phase(frequencies, self._band.f_lower)

    def run(self, group: Group, is_first_try: bool = True) -> list[Triggers]:
        """The group's triggers in each segment."""
        grid, to_filter = self._filter_grid(group)
        taps, unexplained = _interpolator(
            self._templates[group.rows[:: 1 + len(group.rows) // 8]], grid, group.points
        )
        found: list[list[Array]] = [[] for _ in self._excerpts]
        size = LANES // group.parts
        rule = self._templates.rule._replace(most_filters=group.parts, least_share=_LEAST_SHARE)
        threshold = rule.equivalent_threshold(self._threshold, group.parts)
        too_long: list[Array] = [np.empty(0, int)]
        # A kernel's group was sized from its own phases, and no waveform outlasts its duration.
        members = self._templates[group.rows]
        is_kernel = all(model.is_vectorised for model, _ in members.by_model())
        is_known_to_fit = (is_kernel and self._fade_below >= FADE_HZ) or (
            -group.early > 2 * members.durations(self._band.f_lower).max() + 2
        )
        in_band = int(np.searchsorted(grid.frequencies, self._band.f_lower))
        blocks = [self._blocks(excerpt, group, len(grid), taps) for excerpt in self._excerpts]
        for start in range(0, len(group.rows), size):
            rows = group.rows[start : start + size]
            waves = self._templates[rows].sample(grid)
            made = was_made(waves[..., in_band:])
            if is_first_try:
                self._failures.record("template", self._templates.binaries[rows], made)
            rows, waves = (rows, waves) if made.all() else (rows[made], waves[made])
            if not is_known_to_fit:
                spills = self._spilled_share(waves, grid, group) > _MOST_SPILLED
                too_long.append(rows[spills])
                rows, waves = rows[~spills], waves[~spills]
            sigma = rule.sigma(waves)
            batch = Batch(*_prepare(waves, to_filter, group.points, rule, threshold, unexplained))
            for parts, excerpt_blocks in zip(found, blocks, strict=True):
                peaks = find_peaks(batch, excerpt_blocks, plan(group.points), float(threshold), self._window)
                lanes = peaks[:, 0].astype(int)
                peaks[:, 0] = rows[lanes]
                parts.append(np.column_stack([peaks, sigma[lanes]]))
        triggers = [
            self._triggers(np.concatenate(peaks), s) for peaks, s in zip(found, self._excerpts, strict=True)
        ]
        if not len(again := np.concatenate(too_long)):
            return triggers
        del blocks
        more = self.run(group.widened(again), is_first_try=False)
        return [Triggers.join(list(pair)) for pair in zip(triggers, more, strict=True)]

    def _spilled_share(self, waves: Array, grid: Grid, group: Group) -> Array:
        """The share of each de-chirped template's power that lies outside its group's times.

        What wraps round a block lands all over it, so the part that falls outside shows the whole.
        """
        # A sharp start would ring throughout, so this look fades the band's first hertz in.
        fade = np.sin(np.clip(grid.frequencies - self._band.f_lower, 0, FADE_HZ) * np.pi / (2 * FADE_HZ)) ** 2
        dechirp = (fade * np.exp(1j * group.chirp_time * self._chirp(grid.frequencies))).astype(np.complex64)
        count = min(len(grid), group.points)
        parts = polarisations(make_filters(waves, self._templates.rule)[0][..., :count]) * dechirp[:count]
        power = (np.abs(fft.ifft(parts, norm="ortho", overwrite_x=True)) ** 2).sum(axis=1)
        outside = (
            np.arange(count) / count * group.duration - group.early
        ) % group.duration > group.late - group.early
        return power @ outside / outside.mean()

    def _triggers(self, peaks: Array, excerpt: Excerpt) -> Triggers:
        """From the rows of `find_peaks`, each followed by its σ."""
        seconds = peaks[:, 1] % excerpt.duration
        # The blocks were moved down in frequency, which turned the overlaps back by this much.
        turn, rule = np.exp(2j * np.pi * self._f_start * seconds), self._templates.rule
        overlaps = (peaks[:, 3:-1:2] + 1j * peaks[:, 4:-1:2]) * turn[:, None]
        overlaps = np.pad(overlaps, ((0, 0), (0, rule.most_filters - overlaps.shape[1])))
        overlaps *= peaks[:, 2:3] / rule.snr(overlaps, axis=1)[:, None]
        triggers = Triggers(
            peaks[:, 0].astype(np.int32), excerpt.start + seconds, peaks[:, 2].astype(F32),
            overlaps.astype(np.complex64), peaks[:, -1].astype(F32),
        ).clustered(self._window)  # fmt: skip
        return triggers[within(triggers.end_time, excerpt.segments)]

    def _filter_grid(self, group: Group) -> tuple[Grid, Array]:
        """A block's frequencies, and the factor that turns a whitened template on them into a filter."""
        count = max(
            group.points, LANES * int(np.ceil((self._f_stop - self._f_start) * group.duration / LANES))
        )
        edges = self._f_start + (np.arange(count + 1) - 0.5) / group.duration
        frequencies = (edges[1:] + edges[:-1]) / 2
        # Outside the band the whitening is slight, not zero: it adds nothing to norms, yet can be undone.
        shape = np.sqrt(self._band.inspiral_power(edges))
        shape = np.maximum(shape, 1e-6 * shape.max())
        corners = (self._f_start, self._band.f_lower, self._band.f_upper, self._f_stop)
        fade = np.sin(np.interp(frequencies, corners, (0, np.pi / 2, np.pi / 2, 0))) ** 2
        factor = fade / (shape * _UNIT) * np.exp(1j * group.chirp_time * self._chirp(frequencies))
        return Grid.of(frequencies, shape * frequencies ** (7 / 6), edges), np.array(
            [factor.real, factor.imag], F32
        )

    def _blocks(self, excerpt: Excerpt, group: Group, count: int, taps: Array) -> BlockSpectra:
        bins, weight, chirp = self._bins[excerpt.duration]
        shifted = np.zeros(self._rate * excerpt.duration, np.complex64)
        _dechirp(
            excerpt.spectrum[bins],
            weight,
            chirp,
            group.chirp_time,
            shifted[bins.start - self._f_start * excerpt.duration :],
        )
        series = fft.ifft(shifted, norm="forward", overwrite_x=True)
        size, lead = self._rate * group.duration, int(np.ceil(-group.early * self._rate))
        step = size - lead - int(np.ceil(group.late * self._rate))
        blocks = -(-len(series) // step)
        ring = np.resize(np.roll(series, lead), (blocks - 1) * step + size)
        transformed = fft.fft(np.lib.stride_tricks.sliding_window_view(ring, size)[::step], norm="forward")[
            :, :count
        ]
        spectra = np.zeros((blocks, 2, count), F32)
        spectra[:, 0, :size], spectra[:, 1, :size] = transformed.real, transformed.imag
        return BlockSpectra(
            spectra,
            float(group.duration),
            step / self._rate,
            lead / self._rate,
            shifts(count, group.duration, self._rate),
            taps,
        )


@kernel
def _dechirp(spectrum: Array, weight: Array, chirp: Array, seconds: float, out: Array) -> None:
    for k in range(len(spectrum)):
        c, s = cos_sin(seconds * chirp[k])
        real, imaginary = weight[k] * spectrum[k].real, weight[k] * spectrum[k].imag
        out[k] = complex(real * c - imaginary * s, real * s + imaginary * c)


def _interpolator(examples: Templates, grid: Grid, points: int) -> tuple[Array, float]:
    """Wiener taps for the coarse series at quarter samples, and the share of variance that they miss."""
    power = np.nan_to_num(examples.proxies().sample(grid)[..., :points].astype(float) ** 2).sum(axis=1)
    power = (power / (power.sum(axis=1, keepdims=True) + 1e-300)).mean(axis=0) + 1e-3 / points
    correlation = fft.ifft(power / power.sum(), 4 * points, norm="forward")
    known = 4 * np.arange(-TAPS // 2, TAPS // 2 + 1)
    wanted = correlation[(4 * QUARTERS).astype(int)[None, :] - known[:, None]]
    weights = np.linalg.solve(correlation[known[None, :] - known[:, None]], wanted)
    taps = np.zeros((TAPS + 1, 2, LANES), F32)
    taps[:, 0, : len(QUARTERS)], taps[:, 1, : len(QUARTERS)] = weights.real, weights.imag
    return taps, float(np.max(1 - (weights.conj() * wanted).sum(axis=0).real))


@kernel
def _moments(parts: Array, points: int) -> tuple[np.float32, np.float32]:
    """The power in the first `points` bins, and its variance in cycles per coarse sample."""
    total = first = second = F32(0)
    for row in range(len(parts)):
        for k in range(points):
            power, x = parts[row, k] ** 2, F32(k) / F32(points)
            total += power
            first += power * x
            second += power * x * x
    return total, second / total - (first / total) ** 2


@kernel
def _prepare(
    waves: Array, to_filter: Array, points: int, rule: SnrRule, threshold: float, unexplained: float
) -> tuple:
    """The fields of a `Batch`. `waves` become its filters."""
    count = waves.shape[2]
    filters = np.zeros((points // 8, 8, 2, LANES), np.int16)
    parts = np.empty((2 * max(rule.most_filters, 2), count), F32)
    bins, floor, doubt = np.zeros(len(waves), np.int64), np.zeros(len(waves)), np.zeros((len(waves), 2))
    scale, weights = np.zeros(LANES, F32), np.zeros((2, LANES), F32)
    for n in range(len(waves)):
        used, weak = fill_filters(waves[n], rule, parts)
        whole = used if rule.in_quadrature else 1  # the filters' total power
        kept, variance = _moments(parts, points)
        # At a true peak ρ the coarse series holds ρ (1 - ε), give or take √ε for the left-out share ε.
        left_out = max(0.0, 1 - kept / whole)
        scatter = np.sqrt(left_out + unexplained + 2e-4)
        floor[n] = threshold * (1 - left_out - unexplained) - _SAFETY * scatter
        doubt[n, 0], doubt[n, 1] = 5 * scatter, 2 * scatter
        # Half a sample from its peak the series has fallen, and noise can take a few times that more.
        fall = min(0.5, np.pi**2 * variance / 2)
        level = max(floor[n] - fall * (floor[n] + 4), 0.5)
        for part in range(rule.most_filters):
            lane = n + part * (LANES // rule.most_filters)
            share = filter_power(rule, part, weak)
            out, peak = waves[n, 2 * part : 2 * part + 2], F32(1e-30)
            for k in range(count):
                real, imaginary = parts[2 * part, k], parts[2 * part + 1, k]
                out[0, k] = real * to_filter[0, k] - imaginary * to_filter[1, k]
                out[1, k] = real * to_filter[1, k] + imaginary * to_filter[0, k]
            for k in range(points):
                peak = max(peak, abs(out[0, k]), abs(out[1, k]))
            pack_filter(out, F32(32000) / peak, lane, filters)
            scale[lane] = peak / F32(32000)
            weights[0, lane] = (scale[lane] / level) ** 2
            weights[1, lane] = weights[0, lane] / share if share > 0 else 0
        bins[n] = count
        while bins[n] > LANES and waves[n, 0, bins[n] - LANES] == 0:
            bins[n] -= LANES
    return waves, bins, filters, scale, weights, floor, doubt, rule
