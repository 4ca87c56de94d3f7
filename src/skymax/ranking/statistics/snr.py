"""`--ranking snr`: the network SNR, by which the paper ranks (its section VI A)."""

import numpy as np

from skymax.physics.grid import NoiseBand
from skymax.ranking.network_snr import NetworkSnr
from skymax.ranking.snr_trials import SnrTrials
from skymax.ranking.sum_of_squares import SumOfSquares


class Snr(SumOfSquares):
    """Ranks by the root sum of squares of the detectors' SNRs, as in the paper's section VI A."""

    label, description = "network SNR", "plain network SNR"

    def trials(self, band: NoiseBand) -> SnrTrials:
        threshold, no_bonus = self.config.background.single_threshold, np.zeros(len(self.templates))
        ranking = NetworkSnr(self.windows, threshold, no_bonus, self.templates.rule)
        return SnrTrials(ranking, self.templates, band)
