"""How often a coincidence is the loudest among those of its correlated neighbours.

Rice's formula counts every template's peaks, but clustering keeps one event of those that ring together.
Noise that raises a peak of SNR ρ in a template h is

    d = ρ h + n⊥

where n⊥ is fresh noise with no part along the directions that the peak fixes: its height (h), phase (ih),
time (i ω h) and sky angle (h+, h×). Drawing such noise for each detector, and filtering it with the
template's neighbours, measures the share of coincidences that survives, at SNRs that plain simulation
would never reach. The overlaps are linear in ρ, so one draw of n⊥ serves every level.
"""

import numpy as np
from scipy import fft

from skymax.bank.fitting import similar_templates
from skymax.bank.full_match import first_step, resolving_step
from skymax.config import BackgroundConfig
from skymax.kernels.compiling import kernel
from skymax.kernels.peaks import peak_height
from skymax.physics.distribution import snr_density
from skymax.physics.grid import Grid, NoiseBand
from skymax.physics.network import Network, coincidence_volume, combinations
from skymax.physics.parameters import Array
from skymax.physics.randomness import stream
from skymax.significance.prediction import Prediction
from skymax.significance.template_shapes import template_shapes
from skymax.waveforms.failures import Failures
from skymax.waveforms.filters import make_filters
from skymax.waveforms.snr_rule import SKY_MAXED
from skymax.waveforms.templates import Templates
from skymax.waveforms.waves import polarisation_overlap, polarisations, was_made

_SAMPLED = 8000  # templates whose rates stand for the bank's, evenly in chirp time
_TESTED, _DRAWS = 160, 16  # templates, and draws for each: a few per cent in rate, or 0.005 in a threshold
_NEIGHBOURS = 256  # for each detector's sky angle; their memory sets the limit
_TRIED = 2000  # templates that show the share of failures
# The share changes fastest just above the least network SNR, so the levels crowd there.
_LEVELS_ABOVE_LEAST = np.array([0.05, 0.4, 1.0, 2.0, 3.0, 4.5, 7.0])
_WEIGHTING_SNR = 6.5  # each detector's part of a network SNR near the thresholds
# A template's own side lobes lie within this (s) of its peak.
_SIDE_LOBES_S = 0.1
_LEAST_NET_PEAKS = 0.25  # peaks less troughs, as a share of the peaks
# A neighbour's side lobes, some milliseconds from its best lag, can be the loudest too.
_LAGS_S = np.arange(-20, 21) * 0.0005


def predict(
    bank: Templates, detectors: dict[str, NoiseBand], config: BackgroundConfig, seed: int
) -> Prediction:
    """The predicted background of `bank` in these detectors."""
    bands, windows = list(detectors.values()), Network(tuple(detectors)).windows(config.timing_allowance)
    sets, sizes = combinations(len(bands)), np.arange(2, len(bands) + 1)
    levels = np.sqrt(sizes)[:, None] * config.single_threshold + _LEVELS_ABOVE_LEAST
    survival = np.ones((len(sizes), _TESTED, levels.shape[1]))
    volumes = np.array([coincidence_volume(windows, members) for members in sets])
    rest = (
        config.single_threshold,
        config.trigger_window,
        float(windows.max()),
        config.cluster_window,
        volumes,
    )
    if not len(bank):
        return Prediction(0, np.zeros((len(bands), 1)), np.zeros((len(bands), 1)), levels, survival, *rest)
    rng, bank = stream(seed, "prediction"), bank.proxies()
    seconds = bank.chirp_times(bands[0].f_lower)
    by_length = np.argsort(seconds, kind="stable")
    sample = by_length[np.linspace(0, len(bank) - 1, min(len(bank), _SAMPLED)).astype(int)]
    weak, bandwidth = np.stack([template_shapes(bank[sample], band) for band in bands], axis=1)
    # Templates are tested as often as they raise coincidences.
    share = np.cumsum((bandwidth * snr_density(_WEIGHTING_SNR, weak))[:2].prod(axis=0))
    tested = sample[np.searchsorted(share, (np.arange(_TESTED) + rng.random(_TESTED)) / _TESTED * share[-1])]
    kappa = _sky_angles(
        bank[tested].sample(bands[0].sparse(128)), rng.uniform(0, np.pi, (_TESTED, len(bands)))
    )
    for n, found in similar_templates(
        bands[0], bank, tested, kappa, _NEIGHBOURS if config.cluster_window else 0
    ):
        # Very long templates need fine grids, so fewer of their neighbours fit in memory.
        most = max(16, int(_NEIGHBOURS * min(1, 40 / seconds[tested[n]])))
        others = np.unique(np.concatenate([rows[:most] for rows in found]))
        group = bank[np.concatenate([tested[n : n + 1], others])]
        for size in sizes:
            # The templates take the combinations of each size in turn.
            alike = [members for members in sets if len(members) == size]
            members = [bands[detector] for detector in alike[n % len(alike)]]
            survival[size - 2, n] = _survival(
                group, members, kappa[n, :size], levels[size - 2], config.single_threshold, rng
            )
    return Prediction(len(bank), weak, bandwidth, levels, survival, *rest)


