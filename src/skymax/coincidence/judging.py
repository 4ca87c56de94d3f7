"""The full rankings of leads in recorded strain."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from skymax.bank.neighbours import Neighbours, windows
from skymax.coincidence.bayes import Bayes
from skymax.coincidence.candidates import Events
from skymax.coincidence.leads import Leads
from skymax.coincidence.noise_tails import Penalties, tested_power
from skymax.coincidence.preview import farthest_lag, preview
from skymax.coincidence.rankings import Ranking, reweighted_snr
from skymax.coincidence.ringing import Chosen, Ringing, as_seen, ring
from skymax.filter.blocks import Blocks
from skymax.filter.local_data import local_data
from skymax.filter.looking import loudest_near
from skymax.filter.singles import regions_of
from skymax.filter.triggers import Triggers
from skymax.physics.grid import Grid, NoiseBand
from skymax.physics.parameters import Array
from skymax.physics.statistic import FILTERED_HARMONICS, FILTERED_SHARE
from skymax.waveforms.templates import Templates

_OWN_LAG = 0.03  # how far (s) from a lead its own template may peak
_BLIP_COST = 2.0  # a lone trigger loses this many times the ρ² by which a blip fits better
Advance = Callable[[int], object]


@dataclass(frozen=True)
class Judge:
    """`data` and `penalties` are by detector, and `windows` are their network's. χ² has that many `bins`."""

    templates: Templates
    data: list[Blocks]
    penalties: list[Penalties]
    windows: Array
    bins: int

    def penalty(self, template: Array, times: Array) -> Array:
        """In ln B: (event, detector)."""
        regions = regions_of(self.templates[template])
        return np.column_stack(
            [own.at(when, regions) for own, when in zip(self.penalties, times.T, strict=True)]
        )

    def chisq(self, events: Events, wanted: Array) -> Array:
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

    def rank(self, leads: Leads, advance: Advance = int) -> Events:
        times, snr = leads.peaks.copy(), leads.snr.copy()
        for n, d in np.argwhere(np.isnan(snr)).tolist():
            loudest = int(np.nanargmax(leads.snr[n]))
            centre = leads.times[n, [d]] + leads.peaks[n, loudest] - leads.times[n, loudest]
            own = loudest_near(
                self.data[d], self.templates[leads.template[[n]]], centre, self.windows[loudest, d]
            )
            times[n, d], snr[n, d] = own.end_time[0], own.snr[0]
        blank = np.full(len(leads), np.nan)
        events = Events(blank, blank, leads.template, leads.rate, times, snr, np.nan * snr, np.nan * snr)
        chisq = self.chisq(events, (leads.rate == 0) | (self.loudness is reweighted_snr))
        loudness = self.loudness(
            Triggers(np.zeros(snr.size, int), times.ravel(), snr.ravel(), reduced_chisq=chisq.ravel())
        )
        power = loudness.reshape(snr.shape) ** 2
        if self.loudness is reweighted_snr:
            blips = np.column_stack(
                [own.blip_snr(when) for own, when in zip(self.data, times.T, strict=True)]
            )
            power -= np.clip(_BLIP_COST * (blips**2 - snr**2) * leads.is_single[:, None], 0, power)
        advance(len(leads))
        return replace(events, ranking=np.sqrt(power.sum(axis=1)), reduced_chisq=chisq)


