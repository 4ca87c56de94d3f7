"""The rate of false alarms in Gaussian noise, by importance sampling, for any ranking.

Take trial signals with the measure π, over the bank and over time, and let L(d) be their likelihood ratio
against noise alone, summed over π. For a ranking R, with no approximation,

    rate(R > x) = ∫ dπ E[1(R(d) > x) / L(d)],    d = noise + the trial signal.

Every draw is a loud event, and 1 / L says how rare such an event is in noise. Each is ranked by all the
templates that respond to it, so an event that many share counts once. The statistic's `Trials` choose π
(see `ranking.simulation`). Each draw is an *amplitude scan*: one trial, ranked at rising amplitudes.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from skymax.bank.full_match import first_step
from skymax.bank.neighbours import Neighbours, chirp_time_groups
from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import YEAR_S, Array
from skymax.physics.randomness import stream
from skymax.ranking.preview import preview
from skymax.ranking.simulation import Trials
from skymax.ranking.snr_series import Chosen, basis_factors, filter_near, filters_of
from skymax.significance.rate_curve import Sampled
from skymax.waveforms.templates import Templates

_FINE_STEP = 0.02  # in SNR; an amplitude scan is interpolated this finely between its steps
_LEVELS = 4000  # the number of rankings at which the rate is kept
# The grid resolves only this share of a template's length. Signal, templates and noise share that grid, so a
# little aliasing only jitters the templates' matches.
_ALIASED = 0.4


@dataclass(frozen=True)
class Sampling:
    """Samples the false alarms of one bank, under one ranking statistic.

    trials: how the statistic draws and ranks simulated events
    bands: each detector's noise
    longest_delay: the network's widest coincidence window, in seconds
    neighbours: the most templates that a trial is filtered with
    """

    trials: Trials
    bank: Templates
    bands: list[NoiseBand]
    longest_delay: float
    neighbours: int
    seed: int

    def run(self, draws: int, cluster_window: float, advance: Callable[[int], object] = int) -> Sampled:
        """Estimate the rates from so many `draws`, for events clustered over `cluster_window` seconds.

        advance: is told of each finished draw, for a progress bar; the default does nothing
        """
        levels = self.trials.step * np.arange(_LEVELS) + self.trials.lowest
        rates = np.zeros((draws, _LEVELS), np.float32)
        for n, ranking, weight in self._draws(draws, bool(cluster_window)):
            rates[n] = _rate_above(levels, ranking, weight) * YEAR_S
            advance(1)
        rate = rates.mean(axis=0, dtype=float)
        # The templates are drawn in strata of length, so only differences between like draws are error. This
        # is one draw's variance, over the squared rate.
        variance = np.mean(np.diff(rates / (rate + 1e-300), axis=0) ** 2, axis=0) / 2
        # Unrelated events hide each other too, once they are frequent. `hidden` is the expected number of
        # louder ones within the cluster window, on either side.
        hidden = np.maximum(2 * cluster_window * rate / YEAR_S, 1e-30)
        error = rate * np.sqrt(variance / draws) * np.exp(-hidden)
        return Sampled(levels, rate * -np.expm1(-hidden) / hidden, error, draws)

    def _draws(self, count: int, is_clustered: bool) -> Iterator[tuple[int, Array, Array]]:
        """Yield each draw's number with its `_draw`. The templates are drawn in strata of their length."""
        if not self.trials.chance.any():
            return
        seconds, rng = self.bank.chirp_times(self.bands[0].f_lower), stream(self.seed, "sampled templates")
        by_length = np.argsort(seconds, kind="stable")
        running = np.cumsum(self.trials.chance[by_length])
        quantiles = (np.arange(count) + rng.random(count)) / count
        rows = by_length[np.searchsorted(running, quantiles * running[-1])]
        # Draws of similar chirp time share one index of neighbours.
        for numbers in chirp_time_groups(seconds[rows]):
            finder = Neighbours(self.bands[0], self.bank, self.bank[rows[numbers]]) if is_clustered else None
            for n in numbers.tolist():
                if scan := self._draw(int(rows[n]), finder, stream(self.seed, "sampled noise", n)):
                    yield n, *scan

    def _draw(
        self, row: int, finder: Neighbours | None, rng: np.random.Generator
    ) -> tuple[Array, Array] | None:
        """Simulate one trial signal of the bank's `row` in noise, and scan its amplitude.

        finder: finds the templates near it; with None, only that row ranks it

        Returns the ranking at each fine step of the scan, and the rate (Hz) that the step stands for. Returns
        None if the template has no filter in some detector.
        """
        template, selection, band = self.bank[[row]], self.trials.ranking.selection, self.bands[0]
        step = first_step(band, template.chirp_times(band.f_lower)[0] * _ALIASED)
        grids = [detector_band.uniform(step) for detector_band in self.bands]
        filters = filters_of(template, grids, selection.rule)
        if not all(in_detector.starts[1] for in_detector in filters):  # it has no power in some band
            return None
        # Make the signal, (detector, frequency), from the template's filters. A random shift of up to 1 ms,
        # alike in all the detectors, moves its peak off the series' samples.
        trial = self.trials.draw(rng, filters, template, row)
        signal = np.array(
            [a[: f.starts[1]] @ f.conjugates.conj() for a, f in zip(trial.directions, filters, strict=True)]
        )
        signal *= np.exp(-2j * np.pi * np.outer(trial.delays + 1e-3 * rng.random(), grids[0].frequencies))
        data = local_sets(signal, rng, self.trials.keeps_noise_along_signal)
        # Choose the templates that rank it. The trial's template is always among them.
        rows, matches = np.array([row]), np.ones(1)
        power = (np.linalg.norm(signal, axis=1) * trial.choosing_amplitudes) ** 2
        if finder:
            observed = basis_factors(
                np.array([in_detector.mixing[0] for in_detector in filters]), trial.directions
            )
            rows, matches = finder.around(row, observed, power / power.sum(), self.neighbours)
        look = partial(
            preview, self.bank, template, band, grids, trial.choosing_amplitudes[:, None] * data[0] + data[1]
        )
        chosen = self.trials.ranking.choose(rows, power.sum() * matches**2, self.neighbours, look)
        if row not in chosen.rows:
            chosen = Chosen(np.append(row, chosen.rows), np.append(0.0, chosen.boost))
        # Filter once, and rank at each step of the scan.
        amplitudes = with_noise(trial.choosing_amplitudes)
        snr_series = filter_near(self.bank, chosen, grids, data, amplitudes, selection, self.longest_delay)
        ranking, log_ratio = self.trials.rank(snr_series, with_noise(trial.amplitudes))
        # Each fine step, from a random start, stands for its part of the measure π, over L.
        snr = np.arange(trial.scan_snrs[0] + _FINE_STEP * rng.random(), trial.scan_snrs[-1], _FINE_STEP)
        measure = trial.weight * self.trials.density(trial, snr) * _FINE_STEP
        # ln L is close to ρ²/2, so only the excess over that is interpolated.
        excess = np.interp(snr, trial.scan_snrs, log_ratio - trial.scan_snrs**2 / 2)
        return _between(trial.scan_snrs, ranking, snr, self.trials.trend), measure * np.exp(
            -excess - snr**2 / 2
        )


