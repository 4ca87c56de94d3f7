"""Trial signals that look like the network SNR's loud false alarms, and their likelihood ratios.

`significance.sampling` adds them to noise, and weights each by 1 over its likelihood ratio, to find the rate
of false alarms. `simulation.Trials` describes the interface.
"""

import functools
import math

import numpy as np
from scipy.special import gammaln, i0e, ive, logsumexp

from skymax.kernels.compiling import inlined, kernel
from skymax.kernels.fast_math import F32
from skymax.physics.distribution import snr_density
from skymax.physics.grid import NoiseBand
from skymax.physics.network import combinations
from skymax.physics.parameters import Array
from skymax.ranking.network_snr import DEPTH, NetworkSnr, set_moduli
from skymax.ranking.simulation import TYPICAL_SNR, Trial, trial_rate
from skymax.ranking.snr_series import Filters, SnrSeries, superpose
from skymax.waveforms.templates import Templates

_BELOW_SINGLES = 1.5  # a trial's least SNR in a detector is this far below a trigger's
# An amplitude scan has `_SCAN_STEPS` steps. It reaches `_POWER_RANGE` in ρ² beyond the least coincidence,
# which is past one false alarm in 10¹² years.
_SCAN_STEPS, _POWER_RANGE = 28, 250.0
_TABLE_STEP, _TABLE_SIZE = 0.2, 100  # of `_ratio_tables`: the step in SNR, and the entries along each axis
TABLE_MODULI = _TABLE_STEP * np.arange(_TABLE_SIZE) + 1e-6


class SnrTrials:
    """Trials in which two or more detectors each get a signal of one template, of any phase and sky angle.

    Their amplitudes A are independent, with the measure A dA, and their delays fill the coincidence window.
    """

    keeps_noise_along_signal = True
    step = 0.005  # between the levels at which rates are kept

    def __init__(self, ranking: NetworkSnr, bank: Templates, band: NoiseBand) -> None:
        rate = trial_rate(band)
        self.ranking, self._rate, self._sets = ranking, rate, combinations(len(ranking.windows))
        self.least_amplitude = ranking.threshold - _BELOW_SINGLES
        self.lowest = np.sqrt(2) * ranking.threshold if not ranking.selection.bonus.any() else 0.0
        self._reach = np.ceil(ranking.windows * rate).astype(int) + 2  # the longest delays, in samples
        self._bank, self._band = bank, band

    @functools.cached_property
    def chance(self) -> Array:
        """How often each template is tried: about as often as it gives a loud false alarm."""
        chance = _coincidence_rates(self._bank, self._band) * np.exp(self.ranking.selection.bonus / 2)
        return chance / (chance.sum() or 1)

    def draw(self, rng: np.random.Generator, filters: list[Filters], templates: Templates, row: int) -> Trial:
        """Draw a set of detectors, each one's signal and delay, and how they split the power.

        At every step, each member has the least power, and its share of whatever the network has beyond that.
        """
        members = list(self._sets[rng.integers(len(self._sets))])
        directions = np.zeros((len(filters), filters[0].norms.shape[1]), complex)
        delays = np.zeros(len(filters))
        # Each member's delay is a whole number of samples from the first member.
        for d in members:
            directions[d, : filters[d].starts[1]] = self.direction(rng, filters[d])
            reach = self._reach[members[0], d] * (d != members[0])
            delays[d] = rng.integers(-reach, reach + 1) / self._rate
        # `least` and `coincident` are network ρ²: of the quietest trial, and of the quietest coincidence.
        least, split = len(members) * self.least_amplitude**2, np.zeros(len(filters))
        split[members] = rng.dirichlet(np.ones(len(members)))
        coincident = len(members) * self.ranking.threshold**2
        steps = np.geomspace(np.sqrt(least), np.sqrt(coincident + _POWER_RANGE), _SCAN_STEPS)
        choosing_power = max(TYPICAL_SNR**2, coincident + 14)  # at which the templates are chosen
        # `powers` is (step, detector), with one more row for the `choosing_power`.
        beyond_least = np.append(steps**2, choosing_power).clip(least) - least
        powers = (split > 0) * self.least_amplitude**2 + np.outer(beyond_least, split)
        # The weight is 1 over the chance of this set of detectors.
        return Trial(directions, delays, steps, np.sqrt(powers[:-1]), np.sqrt(powers[-1]), len(self._sets))

    def direction(self, rng: np.random.Generator, filters: Filters) -> Array:
        """Draw one detector's signal of unit norm, as the factors of one template's `filters`.

        They have random phases, and in quadrature also random shares of the power.
        """
        z = rng.standard_normal(2 * filters.starts[1]).view(complex)
        if self._bank.rule.in_quadrature:
            return z / np.linalg.norm(z)
        return z / abs(z) * filters.norms[0, : len(z)]

    def ratio_tables(self) -> Array:
        """One detector's likelihood ratio for such signals: see `_ratio_tables`."""
        return _ratio_tables(self.least_amplitude, self._bank.rule.most_filters)

    @staticmethod
    def trend(snr: Array) -> Array:
        """How the ranking rises with a trial's network SNR, up to a nearly constant term."""
        return snr

    def density(self, trial: Trial, snr: Array) -> Array:
        """Return the trials' measure per unit of network SNR: Π A dA, over the ways to split the power."""
        count = np.count_nonzero(trial.choosing_amplitudes)
        spare = np.maximum(snr**2 - count * self.least_amplitude**2, 0) / 2
        return snr * spare ** (count - 1) / math.factorial(count - 1)

    def rank(self, snr_series: SnrSeries, amplitudes: Array) -> tuple[Array, Array]:
        """The ranking, and the logarithm of the likelihood ratio (s), of each sum of the data sets."""
        sets = np.array([sum(1 << d for d in members) for members in self._sets])
        chance, tables = self.chance[snr_series.row], self.ratio_tables()
        snr_series = self.ranking.prepared(snr_series)
        ranking, snr = self.ranking.with_peaks(snr_series, amplitudes)
        return ranking, _log_ratios(snr_series, amplitudes, snr, chance, sets, self._reach, tables)


