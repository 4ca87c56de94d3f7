"""Each candidate's p_astro: the probability that it is a signal, and not noise.

The method is that of Farr, Gair, Mandel & Cutler 2015 (arXiv:1302.5341). Let noise and signals give b and Λ f
candidates for each unit of ranking, where Λ is the expected number of loud signals. Then

    p = ⟨Λ f / (b + Λ f)⟩,    over the posterior    prior(Λ) e^(-Λ ∫ f) Π (b + Λ f)

Coincident time and single detectors' time each have their own b and f, and share Λ. Rankings are first turned
into *heights*, h = ρ²/2 for the optimal SNR ρ of a typical signal with that ranking. In Gaussian noise b
falls as e^(-h). Sources that fill space evenly give a number above h that falls as h^(-3/2), which sets f.
A ranking with a penalty for glitches makes that fall steeper.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from skymax.physics.parameters import Array
from skymax.ranking.bayes.distance_integral import LEAST_SNR
from skymax.ranking.events import LISTED_FAR, REMOVED_S, RankedEvents, first_near
from skymax.significance.rate_curve import to_log_likelihood

LOUD_SNR = 10.0  # Λ counts the signals above this optimal network SNR
# b is measured from the background's events between `_BELOW` under a height and `_ABOVE` over it. Each is
# carried there by e^(-h), and these limits also give about the right answer where glitches make b flat.
_BELOW, _ABOVE = 2.5, 1.5
_FEWEST_FALSE_ALARMS = 2.0  # even a short search's background is complete until it holds this many
_NOISE_POWER = 4.0  # in ρ²: what noise adds to a signal's in each detector, with the choice of a template
_LEAST_HEIGHT = 18.0  # below this, noise scatters the signals so much that f is taken as flat
# The glitch penalty starts near `_PENALISED_HEIGHT`, and crowds louder signals into fewer units of ranking.
# In injections, the number above a height then falls by `_PENALISED_POWER` of it, and not `_EUCLIDEAN_POWER`.
_PENALISED_HEIGHT, _PENALISED_POWER, _EUCLIDEAN_POWER = 23.0, 2.25, 1.5
_UNSEEN_GLITCHES = 0.5  # with Jeffreys' prior, so many are expected of a kind of which none has been seen
_ROUNDS = 30  # of taking the signals out of the background, each of which can uncover more
_COUNTS = np.geomspace(1e-5, 1e6, 500)  # the values of Λ over which the posterior is summed


class Category(NamedTuple):
    """One kind of time: coincident, or a single detector's.

    rows: its candidates' places among all the candidates, rising
    ranking: (candidate,), theirs, as the statistic gave it
    background: its events, each with the false alarms that it stands for as its weight. It holds the
        candidates too, with no weight, so that it is never empty while there are any.
    least_count: the fewest false alarms that the background can tell from none
    share: its share of the search's sensitive volume and time
    highest_odds: (candidate,), the most that f / b can be, as `odds_by_bayes_factor` gives it; or ∞
    clearing: (candidate,), from 0 to 1: how far its p_astro takes its data out of the background. A single
        detector's glitches would otherwise excuse each other, unless other time shows how common they are.
    """

    rows: Array
    ranking: Array
    background: RankedEvents
    least_count: float
    share: float
    highest_odds: Array
    clearing: Array


class SignalOdds(NamedTuple):
    """The result: each candidate's `p_astro`, and the 5%, 50% and 95% points of Λ, as `loud_signals`."""

    p_astro: Array
    loud_signals: Array


def odds_by_bayes_factor(ranking: Array, seconds: float) -> Array:
    """Return f / b as a `ranking` of ln B claims it, which unmodelled glitches can only lower.

    It holds for quiet candidates too, where f is no power law and a short background is sparse.

    seconds: the live time in which the whole network, in its usual noise, would find as many signals
    """
    return (LOUD_SNR / LEAST_SNR) ** 3 / seconds * np.exp(np.minimum(ranking, 100))


