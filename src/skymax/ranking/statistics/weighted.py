"""`--ranking weighted`: the network SNR, whose square gains twice the logarithm of the template's prior."""

from skymax.physics.grid import NoiseBand
from skymax.ranking.network_snr import NetworkSnr
from skymax.ranking.snr_trials import SnrTrials
from skymax.ranking.statistic import RankingStatistic


class WeightedSnr(RankingStatistic):
    """Ranks only simulated events, to show how much of the Bayes factor's gain is the prior's."""

    label, uses_prior = "weighted SNR", True

    def trials(self, band: NoiseBand) -> SnrTrials:
        threshold, bonus = self.config.background.single_threshold, self.prior.bonus
        ranking = NetworkSnr(self.windows, threshold, bonus, self.templates.rule)
        return SnrTrials(ranking, self.templates, band)
