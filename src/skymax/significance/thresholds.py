"""Four estimates of the background, and the SNR thresholds that they give.

- counted: from the time slides alone.
- extrapolated: the predicted shape, scaled to the counts where they are many.
- predicted: from the statistic's distribution, with no filtering.
- sampled: from simulated loud events, each weighted by how rare it is in noise.
"""

from typing import Any

import numpy as np
from scipy.special import ndtri

from skymax.coincidence.slides import Slides
from skymax.config import ThresholdsConfig
from skymax.errors import SkymaxError
from skymax.physics.parameters import YEAR_S, Array
from skymax.significance.counting import Counts, count_above
from skymax.significance.prediction import Prediction
from skymax.significance.rate_curve import RateCurve, Sampled

ESTIMATES = ("counted", "extrapolated", "predicted", "sampled")
# One standard deviation, in ln rate, for what the prediction leaves out: `_MODEL_ERROR` in the predicted
# curve, and `_SHAPE_ERROR_PER_SNR` in the extrapolated one, for each unit of SNR from its anchor. They are
# allowances, fitted to the shortfall of the full banks' slides, and checked on other seeds: see
# docs/validation.md.
_MODEL_ERROR, _SHAPE_ERROR_PER_SNR = 0.2, 0.08
_STEP = 0.005  # of the grid in network SNR
_PREFERRED = ("sampled", "extrapolated", "predicted")  # in this order, where a count is out of reach
_RATES = ("rate", "low", "high")


def snr_grid(single_threshold: float) -> Array:
    """Network SNRs in even steps, from the least that two triggers can have to 180 more in ρ²."""
    least = 2 * single_threshold**2
    return np.arange(np.sqrt(least), np.sqrt(least + 180), _STEP)


def _relative_shares(prediction: Prediction, snr: Array) -> Array:
    """Each tested template's `surviving_share`, over the mean of them all: (tested template, snr)."""
    shares = prediction.surviving_share(snr)
    return shares / np.maximum(shares.mean(axis=0), 1e-9)


def _standard_error(values: Array) -> Array:
    return values.std(axis=0) / np.sqrt(len(values))


def predicted_curve(prediction: Prediction, confidence: float) -> RateCurve:
    """The predicted rates, with an interval for the formula's error and for the sampling of templates.

    Raises `SkymaxError` if some rate is not finite.
    """
    snr = snr_grid(prediction.single_threshold)
    error = np.hypot(_MODEL_ERROR, _standard_error(_relative_shares(prediction, snr)))
    width = ndtri((1 + confidence) / 2) * error
    with np.errstate(invalid="ignore"):
        rate = prediction.rate(snr)
    if not np.isfinite(rate).all():
        raise SkymaxError("the prediction holds rates that are not numbers; delete prediction.hdf, and rerun")
    return RateCurve.around(snr, rate, width, width)