def _coincidence_rates(bank: Templates, band: NoiseBand) -> Array:
    """Return each template's rate of loud coincidences in Gaussian noise, roughly and up to a factor.

    It goes as the square of its rate of triggers: its bandwidth times its SNR's tail. The rates only say how
    often to try each template, so an error in them makes the sampling slower, but not wrong.
    """
    grid, rates, proxies = band.sparse(32), np.zeros(len(bank)), bank.proxies(every=True)
    for rows in (slice(start, start + 4096) for start in range(0, len(bank), 4096)):
        filters, weak, count = proxies[rows].filters(grid)
        # `square - mean**2` is the squared bandwidth of the first filter, whose Re and Im are rows 0 and 1.
        power = np.nan_to_num(filters[:, :2] ** 2).sum(axis=1)
        mean, square = (power @ grid.frequencies**n / (power.sum(axis=1) + 1e-30) for n in (1, 2))
        # At the SNRs that matter, each further harmonic makes triggers about ten times as common.
        tail = 10.0**count if bank.rule.in_quadrature else snr_density(6.5, np.nan_to_num(weak))
        rates[rows] = np.maximum(square - mean**2, 0) * tail**2
    return rates


@functools.cache
def _ratio_tables(least: float, most_filters: int) -> Array:
    """Tabulate ln ∫ (one detector's likelihood ratio) A dA - ρ²/2, for amplitudes A from `least` up.

    The ratio is averaged over the signal's phases. The axes are (table, first modulus, second modulus), for
    the moduli of `network_snr.set_moduli`, in steps of `_TABLE_STEP`. Table 0 is for the sky-maxed SNR. Table
    n is for n filters in quadrature, and does not depend on the second modulus.
    """
    tables = np.zeros((most_filters + 1, _TABLE_SIZE, _TABLE_SIZE))
    for row, first in enumerate(TABLE_MODULI):
        size, log_weight = _amplitudes(first + TABLE_MODULI, least)
        # Averaging over each circular polarisation's phase gives a Bessel function I₀ of its modulus.
        bessels = i0e(size * first) * i0e(size * TABLE_MODULI[:, None])
        tables[0, row] = logsumexp(log_weight + np.log(bessels), axis=1)
    for count in range(1, most_filters + 1):
        tables[count] = log_ratio_on_sphere(TABLE_MODULI, 2 * count, least)[:, None]
    return tables


def _amplitudes(snr: Array, least: float) -> tuple[Array, Array]:
    """Return a midpoint rule for ∫ A e^(-(A - ρ)²/2) dA at each `snr` ρ: its points, and their log weights.

    Both are (SNR, point). The points run from ρ - 6, or from `least`, to 12 higher.
    """
    step = 0.1
    size = np.maximum(snr[:, None] - 6, least) + step * (np.arange(120) + 0.5)
    return size, np.log(step * size) - (size - snr[:, None]) ** 2 / 2


def log_ratio_on_sphere(snr: Array, dimensions: int, least: float) -> Array:
    """Return `_ratio_tables`' entry at each `snr`, for signals that point anywhere in real `dimensions`."""
    (size, log_weight), order = _amplitudes(snr, least), dimensions / 2 - 1
    x = size * snr[:, None]
    return logsumexp(log_weight + gammaln(order + 1) + order * np.log(2 / x) + np.log(ive(order, x)), axis=1)


