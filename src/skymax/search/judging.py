"""The full rankings of leads in recorded strain."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from skymax.bank.neighbours import Neighbours, windows
from skymax.filter.chunks import DetectorData
from skymax.filter.follow_up import loudest_near
from skymax.filter.local_data import local_data
from skymax.filter.singles import Singles, plain_power, regions_of
from skymax.filter.triggers import Triggers
from skymax.physics.grid import Grid, NoiseBand
from skymax.physics.parameters import Array
from skymax.physics.statistic import FILTERED_HARMONICS, FILTERED_SHARE
from skymax.ranking.bayes.factor import BayesFactor
from skymax.ranking.events import RankedEvents
from skymax.ranking.glitch_model import LOUDEST_POWER, GlitchModel, variance_for
from skymax.ranking.penalties import Penalties, lost_to_variance, penalty_of
from skymax.ranking.preview import farthest_lag, preview
from skymax.ranking.rankings import Ranking, reweighted_snr, wavelet_cost
from skymax.ranking.snr_series import Chosen, SnrSeries, as_seen, filter_near
from skymax.search.follow_up import PreCandidates
from skymax.waveforms.templates import Templates

_OWN_LAG = 0.03  # how far (s) from a lead its own template may peak
_TOO_LOUD = 1.5 * LOUDEST_POWER  # in ρ², after a moment's variance has been divided out
_ROUNDING_S = 1e-6  # of GPS times
Advance = Callable[[int], object]


@dataclass(frozen=True)
class Judge:
    """`data` and `penalties` are by detector, and `windows` are their network's. χ² has that many `bins`."""

    templates: Templates
    data: list[DetectorData]
    penalties: list[Penalties]
    windows: Array
    bins: int

    def penalty(self, times: Array, power: Array) -> Array:
        """In ln B, for that ρ² at those GPS `times`. All are (event, detector)."""
        return np.column_stack([own.at(times[:, d], power[:, d]) for d, own in enumerate(self.penalties)])

    def chisq(self, events: RankedEvents, wanted: Array) -> Array:
        """Reduced, of the `wanted` events, and otherwise NaN."""
        found, template = np.full(events.snr.shape, np.nan), events.template[wanted]
        for d, own in enumerate(self.data):
            triggers = Triggers(template, events.times[wanted, d], events.snr[wanted, d])
            found[wanted, d] = own.with_chisq(self.templates, triggers, self.bins).reduced_chisq
        return found


@dataclass(frozen=True)
class SnrJudge(Judge):
    """By the root sum of squares of each detector's `loudness`. One with no trigger gives its best peak."""

    loudness: Ranking

    def rank(self, pre_candidates: PreCandidates, advance: Advance = int) -> RankedEvents:
        times, snr = pre_candidates.peaks.copy(), pre_candidates.snr.copy()
        for n in range(len(pre_candidates)):
            self._complete(pre_candidates[n], times[n], snr[n])
        blank = np.full(len(pre_candidates), np.nan)
        events = RankedEvents(
            blank, blank, pre_candidates.template, pre_candidates.rate, times, snr, np.nan * snr, np.nan * snr
        )
        chisq = self.chisq(events, (pre_candidates.rate == 0) | (self.loudness is reweighted_snr))
        loudness = self.loudness(
            Triggers(np.zeros(snr.size, int), times.ravel(), snr.ravel(), reduced_chisq=chisq.ravel())
        )
        power = loudness.reshape(snr.shape) ** 2
        if self.loudness is reweighted_snr:
            wavelets = np.column_stack([own.wavelet_snr(times[:, d]) for d, own in enumerate(self.data)])
            power -= np.minimum(wavelet_cost(wavelets**2, snr**2), power)
        advance(len(pre_candidates))
        return replace(events, ranking=np.sqrt(power.sum(axis=1)), reduced_chisq=chisq)

    def _complete(self, pre_candidate: PreCandidates, times: Array, snr: Array) -> None:
        """Look again in each detector that has no peak yet, or has an impossible delay from a louder one."""
        order, (moment,) = np.argsort(-np.nan_to_num(snr), kind="stable"), pre_candidate.times
        for place, d in enumerate(order[1:], 1):
            lags, windows = (times - moment)[order[:place]], self.windows[d, order[:place]]
            low, high = (lags - windows).max(), (lags + windows).min()
            if not low - _ROUNDING_S <= times[d] - moment[d] <= high + _ROUNDING_S:
                template, centre = self.templates[pre_candidate.template], moment[[d]] + (low + high) / 2
                peak = loudest_near(self.data[d], template, centre, (high - low) / 2)
                times[d], snr[d] = peak.end_time[0], peak.snr[0]