def local_sets(signal: Array, rng: np.random.Generator, keeps_noise_along_signal: bool) -> Array:
    """Stack a whitened `signal`, (detector, frequency), with fresh noise: (data set, detector, frequency).

    The two *data sets* are filtered separately, so that their SNR series can be added at any amplitude.
    Unless it `keeps_noise_along_signal`, the noise loses the component that would only rescale the signal.
    """
    noise = rng.standard_normal((len(signal), 2 * signal.shape[1])).view(complex)
    if not keeps_noise_along_signal:
        noise -= signal * np.vdot(signal, noise).real / np.vdot(signal, signal).real
    return np.array([signal, noise], np.complex64)


def with_noise(amplitudes: Array) -> Array:
    """Stack the signal's `amplitudes`, (…, detector), with the noise's 1s: (…, data set, detector)."""
    return np.stack([amplitudes, np.ones(amplitudes.shape)], axis=-2)


def _between(steps: Array, ranking: Array, snr: Array, trend: Callable[[Array], Array]) -> Array:
    """Interpolate a scan's `ranking`, known at the network SNRs `steps`, to each `snr`.

    A coincidence that one step has and the next lacks ends half way. Only the ranking's difference from its
    `trend` is taken as straight between steps. A chord of ρ²/2 itself lies 1/12 too high on average, for
    steps 1 apart, and would raise the rate by 9%.
    """
    has_event = np.isfinite(ranking)
    if not has_event.any():
        return np.full(len(snr), -np.inf)
    difference = np.interp(snr, steps[has_event], (ranking - trend(steps))[has_event])
    return np.where(np.interp(snr, steps, has_event) > 0.5, trend(snr) + difference, -np.inf)


def _rate_above(levels: Array, ranking: Array, weight: Array) -> Array:
    """For each of the rising `levels`, the summed `weight` of the events whose `ranking` reaches it."""
    bins = np.searchsorted(levels, ranking, "right")
    return np.cumsum(np.bincount(bins, np.nan_to_num(weight, posinf=0), len(levels) + 1)[::-1])[::-1][1:]
