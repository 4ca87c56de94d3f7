"""`--ranking snr`: the network SNR, by which the paper ranks (its section VI A)."""

import numpy as np

from skymax.physics.grid import NoiseBand
from skymax.ranking.network_snr import NetworkSnr
from skymax.ranking.snr_trials import SnrTrials
from skymax.ranking.sum_of_squares import SumOfSquares


class Snr(SumOfSquares):
    label, description = "network SNR", "plain network SNR"

    def trials(self, band: NoiseBand) -> SnrTrials:
        threshold, no_bonus = self.config.background.single_threshold, np.zeros(len(self.templates))
        return SnrTrials(
            NetworkSnr(self.windows, threshold, no_bonus, self.templates.rule), self.templates, band
        )
