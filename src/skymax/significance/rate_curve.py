"""False-alarm rates against a ranking, and the thresholds on them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri

from skymax.physics.parameters import Array

LEAST_SAMPLED_RATE = 1e-12  # a year. Every ladder of amplitudes reaches well beyond it.


@dataclass(frozen=True, eq=False)
class RateCurve:
    """False alarms a year above each network `snr`, or other ranking, with an interval."""

    snr: Array
    rate: Array
    low: Array
    high: Array

    @classmethod
    def around(cls, snr: Array, rate: Array, below: Array, above: Array) -> Self:
        """With an interval that reaches this far in ln rate."""
        return cls(snr, rate, rate * np.exp(-below), rate * np.exp(above))

    def threshold(self, far: float) -> dict[str, float | None]:
        return {
            "snr": self._crossing(self.rate, far),
            "low": self._crossing(self.low, far),
            "high": self._crossing(self.high, far),
        }

    def _crossing(self, rate: Array, far: float) -> float | None:
        """Where `rate` first falls to `far`. None if it never does."""
        below = np.flatnonzero(rate <= far)
        if not len(below):
            return None
        if (n := below[0]) == 0 or rate[n] == 0 or not np.isfinite(rate[n - 1]):
            return float(self.snr[n])
        return float(np.interp(np.log(far), np.log(rate[[n, n - 1]]), self.snr[[n, n - 1]]))


@dataclass(frozen=True, eq=False)
class Sampled:
    """Events a year above each ranking in `levels`, with the standard `error` from the `draws`."""

    levels: Array
    rate: Array
    error: Array
    draws: int

    def curve(self, confidence: float) -> RateCurve:
        """As far as the draws reach. Its interval is the sampling's alone."""
        known = self.rate > LEAST_SAMPLED_RATE / 100
        width = ndtri((1 + confidence) / 2) * self.error[known] / self.rate[known]
        return RateCurve.around(self.levels[known], self.rate[known], width, width)
