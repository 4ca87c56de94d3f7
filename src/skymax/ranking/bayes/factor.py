"""The coherent Bayes factor of an event, for signals from a population against Gaussian noise.

Let z be the filters' outputs, by detector and part, and a(Ω) those that a source at 1 Mpc would give. Ω is
its place on the sky, polarisation, viewing angle and precession phase. With σ² = Σ |a|², and
ρ = |Σ a* z(t + delay)| / σ,

    B = Σ_templates w ∫ dt ⟨σ³ g(ρ)⟩_Ω,    g(ρ) = ∫ 3 x₀³ x⁻⁴ I₀(xρ) e^(-x²/2) dx  from x₀ up.

w is a template's rate of sources, and g is the integral over phase, and over distance as the optimal SNR x.
B is in seconds: it is the density of an event among signals, over its rate in noise, up to a factor near 1.

The sum and the integrals are one Monte Carlo. A *unit* draws a window, at first by its loudness, and sixteen
views, one to a lane. It then draws some pairs of arrival times from the two loudest detectors' series, and
for each a place with that delay. The draws are fixed sequences, so equal data give equal answers.
`bayes_reference` has the plain integral.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy.special import i0e, logsumexp

from skymax.bank.prior import Prior
from skymax.kernels.compiling import inlined, kernel
from skymax.kernels.fast_math import F32, TWO_PI, cos_sin, count_below, decay
from skymax.kernels.lanes import (
    LANES,
    Lanes,
    highest,
    load,
    root,
    spread,
    store,
    times,
    times_conjugate,
    total,
)
from skymax.physics.parameters import Array
from skymax.physics.randomness import inclusion_chances
from skymax.ranking.bayes.sources import Sky, sky_table, view_table
from skymax.ranking.snr_series import Chosen, FilterSelection, Look, SnrSeries, superpose
from skymax.waveforms.basis import TemplateBasis

LEAST_SNR = 4.0  # x₀. The integral over distance diverges without it, and nothing so faint is ever found.
# Noise in a harmonic with this share of the power moves ln B by up to ρ √share: under 0.1 near threshold.
_LEAST_SHARE = 1e-4
_DEPTH = 26.0  # in ρ²: a window this far below the best adds e⁻¹³ as much, and there are thousands at most
# A template's chance to be tried is its foreseen part of B to this power, since that is only rough.
_THINNING = 0.75
_TRUST = 0.8  # in the preview. The rest is in the match with the signal, which knows how its parts relate.
_SURE_SIZE = 0.0025  # of the best: below this a template is thinned even if there is room
_LOUDEST_POWER = 100.0  # the errors of a louder event's preview are larger, so it is taken as this loud
_PREVIEWED = 5  # times the `neighbours`
_FEWER_THAN_FOR_SNR = 3  # a sum can be sampled, and so needs fewer templates than a maximum does
_POWER_STEP, _POWER_STEPS = 0.25, 1024
_TYPICAL_POWER = 40.0  # of a signal in the network, where it only guides the draws
_TEMPERING = 0.75  # draws follow the detectors' separate likelihoods to this power, which is safer than 1
_PLACES_PER_UNIT, _FIRST_UNITS, _MOST_UNITS = 8, 128, 16384
_BY_LOUDNESS = 0.3  # the later draws of windows that still follow it, over those that follow the sums
_WANTED_ERROR = 0.05  # in ln B
_NEGLIGIBLE = 16.0  # in ln B
_STEPS = (0.6180339887498949, 0.41421356237309515, 0.7320508075688772, 0.6457513110645907)


def log_g(snr: Array) -> Array:
    """ln g(ρ) - ρ²/2."""
    step = 0.02
    x = np.maximum(snr[..., None] - 8, LEAST_SNR) + step * (np.arange(800) + 0.5)
    terms = np.log(3 * LEAST_SNR**3 * step * x**-4 * i0e(x * snr[..., None])) - (x - snr[..., None]) ** 2 / 2
    return logsumexp(terms, axis=-1)


@functools.cache
def _g_table() -> Array:
    return log_g(np.sqrt(_POWER_STEP * np.arange(_POWER_STEPS + 1)))


class BayesFactor:
    """Ranks by ln B."""

    scan_snrs = np.array([3.0, 5.0, 6.0, 7.0, 8.0, 9.0, 10.0, 11.5, 14.0, 20.0])

    def __init__(self, detectors: tuple[str, ...], prior: Prior, basis: TemplateBasis) -> None:
        self.detectors, self.prior, self._log_rate = detectors, prior, prior.log_rate
        self.basis = basis
        rule = basis.rule._replace(most_filters=basis.size, least_share=_LEAST_SHARE)
        self.selection = FilterSelection(rule, 2 * np.log(prior.share), _DEPTH)

    def choose(self, rows: Array, power: Array, most: int, look: Look) -> Chosen:
        """Some of the `rows`, which come best first, that stand for them all. `power` is their expected ρ².

        In a dense bank thousands add a little each, so the weaker ones are thinned, and boosted to match.
        """
        rows, most = rows[: _PREVIEWED * most], max(most // _FEWER_THAN_FOR_SNR, 1)
        if len(rows) <= most:
            return Chosen(rows, np.zeros(len(rows)))
        power = _TRUST * look(rows, self.selection) + (1 - _TRUST) * power[: len(rows)]
        power *= _LOUDEST_POWER / max(power.max(), _LOUDEST_POWER)
        height = _THINNING * (power + self.selection.bonus[rows]) / 2
        order = np.argsort(-height, kind="stable")
        size = np.exp(height[order] - height.max())
        chance = np.minimum(inclusion_chances(size, most), size / _SURE_SIZE)
        kept = np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0) > 0
        return Chosen(rows[order[kept]], -np.log(chance[kept]))

    def rank(self, snr_series: SnrSeries, amplitudes: Array) -> Array:
        """For each sum of the data sets: `amplitudes` is (sum, data set, detector)."""
        return np.array([self.by_window(snr_series, own)[0] for own in amplitudes])

    def by_window(
        self, snr_series: SnrSeries, amplitudes: Array, is_rough: bool = False
    ) -> tuple[float, Array]:
        """ln B of one sum, and each window's share of B. One that `is_rough` is good to about 0.3."""
        if not len(snr_series.row):
            return -np.inf, np.zeros(0)
        sky = sky_table(self.detectors, int(snr_series.rate))
        draws = _proposal(
            snr_series, np.ascontiguousarray(amplitudes), self._log_rate[snr_series.row] + snr_series.boost
        )
        most = _FIRST_UNITS * (len(self.detectors) - 1) ** 2 if is_rough else _MOST_UNITS
        return _integrate(snr_series, _Draws(*draws), sky, view_table(self.basis), _g_table(), most)


