"""How often a coincidence is the loudest among those of its correlated neighbours.

Rice's formula (`physics.distribution.crossing_rate`) gives the rate of every template's SNR peaks, but
clustering keeps only one event of those that the same noise raises in similar templates.
Noise that raises a peak of SNR ρ in a template h is

    d = ρ h + n⊥

where n⊥ is fresh noise with no part along the directions that the peak fixes: its height (h), phase (ih),
time (i ω h) and sky angle (h+, h×). Drawing such noise for each detector, and filtering it with the
template's neighbours, measures the share of coincidences that survives, at SNRs that plain simulation
would never reach. The overlaps are linear in ρ, so one draw of n⊥ serves every level.

A peak's *sky angle* is the κ of the waveform h = cos κ h+ + sin κ h× that fits it best. A *level* is a
network SNR at which the share is measured, and a template's *neighbours* are those that match it best.
"""

import numpy as np
from numpy.random import Generator
from scipy import fft

from skymax.bank.fitting import similar_templates
from skymax.bank.full_match import first_step, resolving_step
from skymax.config import BackgroundConfig
from skymax.kernels.compiling import kernel
from skymax.kernels.peaks import peak_height
from skymax.physics.distribution import snr_density
from skymax.physics.grid import Grid, NoiseBand
from skymax.physics.network import LEAST_DETECTORS, Network, coincidence_volume, combinations
from skymax.physics.parameters import Array
from skymax.physics.randomness import stream
from skymax.significance.prediction import Prediction
from skymax.significance.template_shapes import template_shapes
from skymax.waveforms.failures import Failures
from skymax.waveforms.filters import make_filters
from skymax.waveforms.templates import Templates
from skymax.waveforms.waves import polarisation_overlap, polarisations, was_made

_SAMPLED = 8000  # templates whose rates stand for the bank's, evenly in chirp time
_TESTED, _DRAWS = 160, 16  # templates, and draws for each: a few per cent in rate, or 0.005 in a threshold
_NEIGHBOURS = 256  # for each detector's sky angle; their memory sets the limit
_LONG_S = 40  # longer templates need finer grids, so fewer of their neighbours fit in memory
_TRIED = 2000  # templates that show the share of failures
# The network SNRs at which survival is measured, above the least. It changes fastest just above that.
_LEVELS_ABOVE_LEAST = np.array([0.05, 0.4, 1.0, 2.0, 3.0, 4.5, 7.0])
_WEIGHTING_SNR = 6.5  # each detector's part of a network SNR near the thresholds
_SIDE_LOBES_S = 0.1  # a template's own side lobes lie within this of its peak
_LEAST_NET_PEAKS = 0.25  # peaks less troughs, as a share of the peaks
# A neighbour's side lobes, some milliseconds from its best lag, can be the loudest too.
_LAGS_S = np.arange(-20, 21) * 0.0005


