"""A search's sensitive volume in the data that it searched, from signals that were added to those data.

`stages.search.campaign` adds the signals and searches for them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skymax.physics.parameters import Array, Table
from skymax.sensitivity.losses import Loss
from skymax.significance.p_astro import LOUD_SNR
from skymax.significance.rate_curve import RateCurve

# Quieter signals add about 1% to the volume at one false alarm a day, and less at lower rates.
_LEAST_SNR = 3.5
_SCALE = 8.5  # in SNR; the larger it is, the more of the drawn signals are loud
MISSED_FAR = 100.0  # a year. A signal is missed if noise outranks it, and more often than this.
RATES = (1e3, 1e2, 12.0, 1.0, 0.1, 0.01)  # the false alarms a year at which the volume is given


def draw_snr(rng: np.random.Generator, count: int) -> tuple[Array, Array]:
    """Draw optimal network SNRs, with the density at each. Half are above 7, and the tail falls as ρ⁻³."""
    # One quantile u is drawn from each of `count` equal strata, shuffled, and 1 - (1 + excess)⁻² = u is
    # solved.
    excess = np.sqrt(1 / (1 - rng.permutation((np.arange(count) + rng.random(count)) / count))) - 1
    return _LEAST_SNR + _SCALE * excess, 2 / _SCALE * (1 + excess) ** -3


@dataclass(frozen=True, eq=False)
class Campaign(Table):
    """The signals that were added to a search's data, one a row.

    time: the GPS time of the merger
    chirp_mass: in solar masses
    distance: in Mpc
    snr: the optimal network SNR
    ranking: that of the best candidate at its merger, or -∞ if there is none
    volume: what it adds to the sensitive volume (Gpc³) if it is found; NaN for a signal from the user's file
    lone_detector: its candidate's: see `RankedEvents.lone_detector`
    loss: the `Loss` that would explain a miss
    """

    time: Array
    chirp_mass: Array
    distance: Array
    snr: Array
    ranking: Array
    volume: Array
    lone_detector: Any = None
    loss: Any = None

    def __post_init__(self) -> None:
        self._fill("lone_detector", -1, int)
        self._fill("loss", Loss.NOISE, int)

    def lost_because(self, background: RateCurve) -> list[str]:
        """Why each signal was missed, or "" if it was found or is too quiet to need a reason."""
        far, is_counted = self.far(background), background.at(self.ranking)[1]
        is_missed = np.isinf(far) | ((far > MISSED_FAR) & (is_counted | (self.lone_detector >= 0)))
        is_explained = is_missed & ((self.snr >= LOUD_SNR) | (self.loss == Loss.NO_DATA))
        return [Loss(loss).words * bool(is_so) for loss, is_so in zip(self.loss, is_explained, strict=True)]

    def far(self, background: RateCurve) -> Array:
        """Each signal's false-alarm rate a year, which is ∞ if it has no candidate."""
        return np.where(np.isfinite(self.ranking), background.at(self.ranking)[0], np.inf)

    def sensitivity(self, background: RateCurve) -> list[dict[str, float]]:
        """The rows of sensitivity.csv: volume and distance, at each of the `RATES` that the slides reach.

        The standard errors hold both the sampling of the signals and the error of the counted rate.
        """
        if np.isnan(self.volume).any():
            return []
        rows, far = [], self.far(background)
        for rate in [rate for rate in RATES if rate >= background.least_rate] or [background.least_rate]:
            volumes = self.volume * (far <= rate)
            # `per_e_fold` is the slope of the volume in ln rate, which turns the rate's error into a
            # volume's. All that is beyond the loudest slide has `least_rate`, and tells nothing of the slope.
            low, high = max(rate / np.e, background.least_rate), rate * np.e
            per_e_fold = self.volume @ ((far > low) & (far <= high)) / np.log(high / low)
            volume, from_signals = volumes.sum(), volumes.std() * np.sqrt(len(volumes))
            error = np.hypot(from_signals, per_e_fold * background.relative_error(rate))
            distance = 1e3 * np.cbrt(volume / (4 / 3 * np.pi))
            rows.append({
                "far_per_year": rate, "found": int(np.sum(far <= rate)), "volume_gpc3": volume,
                "volume_error_gpc3": error, "distance_mpc": distance,
                "distance_error_mpc": distance * error / (3 * volume or 1),
            })  # fmt: skip
        return rows
