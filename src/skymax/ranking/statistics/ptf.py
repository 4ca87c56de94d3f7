"""`--ranking ptf`: the network SNR, with each detector's SNR maximised as in the physical template family."""

import numpy as np

from skymax.physics.grid import NoiseBand
from skymax.ranking.ptf_snr import PtfSnr, PtfTrials
from skymax.ranking.statistic import RankingStatistic
from skymax.waveforms.basis import TemplateBasis


class Ptf(RankingStatistic):
    """Ranks only simulated events, to compare PTF with the paper's sky-maxed SNR."""

    label, simulated_cpu_s = "PTF SNR", 0.008

    @classmethod
    def takes(cls, basis: TemplateBasis) -> bool:
        return basis.real_combinations is not None

    def trials(self, band: NoiseBand) -> PtfTrials:
        threshold, no_bonus = self.config.background.single_threshold, np.zeros(len(self.templates))
        return PtfTrials(
            PtfSnr(self.windows, threshold, no_bonus, self.templates.basis), self.templates, band
        )
