"""Each template's prior: the share of a population's detections that it is the best for."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from skymax.bank.coverage import Coverage
from skymax.bank.neighbours import nearby, phase_space_for, windows
from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import Array
from skymax.waveforms.templates import Templates

# Sources that match nothing this well are left out. Those of an aligned bank are often poor.
_LEAST_MATCH, _LEAST_ALIGNED_MATCH = 0.85, 0.7
_BATCH = 2048
# Templates of like length are smoothed together, in runs that have at least this many of them and of draws.
_RUN = 200
_EVEN_SHARE = 1e-3  # is spread over all templates, so that a signal outside the population can still be found
# ⟨F+²⟩ = ⟨F×²⟩ over the sky, and the mean of |h+|² + |h×|² over observers, as a share of |h+|² face on.
_MEAN_GAIN, _MEAN_VIEW = 1 / 5, 4 / 5


@dataclass(frozen=True, eq=False)
class Prior:
    """`share` adds up to 1. `sigma` is each template's rms network SNR at 1 Mpc, in the noise of the prior.

    `covered` is the share of the population's detections that had some template.
    """

    share: Array
    sigma: Array
    covered: float

    @property
    def log_rate(self) -> Array:
        """ln w, for the rate of sources w that gives this share of the detections: w σ³."""
        with np.errstate(divide="ignore"):
            return np.where(self.sigma > 0, np.log(self.share) - 3 * np.log(self.sigma + 1e-300), -np.inf)

    @property
    def bonus(self) -> Array:
        """What each template's prior is worth in ρ², beside the likeliest template's: 0 or less."""
        return 2 * np.log(self.share / self.share.max())

    def busiest(self, share: float) -> int:
        """The fewest templates that hold this share of the detections."""
        return int(np.searchsorted(np.cumsum(-np.sort(-self.share)), share)) + 1

    @classmethod
    def even(cls, bank: Templates, bands: list[NoiseBand]) -> Self:
        """Every template is as likely as any other to find a signal."""
        return cls(np.full(len(bank), 1 / len(bank)), network_sigma(bank, bands), 1.0)

    @classmethod
    def of(
        cls, bank: Templates, bands: list[NoiseBand], sources: Templates, kappa: Array, weight: Array,
        advance: Callable[[int], object] = int,
    ) -> Self:  # fmt: skip
        """From `sources` of a vectorised model, at the sky angles `kappa`, of `weight` detections each."""
        proxies, band = bank.proxies(every=True), bands[0]
        match, owner = _nearest(band, proxies, sources, kappa, advance)
        found, by_length = match > 0, np.argsort(bank.chirp_times(band.f_lower), kind="stable")
        share = np.full(len(bank), _EVEN_SHARE / len(bank))
        if (kept := (weight * match**3)[found]).sum() > 0:
            place = np.argsort(by_length)[owner[found]]
            share[by_length] += _smoothed(place, kept / kept.sum(), len(bank))
        return cls(share / share.sum(), network_sigma(bank, bands), float(weight[found].sum() / weight.sum()))


def network_sigma(bank: Templates, bands: list[NoiseBand]) -> Array:
    proxies, power = bank.proxies(every=True), np.zeros(len(bank))
    for start in range(0, len(bank), _BATCH):
        rows = slice(start, start + _BATCH)
        for band in dict.fromkeys(bands):
            waves = np.nan_to_num(proxies[rows].sample(band.sparse(32)).astype(float))
            pairs = (waves**2).reshape(len(waves), -1, 2 * waves.shape[2]).sum(axis=2)
            pairs *= np.arange(pairs.shape[1]) < bank[rows].waveforms_used()[:, None]
            view = np.where(bank[rows].has_fixed_view(), 1.0, _MEAN_VIEW)
            power[rows] += bands.count(band) * (view * pairs.sum(axis=1))
    return np.sqrt(_MEAN_GAIN * power)


def _nearest(
    band: NoiseBand, bank: Templates, sources: Templates, kappa: Array, advance: Callable[[int], object]
) -> tuple[Array, Array]:
    (model,), seconds, lengths = (
        sources.models,
        sources.chirp_times(band.f_lower),
        bank.chirp_times(band.f_lower),
    )
    least = _LEAST_MATCH if bank.has_several_chirps().any() else _LEAST_ALIGNED_MATCH
    match, owner = np.zeros(len(sources)), np.zeros(len(sources), int)
    for rows in windows(seconds):
        near = nearby(lengths, seconds[rows])
        templates = bank[near]
        coverage = Coverage(
            band, phase_space_for(band, templates, sources[rows]), bank.models[-1], least, templates
        )
        # `Coverage` numbers the templates model by model.
        numbered = near[np.argsort(templates.model_index, kind="stable")]
        for batch in np.array_split(rows, -(-len(rows) // _BATCH)):
            match[batch], number = coverage.nearest(model, sources.binaries[batch], kappa[batch])
            owner[batch] = numbered[number]
            advance(len(batch))
    return np.minimum(match, 1), owner


def _smoothed(place: Array, weight: Array, count: int) -> Array:
    """The weight at each of `count` places, with one more draw's worth of its run's mean for each.

    That is the mean after the draws, if the true weights in a run scatter as an exponential distribution.
    """
    total, squares, draws = (np.bincount(place, own, count) for own in (weight, weight**2, None))
    running, starts = np.cumsum(draws), [0]
    while (
        end := max(starts[-1] + _RUN, int(np.searchsorted(running, running[starts[-1]] + _RUN)))
    ) <= count - _RUN:
        starts.append(end)
    sizes, (sums, sum_of_squares) = (
        np.diff([*starts, count]),
        np.add.reduceat([total, squares], starts, axis=1),
    )
    mean, one_draw = np.repeat([sums / sizes, sum_of_squares / (sums + 1e-300)], sizes, axis=1)
    return (total + one_draw) * mean / (mean + one_draw + 1e-300)
