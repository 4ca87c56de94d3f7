"""A quick look at how loud thousands of templates are in one event's local data.

Noise decides which few of them give most of a Bayes factor, so their matches with a signal are a poor guide.
Near the event a template is one chirp times something smooth, which straight lines between a few
frequencies follow. Its overlaps then need only the data's sums against those lines.
"""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline

from skymax.kernels.compiling import kernel
from skymax.kernels.fast_math import F32
from skymax.kernels.peaks import peak_height
from skymax.physics.grid import Grid, NoiseBand
from skymax.physics.parameters import Array
from skymax.ranking.snr_series import Filters, FilterSelection, filters_of
from skymax.waveforms.templates import Templates
from skymax.waveforms.vectorised.harmonics import SHAPE

_SAMPLES, _AT_ONCE = 128, 256
_LAG_STEP_RAD = 0.5  # over the rms bandwidth
_LAG_S, _LAG_PER_CHIRP_S = 0.12, 0.004
_TYPICAL_POWER = 80.0  # of a signal in the network, near the threshold


def farthest_lag(chirp_s: float) -> float:
    """How far (s) from a template that long others may peak."""
    return _LAG_S + _LAG_PER_CHIRP_S * chirp_s


def preview(
    bank: Templates, source: Templates, band: NoiseBand, grids: Sequence[Grid], data: Array, rows: Array,
    selection: FilterSelection,
) -> Array:  # fmt: skip
    """About 2 ln B, but for the prior and a constant, for these `rows`, which lie near `source`."""
    grid, found = band.sparse(_SAMPLES), []
    heard, angular = _reduced(source, grid, grids, data), 2 * np.pi * grid.frequencies
    power = (source.proxies(every=True).sample(grid)[0].astype(float) ** 2).sum(axis=0)
    step = _LAG_STEP_RAD / np.sqrt(np.cov(angular, aweights=power, ddof=0))
    reach = int(farthest_lag(source.chirp_times(band.f_lower)[0]) / step)
    ramps = np.exp(1j * np.outer(angular, step * np.arange(-reach, reach + 1)))
    shifted = np.hstack(heard[:, :, None] * ramps).astype(np.complex64)
    for start in range(0, len(rows), _AT_ONCE):
        own = bank[rows[start : start + _AT_ONCE]].proxies(every=True)
        (filters,) = filters_of(own, [grid], selection.rule)
        overlaps = (filters.conjugates @ shifted).reshape(-1, len(heard), ramps.shape[1])
        found.append(_scores(overlaps, filters))
    return np.concatenate(found)


def _reduced(source: Templates, grid: Grid, grids: Sequence[Grid], data: Array) -> Array:
    """The `data`, (detector, frequency), as samples on the sparse `grid`."""
    ((model, _),) = source.by_model()
    binaries = model.proxy.adopt(source.binaries, model.name)
    _, phases, amplitudes = model.proxy.chirps(binaries, grid, np.eye(len(grid)))
    phase = phases[0, np.argmax((np.abs(amplitudes[0]) ** 2).sum(axis=0))]
    frequencies, found = grids[0].frequencies, []
    turn = np.exp(1j * CubicSpline(np.log(grid.frequencies), phase)(np.log(frequencies)))
    place = np.interp(frequencies, grid.frequencies, np.arange(len(grid))).clip(max=len(grid) - 1.001)
    nodes, lines = place.astype(int) + np.arange(2)[:, None], np.array([1 - place % 1, place % 1])

    def summed(values: Array) -> Array:
        return np.bincount(nodes.ravel(), (lines * values).ravel(), len(grid))

    for own, series in zip(grids, data, strict=True):
        shape = own.axis[SHAPE] / own.axis[SHAPE].max()
        steady = series * turn * shape
        found.append((summed(steady.real) + 1j * summed(steady.imag)) / np.sqrt(summed(shape**2) + 1e-30))
    return np.array(found) * np.exp(-1j * phase)


@kernel
def _scores(overlaps: Array, filters: Filters) -> Array:
    """About twice the log likelihood of a Gaussian signal, at each detector's best lag."""
    (_, detectors, lags), starts = overlaps.shape, filters.starts
    scores, power, sizes = np.zeros(len(filters.used)), np.empty(lags, F32), np.empty(filters.norms.shape[1])
    for n in range(len(scores)):
        parts, whole = starts[n + 1] - starts[n], 1e-300
        for part in range(parts):
            sizes[part] = 0
            for pair in range(filters.used[n]):
                factor = filters.mixing[n, part, pair]
                sizes[part] += np.float64(factor.real) ** 2 + np.float64(factor.imag) ** 2
            whole += sizes[part]
        for d in range(detectors):
            power[:] = 0
            for part in range(parts):
                variance, z = (
                    _TYPICAL_POWER * sizes[part] / whole / 2 / detectors,
                    overlaps[starts[n] + part, d],
                )
                scores[n] -= np.log1p(variance)  # half a Gaussian signal's penalty: its parts are not free
                weight = F32(variance / (1 + variance))
                for i in range(lags):
                    power[i] += weight * (z[i].real ** 2 + z[i].imag ** 2)
            scores[n] += peak_height(power)
    return scores