def predict(
    bank: Templates, detectors: dict[str, NoiseBand], config: BackgroundConfig, seed: int
) -> Prediction:
    """Predict the rate of false alarms of a sky-maxed or aligned `bank`, in Gaussian noise.

    A sample of the templates gives the bank's rate of triggers. A few of those are *tested* for the share of
    their coincidences that survives clustering, for each size of coincidence (its number of detectors).

    detectors: each detector's noise, by name
    """
    bands, threshold = list(detectors.values()), config.single_threshold
    windows = Network(tuple(detectors)).windows(config.timing_allowance)
    sets, sizes = combinations(len(bands)), np.arange(2, len(bands) + 1)
    levels = np.sqrt(sizes)[:, None] * threshold + _LEVELS_ABOVE_LEAST
    survival = np.ones((len(sizes), _TESTED, levels.shape[1]))
    volumes = np.array([coincidence_volume(windows, members) for members in sets])
    # These are the last five fields of `Prediction`, in order.
    rules = threshold, config.trigger_window, float(windows.max()), config.cluster_window, volumes
    if not len(bank):
        return Prediction(0, np.zeros((len(bands), 1)), np.zeros((len(bands), 1)), levels, survival, *rules)
    rng, bank = stream(seed, "prediction"), bank.proxies()
    seconds = bank.chirp_times(bands[0].f_lower)
    by_length = np.argsort(seconds, kind="stable")
    sample = by_length[np.linspace(0, len(bank) - 1, min(len(bank), _SAMPLED)).astype(int)]
    weak, bandwidth = np.stack([template_shapes(bank[sample], band) for band in bands], axis=1)
    # Templates are tested as often as they raise coincidences in the first two detectors. One is drawn from
    # each of `_TESTED` equal parts of that running sum.
    share = np.cumsum((bandwidth * snr_density(_WEIGHTING_SNR, weak))[:2].prod(axis=0))
    tested = sample[np.searchsorted(share, (np.arange(_TESTED) + rng.random(_TESTED)) / _TESTED * share[-1])]
    waves = bank[tested].sample(bands[0].sparse(128))
    kappa = _sky_angles(waves, rng.uniform(0, np.pi, (_TESTED, len(bands))))
    # Without clustering, no neighbour can hide a coincidence.
    count = _NEIGHBOURS if config.cluster_window else 0
    for n, by_angle in similar_templates(bands[0], bank, tested, kappa, count):
        most = max(16, int(_NEIGHBOURS * min(1, _LONG_S / seconds[tested[n]])))
        neighbours = np.unique(np.concatenate([rows[:most] for rows in by_angle]))
        group = bank[np.concatenate([tested[n : n + 1], neighbours])]
        for size in sizes:
            # The tested templates take the sets of detectors of each size in turn.
            alike = [members for members in sets if len(members) == size]
            members = [bands[detector] for detector in alike[n % len(alike)]]
            survival[size - 2, n] = _survival(
                group, members, kappa[n, :size], levels[size - 2], threshold, rng
            )
    return Prediction(len(bank), weak, bandwidth, levels, survival, *rules)


