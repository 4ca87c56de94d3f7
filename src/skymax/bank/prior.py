"""Each template's prior: the share of a population's detections for which it is the best template.

Sources are drawn from the population, and each goes to the template with its best fast match. The weighted
and Bayes-factor rankings use the result to favour the templates that are likely to find signals.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from skymax.bank.coverage import Coverage
from skymax.bank.neighbours import chirp_time_groups, nearby, phase_space_for
from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import Array
from skymax.waveforms.templates import Templates

# Sources that match no template at about `_LEAST_MATCH` are left out. An aligned bank's matches are often
# poor, so it has the lower `_LEAST_ALIGNED_MATCH`.
_LEAST_MATCH, _LEAST_ALIGNED_MATCH = 0.85, 0.7
_KEPT_SOURCES = 12  # of each template, for the masses of its candidates
_BATCH = 2048  # waveforms that are made at once
# Templates of similar length are smoothed together, in runs of at least this many templates and draws.
_RUN = 200
# This share is spread over all templates, so that a signal outside the population can still be found.
EVEN_SHARE = 1e-3
# `_MEAN_GAIN` is ⟨F+²⟩ = ⟨F×²⟩ over the sky. `_MEAN_VIEW` is the mean of |h+|² + |h×|² over observers, as a
# share of |h+|² face on.
_MEAN_GAIN, _MEAN_VIEW = 1 / 5, 4 / 5


@dataclass(frozen=True, eq=False)
class Prior:
    """How likely each template of a bank is to find a signal.

    share: (template,), its share of the detections, adding up to 1
    sigma: (template,), its rms network SNR at 1 Mpc, in the noise for which the prior was made
    covered: the share of the population's detections that matched some template
    masses: (template, source, 2), the masses of some sources that it matches best, if any were drawn
    """

    share: Array
    sigma: Array
    covered: float
    masses: Any = None

    @property
    def log_rate(self) -> Array:
        """Each template's ln w, for the rate of sources w that gives its share of the detections, w σ³."""
        with np.errstate(divide="ignore"):
            return np.where(self.sigma > 0, np.log(self.share) - 3 * np.log(self.sigma + 1e-300), -np.inf)

    @property
    def bonus(self) -> Array:
        """What each template's prior adds to ρ² in a ranking, relative to the likeliest one: 0 or less."""
        return 2 * np.log(self.share / self.share.max())

    def busiest(self, share: float) -> int:
        """Return the least number of templates that together hold this share of the detections."""
        return int(np.searchsorted(np.cumsum(-np.sort(-self.share)), share)) + 1

    @classmethod
    def even(cls, bank: Templates, bands: list[NoiseBand]) -> Self:
        """Return the prior in which every template is as likely as any other to find a signal."""
        return cls(np.full(len(bank), 1 / len(bank)), network_sigma(bank, bands), 1.0)

    @classmethod
    def of(
        cls, bank: Templates, bands: list[NoiseBand], sources: Templates, kappa: Array, weight: Array,
        advance: Callable[[int], object] = int,
    ) -> Self:  # fmt: skip
        """Estimate a bank's prior from sources that were drawn from a population.

        bands: each detector's noise. Matches are taken in the first.
        sources: the draws, which must all have one vectorised model. If the bank's basis holds for any view
            (see `waveforms.basis`), that model must have the same basis.
        kappa: (source,), the angle κ (rad) at which each is seen, as cos κ h+ + sin κ h×
        weight: (source,), the detections that each stands for
        advance: is called with the number of sources in each finished batch, for a progress bar
        """
        proxies, band = bank.proxies(every=True), bands[0]
        match, owner = _nearest(band, proxies, sources, kappa, advance)
        matched, by_length = match > 0, np.argsort(bank.chirp_times(band.f_lower), kind="stable")
        share = np.full(len(bank), EVEN_SHARE / len(bank))
        # A match m keeps the share m³ of the volume.
        if (detections := (weight * match**3)[matched]).sum() > 0:
            # This is the place of each source's template, with the templates in order of length.
            place = np.argsort(by_length)[owner[matched]]
            share[by_length] += _smoothed(place, detections / detections.sum(), len(bank))
        covered = float(weight[matched].sum() / weight.sum())
        masses = _kept_masses(bank, sources.binaries[matched], owner[matched], detections)
        return cls(share / share.sum(), network_sigma(bank, bands), covered, masses)

    def masses_of(self, bank: Templates, rows: Array) -> Array:
        """Return the `masses` of those `rows` of the `bank`. Without draws, each has only its own."""
        return _masses(bank.binaries[rows])[:, None] if self.masses is None else self.masses[rows]


def _masses(binaries: Array) -> Array:
    return np.column_stack([binaries["mass1"], binaries["mass2"]]).astype(np.float32)