@dataclass(frozen=True)
class BayesJudge(Judge):
    """By ln B, less the penalties. `band` is a usual one of the data's, and `whole` covers them all."""

    bayes: Bayes
    band: NoiseBand
    whole: NoiseBand
    neighbours: int

    def alone(self, leads: Leads, advance: Advance = int) -> Array:
        """The ranking from each lead's own template alone, which is ten times as quick."""
        found, ones = np.empty(len(leads)), np.ones((1, len(self.data)))
        for n in np.argsort(leads.times[:, 0]).tolist():
            ringing = self._ring(
                Chosen(leads.template[[n]], np.zeros(1)), *self._local(leads[n], _OWN_LAG), _OWN_LAG
            )
            found[n] = self.bayes.by_window(ringing, ones, is_rough=True)[0]
            advance(1)
        return found - self.penalty(leads.template, leads.times).sum(axis=1)

    def rank(self, leads: Leads, advance: Advance = int) -> Events:
        """An event's template is the one that gives most of its Bayes factor."""
        log_bayes, template = np.full(len(leads), -np.inf), leads.template.copy()
        times, snr, seeds = leads.times.copy(), np.zeros(leads.times.shape), self.templates[leads.template]
        seconds = seeds.chirp_times(self.whole.f_lower)
        for rows in windows(seconds):
            finder = Neighbours(self.band, self.templates, seeds[rows])
            for n in rows.tolist():
                if ringing := self._with_neighbours(leads[n], finder, farthest_lag(seconds[n])):
                    log_bayes[n], shares = self.bayes.by_window(ringing, np.ones((1, len(self.data))))
                    best = int(np.argmax(shares * np.exp(-ringing.boost)))
                    template[n], (snr[n], lags, _) = ringing.row[best], _peaks(ringing, best, self.windows)
                    times[n] += lags
                advance(1)
        events = Events(log_bayes, log_bayes, template, leads.rate, times, snr, snr, snr)
        chisq = self.chisq(events, found := np.isfinite(log_bayes))
        # The sum may have moved to other templates and times, and a glitch counts at either.
        penalty = np.maximum(self.penalty(template, times), self.penalty(leads.template, leads.times))
        penalty = np.maximum(penalty, (snr**2 - tested_power(snr**2, chisq)) / 2)
        return replace(events, ranking=log_bayes - penalty.sum(axis=1), reduced_chisq=chisq, penalty=penalty)[
            found
        ]

    def _local(self, lead: Leads, lag: float) -> tuple[list[Grid], Array]:
        data = [own.at(time) for own, time in zip(self.data, lead.times[0], strict=True)]
        return local_data(data, self.whole, lead.times[0], self.templates[lead.template], lag)

    def _ring(self, chosen: Chosen, grids: list[Grid], spectra: Array, lag: float) -> Ringing:
        ones, listening = np.ones((1, len(grids))), self.bayes.listening
        return ring(self.templates, chosen, grids, spectra[None], ones, listening, self.windows.max(), lag)

    def _with_neighbours(self, lead: Leads, finder: Neighbours, lag: float) -> Ringing | None:
        """Those of the signal that the lead's own template sees."""
        local, source = self._local(lead, lag), self.templates[lead.template]
        own = self._ring(Chosen(lead.template, np.zeros(1)), *local, _OWN_LAG)
        if not len(own.row):
            return None
        snr, _, outputs = _peaks(own, 0, self.windows)
        power = snr**2 + 1e-6
        seen = as_seen(own.mixing[0], outputs + 1e-6)
        rows, matches = finder.around(int(lead.template[0]), seen, power / power.sum(), self.neighbours)
        look = partial(preview, self.templates, source, self.band, *local)
        return self._ring(
            self.bayes.choose(rows, power.sum() * matches**2, self.neighbours, look), *local, lag
        )


def _peaks(ringing: Ringing, window: int, delays: Array) -> tuple[Array, Array, Array]:
    """Each detector's highest SNR within `delays` of the loudest, its lag (s), and the filters' outputs."""
    series = ringing.series[0, window, :, :, 0] + 1j * ringing.series[0, window, :, :, 1]
    if ringing.in_quadrature:
        # Fainter harmonics hold mostly noise, which would move the peak from where χ² expects it.
        power = np.abs(ringing.mixing[window]) ** 2
        is_filtered = power.max(axis=2) > FILTERED_SHARE * power.sum(axis=(1, 2))[:, None]
        snr = np.linalg.norm((series * is_filtered[..., None])[:, :FILTERED_HARMONICS], axis=1)
    else:
        snr = np.einsum("dp,dpt->dt", ringing.norms[window], np.abs(series))
    loudest, place = np.unravel_index(snr.argmax(), snr.shape)
    is_near = np.abs(np.arange(snr.shape[1]) - place) <= delays[loudest, :, None] * ringing.rate
    top, detectors = (snr * is_near).argmax(axis=1), np.arange(len(snr))
    middle = np.rint(ringing.centre[window] * ringing.rate) - snr.shape[1] // 2
    return snr[detectors, top], (middle + top) / ringing.rate, series[detectors, :, top]