class _Draws(NamedTuple):
    """z: (window, detector, part, Re and Im, sample)
    power: (window, detector, sample), Σ |z|²
    times: (window, detector, sample + 1), the running chance of drawing each time
    windows: (window + 1,), that of drawing each window
    """

    z: Array
    power: Array
    times: Array
    windows: Array
    log_rate: Array
    pair: tuple[int, int]


@kernel
def _proposal(snr_series: SnrSeries, amplitudes: Array, log_rate: Array) -> tuple:
    """The fields of `_Draws`, from each detector's likelihood for a Gaussian signal of the typical power."""
    count, detectors, most, _, size = snr_series.series.shape[1:]
    z, power = np.empty((count, detectors, most, 2, size), F32), np.zeros((count, detectors, size), F32)
    running, guess = np.zeros((count, detectors, size + 1)), np.empty(count)
    tops, own, expected = np.zeros((count, detectors)), np.empty(size, F32), np.empty((detectors, most))
    for n in range(count):
        superpose(snr_series, amplitudes, n, z[n])
        expected[:] = 0
        for d in range(detectors):
            for part in range(snr_series.parts[n, d]):
                for pair in range(snr_series.used[n]):
                    expected[d, part] += (
                        snr_series.mixing[n, d, part, pair].real ** 2
                        + snr_series.mixing[n, d, part, pair].imag ** 2
                    )
        whole = expected.sum() + 1e-300
        guess[n] = log_rate[n] + 1.5 * np.log(whole)
        for d in range(detectors):
            own[:] = 0
            for part in range(snr_series.parts[n, d]):
                variance = _TYPICAL_POWER * expected[d, part] / whole / 2
                guess[n], weight = guess[n] - 0.75 * np.log1p(variance), F32(variance / (1 + variance) / 2)
                for i in range(size):
                    squared = z[n, d, part, 0, i] ** 2 + z[n, d, part, 1, i] ** 2
                    own[i] += weight * squared
                    power[n, d, i] += squared
            top = own.max()
            for i in range(size):
                own[i] = decay(min(_TEMPERING * (top - own[i]), 20.0))
            for i in range(size):
                running[n, d, i + 1] = running[n, d, i] + own[i]
            guess[n], tops[n, d] = guess[n] + top + np.log(running[n, d, size]), top
    windows, loudest = np.zeros(count + 1), tops[np.argmax(guess)].copy()
    windows[1:] = np.cumsum(np.exp(_TEMPERING * (guess - guess.max())))
    first = np.argmax(loudest)
    loudest[first] = -np.inf
    return z, power, running, windows, log_rate, (first, np.argmax(loudest))


