"""The coherent Bayes factor of an event, for signals from a population against Gaussian noise.

Let z be the filters' outputs, by detector and filter, and a(Ω) those that a source at 1 Mpc would give. Ω is
its place on the sky, polarisation, viewing angle and precession phase. With σ² = Σ |a|², and
ρ = |Σ a* z(t + delay)| / σ,

    B = Σ_templates w ∫ dt ⟨σ³ g(ρ)⟩_Ω,    g(ρ) = ∫ 3 x₀³ x⁻⁴ I₀(xρ) e^(-x²/2) dx  from x₀ up.

w is a template's rate of sources, and g is the integral over phase, and over distance as the optimal SNR x.
With higher modes no phase is common to all the waveforms. Ω then includes the orbital phase, ρ takes the real
part for the modulus, and g has e^(xρ) for I₀(xρ): see `source_fits`.

B is in seconds: it is the density of an event among signals, over its rate in noise, up to a factor near 1.

`monte_carlo` works out the sum and the integrals, and `reference` has their plain form.
"""

import numpy as np

from skymax.bank.prior import Prior
from skymax.physics.parameters import Array
from skymax.physics.randomness import inclusion_chances
from skymax.ranking.bayes.distance_integral import g_table
from skymax.ranking.bayes.monte_carlo import (
    BEYOND_THRESHOLDS,
    DISTANCE_BINS,
    FIRST_UNITS,
    MOST_UNITS,
    Proposal,
    integrate,
    proposal,
)
from skymax.ranking.bayes.source_fits import orbital_phases
from skymax.ranking.bayes.sources import sky_table, view_table
from skymax.ranking.snr_series import Chosen, FilterSelection, Preview, SnrSeries
from skymax.waveforms.basis import TemplateBasis

# Noise in a harmonic with this share of the power moves ln B by up to ρ √share: under 0.1 near threshold.
_LEAST_SHARE = 1e-4
_DEPTH = 26.0  # in ρ²: a window this far below the best adds e⁻¹³ as much, and there are thousands at most
# A template's chance to be kept goes as its foreseen share of B to this power, since that is uncertain.
_THINNING = 0.75
# The preview's weight in that forecast. The rest is on the template's match with the signal, which knows how
# its filters' outputs relate.
_TRUST = 0.8
_SURE_SIZE = 0.0025  # of the best template's: below this a template is thinned even if there is room
_LOUDEST_POWER = 100.0  # the errors of a louder event's preview are larger, so it is taken as this loud in ρ²
_PREVIEWED = 5  # this many times the config's `thresholds.neighbours` get a preview
_FEWER_THAN_FOR_SNR = 3  # a sum can be sampled, and so needs fewer templates than a maximum does
_NO_BINS = np.zeros((0, DISTANCE_BINS))


class BayesFactor:
    """Computes ln B from an event's SNR series, as a `simulation.SeriesRanking`.

    prior: gives w, each template's rate of sources
    basis: the bank's. All its basis waveforms get filters, and not only those that the matched filter uses.
    """

    scan_snrs = np.array([3.0, 5.0, 6.0, 7.0, 8.0, 9.0, 10.0, 11.5, 14.0, 20.0])

    def __init__(self, detectors: tuple[str, ...], prior: Prior, basis: TemplateBasis) -> None:
        self.detectors, self.prior, self._log_rate = detectors, prior, prior.log_rate
        self.basis = basis
        rule = basis.rule._replace(most_filters=basis.size, least_share=_LEAST_SHARE)
        self.selection = FilterSelection(rule, 2 * np.log(prior.share), _DEPTH)

    def choose(self, rows: Array, power: Array, most: int, preview: Preview) -> Chosen:
        """Choose a weighted sample of the bank's `rows`, which stands for them all in the sum.

        In a dense bank thousands add a little each, so the weaker ones are thinned. One that stays gets
        a *boost*, -ln (its chance of staying). The sample is systematic, and takes no random numbers.

        rows, power: best first, with the ρ² that each is expected to have from its match with the signal
        most: the config's `thresholds.neighbours`; about a third as many are chosen, or fewer
        preview: estimates the rows' ρ² in the event's data: see `ranking.preview`
        """
        rows, most = rows[: _PREVIEWED * most], max(most // _FEWER_THAN_FOR_SNR, 1)
        if len(rows) <= most:
            return Chosen(rows, np.zeros(len(rows)))
        # Foresee each template's share of B. Its `size` is that share over the best one's, to the power
        # `_THINNING`.
        power = _TRUST * preview(rows, self.selection) + (1 - _TRUST) * power[: len(rows)]
        power *= _LOUDEST_POWER / max(power.max(), _LOUDEST_POWER)
        height = _THINNING * (power + self.selection.bonus[rows]) / 2
        order = np.argsort(-height, kind="stable")
        size = np.exp(height[order] - height.max())
        chance = np.minimum(inclusion_chances(size, most), size / _SURE_SIZE)
        # A template is kept wherever the running sum of the chances passes a half-integer.
        kept = np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0) > 0
        return Chosen(rows[order[kept]], -np.log(chance[kept]))

    def rank(self, snr_series: SnrSeries, amplitudes: Array) -> Array:
        """Return ln B for each sum of the data sets, at rising `amplitudes`: (sum, data set, detector)."""
        values = [-np.inf]
        for of_sum in amplitudes:
            is_loud = values[-1] > BEYOND_THRESHOLDS
            value = self.by_window(snr_series, of_sum, is_rough=is_loud)[0]
            values.append(max(value, values[-1]) if is_loud else value)
        return np.array(values[1:])

    def by_window(
        self, snr_series: SnrSeries, amplitudes: Array, is_rough: bool = False, by_distance: Array = _NO_BINS
    ) -> tuple[float, Array]:
        """Return ln B of one sum of the data sets, and each window's share of B. With no window, ln B is -∞.

        amplitudes: (data set, detector), the factors of the sum
        is_rough: whether to stop after few draws, when ln B is good to about 0.3
        by_distance: (window, `DISTANCE_BINS`), zeros to fill with B's terms, in any unit, by ln (σ / ρ)
        """
        if not len(snr_series.row):
            return -np.inf, np.zeros(0)
        sky = sky_table(self.detectors, int(snr_series.rate))
        log_rate = self._log_rate[snr_series.row] + snr_series.boost
        draws = proposal(snr_series, np.ascontiguousarray(amplitudes), log_rate)
        most = FIRST_UNITS * (len(self.detectors) - 1) ** 2 if is_rough else MOST_UNITS
        tables = view_table(self.basis), orbital_phases(self.basis), g_table(not self.basis.orders)
        return integrate(snr_series, Proposal(*draws), sky, *tables, most, by_distance)
