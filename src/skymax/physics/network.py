"""The detectors of a search, and their response to a wave. No other module names a detector."""

import itertools
import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from skymax.physics.parameters import Array, Injections

Detector = Literal["H1", "L1", "V1", "K1", "I1"]
# Each site's Earth-fixed position in metres, as in LAL. Loading LAL for them would slow every command.
_SITES = {
    "H1": (-2161414.92636, -3834695.17889, 4600350.22664),
    "L1": (-74276.0447238, -5496283.71971, 3224257.01744),
    "V1": (4546374.099, 842989.697626, 4378576.96241),
    "K1": (-3777336.024, 3484898.411, 3765313.697),
    "I1": (1348971.15479, 5857428.26577, 2127569.25209),
}
KNOWN_DETECTORS = tuple(_SITES)
# The one rule for which time is analysed, and which triggers make an event: this many detectors, or more.
LEAST_DETECTORS = 2
_LIGHT_M_PER_S = 299792458.0


def light_travel_time(first: str, second: str) -> float:
    """In seconds, to the nanosecond."""
    return round(math.dist(_SITES[first], _SITES[second]) / _LIGHT_M_PER_S, 9)


@dataclass(frozen=True)
class Network:
    """Banks are placed in the first detector's noise, and the others slide against it."""

    detectors: tuple[str, ...]

    @property
    def reference(self) -> str:
        return self.detectors[0]

    def windows(self, allowance: float) -> Array:
        """The largest time difference (s), either way, between coincident triggers: (detector, detector)."""
        return allowance + np.array(
            [[light_travel_time(a, b) for b in self.detectors] for a in self.detectors]
        )

    def __str__(self) -> str:
        return f"{', '.join(self.detectors[:-1])} and {self.detectors[-1]}"


PAPER_NETWORK = Network(("H1", "L1"))


def combinations(detectors: int) -> list[tuple[int, ...]]:
    """Every set of two or more of that many detectors, by number, the smallest sets first."""
    return [
        own
        for size in range(LEAST_DETECTORS, detectors + 1)
        for own in itertools.combinations(range(detectors), size)
    ]


def coincidence_volume(windows: Array, members: tuple[int, ...]) -> float:
    """The size, in s^(members - 1), of the delays from the first member at which all are coincident.

    Independent triggers at rates r then coincide at the rate Π r times this.
    """
    if len(members) == 2:
        return 2 * float(windows[members])
    from scipy.spatial import ConvexHull, HalfspaceIntersection

    delay, unit = np.eye(len(members))[:, 1:], windows.max()
    limits = [
        [*(delay[a] - delay[b]), -windows[members[a], members[b]] / unit]
        for a, b in itertools.permutations(range(len(members)), 2)
    ]
    corners = HalfspaceIntersection(np.array(limits), delay[0]).intersections
    return float(ConvexHull(corners, qhull_options="QJ").volume * unit ** (len(members) - 1))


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


def earth_fixed_response(
    detector: str, hour_angle: Array, dec: Array, psi: Any = 0.0
) -> tuple[Array, Array, Array]:
    """As `response`, for many sources at once. `hour_angle` is the sidereal time less the right ascension."""
    import lal

    tensor, none = np.array(lal.cached_detector_by_prefix[detector].response, float), np.zeros(len(dec))
    along = np.array([np.cos(hour_angle), -np.sin(hour_angle), none])
    up, west = np.array([none, none, none + 1]), np.array([along[1], -along[0], none])
    north, sight = np.cos(dec) * up - np.sin(dec) * along, np.cos(dec) * along + np.sin(dec) * up
    axes = (west + 1j * north) * np.exp(-1j * psi)
    gains = np.sum(axes * (tensor @ axes), axis=0)
    return gains.real, gains.imag, -np.array(_SITES[detector]) @ sight / _LIGHT_M_PER_S