@inlined
def _drawn(running: Array, low: int, high: int, share: float) -> tuple[int, float]:
    """The index in [`low`, `high`) at this `share` of the running chance, and 1 over its chance."""
    span = running[high] - running[low]
    index = min(low + count_below(running[low + 1 : high + 1], running[low] + share * span), high - 1)
    return index, span / max(running[index + 1] - running[index], 1e-300)


@inlined
def _fraction(number: int, dimension: int) -> float:
    value = (number + 0.5) * _STEPS[dimension]
    return value - np.floor(value)


@kernel
def _integrate(
    snr_series: SnrSeries, draws: _Draws, sky: Sky, views: Array, g: Array, most_units: int
) -> tuple[float, Array]:
    count, detectors, most, _, size = draws.z.shape
    mixing, parts, frequency = snr_series.mixing, snr_series.parts, snr_series.frequency
    z, power = draws.z, draws.power
    (first, second), longest = draws.pair, sky.starts.shape[2] // 2 - 1
    starts, order, delays, gains = sky.starts[first, second], sky.order[first, second], sky.delays, sky.gains
    responses, at = np.empty((detectors, most, 4, LANES), F32), np.empty(detectors, np.int64)
    sums, squares, scale, units, wanted = np.zeros(count), 0.0, -np.inf, 0, _FIRST_UNITS
    windows = draws.windows.copy()
    while units < wanted:
        n, inverse_chance = _drawn(windows, 0, count, _fraction(units, 0))
        is_fixed = snr_series.has_fixed_view[n]
        block = views[int(is_fixed), units % views.shape[1]]
        _set_responses(mixing[n], parts[n], snr_series.used[n], block, responses)
        value = 0.0
        for number in range(units * _PLACES_PER_UNIT, (units + 1) * _PLACES_PER_UNIT):
            time, weight = _drawn(draws.times[n, first], 0, size, _fraction(number, 1))
            low, high = max(time - longest, 0), min(time + longest + 1, size)
            other, factor = _drawn(draws.times[n, second], low, high, _fraction(number, 2))
            begin, end = starts[other - time + longest], starts[other - time + longest + 1]
            if end == begin:
                continue
            place, bound = order[begin + int(_fraction(number, 3) * (end - begin))], 0.0
            for d in range(detectors):
                at[d] = time + int(np.rint(delays[place, d] - delays[place, first]))
                bound += power[n, d, at[d]] if 0 <= at[d] < size else -np.inf
            if bound / 2 + draws.log_rate[n] < scale - _NEGLIGIBLE or bound < 0:
                continue
            real = imaginary = norm = spread(F32(0))
            for d in range(detectors):
                # The delay is rounded to a sample. Over the rest of it, only the phase changes much.
                rest = delays[place, d] - delays[place, first] - (at[d] - time)
                c, s = cos_sin(TWO_PI * frequency[n, d] * rest / snr_series.rate)
                plus, cross = spread(gains[place, d, 0]), spread(gains[place, d, 1])
                for part in range(parts[n, d]):
                    row = (d * most + part) * 4 * LANES
                    a = (
                        plus * load(responses, row) + cross * load(responses, row + 2 * LANES),
                        plus * load(responses, row + LANES) + cross * load(responses, row + 3 * LANES),
                    )
                    x, y = z[n, d, part, 0, at[d]], z[n, d, part, 1, at[d]]
                    more = times_conjugate((spread(x * c - y * s), spread(x * s + y * c)), a)
                    real, imaginary, norm = (
                        real + more[0],
                        imaginary + more[1],
                        norm + a[0] * a[0] + a[1] * a[1],
                    )
            squared = (real * real + imaginary * imaginary) / (norm + spread(F32(1e-20)))
            top = highest(squared)
            height, slope = _log_g(g, top)
            height += draws.log_rate[n]
            if height > scale:
                shrink = np.exp(scale - height)
                sums *= shrink
                value, squares, scale = value * shrink, squares * shrink * shrink, height
            if height > scale - _NEGLIGIBLE:
                lanes = total(norm * root(norm) * _fallen(spread(F32(slope)) * (spread(top) - squared)))
                value += np.exp(height - scale) * lanes * weight * factor * (end - begin) * sky.weight[place]
        sums[n] += value * inverse_chance
        squares += (value * inverse_chance) ** 2
        units += 1
        if (
            units == wanted
            and wanted < most_units
            and not squares < (_WANTED_ERROR**2 + 1 / units) * sums.sum() ** 2
        ):
            wanted *= 2
            # Loudness does not tell whether any view fits a window's harmonics, but the sums so far do.
            seen = np.cumsum(np.sqrt(sums))
            windows[1:] = _BY_LOUDNESS * draws.windows[1:] / draws.windows[-1] + seen / (seen[-1] + 1e-300)
    whole = sums.sum()
    return scale + np.log(whole / (units * _PLACES_PER_UNIT * LANES * snr_series.rate)), sums / (
        whole + 1e-300
    )


