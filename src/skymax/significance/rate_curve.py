"""The false-alarm rate against a ranking, from which thresholds and candidates' rates are read."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri

from skymax.physics.parameters import Array

LEAST_SAMPLED_RATE = 1e-12  # a year. Every amplitude scan reaches well beyond it.


@dataclass(frozen=True, eq=False)
class RateCurve:
    """The false alarms a year against the ranking, whether counted, predicted or sampled.

    ranking: rising levels of the network SNR, or of another ranking
    rate, low, high: the rate of events from each level up, and an interval on it

    A curve that is counted from a search's slides also has:
    error: the standard error of `rate`, which its interval spans on each side
    least_rate: one event in all the slides, which is the lowest rate that they can tell
    is_snr: whether the ranking is like an SNR, or else like the logarithm of a likelihood ratio
    """

    ranking: Array
    rate: Array
    low: Array
    high: Array
    error: Array | float = 0.0
    least_rate: float = 0.0
    is_snr: bool = True

    @classmethod
    def around(cls, ranking: Array, rate: Array, below: Array, above: Array) -> Self:
        """A curve whose interval reaches this far `below` and `above` it, in ln rate."""
        return cls(ranking, rate, rate * np.exp(-below), rate * np.exp(above))

    @classmethod
    def of_slides(
        cls, ranking: Array, rates: Array, times: Array, least_rate: float, is_snr: bool = False
    ) -> Self:
        """The curve that is counted from the events of time slides, which come loudest first.

        rates: (event,), the false alarms a year that each stands for
        times: (event, detector), their GPS times
        """
        rate, error = np.cumsum(rates)[::-1], counting_error(rates, times)[::-1]
        return cls(ranking[::-1], rate, rate - error, rate + error, error, least_rate, is_snr)

    def at(self, ranking: Array) -> tuple[Array, Array]:
        """The rate a year at each `ranking`, and whether it was counted; above every slide it is a bound."""
        level = np.searchsorted(self.ranking, ranking)
        is_counted = level < len(self.ranking)
        bound = rate_beyond(ranking, self.ranking[::-1], self.rate[::-1], 0, self.is_snr)
        # A slide of the longest stretch of data weighs less than the mean, which is `least_rate`.
        return np.where(is_counted, np.append(self.rate, 0)[level], bound).clip(self.least_rate), is_counted

    def relative_error(self, far: Array | float) -> Array:
        """The error of a count that gives the rate `far` a year, over that rate. With no count it is 1."""
        # The point is the highest ranking whose rate reaches `far`, or else the lowest. Only an empty curve
        # gets the 1.
        return np.append((self.error / self.rate)[::-1], 1.0)[np.searchsorted(self.rate[:0:-1], far)]

    def threshold(self, far: float) -> dict[str, float | None]:
        """The ranking ("snr") at which the rate is `far` a year, and the ends of its interval."""
        curves = {"snr": self.rate, "low": self.low, "high": self.high}
        return {key: self._crossing(rate, far) for key, rate in curves.items()}

    def _crossing(self, rate: Array, far: float) -> float | None:
        """The ranking at which `rate` first falls to `far`, or None if it never does."""
        below = np.flatnonzero(rate <= far)
        if not len(below):
            return None
        if (n := below[0]) == 0 or rate[n] == 0 or not np.isfinite(rate[n - 1]):
            return float(self.ranking[n])
        return float(np.interp(np.log(far), np.log(rate[[n, n - 1]]), self.ranking[[n, n - 1]]))


def to_log_likelihood(ranking: Array, is_snr: bool) -> Array:
    """A `ranking` on the scale of ln B, on which Gaussian noise's rate falls about as e^(-ranking)."""
    return ranking * np.abs(ranking) / 2 if is_snr else ranking


def from_log_likelihood(height: Array, is_snr: bool) -> Array:
    return np.sign(height) * np.sqrt(2 * np.abs(height)) if is_snr else height


def rate_beyond(ranking: Array, slides: Array, rate: Array, loudest: Array | int, is_snr: bool) -> Array:
    """An upper bound on the rate a year at each `ranking` that is above all the slides' events that count.

    slides, rate: the slid events' rankings, loudest first, and their rates a year
    loudest: the row of the loudest event that counts, for all the rankings or for each

    That event's rate may stand for many events that were not sampled. Their rate falls as 1/B for a Bayes
    factor B, or as e^(-ρ²/2) if the ranking `is_snr`.
    """
    # The appended 0s serve where no event counts, when `loudest` is one past the end. The bound is then 0.
    height, top = (to_log_likelihood(values, is_snr) for values in (ranking, np.append(slides, 0)[loudest]))
    return np.append(rate, 0)[loudest] * np.exp(np.minimum(top - height, 0))


def counting_error(rate: Array, times: Array) -> Array:
    """The standard error of the running sum of the slid events' `rate`.

    Events whose GPS `times`, (event, detector), share a second of one detector's data come and go together.
    So the variance is the sum of each event's square, and of the products of any two that share one.
    """
    variance = rate**2
    for seconds in np.floor(times.T):
        # Group this detector's events by second, each group still in its given order. `louder` is the summed
        # rate of the events that come before each one in its group.
        rows = np.flatnonzero(np.isfinite(seconds))
        rows = rows[np.argsort(seconds[rows], kind="stable")]
        before = np.cumsum(rate[rows]) - rate[rows]
        louder = before - before[np.searchsorted(seconds[rows], seconds[rows])]
        variance[rows] += 2 * rate[rows] * louder.clip(0)
    return np.sqrt(np.cumsum(variance))


@dataclass(frozen=True, eq=False)
class Sampled:
    """The false-alarm rates that `sampling` found.

    levels: rising values of the ranking
    rate, error: the events a year above each level, and the standard error of that
    draws: the number of simulated events behind them
    """

    levels: Array
    rate: Array
    error: Array
    draws: int

    def curve(self, confidence: float) -> RateCurve:
        """These rates as a curve, as far as the draws reach. Its interval holds only the sampling error."""
        known = self.rate > LEAST_SAMPLED_RATE / 100
        width = ndtri((1 + confidence) / 2) * self.error[known] / self.rate[known]
        return RateCurve.around(self.levels[known], self.rate[known], width, width)