@kernel
def _log_ratios(
    windows: SnrSeries, amplitudes: Array, snr: Array, chance: Array, sets: Array, reach: Array, tables: Array
) -> Array:
    """Return ln L, (step,): the likelihood ratio of all the trials against noise, at each step of a scan.

        L = Σ_templates chance × Σ_sets ∫ dt Π_members (one detector's ratio, averaged over its delay)

    L is in seconds. Windows more than `DEPTH` below the best are left out. The sum is kept as `whole` ×
    e^`scale`, so that it cannot overflow.

    windows: the event's SNR series, in the short windows that `snr_series` defines
    amplitudes: (step, data set, detector)
    snr: (step, window, detector), the peak SNRs, from `NetworkSnr.with_peaks`
    chance: (window,), how often its template is tried
    sets: the sets of detectors that a trial can have, as bit masks
    reach: (detector, detector), the longest delays, in samples
    tables: from `_ratio_tables`
    """
    detectors, size = windows.series.shape[2], windows.series.shape[-1]
    z, moduli = np.empty(windows.series.shape[2:], F32), np.empty((2, size), F32)
    running, tops, log_ratios = (
        np.zeros((detectors, size + 1)),
        np.empty(detectors),
        np.empty(len(amplitudes)),
    )
    for step in range(len(amplitudes)):
        scale, whole, power = -np.inf, 0.0, (snr[step] ** 2).sum(axis=1) + 2 * np.log(chance)
        for n in np.flatnonzero(power > power.max() - DEPTH):
            superpose(windows, amplitudes[step], n, z)
            for d in range(detectors):
                tops[d] = set_moduli(windows, z, n, d, moduli) ** 2 / 2
                # The table is number 0 for the sky-maxed SNR, and else that of the number of filters.
                table = tables[windows.filter_count[n, d] * windows.rule.in_quadrature]
                _set_running(moduli, tops[d], table, running[d])
            for members in sets:
                value = _over_times(members, running, tops, reach) + np.log(chance[n])
                if value > scale:
                    scale, whole = value, whole * np.exp(scale - value) + 1
                elif value > -np.inf:
                    whole += np.exp(value - scale)
        log_ratios[step] = scale + np.log(whole / windows.rate)
    return log_ratios


@inlined
def _set_running(moduli: Array, top: float, table: Array, running: Array) -> None:
    """Fill `running`, (sample + 1,), with the running sum of one detector's likelihood ratio, over e^`top`.

    The ratio is e^(ρ²/2) times a factor that is interpolated in the `table`, at the `moduli`, (2, sample).
    `top` is the highest ρ²/2, and samples far below it are skipped.
    """
    for i in range(moduli.shape[1]):
        half_power, running[i + 1] = (moduli[0, i] + moduli[1, i]) ** 2 / 2, running[i]
        if half_power > top - DEPTH / 2:
            # The interpolation is bilinear. The 1.001 keeps `row + 1` and `col + 1` within the table.
            x = min(moduli[0, i] / _TABLE_STEP, _TABLE_SIZE - 1.001)
            y = min(moduli[1, i] / _TABLE_STEP, _TABLE_SIZE - 1.001)
            row, col = int(x), int(y)
            low = table[row, col] + (y - col) * (table[row, col + 1] - table[row, col])
            high = table[row + 1, col] + (y - col) * (table[row + 1, col + 1] - table[row + 1, col])
            running[i + 1] += np.exp(half_power - top + low + (x - row) * (high - low))


@inlined
def _over_times(members: int, running: Array, tops: Array, reach: Array) -> float:
    """Return ln Σ_time Π_members (likelihood ratio), for the detectors in the bit mask `members`.

    The sum is over the first member's samples. Each other member's ratio is averaged within `reach` samples.

    running, tops: each detector's, as in `_set_running`
    """
    first, size, whole, scale = 0, running.shape[1] - 1, 0.0, 0.0
    while not members >> first & 1:
        first += 1
    for i in range(size):
        value = running[first, i + 1] - running[first, i]
        # Where `_set_running` skipped the sample, the product is 0 and the other members are not needed.
        for d in range(first + 1, len(tops) if value > 0 else 0):
            if members >> d & 1:
                far = reach[first, d]
                value *= (running[d, min(i + far + 1, size)] - running[d, max(i - far, 0)]) / (2 * far + 1)
        whole += value
    for d in range(len(tops)):
        scale += tops[d] * (members >> d & 1)
    return scale + np.log(whole)
