"""Filters the templates near one event, and keeps short windows of their SNR series in every detector.

The Bayes factor and the sampled thresholds work on these `SnrSeries`, and never on long strain.

An event's *local data* are a few seconds of each detector's whitened strain, on one even grid of frequencies,
with time zero at the event. A template's output at the time t is z(t) = Σ d e* e^(2πift), for each of its
filters e, scaled to unit norm. In Gaussian noise Re d and Im d have unit variance, on any grid, so simulated
events need no long transform. Recorded ones are brought to this form by `filter.local_data`.

A recorded event has one *data set*. A simulated one has two, the signal and the noise. They are filtered
apart, so that `superpose` can add them at any amplitude.

Each template first meets the data at every lag. Where it is loud enough to matter, a *window* of its series
is kept: a few tens of milliseconds, at the same times in every detector.

`waveforms.basis` defines a template's basis waveforms. `waveforms.snr_rule` defines its filters, and the two
ways in which their outputs make an SNR: in quadrature, or sky-maxed.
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
from skymax.waveforms.filters import fill_filters, filter_power
from skymax.waveforms.snr_rule import SnrRule
from skymax.waveforms.templates import Templates

_TIME_BIN_S = 1 / 128  # loud moments are first located to within a time bin this long
_MARGIN_S = 0.016  # of a window, beyond the longest delay: half a time bin, and a peak with its side lobes
# A template's loud moments are sought with only its strongest filters, since the rest add mostly noise.
STRONGEST_FILTERS = 5
_SAMPLES_AT_ONCE = 1 << 16  # templates × frequencies that are filtered together, which bounds the memory


class FilterSelection(NamedTuple):
    """Which filters a ranking needs of each template, and which windows of their series.

    rule: makes each template's filters, and may keep weaker ones than the matched filter does
    bonus: (template,), added to each template's ρ² in the network, to allow for its prior
    depth: in ρ²; a window is kept if that sum comes within this much of the best
    """

    rule: SnrRule
    bonus: Array
    depth: float


class Chosen(NamedTuple):
    """The templates that an event is to be filtered with.

    rows: their rows in the bank, best first
    boost: where they are a sample of many, each stands for e^`boost` templates; otherwise it is 0
    """

    rows: Array
    boost: Array


# A function that takes rows of a bank, and gives roughly their ρ² in an event's data: see `ranking.preview`.
Preview = Callable[[Array, FilterSelection], Array]


class Filters(NamedTuple):
    """Some templates' filters in one noise curve, each scaled to unit norm.

    conjugates: (filter, frequency), the complex conjugates of all the templates' filters, in one list
    starts: (template + 1,); template n has the filters from `starts[n]` up to `starts[n + 1]`
    norms: (template, filter), their norms before scaling, which weight the sky-maxed SNR; 1 in quadrature
    mixing: (template, filter, basis waveform), the output that each basis waveform, at 1 Mpc, gives each
        filter
    frequency: (template,), the mean frequency (Hz) of its first filter
    basis_count: (template,), how many of its basis waveforms a source is made of
    """

    conjugates: Array
    starts: Array
    norms: Array
    mixing: Array
    frequency: Array
    basis_count: Array


class SnrSeries(NamedTuple):
    """Windows of the filters' complex outputs near one event. A template may have up to two windows.

    row, boost: (window,), its template's, as in `Chosen`
    centre: (window,), the time of its middle, in seconds from the event
    has_fixed_view: (window,), whether its template holds only for one inclination
    basis_count: (window,), as in `Filters`
    series: (data set, window, detector, filter, Re and Im, sample)
    filter_count: (window, detector), how many filters are in use
    norms, mixing, frequency: as in `Filters`, with the axes (window, detector) in place of the template
    rule: the bank's, which gives the SNR
    rate: samples per second
    has_one_phase: whether a signal's factors of the filters are real, but for one phase: see `ptf_snr`
    """

    row: Array
    boost: Array
    centre: Array
    has_fixed_view: Array
    basis_count: Array
    series: Array
    filter_count: Array
    norms: Array
    mixing: Array
    frequency: Array
    rule: SnrRule
    rate: float
    has_one_phase: bool = False


def sample_rate(f_upper: float) -> int:
    """Return the sample rate (Hz) of an `SnrSeries`, for a band that ends at `f_upper` Hz.

    It is about twice what a complex series needs, so that sums over time hold, and a parabola finds a peak.
    """
    return 2 ** int(np.ceil(np.log2(1.9 * f_upper)))


def filters_of(templates: Templates, grids: Sequence[Grid], rule: SnrRule) -> list[Filters]:
    """Return the templates' `Filters` on each detector's grid. The grids may differ only in whitening."""
    waves, used, by_grid = templates.sample(grids[0]), templates.waveforms_used(), {}
    for grid in dict.fromkeys(grids):
        gain = (grid.whitening / grids[0].whitening).astype(F32)
        by_grid[grid] = Filters(*_filters(waves, gain, grid.frequencies.astype(F32), rule), used)  # type: ignore[call-arg]
    return [by_grid[grid] for grid in grids]


def basis_factors(mixing: Array, outputs: Array) -> Array:
    """Return the signal that gives one template's filters their `outputs`, by least squares in each detector.

    The signal is given as the factors of the basis waveforms, (detector, basis waveform).

    mixing: (detector, filter, basis waveform), as in `Filters`
    outputs: (detector, filter)
    """
    return np.array([np.linalg.lstsq(m, z, rcond=1e-4)[0] for m, z in zip(mixing, outputs, strict=True)])


def filter_near(
    bank: Templates, chosen: Chosen, grids: Sequence[Grid], data: Array, amplitudes: Array,
    selection: FilterSelection, longest_delay: float, farthest_lag: float = np.inf,
) -> SnrSeries:  # fmt: skip
    """Filter one event's local data with the `chosen` templates, and return the windows that matter.

    A transform at half the sample rate first gives each template's highest ρ² in each time bin and detector.
    Its two best times in the network are scored, with its bonus (see `FilterSelection`) and its boost (see
    `Chosen`). Only for those within `selection.depth` of the best score are the series made at the full rate.

    grids: each detector's, with the same frequencies
    data: (data set, detector, frequency)
    amplitudes: (data set, detector), the factors of the sum of the sets by which the windows are chosen
    longest_delay: the most (s) by which two detectors' peaks can differ
    farthest_lag: how far (s) from the event a window may lie
    """
    frequencies, summed = grids[0].frequencies, np.einsum("sd,sdf->df", amplitudes, data).astype(np.complex64)
    duration, rate = round(1 / (frequencies[1] - frequencies[0])), sample_rate(frequencies[-1])
    # `lags` are the time bins' middles, in seconds from the event. The negative ones come last, as in an FFT.
    lags = fft.fftfreq(round(duration / _TIME_BIN_S), 1 / duration) + _TIME_BIN_S / 2
    half = LANES * int(np.ceil((longest_delay + _MARGIN_S) * rate / LANES))
    # A window has 2 × `half` samples. `reach` is the longest delay, and `apart` a window's length, in time
    # bins.
    reach, apart = int(longest_delay / _TIME_BIN_S) + 1, int(2 * half / rate / _TIME_BIN_S) + 1
    subsets, best, size = [], -np.inf, max(1, _SAMPLES_AT_ONCE // len(frequencies))
    for start in range(0, len(chosen.rows), size):
        rows, boost = (column[start : start + size] for column in chosen)
        templates = bank[rows]
        filters = filters_of(templates, grids, selection.rule)
        # Score each template's two best times. The boost is a logarithm, so it counts twice in ρ².
        power = np.empty((len(grids), len(rows), len(lags)), F32)
        for d, f in enumerate(map(_strongest, filters)):
            coarse = fft.ifft(f.conjugates * summed[d], rate // 2 * duration, norm="forward")
            power[d] = _binned_power(coarse, f, bank.rule, len(lags))
        power[..., np.abs(lags) > farthest_lag] = -np.inf
        scores, time_bins = _loudest_bins(power, reach, apart)
        scores += (selection.bonus[rows] + 2 * boost)[:, None]
        best = max(best, scores.max())
        # Cut out the windows. `kept` is each one's template, and `rank` is 0 for its best time, or else 1.
        kept, rank = np.nonzero(scores > best - selection.depth)
        centre = lags[time_bins[kept, rank]]
        samples = np.rint(centre * rate).astype(int)[:, None] + np.arange(-half, half)
        carrier = np.exp(2j * np.pi * frequencies[0] / rate * samples).astype(np.complex64)
        by_detector = []
        for d, f in enumerate(filters):
            series = _windows(f, data[:, d], kept, samples, carrier, rate * duration)
            of_template = np.diff(f.starts), f.norms, f.mixing, f.frequency
            by_detector.append((series, *(column[kept] for column in of_template)))
        columns = (np.stack(column, axis=1) for column in zip(*by_detector, strict=True))
        views = templates.has_fixed_view()[kept], filters[0].basis_count[kept]
        # The scores, and then the arrays of `SnrSeries` in their order.
        subsets.append((scores[kept, rank], rows[kept], boost[kept], centre, *views, *columns))
    # The best score has risen along the way, so some of the earlier windows can go.
    scores, *joined = (np.concatenate(column) for column in zip(*subsets, strict=True))
    fields: list[Any] = [column[scores > best - selection.depth] for column in joined]
    near_best = SnrSeries._make([*fields, bank.rule, float(rate), False])
    return near_best._replace(series=np.ascontiguousarray(np.moveaxis(near_best.series, 2, 0)))


def _strongest(filters: Filters) -> Filters:
    """Return the same templates with only their first `STRONGEST_FILTERS` filters."""
    counts = np.diff(filters.starts)
    if counts.max(initial=0) <= STRONGEST_FILTERS:
        return filters
    is_kept = np.arange(filters.starts[-1]) - filters.starts[:-1].repeat(counts) < STRONGEST_FILTERS
    starts = np.append(0, np.cumsum(np.minimum(counts, STRONGEST_FILTERS)))
    return filters._replace(conjugates=filters.conjugates[is_kept], starts=starts)


def _windows(filters: Filters, data: Array, kept: Array, samples: Array, carrier: Array, size: int) -> Array:
    """Return one detector's windows of the filters' outputs: (window, data set, filter, Re and Im, sample).

    data: (data set, frequency)
    kept: (window,), the number of each window's template in `filters`
    samples: (window, sample), which samples of the whole series, of `size` samples, make each window
    carrier: (window, sample), the turning of the grid's first frequency, which the transform leaves out
    """
    # List every pair of a window and a filter j that its template has, and transform them all at once.
    window, j = np.nonzero(np.arange(filters.norms.shape[1]) < np.diff(filters.starts)[kept, None])
    conjugates = filters.conjugates[filters.starts[kept[window]] + j, None]
    whole = fft.ifft(conjugates * data, size, norm="forward")
    cut = np.take_along_axis(whole, samples[window, None] % size, axis=2) * carrier[window, None]
    series = np.zeros((len(kept), len(data), filters.norms.shape[1], 2, samples.shape[1]), F32)
    series[window, :, j, 0], series[window, :, j, 1] = cut.real, cut.imag
    return series


@kernel
def _filters(waves: Array, gain: Array, frequencies: Array, rule: SnrRule) -> tuple:
    """Make some templates' unit filters in one noise curve. Return the fields of `Filters`, but for the last.

    Each template is whitened anew, its filters are made by the `rule`, and each of them is scaled and
    overlapped with the basis waveforms. A template that has no power, or that could not be made, gets no
    filters.

    waves: (template, Re and Im of each basis waveform, frequency), whitened by another noise curve
    gain: (frequency,), this curve's whitening over that one's
    frequencies: (frequency,), in Hz
    """
    count, bins, most = len(waves), waves.shape[2], rule.most_filters
    conjugates, starts = np.empty((most * count, bins), np.complex64), np.zeros(count + 1, np.int64)
    norms, mixing = np.ones((count, most), F32), np.zeros((count, most, waves.shape[1] // 2), np.complex64)
    wave, filters, frequency = (
        np.empty(waves.shape[1:], F32),
        np.empty((2 * most, bins), F32),
        np.zeros(count),
    )
    for n in range(count):
        power = F32(0)
        for row in range(len(wave)):
            for i in range(bins):
                wave[row, i] = waves[n, row, i] * gain[i]
                power += wave[row, i] ** 2
        if not 0 < power < np.inf:
            used = 0
        else:
            # `used` is the number of filters, and `weak` is the norm of the weaker circular polarisation.
            used, weak = fill_filters(wave, rule, filters)
            for j in range(most):
                norms[n, j] = np.sqrt(filter_power(rule, j, weak))
        for j in range(used):
            real, imaginary, scale = filters[2 * j], filters[2 * j + 1], F32(1) / norms[n, j]
            out = conjugates[starts[n] + j].view(F32)
            for i in range(bins):
                out[2 * i], out[2 * i + 1] = scale * real[i], -scale * imaginary[i]
            # c + i s is basis waveform k's overlap with this filter.
            for k in range(len(wave) // 2):
                c = s = F32(0)
                for i in range(bins):
                    c += wave[2 * k, i] * real[i] + wave[2 * k + 1, i] * imaginary[i]
                    s += wave[2 * k + 1, i] * real[i] - wave[2 * k, i] * imaginary[i]
                mixing[n, j, k] = complex(c * scale, s * scale)
        # The first filter's mean frequency is weighted by its power.
        moment = F32(0)
        for i in range(bins if used else 0):
            moment += frequencies[i] * (filters[0, i] ** 2 + filters[1, i] ** 2)
        frequency[n], starts[n + 1] = moment / norms[n, 0] ** 2, starts[n] + used
    return conjugates[: starts[count]], starts, norms, mixing, frequency


@kernel
def _binned_power(series: Array, filters: Filters, rule: SnrRule, time_bins: int) -> Array:
    """Return each template's highest ρ² in each of that many equal `time_bins`: (template, time bin).

    In quadrature, each filter after the first adds 2 to the mean ρ² of noise, and that is taken off.

    series: (filter, time), complex, the outputs of all the `filters` in one detector
    """
    size, starts = series.shape[1], filters.starts
    power, total = np.empty((len(starts) - 1, time_bins), F32), np.empty(size, F32)
    for n in range(len(power)):
        total[:] = 0
        for j in range(starts[n + 1] - starts[n]):
            z, norm = series[starts[n] + j].view(F32), filters.norms[n, j]
            for i in range(size):
                squared = z[2 * i] ** 2 + z[2 * i + 1] ** 2
                total[i] += squared if rule.in_quadrature else norm * np.sqrt(squared)
        for b in range(time_bins):
            top = F32(0)
            for i in range(np.uint64(b * size // time_bins), np.uint64((b + 1) * size // time_bins)):
                top = max(top, total[i])
            power[n, b] = top - 2 * (starts[n + 1] - starts[n] - 1) if rule.in_quadrature else top * top
    return power


@kernel
def _loudest_bins(power: Array, reach: int, apart: int) -> tuple[Array, Array]:
    """Return each template's two best network ρ², and their time bins. Both are (template, 2).

    The network's ρ² in a bin is the loudest detector's there, plus each other detector's highest within
    `reach` bins. The second best is sought at least `apart` bins from the best.

    power: (detector, template, time bin). The bins wrap round, and their number is a power of 2.
    """
    detectors, count, size = power.shape
    scores, time_bins = np.full((count, 2), -np.inf), np.zeros((count, 2), np.int64)
    padded, near = np.empty(size + 2 * reach, F32), np.empty((detectors, size), F32)
    total = np.empty(size, F32)
    for n in range(count):
        # `near` is each detector's highest ρ² within `reach` bins. `& (size - 1)` wraps an index round.
        for d in range(detectors):
            for i in range(len(padded)):
                padded[i] = power[d, n, (i - reach) & (size - 1)]
            near[d] = -np.inf
            for shift in range(2 * reach + 1):
                for i in range(size):
                    near[d, i] = max(near[d, i], padded[i + shift])
        for i in range(size):
            network = loudest = exact = F32(0)
            for d in range(detectors):
                network += near[d, i]
                if near[d, i] > loudest:
                    loudest, exact = near[d, i], power[d, n, i]
            # The loudest detector counts only what it has in this very bin, so the window centres on its
            # peak.
            total[i] = network - loudest + exact
        for rank in range(2):
            top = np.argmax(total)
            scores[n, rank], time_bins[n, rank] = total[top], top
            for i in range(top - apart + 1, top + apart):
                total[i & (size - 1)] = -np.inf
    return scores, time_bins


@inlined
def superpose(snr_series: SnrSeries, amplitudes: Array, window: int, out: Array) -> None:
    """Fill `out` with the weighted sum of the data sets, in one `window`.

    amplitudes: (data set, detector), the weights
    out: (detector, filter, Re and Im, sample); filters that are not in use are left as they were
    """
    # The offsets are into the flattened arrays, in which one detector's filters in use lie in one run.
    series, (sets, count, detectors, most, _, size) = snr_series.series, snr_series.series.shape
    for d in range(detectors):
        for at in range(0, 2 * size * snr_series.filter_count[window, d], LANES):
            value = spread(F32(0))
            for n in range(sets):
                first = ((n * count + window) * detectors + d) * most * 2 * size
                value = value + spread(F32(amplitudes[n, d])) * load(series, first + at)
            store(out, d * most * 2 * size + at, value)
