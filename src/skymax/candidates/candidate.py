"""One candidate in full: its event, its template, and the data around it."""

import functools
from dataclasses import dataclass

import numpy as np

from skymax.filter.closeup import Closeup, closeup, complex_snr
from skymax.physics.parameters import Array
from skymax.ranking.events import RankedEvents
from skymax.strain.whitened import Whitened
from skymax.waveforms.templates import Templates


@dataclass(frozen=True, eq=False)
class Candidate:
    """All that the report, the exports and `load_search` need of one candidate.

    event, template: a table of one row each
    times, snrs: its GPS time and its SNR in each detector that was live
    strain: each of those detectors' whitened strain, whose `band` has its PSD
    """

    event: RankedEvents
    template: Templates
    times: dict[str, float]
    snrs: dict[str, float]
    strain: dict[str, Whitened]

    @functools.cached_property
    def closeups(self) -> dict[str, Closeup]:
        """Each detector's SNR series, with the data and the best fit, around the candidate."""
        return {name: closeup(self.strain[name], self.template, time) for name, time in self.times.items()}

    @property
    def loudest(self) -> str:
        return max(self.snrs, key=self.snrs.__getitem__)

    def complex_snr(self, detector: str, times: Array) -> Array:
        """Return a `detector`'s complex SNR at GPS `times` near the candidate.

        Every detector is filtered with one waveform, so that their phases can be compared. It is the
        combination of the template's basis waveforms that fits the loudest detector best.
        """
        factors = self.closeups[self.loudest].factors
        return complex_snr(self.strain[detector], self.template, factors, self.times[detector], times)

    def psd(self, detector: str, frequencies: Array) -> Array:
        """Return the PSD (1/Hz) that the `detector` had at the candidate's time. It is ∞ outside the band."""
        whitened = self.strain[detector]
        inside = frequencies.clip(whitened.band.f_lower, whitened.band.f_upper)
        psd = whitened.band.curve(inside) / whitened.gain(self.times[detector]) ** 2
        return np.where(inside == frequencies, psd, np.inf)
