"""The Bayes factors of leads in recorded strain, summed over the templates that ring with each."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skymax.bank.neighbours import Neighbours, windows
from skymax.coincidence.bayes import Bayes
from skymax.coincidence.leads import Leads
from skymax.coincidence.ringing import Chosen, Ringing, as_seen, ring
from skymax.filter.local_data import LocalData
from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import Array, Table
from skymax.physics.statistic import FILTERED_HARMONICS
from skymax.strain.segment import Whitened
from skymax.waveforms.templates import Templates

# In seconds: how far from a lead its own template may peak, and others, which is more for longer ones.
_OWN_LAG, _OTHERS_LAG, _LAG_PER_CHIRP_S = 0.03, 0.12, 0.004
_LOUDEST_POWER = 100.0  # a louder lead may be far from its best template, so its neighbours reach as widely


@dataclass(frozen=True, eq=False)
class Verdicts(Table):
    """ln B, and the `template` that gives most of it, with its peaks' `snr` and `times`: (lead, detector)."""

    log_bayes: Array
    template: Array
    snr: Array
    times: Array


@dataclass(frozen=True)
class Judge:
    """`band` covers all the detectors' bands. `longest_delay` (s) is the network's."""

    bayes: Bayes
    templates: Templates
    data: list[Whitened]
    band: NoiseBand
    longest_delay: float
    neighbours: int

    def alone(self, leads: Leads, advance: Callable[[int], object] = int) -> Array:
        """ln B from each lead's own template alone, which is ten times as quick."""
        found = np.empty(len(leads))
        for n in range(len(leads)):
            ringing = self._ring(leads[n], Chosen(leads.template[[n]], np.zeros(1)), _OWN_LAG)
            found[n] = self.bayes.by_window(ringing, np.ones((1, len(self.data))))[0]
            advance(1)
        return found

    def together(self, leads: Leads, advance: Callable[[int], object] = int) -> Verdicts:
        shape, seeds = leads.times.shape, self.templates[leads.template]
        found = Verdicts(
            np.full(len(leads), -np.inf), leads.template.copy(), np.zeros(shape), leads.times.copy()
        )
        seconds = seeds.chirp_times(self.band.f_lower)
        for rows in windows(seconds):
            finder = Neighbours(self.data[0].band, self.templates, seeds[rows])
            for n in rows.tolist():
                if chosen := self._neighbours(leads[n], finder):
                    ringing = self._ring(leads[n], chosen, _OTHERS_LAG + _LAG_PER_CHIRP_S * seconds[n])
                    found.log_bayes[n], shares = self.bayes.by_window(ringing, np.ones((1, len(self.data))))
                    best = int(np.argmax(shares * np.exp(-ringing.boost)))
                    found.template[n], (found.snr[n], lags, _) = ringing.row[best], _peaks(ringing, best)
                    found.times[n] += lags
                advance(1)
        return found

    def _ring(self, lead: Leads, chosen: Chosen, lag: float) -> Ringing:
        local = LocalData(self.data, self.band, lead.times[0], self.templates[lead.template])
        grids, data = local.on_grid(self.templates[chosen.rows], lag)
        ones, listening = np.ones((1, len(grids))), self.bayes.listening
        return ring(self.templates, chosen, grids, data[None], ones, listening, self.longest_delay, lag)

    def _neighbours(self, lead: Leads, finder: Neighbours) -> Chosen | None:
        """Those of the signal that the lead's own template sees."""
        own = self._ring(lead, Chosen(lead.template, np.zeros(1)), _OWN_LAG)
        if not len(own.row):
            return None
        snr, _, outputs = _peaks(own, 0)
        power = snr**2 + 1e-6
        seen = as_seen(own.mixing[0], outputs + 1e-6)
        rows, matches = finder.around(int(lead.template[0]), seen, power / power.sum(), self.neighbours)
        return self.bayes.choose(rows, min(power.sum(), _LOUDEST_POWER) * matches**2, self.neighbours)


def _peaks(ringing: Ringing, window: int) -> tuple[Array, Array, Array]:
    """Each detector's highest SNR in a window, its lag (s), and the filters' outputs there."""
    series = ringing.series[0, window, :, :, 0] + 1j * ringing.series[0, window, :, :, 1]
    if ringing.in_quadrature:
        snr = np.linalg.norm(series[:, :FILTERED_HARMONICS], axis=1)
    else:
        snr = np.einsum("dp,dpt->dt", ringing.norms[window], np.abs(series))
    top, detectors = snr.argmax(axis=1), np.arange(len(snr))
    middle = np.rint(ringing.centre[window] * ringing.rate) - snr.shape[1] // 2
    return snr[detectors, top], (middle + top) / ringing.rate, series[detectors, :, top]