@dataclass(frozen=True)
class BayesJudge(Judge):
    """By ln B, less the penalties. `band` is a usual one of the data's, and `whole` covers them all."""

    glitches: list[GlitchModel]
    bayes: BayesFactor
    band: NoiseBand
    whole: NoiseBand
    neighbours: int

    def alone(self, pre_candidates: PreCandidates, advance: Advance = int) -> Array:
        """The ranking from each lead's own template alone, which is ten times as quick."""
        found, ones = np.empty(len(pre_candidates)), np.ones((1, len(self.data)))
        variance, power = self._variance(pre_candidates), np.nan_to_num(pre_candidates.snr) ** 2
        for n in np.argsort(pre_candidates.times[:, 0]).tolist():
            local = self._local(pre_candidates[n], _OWN_LAG, variance[n])
            snr_series = self._ring(Chosen(pre_candidates.template[[n]], np.zeros(1)), *local, _OWN_LAG)
            found[n] = self.bayes.by_window(snr_series, ones, is_rough=True)[0]
            advance(1)
        return found + (lost_to_variance(power, variance) - self.penalty(pre_candidates.times, power)).sum(
            axis=1
        )

    def rank(self, pre_candidates: PreCandidates, advance: Advance = int) -> RankedEvents:
        """An event's template is the one that gives most of its Bayes factor."""
        log_bayes, template = np.full(len(pre_candidates), -np.inf), pre_candidates.template.copy()
        times, seeds = pre_candidates.times.copy(), self.templates[pre_candidates.template]
        snr, harmonics = np.zeros((2, *times.shape))
        seconds, variance = seeds.chirp_times(self.whole.f_lower), self._variance(pre_candidates)
        for rows in windows(seconds):
            finder = Neighbours(self.band, self.templates, seeds[rows])
            for n in rows.tolist():
                while snr_series := self._with_neighbours(
                    pre_candidates[n], finder, farthest_lag(seconds[n]), variance[n]
                ):
                    log_bayes[n], shares = self.bayes.by_window(snr_series, np.ones((1, len(self.data))))
                    best = int(np.argmax(shares * np.exp(-snr_series.boost)))
                    template[n], peaks = snr_series.row[best], _peaks(snr_series, best, self.windows)
                    snr[n], harmonics[n] = peaks.snr * np.sqrt(variance[n]), peaks.harmonics
                    times[n] = pre_candidates.times[n] + peaks.lag
                    # The sum can reach a loud moment that the lead did not.
                    if not (peaks.snr**2 > _TOO_LOUD).any():
                        break
                    variance[n] *= variance_for(peaks.snr**2)
                advance(1)
        found, power = np.isfinite(log_bayes), plain_power(snr, harmonics)
        log_bayes += lost_to_variance(power, variance).sum(axis=1)
        events = RankedEvents(log_bayes, log_bayes, template, pre_candidates.rate, times, snr, snr, snr)
        events = replace(events, reduced_chisq=self.chisq(events, found))[found]
        # The sum may have moved to other times, and a glitch counts at either.
        at_either = (self.penalty(when[found], power[found]) for when in (times, pre_candidates.times))
        penalty = np.max([*at_either, self._as_singles(events, power[found])], axis=0)
        return replace(events, ranking=events.log_bayes - penalty.sum(axis=1), penalty=penalty)

    def _as_singles(self, events: RankedEvents, power: Array) -> Array:
        """The penalties that the events' own peaks would have, (event, detector). They bound the ranking."""
        regions, variance, found = regions_of(self.templates[events.template]), variance_for(power), []
        for d, model in enumerate(self.glitches):
            peaks = Singles(
                events.times[:, d], regions, power[:, d], events.reduced_chisq[:, d], model.gaussian[regions]
            )
            found.append(penalty_of(peaks, variance[:, d], model, pays_for_chisq=True))
        return np.column_stack(found) + lost_to_variance(power, variance)

    def _variance(self, pre_candidates: PreCandidates) -> Array:
        """(lead, detector): see `LOUDEST_POWER`."""
        return np.column_stack(
            [own.variance_at(pre_candidates.times[:, d]) for d, own in enumerate(self.penalties)]
        )

    def _local(self, pre_candidate: PreCandidates, lag: float, variance: Array) -> tuple[list[Grid], Array]:
        data = [own.at(time) for own, time in zip(self.data, pre_candidate.times[0], strict=True)]
        gains = variance**-0.5
        grids, spectra = local_data(
            data, self.whole, pre_candidate.times[0], self.templates[pre_candidate.template], lag
        )
        return list(map(Grid.scaled, grids, gains)), spectra * gains[:, None].astype(np.float32)

    def _ring(self, chosen: Chosen, grids: list[Grid], spectra: Array, lag: float) -> SnrSeries:
        ones, selection = np.ones((1, len(grids))), self.bayes.selection
        return filter_near(
            self.templates, chosen, grids, spectra[None], ones, selection, self.windows.max(), lag
        )

    def _with_neighbours(
        self, pre_candidate: PreCandidates, finder: Neighbours, lag: float, variance: Array
    ) -> SnrSeries | None:
        """Those of the signal that the lead's own template sees."""
        local, source = self._local(pre_candidate, lag, variance), self.templates[pre_candidate.template]
        own = self._ring(Chosen(pre_candidate.template, np.zeros(1)), *local, _OWN_LAG)
        if not len(own.row):
            return None
        peaks = _peaks(own, 0, self.windows)
        power, seen = peaks.snr**2 + 1e-6, as_seen(own.mixing[0], peaks.outputs + 1e-6)
        rows, matches = finder.around(
            int(pre_candidate.template[0]), seen, power / power.sum(), self.neighbours
        )
        look = partial(preview, self.templates, source, self.band, *local)
        return self._ring(
            self.bayes.choose(rows, power.sum() * matches**2, self.neighbours, look), *local, lag
        )


