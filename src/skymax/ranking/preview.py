"""The *preview*: a quick estimate of how loud thousands of templates are in one event's local data.

`BayesFactor.choose` uses it to pick the templates that are worth filtering in full. Noise decides which few
of them give most of a Bayes factor, so their matches with the signal foretell that poorly.

Near the event a template is one chirp times something smooth, which straight lines between a few frequencies
can follow. Its overlaps then need only the data's sums against those lines. Each template is taken by its
proxy model, the fast one that stands in for it (see `waveforms.model`).
"""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline

from skymax.filter.local_data import phasor
from skymax.kernels.compiling import kernel
from skymax.kernels.fast_math import F32
from skymax.kernels.peaks import peak_height
from skymax.physics.grid import Grid, NoiseBand
from skymax.physics.parameters import Array
from skymax.ranking.snr_series import STRONGEST_FILTERS, Filters, FilterSelection, filters_of
from skymax.waveforms.templates import Templates
from skymax.waveforms.vectorised.harmonics import SHAPE

_SAMPLES, _AT_ONCE = 128, 256  # frequencies for each template, and templates in each matrix product
_LAG_STEP_RAD = 0.5  # the step between lags, times the rms angular bandwidth
_LAG_S, _LAG_PER_CHIRP_S = 0.12, 0.004  # see `farthest_lag`
_TYPICAL_POWER = 80.0  # of a signal in the network, near the threshold


def farthest_lag(chirp_s: float) -> float:
    """Return how far (s) other templates may peak from one whose chirp lasts `chirp_s` seconds."""
    return _LAG_S + _LAG_PER_CHIRP_S * chirp_s


def preview(
    bank: Templates, source: Templates, band: NoiseBand, grids: Sequence[Grid], data: Array, rows: Array,
    selection: FilterSelection,
) -> Array:  # fmt: skip
    """Return a score for each of the `bank`'s `rows`: about 2 ln B, but for the prior and a constant.

    source: one template or signal that the rows are near to; its chirp is taken out of the data
    band: the noise in which the templates are sampled, for all the detectors
    grids, data: the event's local data, (detector, frequency): see `snr_series`
    selection: its `rule` makes the templates' filters
    """
    grid, scores = band.sparse(_SAMPLES), []
    reduced, angular = _reduced(source, grid, grids, data), 2 * np.pi * grid.frequencies
    # The lags (s) are spaced by the source's bandwidth, and run `reach` steps to either side of the event.
    power = (source.proxies(every=True).sample(grid)[0].astype(float) ** 2).sum(axis=0)
    step = _LAG_STEP_RAD / np.sqrt(np.cov(angular, aweights=power, ddof=0))
    reach = int(farthest_lag(source.chirp_times(band.f_lower)[0]) / step)
    # `shifted` is (frequency, detector × lag), so one matrix product gives every filter every lag.
    ramps = phasor(np.outer(angular, step * np.arange(-reach, reach + 1)))
    shifted = np.hstack([spectrum[:, None] * ramps for spectrum in reduced.astype(np.complex64)])
    rule = selection.rule._replace(most_filters=min(selection.rule.most_filters, STRONGEST_FILTERS))
    for start in range(0, len(rows), _AT_ONCE):
        proxies = bank[rows[start : start + _AT_ONCE]].proxies(every=True)
        (filters,) = filters_of(proxies, [grid], rule)
        overlaps = (filters.conjugates @ shifted).reshape(-1, len(reduced), ramps.shape[1])
        scores.append(_scores(overlaps, filters))
    return np.concatenate(scores)


def _reduced(source: Templates, grid: Grid, grids: Sequence[Grid], data: Array) -> Array:
    """Return the local `data` on the few frequencies of the sparse `grid`: (detector, frequency).

    The chirp of the `source`'s strongest harmonic is taken out, the data are summed with triangular weights
    about each sparse frequency, and the chirp is put back. The sums are scaled by their weights' norms, so
    that they can be overlapped with whitened templates on that grid.
    """
    ((model, _),) = source.by_model()
    binaries = model.proxy.adopt(source.binaries, model.name)
    # With the identity for its projection, `chirps` gives each harmonic's phase at every sparse frequency.
    _, phases, amplitudes = model.proxy.chirps(binaries, grid, np.eye(len(grid)))
    phase = phases[0, np.argmax((np.abs(amplitudes[0]) ** 2).sum(axis=0))]
    frequencies, by_detector = grids[0].frequencies, []
    turn = phasor(CubicSpline(np.log(grid.frequencies), phase)(np.log(frequencies)))
    # Each of the data's frequencies lies at a fractional `place` on the sparse grid. `nodes`, (2, frequency),
    # are the sparse frequencies on either side of it, and `lines` are their triangular weights.
    place = np.interp(frequencies, grid.frequencies, np.arange(len(grid))).clip(max=len(grid) - 1.001)
    nodes, lines = place.astype(int) + np.arange(2)[:, None], np.array([1 - place % 1, place % 1])

    def summed(values: Array) -> Array:
        return np.bincount(nodes.ravel(), (lines * values).ravel(), len(grid))

    for fine, spectrum in zip(grids, data, strict=True):
        # `shape` is the whitened amplitude that all templates share, so the lines need follow only the rest.
        shape = fine.axis[SHAPE] / fine.axis[SHAPE].max()
        steady = spectrum * turn * shape
        by_detector.append(
            (summed(steady.real) + 1j * summed(steady.imag)) / np.sqrt(summed(shape**2) + 1e-30)
        )
    return np.array(by_detector) * np.exp(-1j * phase)


@kernel
def _scores(overlaps: Array, filters: Filters) -> Array:
    """Return about twice each template's log likelihood ratio, with every detector at its best lag.

    The signal is modelled as Gaussian in each filter. Its variance v comes from that filter's share of the
    template's power, for a signal of `_TYPICAL_POWER`. An output z then adds |z|² v / (1 + v), and each
    filter costs ln (1 + v).

    overlaps: (filter, detector, lag), complex, the outputs of all the `filters`
    """
    (_, detectors, lags), starts = overlaps.shape, filters.starts
    scores, power, strengths = (
        np.zeros(len(filters.basis_count)),
        np.empty(lags, F32),
        np.empty(filters.norms.shape[1]),
    )
    for n in range(len(scores)):
        # A filter's strength is the power that the basis waveforms give it, and `whole` is the template's.
        count, whole = starts[n + 1] - starts[n], 1e-300
        for j in range(count):
            strengths[j] = 0
            for k in range(filters.basis_count[n]):
                factor = filters.mixing[n, j, k]
                strengths[j] += np.float64(factor.real) ** 2 + np.float64(factor.imag) ** 2
            whole += strengths[j]
        for d in range(detectors):
            power[:] = 0
            for j in range(count):
                variance = _TYPICAL_POWER * strengths[j] / whole / 2 / detectors
                z = overlaps[starts[n] + j, d]
                # This is half of a Gaussian signal's cost, since a real one's outputs are not independent.
                scores[n] -= np.log1p(variance)
                weight = F32(variance / (1 + variance))
                for i in range(lags):
                    power[i] += weight * (z[i].real ** 2 + z[i].imag ** 2)
            scores[n] += peak_height(power)
    return scores
