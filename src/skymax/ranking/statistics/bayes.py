"""`--ranking bayes`: the coherent Bayes factor ln B, less a penalty for glitches in each detector.

`ranking.bayes.factor` computes B, and `ranking.penalties` defines the penalty. Near a very loud moment, B is
computed as if that detector's noise had a *variance* above 1: see `glitch_model.LOUDEST_POWER`.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from skymax.bank.neighbours import Neighbours, chirp_time_groups
from skymax.bank.prior import Prior
from skymax.config import Config
from skymax.filter.chunks import DetectorData
from skymax.filter.local_data import local_data
from skymax.filter.singles import WINDOW_S, Singles, regions_of
from skymax.physics.grid import Grid, NoiseBand
from skymax.physics.parameters import Array
from skymax.ranking.bayes.factor import BayesFactor
from skymax.ranking.bayes.monte_carlo import DISTANCE_BINS
from skymax.ranking.bayes.posterior import source_quantiles
from skymax.ranking.bayes.trials import BayesTrials
from skymax.ranking.events import SOURCE_PARAMETERS, SOURCE_QUANTILES, RankedEvents
from skymax.ranking.glitch_model import LOUDEST_POWER, GlitchModel, variance_for
from skymax.ranking.peaks import Peaks, network_peaks
from skymax.ranking.penalties import Penalties, is_explained, lost_to_variance, penalty_of
from skymax.ranking.pre_candidates import PreCandidates
from skymax.ranking.preview import farthest_lag, preview
from skymax.ranking.snr_series import Chosen, SnrSeries, basis_factors, filter_near
from skymax.ranking.statistic import Advance, RankingStatistic, RecordedData
from skymax.strain.segments import largest_near
from skymax.waveforms.templates import Templates

_SEED_LAG_S = 0.03  # how far from a pre-candidate the template that found it may peak
_TOO_LOUD = 1.5 * LOUDEST_POWER  # in ρ², after a moment's variance has been divided out
# In ρ²: from `_LOUD_NETWORK_POWER` up, a template that is `_CLEARLY_LOUDER` than the likeliest is listed.
_LOUD_NETWORK_POWER, _CLEARLY_LOUDER = 200.0, 15.0
_LOG_BAYES_ONCE_A_YEAR = 13.0  # in Gaussian noise, roughly
LocalData = tuple[list[Grid], Array]  # each detector's grid, and its data: see `filter.local_data`


class _Sum(NamedTuple):
    """One event's sum over templates.

    template: the bank's row that stands for the event: see `Bayes._listed_window`
    peaks: that template's, with the SNRs as they are in the data
    variance: (detector,), that of the noise which the event was ranked in; see `LOUDEST_POWER`
    source: as in `RankedEvents`
    """

    log_bayes: float
    template: int
    peaks: Peaks
    variance: Array
    source: Array | float


class Bayes(RankingStatistic):
    label, description = "ln B", "ln B, less penalties"
    is_snr, uses_prior, needs_triggers = False, True, False
    sure_quick_rank = 2.0  # in Gaussian noise, this is rarer than `LISTED_FAR`
    recorded_cpu_s, simulated_cpu_s = 0.04, 0.012

    def __init__(
        self, templates: Templates, detectors: tuple[str, ...], config: Config, prior: Prior | None
    ) -> None:
        # An event needs hundreds of templates, so time-domain models give way to their proxies.
        super().__init__(templates.proxies(), detectors, config, prior)
        self._factor = BayesFactor(detectors, self.prior, templates.basis)

    def trials(self, band: NoiseBand) -> BayesTrials:
        return BayesTrials(self._factor, band)

    def ranking_once_in(self, years: float, prerank: float) -> float:
        return float(_LOG_BAYES_ONCE_A_YEAR + np.log(years))

    @staticmethod
    def penalties(singles: Singles, glitch_model: GlitchModel) -> Penalties:
        # A moment's variance is set by the loudest single near it, of any region.
        variance = variance_for(largest_near(singles.time, singles.time, singles.power, WINDOW_S))
        penalty = penalty_of(singles, variance, glitch_model, ~is_explained(singles))
        return Penalties.without_negligible(singles.time, variance, penalty)

    def quick_rank(self, events: PreCandidates, data: RecordedData, advance: Advance) -> Array:
        """Return each event's ln B less its penalties, (event,), from the template that found it alone.

        Its boost stands for the other templates. That is ten times as quick as the sum over templates in
        `rank`. The Monte Carlo also stops early, and no χ² is computed.
        """
        log_bayes, unit_amplitudes = np.empty(len(events)), np.ones((1, len(self.detectors)))
        variance, power = _variance(events, data), events.snr**2

        def of_one(n: int) -> float:
            local = self._local_data(events[n], data, _SEED_LAG_S, variance[n])
            series = self._filter(Chosen(events.template[[n]], events.boost[[n]]), local, _SEED_LAG_S)
            return self._factor.by_window(series, unit_amplitudes, is_rough=True)[0]

        for n, value in data.map(of_one, np.argsort(events.times[:, 0]).tolist(), advance):
            log_bayes[n] = value
        # `log_bayes` has already lost what the raised variance takes, and the penalty includes that loss too.
        # It is added back here, so that it is paid only once.
        correction = lost_to_variance(power, variance) - data.penalty(events.times, power)
        return log_bayes + correction.sum(axis=1)

    def rank(self, events: PreCandidates, data: RecordedData, advance: Advance) -> RankedEvents:
        """Sum each event's Bayes factor over the templates near it, and take off each detector's penalty.

        Events of similar chirp time share one index of neighbours. An event that no template can filter is
        dropped. The ln B that a raised variance takes is put back into `log_bayes`, and is counted in the
        penalty.
        """
        log_bayes, template = np.full(len(events), -np.inf), events.template.copy()
        times, variance = events.times.copy(), _variance(events, data)
        snr, filters = np.zeros((2, *times.shape))
        source = np.full((len(events), len(SOURCE_PARAMETERS), len(SOURCE_QUANTILES)), np.nan, np.float32)
        seeds = self.templates[events.template]
        seconds = seeds.chirp_times(data.whole_band.f_lower)

        def of_one(finder: Neighbours, n: int) -> _Sum | None:
            return self._sum(events[n], data, finder, farthest_lag(seconds[n]), variance[n])

        for rows in chirp_time_groups(seconds):
            finder = Neighbours(data.usual_band, self.templates, seeds[rows])
            for n, summed in data.map(partial(of_one, finder), rows.tolist(), advance):
                if summed:
                    log_bayes[n], template[n], peaks, variance[n], source[n] = summed
                    snr[n], filters[n], times[n] = peaks.snr, peaks.filter_count, events.times[n] + peaks.lag
        is_ranked, power = np.isfinite(log_bayes), self.templates.rule.equivalent_power(snr, filters)
        log_bayes += lost_to_variance(power, variance).sum(axis=1)
        # The columns of χ² and the penalty hold `snr` only until they are filled in below.
        ranked = RankedEvents(log_bayes, log_bayes, template, events.rate, times, snr, snr, snr, source)
        ranked = replace(ranked, reduced_chisq=self.reduced_chisq(ranked, data, is_ranked))[is_ranked]
        # The sum may have moved to other times, and a glitch counts at either. Each detector pays the largest
        # of the three penalties, each of which includes a loss to the variance.
        at_either = (data.penalty(when[is_ranked], power[is_ranked]) for when in (times, events.times))
        penalty = np.max([*at_either, self._penalty_as_singles(ranked, data, power[is_ranked])], axis=0)
        return replace(ranked, ranking=ranked.log_bayes - penalty.sum(axis=1), penalty=penalty)

    def _sum(
        self, event: PreCandidates, data: RecordedData, finder: Neighbours, lag: float, variance: Array
    ) -> _Sum | None:
        """Return one event's Bayes factor, over the templates that peak within `lag` seconds, or else None.

        The sum can reach a loud moment that the pre-candidate did not. It is then made again in louder noise.

        variance: (detector,), that of the noise which the event is first ranked in
        """
        summed = None
        while series := self._filter_neighbours(event, data, finder, lag, variance):
            # Only a candidate needs its source estimated.
            by_distance = np.zeros((len(series.row) * (event.rate[0] == 0), DISTANCE_BINS))
            amplitudes = np.ones((1, len(self.detectors)))
            log_bayes, shares = self._factor.by_window(series, amplitudes, by_distance=by_distance)
            best, peaks = self._listed_window(series, shares)
            in_data = peaks._replace(snr=peaks.snr * np.sqrt(variance))
            source: Array | float = np.nan
            if by_distance.any():
                masses = self.prior.masses_of(self.templates, series.row)
                source = source_quantiles(by_distance, masses, float(np.linalg.norm(peaks.snr)))
            summed = _Sum(log_bayes, series.row[best], in_data, variance, source)
            if not (peaks.snr**2 > _TOO_LOUD).any():
                break
            variance = variance * variance_for(peaks.snr**2)
        return summed

    def _listed_window(self, series: SnrSeries, shares: Array) -> tuple[int, Peaks]:
        """Return the window whose template stands for the event, and its peaks, given their `shares` of B.

        A window is a short stretch of one template's SNR series. The choice is that with the largest share,
        once its boost is taken out, since that stands for other templates. But a loud event takes its loudest
        window, if that is `_CLEARLY_LOUDER`. The two can differ, as B also uses the prior and faint
        harmonics, and a template that fits a loud signal poorly would give it a bad χ².
        """
        best = int(np.argmax(shares * np.exp(-series.boost)))
        peaks = network_peaks(series, best, self.windows)
        if peaks.snr @ peaks.snr < _LOUD_NETWORK_POWER:
            return best, peaks
        every = [network_peaks(series, window, self.windows) for window in range(len(shares))]
        power = np.array([series.rule.equivalent_power(one.snr, one.filter_count).sum() for one in every])
        best = int(power.argmax()) if power.max() > power[best] + _CLEARLY_LOUDER else best
        return best, every[best]

    def _penalty_as_singles(self, events: RankedEvents, data: RecordedData, power: Array) -> Array:
        """The penalties, (event, detector), that the events' own peaks would have if they were singles.

        A glitch that no single stands for is caught by these, so they bound the ranking. Each includes the
        ln B that is lost to a raised variance.

        power: (event, detector), each peak's ρ², as `SnrRule.equivalent_power` gives it
        """
        regions, variance, penalties = regions_of(self.templates[events.template]), variance_for(power), []
        for d, model in enumerate(data.glitch_models):
            peaks = Singles(
                events.times[:, d], regions, power[:, d], events.reduced_chisq[:, d], model.gaussian[regions]
            )
            penalties.append(penalty_of(peaks, variance[:, d], model, pays_for_chisq=True))
        return np.column_stack(penalties) + lost_to_variance(power, variance)

    def _local_data(self, event: PreCandidates, data: RecordedData, lag: float, variance: Array) -> LocalData:
        """Return the data within `lag` s of one event, whitened as if each detector had that `variance`."""
        whitened, gains = list(map(DetectorData.at, data.strain, event.times[0])), variance**-0.5
        template = self.templates[event.template]
        grids, spectra = local_data(whitened, data.whole_band, event.times[0], template, lag)
        return list(map(Grid.scaled, grids, gains)), spectra * gains[:, None].astype(np.float32)

    def _filter(self, chosen: Chosen, local: LocalData, lag: float) -> SnrSeries:
        """The SNR series of the `chosen` templates, where they peak within `lag` seconds of the event."""
        grids, spectra = local
        limits = self._factor.selection, self.windows.max(), lag
        return filter_near(self.templates, chosen, grids, spectra[None], np.ones((1, len(grids))), *limits)

    def _filter_neighbours(
        self, event: PreCandidates, data: RecordedData, finder: Neighbours, lag: float, variance: Array
    ) -> SnrSeries | None:
        """SNR series of the bank's templates that are nearest to one event, for the sum in the Bayes factor.

        The event's own template gives a first estimate of the signal, which the others are matched with.
        """
        local, most = self._local_data(event, data, lag, variance), self.config.thresholds.neighbours
        first = self._filter(Chosen(event.template, np.zeros(1)), local, _SEED_LAG_S)
        if not len(first.row):
            return None
        peaks = network_peaks(first, 0, self.windows)
        # `signal` is (detector, basis waveform). The 1e-6 keeps a silent detector from giving all zeros.
        power, signal = peaks.snr**2 + 1e-6, basis_factors(first.mixing[0], peaks.outputs + 1e-6)
        rows, matches = finder.around(int(event.template[0]), signal, power / power.sum(), most)
        previewed = partial(preview, self.templates, self.templates[event.template], data.usual_band, *local)
        return self._filter(self._factor.choose(rows, power.sum() * matches**2, most, previewed), local, lag)


def _variance(events: PreCandidates, data: RecordedData) -> Array:
    """The variance of the noise that each event is ranked in, (event, detector): see `LOUDEST_POWER`."""
    return np.column_stack(list(map(Penalties.variance_at, data.penalties, events.times.T)))
