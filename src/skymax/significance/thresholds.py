"""Four estimates of the background, and the SNR thresholds that they give.

- counted: from the time slides alone.
- extrapolated: the predicted shape, scaled to the counts where they are many.
- predicted: from the statistic's distribution, with no filtering.
- sampled: from simulated loud events, each weighted by how rare it is in noise.
"""

from typing import Any

import numpy as np
from scipy.special import ndtri

from skymax.coincidence.slide_group import YEAR_S
from skymax.coincidence.slides import Slides
from skymax.config import ThresholdsConfig
from skymax.errors import SkymaxError
from skymax.physics.parameters import Array
from skymax.significance.counting import Counts, count_above
from skymax.significance.prediction import Prediction
from skymax.significance.rate_curve import RateCurve, Sampled

ESTIMATES = ("counted", "extrapolated", "predicted", "sampled")
# One standard deviation, in ln rate, for what the prediction leaves out. They are allowances, fitted to the
# shortfall of the full banks' slides, and checked on other seeds: see docs/results.md.
_MODEL_ERROR, _SHAPE_ERROR_PER_SNR = 0.2, 0.08
_STEP = 0.005
_PREFERRED = ("sampled", "extrapolated", "predicted")  # where a count is out of reach


def snr_grid(single_threshold: float) -> Array:
    least = 2 * single_threshold**2
    return np.arange(np.sqrt(least), np.sqrt(least + 180), _STEP)


def _relative_shares(prediction: Prediction, snr: Array) -> Array:
    shares = prediction.surviving_share(snr)
    return shares / np.maximum(shares.mean(axis=0), 1e-9)


def _standard_error(values: Array) -> Array:
    return values.std(axis=0) / np.sqrt(len(values))


def predicted_curve(prediction: Prediction, confidence: float) -> RateCurve:
    snr = snr_grid(prediction.single_threshold)
    width = ndtri((1 + confidence) / 2) * np.hypot(
        _MODEL_ERROR, _standard_error(_relative_shares(prediction, snr))
    )
    with np.errstate(invalid="ignore"):
        rate = prediction.rate(snr)
    if not np.isfinite(rate).all():
        raise SkymaxError("the prediction holds rates that are not numbers; delete prediction.hdf, and rerun")
    return RateCurve.around(snr, rate, width, width)


