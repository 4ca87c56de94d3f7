"""The Monte Carlo that gives the Bayes factor B. `factor` defines B, σ, ρ, g and Ω.

The sum and the integrals are done together, over the windows of an `SnrSeries` (see `ranking.snr_series`).
A *unit* of it draws a window, at first by its loudness, and sixteen *views*, one to a SIMD lane. A view is
all of Ω but the place on the sky. The unit then draws some pairs of arrival times from the two loudest
detectors' series, and for each a place with that delay. The draws are fixed sequences, so equal data give
equal answers.
"""

from typing import NamedTuple

import numpy as np

from skymax.kernels import lanes
from skymax.kernels.compiling import inlined, kernel
from skymax.kernels.fast_math import F32, TWO_PI, cos_sin, count_below, decay
from skymax.kernels.lanes import LANES, Lanes, load, root, spread, store, total
from skymax.physics.parameters import Array
from skymax.ranking.bayes.distance_integral import look_up_log_g
from skymax.ranking.bayes.source_fits import OrbitalPhases, set_fits, set_responses
from skymax.ranking.bayes.sources import Sky
from skymax.ranking.snr_series import SnrSeries, superpose

_TYPICAL_POWER = 40.0  # the ρ² of a signal in the network, where it only steers the draws
_TEMPERING = 0.75  # draws follow the detectors' separate likelihoods to this power, which is safer than 1
# A unit tries `_PLACES_PER_UNIT` places. The number of units starts at `FIRST_UNITS`, and doubles until it
# is enough, or reaches `MOST_UNITS`.
_PLACES_PER_UNIT, FIRST_UNITS, MOST_UNITS = 8, 128, 131072
_BY_LOUDNESS = 0.3  # in the later draws of windows, the weight on their loudness; their sums so far have 1
# The draws stop at a standard error of `_WANTED_ERROR` in ln B. From `_MANY_UNITS` on, `_TOLERATED_ERROR`
# will do. Only a few events need more: those that few views fit, as when a binary is seen edge on.
_WANTED_ERROR, _TOLERATED_ERROR, _MANY_UNITS = 0.05, 0.08, 16384
BEYOND_THRESHOLDS = 30.0  # noise gives this ln B once in twenty million years, so a rougher sum will do
_NEGLIGIBLE = 16.0  # in ln B: a draw that is this far below the highest so far is skipped
LOG_DISTANCE_STEP, DISTANCE_BINS = 0.06, 200  # the bins of distance start at 1 Mpc, and end at 160 Gpc
# The steps of `_fraction`'s four sequences: the fractional parts of the golden ratio, √2, √3 and √7.
_STEPS = (0.6180339887498949, 0.41421356237309515, 0.7320508075688772, 0.6457513110645907)


class Proposal(NamedTuple):
    """One event's data, and the distributions from which the Monte Carlo draws its windows and times.

    z: (window, detector, filter, Re and Im, sample), the filters' outputs
    power: (window, detector, sample), Σ |z|² over the filters, which no source's ρ² can exceed
    times: (window, detector, sample + 1), the running sum of the chances of drawing each time, not normalised
    windows: (window + 1,), the same for drawing each window
    log_rate: (window,), ln w, with the template's boost
    pair: the loudest detector and the next, whose arrival times are drawn
    """

    z: Array
    power: Array
    times: Array
    windows: Array
    log_rate: Array
    pair: tuple[int, int]


@kernel
def proposal(snr_series: SnrSeries, amplitudes: Array, log_rate: Array) -> tuple:
    """Add up the data sets, and return the fields of `Proposal`: where the Monte Carlo should look.

    Each detector is taken alone, and the signal as Gaussian, with a variance in each filter that follows the
    template's power there. That gives a likelihood for each time. Their sums, with the template's rate and
    volume, give a `guess` of each window's ln B. Both are flattened by `_TEMPERING`. They only steer the
    draws, which are weighted back, so their errors cost time and add no bias.

    amplitudes: (data set, detector)
    log_rate: (window,)
    """
    count, detectors, most, _, size = snr_series.series.shape[1:]
    z, power = np.empty((count, detectors, most, 2, size), F32), np.zeros((count, detectors, size), F32)
    running, guess = np.zeros((count, detectors, size + 1)), np.empty(count)
    tops, height, expected = np.zeros((count, detectors)), np.empty(size, F32), np.empty((detectors, most))
    for n in range(count):
        superpose(snr_series, amplitudes, n, z[n])
        # `expected` is the power that the basis waveforms give each filter. Its sum is like σ², so its 1.5th
        # power is like the template's volume.
        expected[:] = 0
        for d in range(detectors):
            for j in range(snr_series.filter_count[n, d]):
                for k in range(snr_series.basis_count[n]):
                    factor = snr_series.mixing[n, d, j, k]
                    expected[d, j] += factor.real**2 + factor.imag**2
        whole = expected.sum() + 1e-300
        guess[n] = log_rate[n] + 1.5 * np.log(whole)
        for d in range(detectors):
            height[:] = 0
            for j in range(snr_series.filter_count[n, d]):
                variance = _TYPICAL_POWER * expected[d, j] / whole / 2
                guess[n], weight = guess[n] - 0.75 * np.log1p(variance), F32(variance / (1 + variance) / 2)
                for i in range(size):
                    squared = z[n, d, j, 0, i] ** 2 + z[n, d, j, 1, i] ** 2
                    height[i] += weight * squared
                    power[n, d, i] += squared
            # `height` turns from each time's log likelihood into its chance of being drawn, of e⁻²⁰ or more.
            top = height.max()
            for i in range(size):
                height[i] = decay(min(_TEMPERING * (top - height[i]), 20.0))
            for i in range(size):
                running[n, d, i + 1] = running[n, d, i] + height[i]
            guess[n], tops[n, d] = guess[n] + top + np.log(running[n, d, size]), top
    # The two loudest detectors are those of the window with the best guess.
    windows, loudest = np.zeros(count + 1), tops[np.argmax(guess)].copy()
    windows[1:] = np.cumsum(np.exp(_TEMPERING * (guess - guess.max())))
    first = np.argmax(loudest)
    loudest[first] = -np.inf
    return z, power, running, windows, log_rate, (first, np.argmax(loudest))


