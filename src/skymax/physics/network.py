"""The detectors of a search, and their response to a wave. No other module names a detector."""

import itertools
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from skymax.physics.parameters import Array, Injections

Detector = Literal["H1", "L1"]
# Each site's Earth-fixed position in metres, as in LAL. Loading LAL for them would slow every command.
_SITES = {
    "H1": (-2161414.92636, -3834695.17889, 4600350.22664),
    "L1": (-74276.0447238, -5496283.71971, 3224257.01744),
}
KNOWN_DETECTORS = tuple(_SITES)
_LIGHT_M_PER_S = 299792458.0


def light_travel_time(first: str, second: str) -> float:
    """In seconds, to the nanosecond."""
    return round(math.dist(_SITES[first], _SITES[second]) / _LIGHT_M_PER_S, 9)


@dataclass(frozen=True)
class Network:
    """Banks and fitting factors use the first detector's noise, and a coincidence takes its time."""

    detectors: tuple[str, ...]

    @property
    def reference(self) -> str:
        return self.detectors[0]

    def window(self, allowance: float) -> float:
        """The largest time difference (s), either way, between coincident triggers."""
        return max(light_travel_time(*pair) for pair in itertools.combinations(self.detectors, 2)) + allowance

    def __str__(self) -> str:
        return f"{', '.join(self.detectors[:-1])} and {self.detectors[-1]}"


PAPER_NETWORK = Network(("H1", "L1"))


def response(detector: str, injections: Injections) -> tuple[Array, Array, Array]:
    """F+, F× and the delay (s) after the geocentre, for each injection: the paper's equation 7."""
    import lal

    site = lal.cached_detector_by_prefix[detector]
    rows = np.empty((3, len(injections)))
    for n, (ra, dec, psi, tc) in enumerate(
        zip(injections.ra, injections.dec, injections.polarization, injections.tc, strict=True)
    ):
        time = lal.LIGOTimeGPS(float(tc))
        rows[:2, n] = lal.ComputeDetAMResponse(
            site.response, ra, dec, psi, lal.GreenwichMeanSiderealTime(time)
        )
        rows[2, n] = lal.TimeDelayFromEarthCenter(site.location, ra, dec, time)
    return rows[0], rows[1], rows[2]
