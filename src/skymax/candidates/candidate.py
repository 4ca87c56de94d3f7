"""One candidate in full: its event, its template, and the data around it."""

import functools
from dataclasses import dataclass

from skymax.filter.closeup import Closeup, closeup
from skymax.ranking.events import RankedEvents
from skymax.strain.whitened import Whitened
from skymax.waveforms.templates import Templates


@dataclass(frozen=True, eq=False)
class Candidate:
    """All that a report needs of one candidate.

    event, template: a table of one row each
    times: its GPS time in each detector that was live
    strain: each of those detectors' whitened strain, whose `band` has its PSD
    """

    event: RankedEvents
    template: Templates
    times: dict[str, float]
    strain: dict[str, Whitened]

    @functools.cached_property
    def closeups(self) -> dict[str, Closeup]:
        """Each detector's SNR series, with the data and the best fit, around the candidate."""
        return {name: closeup(self.strain[name], self.template, time) for name, time in self.times.items()}
