"""The templates that ring at one event, with their SNR series in every detector.

An event's *local data* are a few seconds of each detector's whitened strain, on one even grid of frequencies,
with time zero at the event. A template's overlap at the time t is z(t) = Σ d e* e^(2πift), for each of its
unit filters e. In Gaussian noise d has unit variance in each part, on any grid, so that simulated events
need no long transform. Recorded ones are brought to this form by `filter.local_data`.

Each template first meets the data at every lag. Where it is loud enough to matter, a short window of its
series is kept.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from skymax.kernels.compiling import inlined, kernel
from skymax.kernels.fast_math import F32
from skymax.kernels.lanes import LANES, load, spread, store
from skymax.physics.grid import Grid
from skymax.physics.parameters import Array
from skymax.waveforms.filters import (
    fill_filters,
    filter_power,
)
from skymax.waveforms.snr_rule import SnrRule
from skymax.waveforms.templates import Templates

_BLOCK_S = 1 / 128  # loud moments are located to this
_MARGIN_S = 0.016  # of a window, beyond the longest delay: half a block, and a peak with its side lobes
_SAMPLES_AT_ONCE = 1 << 16


class FilterSelection(NamedTuple):
    """How a ranking takes the templates.

    rule: makes each template's filters, and may keep weaker ones than the matched filter does
    bonus: (template,), added to each template's ρ² in the network
    depth: a window is kept if that sum comes within this much of the best
    """

    rule: SnrRule
    bonus: Array
    depth: float


class Chosen(NamedTuple):
    """Rows of a bank, best first. Each stands for e^`boost` times itself, where others were left out."""

    rows: Array
    boost: Array


# Rows of a bank, to roughly their ρ² in an event's data: see `preview`.
Look = Callable[[Array, FilterSelection], Array]


class Filters(NamedTuple):
    """Some templates' unit filters in one noise curve. Template n has those from `starts[n]` on.

    conjugates: (filter, frequency)
    norms: (template, part), of halves; 1 for harmonics
    mixing: (template, part, pair of rows), the overlaps of the template's wave with its filters
    frequency: (template,), the mean (Hz) of its first filter
    used: (template,), from `Templates.waveforms_used`
    """

    conjugates: Array
    starts: Array
    norms: Array
    mixing: Array
    frequency: Array
    used: Array


class SnrSeries(NamedTuple):
    """Windows of `rate` samples a second about the times `centre`, each of the bank's template `row`.

    series: (data set, window, detector, part, Re and Im, sample)
    parts: (window, detector), how many are in use
    norms, mixing, frequency: as in `Filters`, with the axes (window, detector) first
    """

    row: Array
    boost: Array
    centre: Array
    has_fixed_view: Array
    used: Array
    series: Array
    parts: Array
    norms: Array
    mixing: Array
    frequency: Array
    rule: SnrRule
    rate: float


def sample_rate(f_upper: float) -> int:
    """Twice what the band needs, so that sums over time hold, and a parabola finds a peak."""
    return 2 ** int(np.ceil(np.log2(1.9 * f_upper)))


def filters_of(templates: Templates, grids: Sequence[Grid], rule: SnrRule) -> list[Filters]:
    """The templates' filters on each detector's grid. The grids differ only in their whitening."""
    waves, used, by_grid = templates.sample(grids[0]), templates.waveforms_used(), {}
    for grid in dict.fromkeys(grids):
        gain = (grid.whitening / grids[0].whitening).astype(F32)
        by_grid[grid] = Filters(*_filters(waves, gain, grid.frequencies.astype(F32), rule), used)  # type: ignore[call-arg]
    return [by_grid[grid] for grid in grids]


def as_seen(mixing: Array, outputs: Array) -> Array:
    """The factors of a template's wave, (detector, pair of rows), that give its filters' `outputs`."""
    return np.array([np.linalg.lstsq(m, z, rcond=1e-4)[0] for m, z in zip(mixing, outputs, strict=True)])


def filter_near(
    bank: Templates, chosen: Chosen, grids: Sequence[Grid], data: Array, amplitudes: Array,
    selection: FilterSelection, longest_delay: float, farthest_lag: float = np.inf,
) -> SnrSeries:  # fmt: skip
    """The windows that matter, among the `chosen` templates. Times are in s.

    data: (data set, detector, frequency)
    amplitudes: (data set, detector), the sum of the sets by which the windows are chosen
    """
    frequencies, judged = grids[0].frequencies, np.einsum("sd,sdf->df", amplitudes, data).astype(np.complex64)
    duration, rate = round(1 / (frequencies[1] - frequencies[0])), sample_rate(frequencies[-1])
    lags = fft.fftfreq(round(duration / _BLOCK_S), 1 / duration) + _BLOCK_S / 2
    half = LANES * int(np.ceil((longest_delay + _MARGIN_S) * rate / LANES))
    reach, apart = int(longest_delay / _BLOCK_S) + 1, int(2 * half / rate / _BLOCK_S) + 1
    found, best, size = [], -np.inf, max(1, _SAMPLES_AT_ONCE // len(frequencies))
    for start in range(0, len(chosen.rows), size):
        own, boost = (column[start : start + size] for column in chosen)
        templates = bank[own]
        filters, power = (
            filters_of(templates, grids, selection.rule),
            np.empty((len(grids), len(own), len(lags)), F32),
        )
        for d, f in enumerate(filters):
            coarse = fft.ifft(f.conjugates * judged[d], rate // 2 * duration, norm="forward")
            power[d] = _block_power(coarse, f, bank.rule, len(lags))
        power[..., np.abs(lags) > farthest_lag] = -np.inf
        scores, blocks = _loudest_blocks(power, reach, apart)
        scores += (selection.bonus[own] + 2 * boost)[:, None]
        best = max(best, scores.max())
        kept, which = np.nonzero(scores > best - selection.depth)
        centre = lags[blocks[kept, which]]
        samples = np.rint(centre * rate).astype(int)[:, None] + np.arange(-half, half)
        carrier = np.exp(2j * np.pi * frequencies[0] / rate * np.arange(2 * half)).astype(np.complex64)
        by_detector = [
            (
                _windows(f, data[:, d], kept, samples, carrier, rate * duration),
                *(column[kept] for column in (np.diff(f.starts), f.norms, f.mixing, f.frequency)),
            )
            for d, f in enumerate(filters)
        ]
        columns = (np.stack(column, axis=1) for column in zip(*by_detector, strict=True))
        views = templates.has_fixed_view()[kept], filters[0].used[kept]
        found.append((scores[kept, which], own[kept], boost[kept], centre, *views, *columns))
    scores, *joined = (np.concatenate(column) for column in zip(*found, strict=True))
    fields: list[Any] = [column[scores > best - selection.depth] for column in joined]
    near_best = SnrSeries._make([*fields, bank.rule, float(rate)])
    return near_best._replace(series=np.ascontiguousarray(np.moveaxis(near_best.series, 2, 0)))


def _windows(filters: Filters, data: Array, kept: Array, samples: Array, carrier: Array, size: int) -> Array:
    """(window, data set, part, Re and Im, sample). A window's phase is arbitrary, but the same in all."""
    window, part = np.nonzero(np.arange(filters.norms.shape[1]) < np.diff(filters.starts)[kept, None])
    whole = fft.ifft(
        filters.conjugates[filters.starts[kept[window]] + part, None] * data, size, norm="forward"
    )
    cut = np.take_along_axis(whole, samples[window, None] % size, axis=2) * carrier
    series = np.zeros((len(kept), len(data), filters.norms.shape[1], 2, samples.shape[1]), F32)
    series[window, :, part, 0], series[window, :, part, 1] = cut.real, cut.imag
    return series