@inlined
def _drawn(running: Array, low: int, high: int, share: float) -> tuple[int, float]:
    """Draw an index in [`low`, `high`), and return it with 1 over its chance within that range.

    running: the running sum of the chances, from 0
    share: a number that is uniform between 0 and 1
    """
    in_range = running[high] - running[low]
    index = min(low + count_below(running[low + 1 : high + 1], running[low] + share * in_range), high - 1)
    return index, in_range / max(running[index + 1] - running[index], 1e-300)


@inlined
def _fraction(number: int, dimension: int) -> float:
    """Return term `number` of an evenly spread sequence in [0, 1). Each `dimension` has another sequence."""
    value = (number + 0.5) * _STEPS[dimension]
    return value - np.floor(value)


@kernel
def integrate(
    snr_series: SnrSeries,
    draws: Proposal,
    sky: Sky,
    views: Array,
    orbit: OrbitalPhases,
    g: Array,
    most_units: int,
    by_distance: Array,
) -> tuple[float, Array]:
    """Run the Monte Carlo of this module's docstring. Return ln B, and each window's share of B.

    Each unit draws a window and takes sixteen views. It then draws `_PLACES_PER_UNIT` times over: a time in
    the loudest detector, a time in the next within the light travel time, and a place on the sky with that
    delay. The place fixes the other detectors' times. Each view adds σ³ g(ρ), over the chance of the draws.
    The number of units doubles until ln B is good enough, or until it reaches `most_units`.

    views: from `sources.view_table`
    orbit: how the orbital phase is drawn, if the templates have higher modes
    g: from `distance_integral.g_table`
    by_distance: as in `BayesFactor.by_window`, or with no rows
    """
    count, detectors, most, _, size = draws.z.shape
    mixing, counts, frequency = snr_series.mixing, snr_series.filter_count, snr_series.frequency
    z, power = draws.z, draws.power
    # `longest` is the longest delay in the sky table, in samples.
    (first, second), longest = draws.pair, sky.starts.shape[2] // 2 - 1
    starts, order, delays, gains = sky.starts[first, second], sky.order[first, second], sky.delays, sky.gains
    responses, at = np.empty((detectors, most, orbit.groups, 4, LANES), F32), np.empty(detectors, np.int64)
    outputs, fits = np.empty((detectors, most, 2), F32), np.empty((2, 3, LANES), F32)
    # Beyond its table, g e^(-ρ²/2) falls as ρ⁻⁵ with an overall phase, and else as ρ⁻⁴. This is that in ρ².
    fall = 2.5 if orbit.groups == 1 else 2.0
    # Each window's sum, and the sum of the units' squares, are kept over e^`scale` and its square.
    sums, squares, scale, units, wanted = np.zeros(count), 0.0, -np.inf, 0, FIRST_UNITS
    trials = _PLACES_PER_UNIT * LANES * snr_series.rate  # a unit's sum over this is its estimate of B
    windows, by_view = draws.windows.copy(), np.empty((2, LANES), F32)
    while units < wanted:
        n, inverse_chance = _drawn(windows, 0, count, _fraction(units, 0))
        is_fixed = snr_series.has_fixed_view[n]
        sixteen = views[int(is_fixed), units % views.shape[1]]
        set_responses(mixing[n], counts[n], orbit.group[: snr_series.basis_count[n]], sixteen, responses)
        value = 0.0
        for number in range(units * _PLACES_PER_UNIT, (units + 1) * _PLACES_PER_UNIT):
            # `weight` and `factor` are 1 over the chances of the two times.
            time, weight = _drawn(draws.times[n, first], 0, size, _fraction(number, 1))
            low, high = max(time - longest, 0), min(time + longest + 1, size)
            other, factor = _drawn(draws.times[n, second], low, high, _fraction(number, 2))
            # The places that have this delay are `order[begin:end]`, and each is as likely to be drawn.
            begin, end = starts[other - time + longest], starts[other - time + longest + 1]
            if end == begin:
                continue
            place, bound = order[begin + int(_fraction(number, 3) * (end - begin))], 0.0
            for d in range(detectors):
                at[d] = time + int(np.rint(delays[place, d] - delays[place, first]))
                bound += power[n, d, at[d]] if 0 <= at[d] < size else -np.inf
            # No view's ρ² exceeds `bound`, which is -∞ if some detector's time falls outside the window.
            if bound / 2 + draws.log_rate[n] < scale - _NEGLIGIBLE or bound < 0:
                continue
            for d in range(detectors):
                # The delay is rounded to a sample. Over the `lag` that is left, only the phase changes much.
                lag = delays[place, d] - delays[place, first] - (at[d] - time)
                c, s = cos_sin(TWO_PI * frequency[n, d] * lag / snr_series.rate)
                for j in range(counts[n, d]):
                    x, y = z[n, d, j, 0, at[d]], z[n, d, j, 1, at[d]]
                    outputs[d, j, 0], outputs[d, j, 1] = x * c - y * s, x * s + y * c
            places_weight = weight * factor * (end - begin) * sky.weight[place]
            for fit in range(set_fits(responses, outputs, counts, n, gains, place, orbit, number, fits)):
                squared, norm = load(fits, 3 * fit * LANES), load(fits, (3 * fit + 1) * LANES)
                # `squared` is each view's ρ². ln g is looked up for the best, and taken as straight below it.
                top = lanes.highest(squared)
                height, slope = look_up_log_g(g, top, fall)
                height += draws.log_rate[n]
                if height > scale:
                    shrink = np.exp(scale - height)
                    sums *= shrink
                    by_distance *= shrink
                    value, squares, scale = value * shrink, squares * shrink * shrink, height
                if height > scale - _NEGLIGIBLE:
                    terms = norm * root(norm) * _fallen(spread(F32(slope)) * (spread(top) - squared))
                    terms = terms * load(fits, (3 * fit + 2) * LANES)
                    added = np.exp(height - scale) * total(terms) * places_weight
                    value += added
                    if len(by_distance):
                        store(by_view, 0, terms)
                        store(by_view, LANES, norm / (squared + spread(F32(1e-6))))
                        by_distance[n, _distance_bin(by_view, _fraction(number, 0))] += added * inverse_chance
        sums[n] += value * inverse_chance
        squares += (value * inverse_chance) ** 2
        units += 1
        if units == wanted < most_units and not _is_enough(
            sums.sum(), squares, units, scale - np.log(trials)
        ):
            wanted *= 2
            # Loudness does not tell whether any view fits a window's harmonics, but the sums so far do.
            by_sum = np.cumsum(np.sqrt(sums))
            windows[1:] = _BY_LOUDNESS * draws.windows[1:] / draws.windows[-1] + by_sum / (
                by_sum[-1] + 1e-300
            )
    whole = sums.sum()
    log_bayes = scale + np.log(whole / units / trials)
    return log_bayes, sums / (whole + 1e-300)