def signal_odds(
    categories: list[Category], times: Array, is_confident: Array, years: float, is_snr: bool,
    rate: float | None = None,
) -> SignalOdds:  # fmt: skip
    """Return the p_astro of the candidates at those GPS `times`, which come best first.

    is_confident: which candidates are surely signals, as a first guess
    years: the search's live time
    rate: the signals a year above `LOUD_SNR`, if that is known. Otherwise Λ has Jeffreys' prior, Λ^(-1/2).
    """
    used = [each for each in categories if len(each.background)]
    densities = [_Densities.of(each, times, is_confident, years, is_snr) for each in used]
    counts = _COUNTS if rate is None else np.array([rate * years])
    p_astro, posterior = is_confident.astype(float), np.ones(len(counts))
    clearing = np.zeros(len(times))
    for category in categories:
        clearing[category.rows] = category.clearing
    for _ in range(_ROUNDS):
        odds = np.zeros(len(times))  # f / b
        # The counts are even in ln Λ, so Jeffreys' prior gives each the weight Λ^(1/2).
        log_posterior = np.log(counts) / 2
        for category, each in zip(used, densities, strict=True):
            measured = each.signals() / each.noise(p_astro * clearing)
            odds[each.rows] = np.minimum(measured, category.highest_odds)
            counted = odds[each.rows[each.heights >= each.least_height]]
            log_posterior += np.log1p(np.outer(counts, counted)).sum(axis=1)
            log_posterior -= counts * each.signals_above(each.least_height)
        posterior = np.exp(log_posterior - log_posterior.max())
        posterior /= posterior.sum()
        likely, before = posterior > 1e-6, p_astro
        p_astro = 1 - posterior[likely] @ (1 / (1 + np.outer(counts[likely], odds))) / posterior[likely].sum()
        if np.abs(p_astro - before).max(initial=0) < 1e-3:
            break
    return SignalOdds(p_astro.clip(0, 1), np.interp([0.05, 0.5, 0.95], np.cumsum(posterior), counts))