def _kept_masses(bank: Templates, sources: Array, owner: Array, weight: Array) -> Array:
    """Pick `Prior.masses` from the `sources`, by their `weight`. A template that owns none gives its own."""
    order, total = np.lexsort((sources["mass1"], owner)), np.bincount(owner, weight, len(bank))
    points = np.cumsum(total)[:, None] - total[:, None] * (np.arange(_KEPT_SOURCES) + 0.5) / _KEPT_SOURCES
    masses, has_some = np.repeat(_masses(bank.binaries)[:, None], _KEPT_SOURCES, axis=1), total > 0
    picked = np.searchsorted(np.cumsum(weight[order]), points[has_some]).clip(max=len(order) - 1)
    masses[has_some] = _masses(sources)[order[picked]]
    return masses


def network_sigma(bank: Templates, bands: list[NoiseBand]) -> Array:
    """Return each template's rms SNR at 1 Mpc in the network whose detectors have the noise `bands`.

    The mean is over the sky, and also over viewing angles unless the template holds only for one. Proxy
    models (see `waveforms.model`) on a coarse grid are accurate enough for it. A template that cannot be made
    gets 0.
    """
    proxies, power = bank.proxies(every=True), np.zeros(len(bank))
    for start in range(0, len(bank), _BATCH):
        rows = slice(start, start + _BATCH)
        # Detectors that share a band are computed once, and counted by `bands.count`.
        for band in dict.fromkeys(bands):
            waves = np.nan_to_num(proxies[rows].sample(band.sparse(32)).astype(float))
            # This is the power of each basis waveform, (template, waveform). Unused ones are then zeroed.
            by_waveform = (waves**2).reshape(len(waves), -1, 2 * waves.shape[2]).sum(axis=2)
            by_waveform *= np.arange(by_waveform.shape[1]) < bank[rows].waveforms_used()[:, None]
            view = np.where(bank[rows].has_fixed_view(), 1.0, _MEAN_VIEW)
            power[rows] += bands.count(band) * (view * by_waveform.sum(axis=1))
    return np.sqrt(_MEAN_GAIN * power)


def _nearest(
    band: NoiseBand, bank: Templates, sources: Templates, kappa: Array, advance: Callable[[int], object]
) -> tuple[Array, Array]:
    """Return each source's best fast match in `bank`, and that template's row.

    A source that is near no template has a match of 0, and its row means nothing.
    """
    (model,) = sources.models
    source_times, template_times = sources.chirp_times(band.f_lower), bank.chirp_times(band.f_lower)
    least = _LEAST_MATCH if bank.has_several_chirps().any() else _LEAST_ALIGNED_MATCH
    match, owner = np.zeros(len(sources)), np.zeros(len(sources), int)
    for rows in chirp_time_groups(source_times):
        near = nearby(template_times, source_times[rows])
        templates = bank[near]
        phase_space = phase_space_for(band, templates, sources[rows])
        # Nothing is proposed to it, so the model only sets the basis and how far to search.
        coverage = Coverage(band, phase_space, bank.models[-1], least, templates)
        # `Coverage` numbers the templates model by model.
        numbered = near[np.argsort(templates.model_index, kind="stable")]
        for batch in np.array_split(rows, -(-len(rows) // _BATCH)):
            match[batch], number = coverage.nearest(model, sources.binaries[batch], kappa[batch])
            owner[batch] = numbered[number]
            advance(len(batch))
    return np.minimum(match, 1), owner


def _smoothed(place: Array, weight: Array, count: int) -> Array:
    """Return each template's total weight, smoothed so that one without draws still gets some.

    Templates are grouped into runs of similar length, and each gets one more draw's worth of its run's mean.
    That is the posterior mean, if the true weights in a run scatter as an exponential distribution.

    place: (draw,), the place of each draw's template, with the `count` templates in order of length
    weight: (draw,)
    The result is (template,), in that order.
    """
    total, squares, draws = (np.bincount(place, values, count) for values in (weight, weight**2, None))
    # A run ends once it has `_RUN` templates and `_RUN` draws. The last run takes all that remain.
    running, starts = np.cumsum(draws), [0]
    while (
        end := max(starts[-1] + _RUN, int(np.searchsorted(running, running[starts[-1]] + _RUN)))
    ) <= count - _RUN:
        starts.append(end)
    sizes = np.diff([*starts, count])
    sums, sum_of_squares = np.add.reduceat([total, squares], starts, axis=1)
    # For each template, these are its run's mean weight per template, and a typical draw's weight, Σw²/Σw.
    mean, one_draw = np.repeat([sums / sizes, sum_of_squares / (sums + 1e-300)], sizes, axis=1)
    return (total + one_draw) * mean / (mean + one_draw + 1e-300)
