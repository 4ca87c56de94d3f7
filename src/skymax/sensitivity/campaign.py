"""A search's sensitive volume in its own data, from signals that were added to them."""

from dataclasses import dataclass

import numpy as np

from skymax.physics.parameters import Array, Table
from skymax.significance.rate_curve import RateCurve

# Quieter signals add about 1% to the volume at one false alarm a day, and less at lower rates.
_LEAST_SNR, _SCALE = 3.5, 8.5
RATES = (1e3, 1e2, 12.0, 1.0, 0.1, 0.01)  # a year


def draw_snr(rng: np.random.Generator, count: int) -> tuple[Array, Array]:
    """Optimal network SNRs, and their density. Half of them are above 7, and the tail falls as ρ⁻³."""
    excess = np.sqrt(1 / (1 - rng.permutation((np.arange(count) + rng.random(count)) / count))) - 1
    return _LEAST_SNR + _SCALE * excess, 2 / _SCALE * (1 + excess) ** -3


@dataclass(frozen=True, eq=False)
class Campaign(Table):
    """Signals at GPS `time`s and `distance`s (Mpc), with optimal network `snr`s.

    `ranking` is each one's candidate's, or -∞. If it is found, it adds its `volume` (Gpc³).
    """

    time: Array
    chirp_mass: Array
    distance: Array
    snr: Array
    ranking: Array
    volume: Array

    def far(self, background: RateCurve) -> Array:
        return np.where(np.isfinite(self.ranking), background.at(self.ranking)[0], np.inf)

    def sensitivity(self, background: RateCurve) -> list[dict[str, float]]:
        """At each of the `RATES` that the slides reach. The standard errors hold the threshold's too."""
        rows, far = [], self.far(background)
        for rate in [rate for rate in RATES if rate >= background.least_rate] or [background.least_rate]:
            parts = self.volume * (far <= rate)
            # All that is beyond the loudest slide has `least_rate`, and tells nothing of the slope.
            low, high = max(rate / np.e, background.least_rate), rate * np.e
            per_e_fold = self.volume @ ((far > low) & (far <= high)) / np.log(high / low)
            volume, from_signals = parts.sum(), parts.std() * np.sqrt(len(parts))
            error = np.hypot(from_signals, per_e_fold * background.relative_error(rate))
            distance = 1e3 * np.cbrt(volume / (4 / 3 * np.pi))
            rows.append({
                "far_per_year": rate, "found": int(np.sum(far <= rate)), "volume_gpc3": volume,
                "volume_error_gpc3": error, "distance_mpc": distance,
                "distance_error_mpc": distance * error / (3 * volume or 1),
            })  # fmt: skip
        return rows