class Estimates:
    """Every estimate of one bank's background. It needs slides, and a prediction, sampled rates or both.

    curves: by the names in `ESTIMATES`, those that the inputs support
    anchor: the SNR at which the extrapolated curve is scaled to the counts, and the factor; or empty
    """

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
        # `covered` is the share of the rate from triggers up to the loudest seen. It raises only the upper
        # end.
        covered = np.maximum(tail.rate(self._snr, background.loudest_singles) / tail.rate(self._snr), 1e-9)
        rate, low, high = (n / background.years for n in (counts.events, counts.low, counts.high / covered))
        self.curves["counted"] = RateCurve(self._snr, rate, low, high)
        if prediction:
            self._extrapolate(prediction, counts)

    def _extrapolate(self, prediction: Prediction, counts: Counts) -> None:
        """Add the extrapolated curve, if the slides have enough independent events to scale it to."""
        background, config, counted = self._background, self._config, self.curves["counted"]
        expected = self.curves["predicted"].rate[-len(self._snr) :]
        # Scale where events are many, yet rare enough that they seldom hide each other: the anchor is the
        # lowest SNR with under 0.1 others in a cluster window. Without a ranking cut, the first 0.2 in SNR is
        # skipped.
        sparse = 2 * prediction.cluster_window * expected / YEAR_S < 0.1
        usable = np.flatnonzero(sparse & (self._snr > self._snr[0] + (0 if background.ranking_cut else 0.2)))
        if not len(usable) or not counts.independent[n := usable[0]] >= config.min_independent_events:
            return
        anchor_snr, anchor_rate = self._snr[n], counted.rate[n]
        self.anchor = {"snr": float(anchor_snr), "counted_over_predicted": float(anchor_rate / expected[n])}
        # The error in ln rate is the count's at the anchor, and the shape's, which grows away from there.
        shares = _relative_shares(prediction, self._snr)
        from_templates = _standard_error(shares - shares[:, n : n + 1])
        shape = np.hypot(from_templates, _SHAPE_ERROR_PER_SNR * (self._snr - anchor_snr))
        shape *= ndtri((1 + config.confidence) / 2)
        below, above = (np.hypot(shape, np.log(end[n] / anchor_rate)) for end in (counted.low, counted.high))
        rate = expected * anchor_rate / expected[n]
        self.curves["extrapolated"] = RateCurve.around(self._snr, rate, below, above)

    def at(self, far: float) -> dict[str, Any]:
        """Every estimate of the threshold at `far` a year (None where there is none), and which is "used".

        Unless the config chooses, that is the counted one if it rests on enough independent events, and
        otherwise the first of `_PREFERRED` that exists. Raises `SkymaxError` if the estimate to be used is
        missing, or does not reach `far`.
        """
        by_name: dict[str, Any] = dict.fromkeys(ESTIMATES)
        if self._is_silent:
            no_threshold = dict.fromkeys(("snr", "low", "high"))
            return {"far_per_year": far, "used": "no templates", **no_threshold, "estimates": by_name}
        for name, curve in self.curves.items():
            threshold = curve.threshold(far)
            # A curve that starts at the slides' ranking cut says nothing about rates above its first point.
            is_cut = name not in ("predicted", "sampled") and self._background.ranking_cut
            reached = not is_cut or curve.rate[0] >= far
            by_name[name] = threshold if reached and threshold["snr"] is not None else None
        # A count needs slides that expect at least one event at this rate, and that hold one.
        has_enough_events = False
        if far * self._background.years < 1 or self._counts is None or not self._counts.events[0]:
            by_name["counted"] = None
        elif by_name["counted"]:
            n = max(0, int(np.searchsorted(self._snr, by_name["counted"]["snr"])) - 1)
            independent = float(min(self._counts.independent[n], far * self._background.years))
            by_name["counted"] |= {"events": int(self._counts.events[n]), "independent_events": independent}
            has_enough_events = independent >= self._config.min_independent_events
        # Choose the estimate. Where there is no prediction, the sampled one takes its place.
        used: str = self._config.estimate
        if used == "auto":
            used = "counted" if has_enough_events else next(filter(by_name.get, _PREFERRED), "sampled")
        elif used in ("predicted", "extrapolated") and "predicted" not in self.curves:
            used = "sampled"
        if used == "sampled" and used not in self.curves:
            raise SkymaxError("thresholds.estimate is sampled, so give --sampled")
        if by_name[used] is None:
            raise SkymaxError(
                f"there is no {used} threshold at {far:g} a year from {self._background.years:.3g} years "
                f"of slides with {len(self._background.events)} events; add background.chunks, "
                "or set thresholds.estimate to auto"
            )
        return {"far_per_year": far, "used": used, **by_name[used], "estimates": by_name}

    def summary(self) -> dict[str, Any]:
        """The content of thresholds.json: all that the maps and the report need, with the curves thinned."""
        background, events = self._background, self._background.events
        zero_lag = int(np.sum(events.slide == 0))
        # The unshifted data should hold as many events as the mean slide.
        expected = (len(events) - zero_lag) / max(background.group.slides - 1, 1)
        return {
            "aligned_search": self.at(self._config.aligned_search_far),
            "sub_search": self.at(self._config.sub_search_far),
            "confidence": self._config.confidence,
            "live_time_s": background.group.live_time,
            "slides": background.group.slides,
            "background_years": background.years,
            "floor": background.ranking_cut,
            "anchor": self.anchor or None,
            "zero_lag": {"events": zero_lag, "expected": expected},
            "curves": {
                name: {"snr": curve.ranking[::4]} | {key: getattr(curve, key)[::4] for key in _RATES}
                for name, curve in self.curves.items()
            },
        }
