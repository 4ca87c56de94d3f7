"""`--ranking reweighted`: PyCBC's re-weighted SNR, with a further cost where a wavelet fits better."""

import numpy as np

from skymax.filter.chunks import DetectorData
from skymax.filter.singles import FIRST_FAMILY, LEAST_POWER, WINDOW_S, Singles
from skymax.physics.parameters import Array
from skymax.ranking.events import RankedEvents
from skymax.ranking.glitch_model import GlitchModel, tested_power
from skymax.ranking.penalties import Penalties, is_explained
from skymax.ranking.statistic import RecordedData
from skymax.ranking.sum_of_squares import SumOfSquares
from skymax.strain.segments import largest_near

# χ² hardly sees a blip in a short template. So a trigger loses `_WAVELET_COST` times the ρ² by which a
# wavelet (a template for a glitch) fits better. That holds if the wavelet has more ρ² than `_WAVELET_POWER`,
# which Gaussian noise gives once in about ten minutes.
_WAVELET_COST, _WAVELET_POWER = 2.0, 33.0


def reweighted_snr(snr: Array, reduced_chisq: Array) -> Array:
    """PyCBC's `newsnr`: the SNR, lowered where the reduced χ² exceeds 1."""
    return (snr * ((1 + np.maximum(reduced_chisq, 1) ** 3) / 2) ** (-1 / 6)).astype(np.float32)


def _wavelet_cost(wavelet_power: Array, power: Array) -> Array:
    """Return what a trigger of ρ² `power` loses in re-weighted ρ², beside a wavelet of `wavelet_power`."""
    return _WAVELET_COST * np.maximum(wavelet_power - power, 0) * (wavelet_power > _WAVELET_POWER)


class ReweightedSnr(SumOfSquares):
    label = description = "re-weighted network SNR"
    uses_chisq = True

    @staticmethod
    def penalties(singles: Singles, glitch_model: GlitchModel) -> Penalties:
        """Return penalties that only lower the prerank.

        The full ranking uses the χ² of the event's template.
        """
        # A wavelet's single costs what it has over the loudest template's nearby. Penalties are in ρ² / 2.
        is_wavelet = singles.region >= FIRST_FAMILY
        of_templates = singles[~is_wavelet]
        loudest = largest_near(singles.time, of_templates.time, of_templates.power, WINDOW_S)
        cost = _wavelet_cost(singles.power, np.maximum(loudest, LEAST_POWER))
        # A poor χ² is stored as a variance: dividing the single's ρ² by it gives its `tested_power`.
        variance = singles.power / tested_power(singles.power, singles.reduced_chisq, np.ones(len(singles)))
        variance[is_explained(singles)] = 1
        return Penalties.without_negligible(singles.time, variance, is_wavelet * cost / 2)

    def power(self, events: RankedEvents, data: RecordedData) -> Array:
        power = reweighted_snr(events.snr, events.reduced_chisq) ** 2
        wavelet_snr = np.column_stack(list(map(DetectorData.wavelet_snr, data.strain, events.times.T)))
        power -= np.minimum(_wavelet_cost(wavelet_snr**2, events.snr**2), power)
        return power