@dataclass(frozen=True, eq=False)
class _Densities:
    """One category's b and f at its candidates.

    rows, least_count, share: as in `Category`
    heights: (candidate,)
    least_height: the background is complete from here up
    event_heights, weights: (event,), of the background, in rising order of height
    holders: (event, detector), the place of the candidate whose data the event holds, or one beyond the last
    loud_power: the power of the height by which the number of louder signals falls, from `_PENALISED_HEIGHT`
    """

    rows: Array
    least_count: float
    share: float
    heights: Array
    least_height: float
    event_heights: Array
    weights: Array
    holders: Array
    loud_power: float

    @classmethod
    def of(cls, category: Category, times: Array, is_confident: Array, years: float, is_snr: bool) -> Self:
        """Turn a `category`'s rankings into heights. The other arguments are those of `signal_odds`."""
        events = category.background[np.argsort(category.background.ranking, kind="stable")]
        holders = first_near(events.times, times, REMOVED_S)
        is_noise = ~np.append(is_confident, False)[holders].any(axis=1)
        above = np.cumsum((events.weight * is_noise)[::-1])[::-1]
        # The background is complete from the event `first` up.
        first = max(int(np.sum(above >= max(LISTED_FAR * years, _FEWEST_FALSE_ALARMS))) - 1, 0)
        heights, power = to_log_likelihood(events.ranking, is_snr), events.snr**2 - _NOISE_POWER
        # A ranking differs from ρ²/2 by about a constant. It is taken as the weighted median over the events
        # from `first` up, which are mostly Gaussian noise. The 1e-12 gives a median even if none has weight.
        offsets = (np.nansum(power, axis=1) / 2 - heights)[first:]
        order = np.argsort(offsets)
        running = np.cumsum((events.weight * is_noise + 1e-12)[first:][order])
        offset = float(offsets[order][np.searchsorted(running, running[-1] / 2)])
        heights, candidates = heights + offset, to_log_likelihood(category.ranking, is_snr) + offset
        least = max(float(heights[first]), _LEAST_HEIGHT)
        return cls(
            category.rows, category.least_count, category.share, candidates, least, heights, events.weight,
            holders, _EUCLIDEAN_POWER if is_snr else _PENALISED_POWER,
        )  # fmt: skip

    def signals_above(self, height: Array | float) -> Array:
        euclidean = (LOUD_SNR**2 / 2 / np.maximum(height, _LEAST_HEIGHT)) ** _EUCLIDEAN_POWER
        crowding = np.maximum(np.divide(height, _PENALISED_HEIGHT), 1) ** (_EUCLIDEAN_POWER - self.loud_power)
        return self.share * euclidean * crowding

    @property
    def _steepness(self) -> Array:
        """How fast the logarithm of `signals_above` falls with height, at each candidate."""
        power = np.where(self.heights > _PENALISED_HEIGHT, self.loud_power, _EUCLIDEAN_POWER)
        return power / np.maximum(self.heights, _LEAST_HEIGHT)

    def signals(self) -> Array:
        return self._steepness * self.signals_above(self.heights)

    def noise(self, p_astro: Array) -> Array:
        """Return b at each candidate, given all the candidates' `p_astro` so far.

        An event counts by the chance that the data in it are noise. A candidate's own events are left out of
        the local count, which they would swamp. But b falls no faster than f does, so the false alarms above
        a candidate set a least b, and there its own count too. That keeps a lone glitch from p = 1.
        """
        is_noise = np.append(1 - p_astro, 1)[self.holders]
        weights, (event, candidate) = self.weights * is_noise.prod(axis=1), self._holding
        higher = self.event_heights[event] - self.heights[candidate]
        terms = weights[event] * np.exp(np.minimum(higher, _ABOVE)) * ((higher > -_BELOW) & (higher < _ABOVE))
        from_itself = np.bincount(candidate, terms, len(self.heights)) / (_BELOW + _ABOVE)
        measured = self._local(self.heights, weights) - from_itself
        # Near and below the height at which the background ends, b is carried down from `lowest`.
        lowest = self.least_height + _BELOW
        carried = self._local(np.array([lowest]), weights) * np.exp(np.minimum(lowest - self.heights, 100))
        least = self._steepness * self._false_alarms_above(weights, is_noise)
        return np.maximum(np.where(self.heights > lowest, measured, carried), least)

    def _false_alarms_above(self, weights: Array, is_noise: Array) -> Array:
        """Return the false alarms above each candidate, in which its own events count whatever its p_astro.

        weights: (event,), lowered by `is_noise`, (event, detector), the chance that those data are noise
        """
        event, candidate = self._holding
        is_its = self.holders[event] == self.rows[candidate, None]
        as_noise = _UNSEEN_GLITCHES * self.weights[event] * np.where(is_its, 1, is_noise[event]).prod(axis=1)
        change = (as_noise - weights[event]) * (self.event_heights[event] >= self.heights[candidate])
        from_each_event = np.append(np.cumsum(weights[::-1])[::-1], 0)
        above = from_each_event[np.searchsorted(self.event_heights, self.heights)]
        above += np.bincount(candidate, change, len(self.heights))
        return np.maximum(above * (self.heights > self.least_height), _UNSEEN_GLITCHES * self.least_count)

    @functools.cached_property
    def _holding(self) -> tuple[Array, Array]:
        """All the pairs of an event and a candidate whose data it holds. The second is a place in `rows`."""
        event, detector = np.nonzero(np.isin(self.holders, self.rows))
        pairs = np.unique([event, self.holders[event, detector]], axis=1)
        return pairs[0], np.searchsorted(self.rows, pairs[1])

    def _local(self, heights: Array, weights: Array) -> Array:
        """Return b at some `heights`, given the events' `weights`."""
        # The running sum of weight × e^height is kept as its logarithm, since heights can be huge.
        with np.errstate(divide="ignore"):
            running = np.append(-np.inf, np.logaddexp.accumulate(np.log(weights) + self.event_heights))
        first = np.searchsorted(self.event_heights, heights - _BELOW, "right")
        end = np.searchsorted(self.event_heights, heights + _ABOVE)
        return (np.exp(running[end] - heights) - np.exp(running[first] - heights)) / (_BELOW + _ABOVE)
