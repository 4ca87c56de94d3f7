"""`--ranking weighted`: the network SNR, whose square gains twice the logarithm of the template's prior."""

from skymax.physics.grid import NoiseBand
from skymax.ranking.network_snr import NetworkSnr
from skymax.ranking.snr_trials import SnrTrials
from skymax.ranking.statistic import RankingStatistic


class WeightedSnr(RankingStatistic):
    """It is only for simulated events, where it shows how much of the Bayes factor's gain is the prior's."""

    label, uses_prior = "weighted SNR", True

    def trials(self, band: NoiseBand) -> SnrTrials:
        threshold, bonus = self.config.background.single_threshold, self.prior.bonus
        return SnrTrials(
            NetworkSnr(self.windows, threshold, bonus, self.templates.rule), self.templates, band
        )