class _Peaks(NamedTuple):
    """By detector: the SNR, its lag (s), the filters' outputs, and the number of harmonics in the SNR."""

    snr: Array
    lag: Array
    outputs: Array
    harmonics: Array


def _peaks(snr_series: SnrSeries, window: int, delays: Array) -> _Peaks:
    """Each detector's highest SNR that lies within `delays` (s) of all the louder detectors'."""
    series = snr_series.series[0, window, :, :, 0] + 1j * snr_series.series[0, window, :, :, 1]
    harmonics = np.ones(len(series), int)
    if snr_series.in_quadrature:
        # Fainter harmonics hold mostly noise, which would move the peak from where χ² expects it.
        power = np.abs(snr_series.mixing[window]) ** 2
        is_filtered = (power.max(axis=2) > FILTERED_SHARE * power.sum(axis=(1, 2))[:, None])[
            :, :FILTERED_HARMONICS
        ]
        snr = np.linalg.norm(series[:, :FILTERED_HARMONICS] * is_filtered[..., None], axis=1)
        harmonics = is_filtered.sum(axis=1)
    else:
        snr = np.einsum("dp,dpt->dt", snr_series.norms[window], np.abs(series))
    top, allowed, detectors = np.zeros(len(snr), int), snr.copy(), np.arange(len(snr))
    for _ in detectors:
        d, top[d] = np.unravel_index(allowed.argmax(), snr.shape)
        allowed[np.abs(np.arange(snr.shape[1]) - top[d]) > delays[d, :, None] * snr_series.rate] = -np.inf
        allowed[d] = -np.inf
    middle = np.rint(snr_series.centre[window] * snr_series.rate) - snr.shape[1] // 2
    return _Peaks(snr[detectors, top], (middle + top) / snr_series.rate, series[detectors, :, top], harmonics)