def require_made(bank: Templates, band: NoiseBand, failures: Failures) -> None:
    """Templates that cannot be made raise no triggers, and would lower the prediction in silence."""
    sample = bank[:: 1 + len(bank) // _TRIED].proxies()
    failures.expected += len(sample)
    failures.record("template", sample.binaries, was_made(sample.sample(band.sparse(128))))
    failures.check()


def _sky_angles(waves: Array, theta: Array) -> Array:
    """κ for the signals cos θ e1 + sin θ e2. Noise has no favourite θ."""
    plus, cross = np.linalg.norm(polarisations(waves), axis=2).T[:, :, None]
    real = np.array([[polarisation_overlap(wave).real] for wave in waves])
    across = np.sqrt(np.maximum(1 - real**2, 0))
    return np.arctan2(
        plus * np.sin(theta), np.maximum(cross, 1e-9 * plus) * (across * np.cos(theta) - real * np.sin(theta))
    )


def _survival(
    group: Templates,
    bands: list[NoiseBand],
    kappa: Array,
    levels: Array,
    threshold: float,
    rng: np.random.Generator,
) -> Array:
    """The share of draws in which no neighbour beats `group[0]`, at each network SNR in `levels`.

    kappa: (detector,), the sky angle of the peak in each
    """
    # In Gaussian noise the network's power is shared evenly at random.
    spare, powers = levels[:, None] ** 2 - len(bands) * threshold**2, list[Array]()
    for others in range(len(bands) - 1, 0, -1):
        strata = rng.permutation(_DRAWS) if powers else np.arange(_DRAWS)
        left = spare * (1 - (strata + rng.random(_DRAWS)) / _DRAWS) ** (1 / others)
        powers, spare = [*powers, threshold**2 + spare - left], left
    heights, weight = [], np.ones(_DRAWS)
    for band, angle, power in zip(bands, kappa, [*powers, threshold**2 + spare], strict=True):
        grid = band.uniform(
            resolving_step(band, group, first_step(band, group.chirp_times(band.f_lower)[0] / 2))
        )
        height, likelihood = _peak_heights(group.sample(grid), grid, angle, np.sqrt(power), rng)
        heights.append(height)
        weight = weight * likelihood
    # A neighbour's coincidence is of the detectors in which it triggers.
    triggered = np.array(heights)[:, 1:] >= threshold
    rivals = np.linalg.norm(np.array(heights)[:, 1:] * triggered, axis=0) * (triggered.sum(axis=0) >= 2)
    own = np.linalg.norm([height[0] for height in heights], axis=0)
    return np.mean(weight * (rivals.max(axis=0, initial=0) < own), axis=1)


def _peak_heights(
    waves: Array, grid: Grid, kappa: float, snr: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Each template's peak, (template, level, draw), in noise that gives the first template a peak of `snr`.

    waves: (template, 4, frequency)
    snr: (level, draw)

    Each draw also gets a weight. Peaks occur in proportion to their sharpness, and a sharp peak has
    extra power at the band's ends, where neighbours fit worst. A peak that one of the template's
    own side lobes beats is no trigger, although Rice's formula counts it, and weighs nothing.
    """
    halves = polarisations(make_filters(waves, SKY_MAXED)[0])
    halves[~np.isfinite(halves[:, 0, 0])] = 0  # a template that could not be made
    plus, cross = polarisations(waves[0])
    signal = np.cos(kappa) * plus + np.sin(kappa) * cross
    signal /= np.linalg.norm(signal)
    angular = 2 * np.pi * (grid.frequencies - np.abs(signal) ** 2 @ grid.frequencies)

    # The peak's height, phase, time and sky angle are given, so the noise has no part along them.
    fixed = np.array([signal, 1j * signal, 1j * angular * signal, plus, cross]).astype(complex).view(float)
    _, strength, directions = np.linalg.svd(
        fixed / (np.linalg.norm(fixed, axis=1, keepdims=True) + 1e-300), full_matrices=False
    )
    directions = directions[strength > 1e-3]
    noise = rng.standard_normal((snr.shape[1], 2 * len(grid)))
    data = np.vstack([signal, (noise - noise @ directions.T @ directions).view(complex)]).astype(np.complex64)

    # Inspirals end well below the top of the band, and the sums need go no further.
    size, used = 2 ** int(np.ceil(np.log2(2 * len(grid)))), np.flatnonzero(halves.any(axis=(0, 1)))
    end = used[-1] + 1 if len(used) else len(grid)
    halves, signal, data, angular = (own[..., :end] for own in (halves, signal, data, angular))

    # Each neighbour is centred on its best lag.
    best = np.abs(fft.ifft(signal.astype(np.complex64) * halves.conj(), size)).sum(axis=1).argmax(axis=1)
    turns = np.exp(2j * np.pi / size * np.arange(size)).astype(np.complex64)
    centred = halves.conj() * turns[np.outer(best, np.arange(end)) % size][:, None]
    shifted = data[:, None] * np.exp(1j * np.outer(_LAGS_S, angular)).astype(np.complex64)
    overlaps = np.zeros((2, len(waves), len(data) * len(_LAGS_S)), np.complex64)
    for number in range(1 + halves[:, 1].any()):  # aligned spins have no second filter
        overlaps[number] = centred[:, number] @ shifted.reshape(-1, end).T
    heights = _highest_peaks(overlaps.reshape(2, len(waves), len(data), -1), snr)
    reach = int(_SIDE_LOBES_S * size * (grid.frequencies[1] - grid.frequencies[0]))
    own = fft.ifft(data * halves[0, :, None].conj(), size, norm="forward")[..., np.arange(-reach, reach + 1)]
    own = np.abs(snr[..., None] * own[:, None, :1] + own[:, None, 1:]).sum(axis=0)
    sharpness = 2 * own[..., reach] - own[..., reach - 1] - own[..., reach + 1]
    # Rice's formula counts peaks less troughs, so the mean is of signed values. Among a few draws of a blunt
    # peak, troughs can cancel it by chance, hence the floor.
    mean = np.maximum(sharpness.mean(axis=1), _LEAST_NET_PEAKS * np.maximum(sharpness, 1e-30).mean(axis=1))
    return heights, (own.argmax(axis=-1) == reach) * sharpness / mean[:, None]


@kernel
def _highest_peaks(overlaps: Array, snr: Array) -> Array:
    """Each template's highest sky-maxed SNR over the lags, (template, level, draw), in signal plus noise.

    overlaps: (filter, template, the unit signal and then each draw of noise, lag)
    snr: (level, draw), the signal's amplitude
    """
    lags = overlaps.shape[3]
    heights, series = np.empty((overlaps.shape[1], *snr.shape)), np.empty(lags)
    for n, level, draw in np.ndindex(heights.shape):
        series[:] = 0
        for outputs in overlaps[:, n]:
            signal, noise = outputs[0], outputs[1 + draw]
            for i in range(lags):
                real = snr[level, draw] * signal[i].real + noise[i].real
                series[i] += np.sqrt(real**2 + (snr[level, draw] * signal[i].imag + noise[i].imag) ** 2)
        top = np.argmax(series)
        heights[n, level, draw] = peak_height(series) if 0 < top < lags - 1 else series[top]
    return heights