@inlined
def _is_enough(summed: float, squares: float, units: int, scale: float) -> bool:
    """Whether the draws may stop, given the sum of the `units`' estimates of B and that of their `squares`.

    The estimates are in units of e^`scale`.
    """
    if units >= _MANY_UNITS and not 0 < summed / units < np.exp(BEYOND_THRESHOLDS - scale):
        return True
    # The squared relative error of B is `squares` / `summed`² - 1 / `units`.
    error = _WANTED_ERROR if units < _MANY_UNITS else _TOLERATED_ERROR
    return squares < (error**2 + 1 / units) * summed**2


@inlined
def _distance_bin(by_view: Array, share: float) -> int:
    """Pick one view by its term of B, for a uniform number `share`, and return the bin of its σ / ρ.

    by_view: (2, lane), the views' terms, and their σ² / ρ²
    """
    left, lane = share * total(load(by_view, 0)), 0
    while lane < LANES - 1 and left >= by_view[0, lane]:
        left, lane = left - by_view[0, lane], lane + 1
    return min(int(np.log(max(by_view[1, lane], 1.0)) / (2 * LOG_DISTANCE_STEP)), DISTANCE_BINS - 1)


@inlined
def _fallen(x: Lanes) -> Lanes:
    """Return exp(-x) in every lane, as `decay` makes it: a short series for x / 32, squared five times."""
    y, one = x * spread(F32(1 / 32)), spread(F32(1))
    value = one / (one + y * (one + y * (spread(F32(1 / 2)) + y * spread(F32(1 / 6)))))
    for _ in range(5):
        value = value * value
    return value
