"""Trial signals for the Bayes factor's rate of false alarms: the very sources that it sums over.

`factor` defines B, σ and a view, and `significance.sampling` uses the trials.
"""

import numpy as np

from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import Array
from skymax.ranking.bayes.distance_integral import LEAST_SNR
from skymax.ranking.bayes.factor import BayesFactor
from skymax.ranking.bayes.sources import sky_table, view_dimensions, views
from skymax.ranking.simulation import TYPICAL_SNR, Trial, trial_rate
from skymax.ranking.snr_series import Filters, SnrSeries
from skymax.waveforms.templates import Templates

# The network SNRs at the steps of a trial's amplitude scan.
_SCAN_SNRS = np.array([3.5, 5.0, 6.0, 7.0, 8.0, 9.0, 10.0, 11.5, 13.0, 15.0])
_POOL = 256  # a trial is picked from this many random sources, by their volumes


class BayesTrials:
    """The Bayes factor's `simulation.Trials`. They are its sources, so B is their likelihood ratio.

    The noise along the signal only changes its amplitude. It is left out, and `density` allows for it.
    """

    keeps_noise_along_signal = False
    step, lowest = 0.02, -5.0

    def __init__(self, ranking: BayesFactor, band: NoiseBand) -> None:
        self.ranking, self._rate, self._log_rate = ranking, trial_rate(band), ranking.prior.log_rate
        chance = ranking.prior.share * (ranking.prior.sigma > 0)
        self.chance = chance / (chance.sum() or 1)

    def draw(self, rng: np.random.Generator, filters: list[Filters], templates: Templates, row: int) -> Trial:
        """Draw a pool of places and views for the bank's `row`, and pick one source by its volume σ³."""
        sky, is_fixed = sky_table(self.ranking.detectors, self._rate), bool(templates.has_fixed_view()[0])
        places, count = rng.integers(len(sky.weight), size=_POOL), filters[0].basis_count[0]
        points = rng.random((view_dimensions(templates.basis), _POOL))
        factors = sky.gains[places] @ views(templates.basis, points, is_fixed)[..., :count]
        # `responses` is (source, detector, filter): the unit filters' outputs for each source at 1 Mpc.
        responses = np.einsum("sdb,djb->sdj", factors, np.array([f.mixing[0, :, :count] for f in filters]))
        sigma = np.linalg.norm(responses, axis=(1, 2))
        # The table has more places where the network is sensitive, and their weights undo that.
        volume = sigma**3 * sky.weight[places] * len(sky.weight)
        chosen = rng.choice(_POOL, p=volume / volume.sum())
        delays = sky.delays[places[chosen]] / self._rate
        # The directions have unit norm in the network, so every detector's amplitude is the network SNR. The
        # weight is the template's rate times its mean σ³, over its chance of being tried.
        return Trial(
            responses[chosen] / sigma[chosen], delays - delays.mean(), _SCAN_SNRS,
            np.outer(_SCAN_SNRS, np.ones(len(filters))), np.full(len(filters), TYPICAL_SNR),
            float(np.exp(self._log_rate[row]) * volume.mean() / self.chance[row]),
        )  # fmt: skip

    @staticmethod
    def trend(snr: Array) -> Array:
        return snr**2 / 2

    def density(self, trial: Trial, snr: Array) -> Array:
        """Return the density in SNR: x⁻⁴ in the optimal SNR x, blurred by the noise along the signal."""
        x = LEAST_SNR + 0.1 * (np.arange(200) + 0.5)
        return np.exp(-((snr[:, None] - x) ** 2) / 2) @ (3 * LEAST_SNR**3 * x**-4) * 0.1 / np.sqrt(2 * np.pi)

    def rank(self, snr_series: SnrSeries, amplitudes: Array) -> tuple[Array, Array]:
        """Return ln B twice, since it is both the ranking and the trials' log likelihood ratio."""
        values = self.ranking.rank(snr_series, amplitudes)
        return values, values