def require_made(bank: Templates, band: NoiseBand, failures: Failures) -> None:
    """Refuse a bank of which too many templates cannot be made.

    They would lower the prediction in silence.
    """
    sample = bank[:: 1 + len(bank) // _TRIED].proxies()
    failures.expected += len(sample)
    failures.record("template", sample.binaries, was_made(sample.sample(band.sparse(128))))
    failures.check()


def _sky_angles(waves: Array, theta: Array) -> Array:
    """The angles κ at which cos κ h+ + sin κ h× is cos θ e1 + sin θ e2, for each template's row of `theta`.

    e1 and e2 are the orthonormal polarisations of `physics.statistic`. Noise has no favourite θ.
    """
    plus, cross = np.linalg.norm(polarisations(waves), axis=2).T[:, :, None]
    real = np.array([[polarisation_overlap(wave).real] for wave in waves])
    along_plus = np.sqrt(np.maximum(1 - real**2, 0)) * np.cos(theta) - real * np.sin(theta)
    return np.arctan2(plus * np.sin(theta), np.maximum(cross, 1e-9 * plus) * along_plus)


def _survival(
    group: Templates, bands: list[NoiseBand], kappa: Array, levels: Array, threshold: float, rng: Generator
) -> Array:
    """Return the chance, (level,), that a coincidence of `group[0]` is louder than all its neighbours'.

    Each of `_DRAWS` draws splits the network SNR among the detectors, and gives each one noise with a peak of
    that height. The result is the mean of the draws' weights (see `_draw_weights`), with 0 for a draw that a
    neighbour beats. Those weights average about 1, and less where a template's side lobes beat its peak.

    group: the tested template, and then its neighbours
    bands, kappa: each detector's noise, and the sky angle of the peak in it
    levels: (level,), the coincidence's network SNRs
    threshold: the least SNR of a trigger
    """
    # In Gaussian noise, the network's ρ² beyond the triggers' least is shared out evenly at random.
    # Each detector but the last takes its part of that `spare` ρ² in turn, and the last has what remains. An
    # even split leaves the share u^(1 / `others`) to the others, for a uniform u. Each of `powers` is one
    # detector's ρ², (level, draw).
    spare, powers = levels[:, None] ** 2 - len(bands) * threshold**2, list[Array]()
    for others in range(len(bands) - 1, 0, -1):
        # The draws take one u from each of `_DRAWS` equal strata, which lessens the scatter. Later detectors
        # take the strata in a shuffled order, so that their parts are independent.
        strata = rng.permutation(_DRAWS) if powers else np.arange(_DRAWS)
        left = spare * (1 - (strata + rng.random(_DRAWS)) / _DRAWS) ** (1 / others)
        powers, spare = [*powers, threshold**2 + spare - left], left
    # Filter each detector's noise with the whole group. A draw's weight is the product of the detectors'.
    by_detector, weight = [], np.ones(_DRAWS)
    for band, angle, power in zip(bands, kappa, [*powers, threshold**2 + spare], strict=True):
        step = resolving_step(band, group, first_step(band, group.chirp_times(band.f_lower)[0] / 2))
        height, likelihood = _peak_heights(group, band.uniform(step), angle, np.sqrt(power), rng)
        by_detector.append(height)
        weight = weight * likelihood
    heights = np.array(by_detector)  # (detector, template, level, draw)
    # A neighbour's coincidence is of the detectors in which it triggers. `rivals` is its network SNR,
    # (neighbour, level, draw), or 0 if they are too few.
    triggered = heights[:, 1:] >= threshold
    rivals = np.linalg.norm(heights[:, 1:] * triggered, axis=0) * (triggered.sum(axis=0) >= LEAST_DETECTORS)
    return np.mean(weight * (rivals.max(axis=0, initial=0) < np.linalg.norm(heights[:, 0], axis=0)), axis=1)


def _peak_heights(
    group: Templates, grid: Grid, kappa: float, snr: Array, rng: Generator
) -> tuple[Array, Array]:
    """Draw noise that gives `group[0]` a peak of each `snr`, (level, draw), at the sky angle `kappa`.

    Returns every template's highest SNR in that noise, (template, level, draw), and the draws' weights,
    (level, draw).
    """
    waves = group.sample(grid)
    filters, _, counts = make_filters(waves, group.rule)
    filters[~was_made(waves)] = 0
    plus, cross = polarisations(waves[0])
    signal = np.cos(kappa) * plus + np.sin(kappa) * cross
    signal /= np.linalg.norm(signal)
    angular = 2 * np.pi * (grid.frequencies - np.abs(signal) ** 2 @ grid.frequencies)
    # The peak's height, phase, time and sky angle are given, so the noise has no part along them.
    fixed = np.array([signal, 1j * signal, 1j * angular * signal, plus, cross]).astype(complex).view(float)
    # The five real directions need not be independent, so the SVD gives an orthonormal basis of their span.
    fixed /= np.linalg.norm(fixed, axis=1, keepdims=True) + 1e-300
    _, strength, directions = np.linalg.svd(fixed, full_matrices=False)
    directions = directions[strength > 1e-3]
    noise = rng.standard_normal((snr.shape[1], 2 * len(grid)))
    # Row 0 of `data` is the unit signal, and each further row is one draw of n⊥.
    data = np.vstack([signal, (noise - noise @ directions.T @ directions).view(complex)]).astype(np.complex64)
    # Inspirals end well below the top of the band, and the sums need go no further.
    size, used = 2 ** int(np.ceil(np.log2(2 * len(grid)))), np.flatnonzero(filters.any(axis=(0, 1)))
    end = used[-1] + 1 if len(used) else len(grid)
    data, conjugates = data[:, :end], np.empty((counts.max(), len(waves), end), np.complex64)
    by_row = filters[:, : 2 * len(conjugates), :end].swapaxes(0, 1)
    conjugates.real, conjugates.imag = by_row[0::2], -by_row[1::2]  # (filter, template, frequency)
    # Each neighbour is centred on its best lag against the signal alone, and is then overlapped with every
    # row of the data at each of `_LAGS_S`. `& (size - 1)` takes an index modulo `size`.
    best = np.abs(fft.ifft(data[0] * conjugates, size)).sum(axis=0).argmax(axis=1)
    turns = np.exp(2j * np.pi / size * np.arange(size)).astype(np.complex64)
    centred = conjugates * turns[np.outer(best, np.arange(end)) & (size - 1)]
    shifted = data[:, None] * np.exp(1j * np.outer(_LAGS_S, angular[:end])).astype(np.complex64)
    overlaps = centred.reshape(-1, end) @ shifted.reshape(-1, end).T
    heights = _highest_peaks(overlaps.reshape(*conjugates.shape[:2], len(data), -1), snr)
    # The weights need the tested template's SNR series, out to its side lobes: (level, draw, lag).
    reach = int(_SIDE_LOBES_S * size * (grid.frequencies[1] - grid.frequencies[0]))
    near_peak = fft.ifft(data * conjugates[:, :1], size, norm="forward")[..., np.arange(-reach, reach + 1)]
    series = np.abs(snr[..., None] * near_peak[:, None, :1] + near_peak[:, None, 1:]).sum(axis=0)
    return heights, _draw_weights(series)


def _draw_weights(series: Array) -> Array:
    """Each draw's weight, from its template's SNR `series`, (level, draw, lag), with the peak in the middle.

    Peaks occur in proportion to their sharpness, and a sharp peak has extra power at the band's ends, where
    neighbours fit worst. A peak that one of the template's own side lobes beats is no trigger, although
    Rice's formula counts it, and weighs nothing.
    """
    middle = series.shape[-1] // 2
    sharpness = 2 * series[..., middle] - series[..., middle - 1] - series[..., middle + 1]
    # Rice's formula counts peaks less troughs, so the mean is of signed values. Among a few draws of a blunt
    # peak, troughs can cancel it by chance, so it has a least value.
    mean = np.maximum(sharpness.mean(axis=1), _LEAST_NET_PEAKS * np.maximum(sharpness, 1e-30).mean(axis=1))
    return (series.argmax(axis=-1) == middle) * sharpness / mean[:, None]


@kernel
def _highest_peaks(overlaps: Array, snr: Array) -> Array:
    """Each template's highest sky-maxed SNR over the lags, (template, level, draw), in signal plus noise.

    overlaps: (filter, template, the unit signal and then each draw of noise, lag)
    snr: (level, draw), the signal's amplitude
    """
    filters, templates, _, lags = overlaps.shape
    heights, series = np.empty((templates, *snr.shape)), np.empty(lags)
    # Real and imaginary parts go in rows of their own, so that the loop over lags vectorises.
    real, imaginary = np.empty((filters, *overlaps.shape[2:])), np.empty((filters, *overlaps.shape[2:]))
    for n in range(templates):
        for k, j, i in np.ndindex(real.shape):
            real[k, j, i], imaginary[k, j, i] = overlaps[k, n, j, i].real, overlaps[k, n, j, i].imag
        for level, draw in np.ndindex(snr.shape):
            series[:], amplitude, row = 0, snr[level, draw], np.uint64(1 + draw)
            for k in range(filters):
                for i in range(lags):
                    x = amplitude * real[k, 0, i] + real[k, row, i]
                    y = amplitude * imaginary[k, 0, i] + imaginary[k, row, i]
                    series[i] += np.sqrt(x * x + y * y)
            top = np.argmax(series)
            # A peak is interpolated between lags, unless it lies at either end of them.
            heights[n, level, draw] = peak_height(series) if 0 < top < lags - 1 else series[top]
    return heights