class Estimates:
    """The curves that a background supports, by name. It needs a prediction, sampled rates, or both."""

    def __init__(
        self, background: Slides, prediction: Prediction | None, config: ThresholdsConfig,
        sampled: Sampled | None = None,
    ) -> None:  # fmt: skip
        self._background, self._config = background, config
        self.curves, self.anchor = dict[str, RateCurve](), dict[str, float]()
        if prediction:
            self.curves["predicted"] = predicted_curve(prediction, config.confidence)
        if sampled:
            self.curves["sampled"] = sampled.curve(config.confidence)
        grid = next(iter(self.curves.values())).ranking
        self._snr, self._counts = grid[grid >= background.ranking_cut], None
        self._is_silent = prediction.is_silent if prediction else not len(grid)
        if self._is_silent or not len(self._snr):
            return
        self._counts = counts = count_above(background, self._snr, config.confidence)
        # Triggers louder than any that occurred belong to the true rate, and no resampling can show them.
        # That share hardly depends on the templates, so without a prediction a plain one stands in.
        tail = prediction or Prediction.plain(len(background.loudest_singles), float(grid[0] / np.sqrt(2)))
        seen = np.maximum(tail.rate(self._snr, background.loudest_singles) / tail.rate(self._snr), 1e-9)
        rate, low, high = (n / background.years for n in (counts.events, counts.low, counts.high / seen))
        self.curves["counted"] = RateCurve(self._snr, rate, low, high)
        if prediction:
            self._extrapolate(prediction, counts)

    def _extrapolate(self, prediction: Prediction, counts: Counts) -> None:
        background, config, counted = self._background, self._config, self.curves["counted"]
        expected = self.curves["predicted"].rate[-len(self._snr) :]
        # Scale where events are many, yet rare enough that they seldom hide each other.
        sparse = 2 * prediction.cluster_window * expected / YEAR_S < 0.1
        usable = np.flatnonzero(sparse & (self._snr > self._snr[0] + (0 if background.ranking_cut else 0.2)))
        if len(usable) and counts.independent[n := usable[0]] >= config.min_independent_events:
            self.anchor = {
                "snr": float(self._snr[n]),
                "counted_over_predicted": float(counted.rate[n] / expected[n]),
            }
            shares = _relative_shares(prediction, self._snr)
            shape = np.hypot(
                _standard_error(shares - shares[:, n : n + 1]),
                _SHAPE_ERROR_PER_SNR * (self._snr - self._snr[n]),
            )
            shape *= ndtri((1 + config.confidence) / 2)
            below, above = (
                np.hypot(shape, np.log(edge[n] / counted.rate[n])) for edge in (counted.low, counted.high)
            )
            self.curves["extrapolated"] = RateCurve.around(
                self._snr, expected * counted.rate[n] / expected[n], below, above
            )

    def at(self, far: float) -> dict[str, Any]:
        """Each estimate of the threshold at `far` a year (None if there is none), and which one is `used`."""
        found: dict[str, Any] = dict.fromkeys(ESTIMATES)
        if self._is_silent:
            return {
                "far_per_year": far,
                "used": "no templates",
                **dict.fromkeys(("snr", "low", "high")),
                "estimates": found,
            }
        for name, curve in self.curves.items():
            threshold = curve.threshold(far)
            # A curve cut off by the floor says nothing about rates above its first point.
            reached = (
                name in ("predicted", "sampled") or not self._background.ranking_cut or curve.rate[0] >= far
            )
            found[name] = threshold if reached and threshold["snr"] is not None else None
        supported = False
        if far * self._background.years < 1 or self._counts is None or not self._counts.events[0]:
            found["counted"] = None
        elif found["counted"]:
            n = max(0, int(np.searchsorted(self._snr, found["counted"]["snr"])) - 1)
            independent = float(min(self._counts.independent[n], far * self._background.years))
            found["counted"] |= {"events": int(self._counts.events[n]), "independent_events": independent}
            supported = independent >= self._config.min_independent_events
        used: str = self._config.estimate
        if used == "auto":
            used = "counted" if supported else next(filter(found.get, _PREFERRED), "sampled")
        elif used in ("predicted", "extrapolated") and "predicted" not in self.curves:
            used = "sampled"
        if used == "sampled" and used not in self.curves:
            raise SkymaxError("thresholds.estimate is sampled, so give --sampled")
        if found[used] is None:
            raise SkymaxError(
                f"there is no {used} threshold at {far:g} a year from "
                f"{self._background.years:.3g} years of slides "
                f"with {len(self._background.events)} events; add background.chunks, "
                "or set thresholds.estimate to auto"
            )
        return {"far_per_year": far, "used": used, **found[used], "estimates": found}

    def summary(self) -> dict[str, Any]:
        """Everything that the maps and the report need."""
        background, events = self._background, self._background.events
        zero_lag = np.sort(events.ranking[events.slide == 0])
        return {
            "aligned_search": self.at(self._config.aligned_search_far),
            "sub_search": self.at(self._config.sub_search_far),
            "confidence": self._config.confidence,
            "live_time_s": background.group.live_time,
            "slides": background.group.slides,
            "background_years": background.years,
            "floor": background.ranking_cut,
            "anchor": self.anchor or None,
            "zero_lag": {
                "events": len(zero_lag),
                "expected": (len(events) - len(zero_lag)) / max(background.group.slides - 1, 1),
            },
            "curves": {
                name: {"snr": curve.ranking[::4]}
                | {key: getattr(curve, key)[::4] for key in ("rate", "low", "high")}
                for name, curve in self.curves.items()
            },
        }