@kernel
def _set_responses(mixing: Array, parts: Array, pairs: int, views: Array, responses: Array) -> None:
    """The filters' outputs for h+ and h× of sixteen views: (detector, part, Re and Im of each, lane)."""
    for d in range(len(parts)):
        for part in range(parts[d]):
            for row in range(0, 4 * LANES, 2 * LANES):
                real = imaginary = spread(F32(0))
                for pair in range(pairs):
                    at, factor = 4 * LANES * pair + row, mixing[d, part, pair]
                    more = times(
                        (spread(factor.real), spread(factor.imag)), (load(views, at), load(views, at + LANES))
                    )
                    real, imaginary = real + more[0], imaginary + more[1]
                at = (d * responses.shape[1] + part) * 4 * LANES + row
                store(responses, at, real)
                store(responses, at + LANES, imaginary)


@inlined
def _log_g(table: Array, power: float) -> tuple[float, float]:
    """ln g, and its slope in ρ². Beyond the table, g e^(-ρ²/2) falls as ρ⁻⁵."""
    if power >= _POWER_STEP * _POWER_STEPS:
        return power / 2 + table[-1] - 2.5 * np.log(power / (_POWER_STEP * _POWER_STEPS)), 0.5 - 2.5 / power
    index = int(power / _POWER_STEP)
    slope = (table[index + 1] - table[index]) / _POWER_STEP
    return power / 2 + table[index] + slope * (power - index * _POWER_STEP), 0.5 + slope


@inlined
def _fallen(x: Lanes) -> Lanes:
    """exp(-x), as `decay` makes it."""
    y, one = x * spread(F32(1 / 32)), spread(F32(1))
    value = one / (one + y * (one + y * (spread(F32(1 / 2)) + y * spread(F32(1 / 6)))))
    for _ in range(5):
        value = value * value
    return value
