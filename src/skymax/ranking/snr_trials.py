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


class SnrTrials:
    """Trials in which two or more detectors each get a signal of one template, of any phase and sky angle.

    Their amplitudes A are independent, with the measure A dA, and their delays fill the coincidence window.
    """

    keeps_noise_along_signal = True
    step = 0.005  # between the levels at which rates are kept

    def __init__(self, ranking: NetworkSnr, bank: Templates, band: NoiseBand) -> None:
        rate = trial_rate(band)
        self.ranking, self._rate, self._sets = ranking, rate, combinations(len(ranking.windows))
        self._least = ranking.threshold - _BELOW_SINGLES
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
        # Each member's signal has random phases, and in quadrature also random shares among the filters. Its
        # delay is a whole number of samples from the first member.
        for d in members:
            count, reach = filters[d].starts[1], self._reach[members[0], d] * (d != members[0])
            z = rng.standard_normal(2 * count).view(complex)
            if templates.rule.in_quadrature:
                directions[d, :count] = z / np.linalg.norm(z)
            else:
                directions[d, :count] = z / abs(z) * filters[d].norms[0, :count]
            delays[d] = rng.integers(-reach, reach + 1) / self._rate
        # `least` and `coincident` are network ρ²: of the quietest trial, and of the quietest coincidence.
        least, split = len(members) * self._least**2, np.zeros(len(filters))
        split[members] = rng.dirichlet(np.ones(len(members)))
        coincident = len(members) * self.ranking.threshold**2
        steps = np.geomspace(np.sqrt(least), np.sqrt(coincident + _POWER_RANGE), _SCAN_STEPS)
        choosing_power = max(TYPICAL_SNR**2, coincident + 14)  # at which the templates are chosen
        # `powers` is (step, detector), with one more row for the `choosing_power`.
        beyond_least = np.append(steps**2, choosing_power).clip(least) - least
        powers = (split > 0) * self._least**2 + np.outer(beyond_least, split)
        # The weight is 1 over the chance of this set of detectors.
        return Trial(directions, delays, steps, np.sqrt(powers[:-1]), np.sqrt(powers[-1]), len(self._sets))

    @staticmethod
    def trend(snr: Array) -> Array:
        """How the ranking rises with a trial's network SNR, up to a nearly constant term."""
        return snr

    def density(self, trial: Trial, snr: Array) -> Array:
        """Return the trials' measure per unit of network SNR: Π A dA, over the ways to split the power."""
        count = np.count_nonzero(trial.choosing_amplitudes)
        spare = np.maximum(snr**2 - count * self._least**2, 0) / 2
        return snr * spare ** (count - 1) / math.factorial(count - 1)

    def rank(self, snr_series: SnrSeries, amplitudes: Array) -> tuple[Array, Array]:
        """The ranking, and the logarithm of the likelihood ratio (s), of each sum of the data sets."""
        sets = np.array([sum(1 << d for d in members) for members in self._sets])
        chance, tables = self.chance[snr_series.row], _ratio_tables(self._least, snr_series.rule.most_filters)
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
    step, y = 0.1, _TABLE_STEP * np.arange(_TABLE_SIZE) + 1e-6
    tables, rise = np.zeros((most_filters + 1, len(y), len(y))), step * (np.arange(120) + 0.5)
    for row, first in enumerate(y):
        # `size` is the amplitude A, (second modulus, point): a midpoint rule from ρ - 6, or `least`, to 12
        # higher.
        snr = first + y[:, None]
        size = np.maximum(snr - 6, least) + rise
        common = np.log(step * size) - (size - snr) ** 2 / 2
        # Averaging over each circular polarisation's phase gives a Bessel function I₀ of its modulus.
        tables[0, row] = logsumexp(common + np.log(i0e(size * first) * i0e(size * y[:, None])), axis=1)
        for count in range(1, most_filters + 1):
            # In quadrature the signal may point anywhere among `count` complex filters, so the average is
            # over a sphere. Row 0 of `size` has no second modulus.
            x = size[0] * first
            on_sphere = gammaln(count) + (count - 1) * np.log(2 / x) + np.log(ive(count - 1, x))
            tables[count, row] = logsumexp(common[0] + on_sphere)
    return tables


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