@kernel
def _filters(waves: Array, gain: Array, frequencies: Array, rule: SnrRule) -> tuple:
    """The fields of `Filters`, but for the last."""
    count, bins, most = len(waves), waves.shape[2], rule.most_filters
    conjugates, starts = np.empty((most * count, bins), np.complex64), np.zeros(count + 1, np.int64)
    norms, mixing = np.ones((count, most), F32), np.zeros((count, most, waves.shape[1] // 2), np.complex64)
    wave, parts, frequency = np.empty(waves.shape[1:], F32), np.empty((2 * most, bins), F32), np.zeros(count)
    for n in range(count):
        power = F32(0)
        for row in range(len(wave)):
            for i in range(bins):
                wave[row, i] = waves[n, row, i] * gain[i]
                power += wave[row, i] ** 2
        if not 0 < power < np.inf:
            used = 0
        else:
            used, weak = fill_filters(wave, rule, parts)
            for part in range(most):
                norms[n, part] = np.sqrt(filter_power(rule, part, weak))
        for part in range(used):
            real, imaginary, scale = parts[2 * part], parts[2 * part + 1], F32(1) / norms[n, part]
            out = conjugates[starts[n] + part].view(F32)
            for i in range(bins):
                out[2 * i], out[2 * i + 1] = scale * real[i], -scale * imaginary[i]
            for pair in range(len(wave) // 2):
                c = s = F32(0)
                for i in range(bins):
                    c += wave[2 * pair, i] * real[i] + wave[2 * pair + 1, i] * imaginary[i]
                    s += wave[2 * pair + 1, i] * real[i] - wave[2 * pair, i] * imaginary[i]
                mixing[n, part, pair] = complex(c * scale, s * scale)
        moment = F32(0)
        for i in range(bins if used else 0):
            moment += frequencies[i] * (parts[0, i] ** 2 + parts[1, i] ** 2)
        frequency[n], starts[n + 1] = moment / norms[n, 0] ** 2, starts[n] + used
    return conjugates[: starts[count]], starts, norms, mixing, frequency


@kernel
def _block_power(series: Array, filters: Filters, rule: SnrRule, blocks: int) -> Array:
    """Each template's highest ρ² in each block, less what its further harmonics add in noise."""
    size, starts = series.shape[1], filters.starts
    power, total = np.empty((len(starts) - 1, blocks), F32), np.empty(size, F32)
    for n in range(len(power)):
        total[:] = 0
        for part in range(starts[n + 1] - starts[n]):
            z, norm = series[starts[n] + part].view(F32), filters.norms[n, part]
            for i in range(size):
                squared = z[2 * i] ** 2 + z[2 * i + 1] ** 2
                total[i] += squared if rule.in_quadrature else norm * np.sqrt(squared)
        for block in range(blocks):
            top = F32(0)
            for i in range(np.uint64(block * size // blocks), np.uint64((block + 1) * size // blocks)):
                top = max(top, total[i])
            power[n, block] = top - 2 * (starts[n + 1] - starts[n] - 1) if rule.in_quadrature else top * top
    return power


@kernel
def _loudest_blocks(power: Array, reach: int, apart: int) -> tuple[Array, Array]:
    """Each template's two best network powers that lie `apart`, and the blocks of their loudest detectors.

    power: (detector, template, block); the others may peak up to `reach` blocks from the loudest
    """
    detectors, count, size = power.shape
    scores, blocks = np.full((count, 2), -np.inf), np.zeros((count, 2), np.int64)
    padded, near, total = (
        np.empty(size + 2 * reach, F32),
        np.empty((detectors, size), F32),
        np.empty(size, F32),
    )
    for n in range(count):
        for d in range(detectors):
            for i in range(len(padded)):
                padded[i] = power[d, n, (i - reach) & (size - 1)]
            near[d] = -np.inf
            for shift in range(2 * reach + 1):
                for i in range(size):
                    near[d, i] = max(near[d, i], padded[i + shift])
        for i in range(size):
            whole = loudest = own = F32(0)
            for d in range(detectors):
                whole += near[d, i]
                if near[d, i] > loudest:
                    loudest, own = near[d, i], power[d, n, i]
            total[i] = whole - loudest + own
        for rank in range(2):
            top = np.argmax(total)
            scores[n, rank], blocks[n, rank] = total[top], top
            for i in range(top - apart + 1, top + apart):
                total[i & (size - 1)] = -np.inf
    return scores, blocks


@inlined
def superpose(snr_series: SnrSeries, amplitudes: Array, window: int, out: Array) -> None:
    """Fill `out`, (detector, part, Re and Im, sample), with a window of the data sets' sum.

    amplitudes: (data set, detector)
    """
    series, (sets, count, detectors, most, _, size) = snr_series.series, snr_series.series.shape
    for d in range(detectors):
        for at in range(0, 2 * size * snr_series.parts[window, d], LANES):
            value = spread(F32(0))
            for n in range(sets):
                first = ((n * count + window) * detectors + d) * most * 2 * size
                value = value + spread(F32(amplitudes[n, d])) * load(series, first + at)
            store(out, d * most * 2 * size + at, value)
