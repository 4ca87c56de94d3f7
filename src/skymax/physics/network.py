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
# A coincidence needs this many detectors, or more. So does the time that is analysed, unless a search also
# takes that of single detectors: see `Plan.least_detectors`.
LEAST_DETECTORS = 2
_LIGHT_M_PER_S = 299792458.0


def light_travel_time(first: str, second: str) -> float:
    """Return the light travel time (s) between two detectors, to the nanosecond."""
    return round(math.dist(_SITES[first], _SITES[second]) / _LIGHT_M_PER_S, 9)


@dataclass(frozen=True)
class Network:
    """The names of a search's detectors.

    The first is the `reference`: banks are placed in its noise, and the others slide against it.
    """

    detectors: tuple[str, ...]

    @property
    def reference(self) -> str:
        return self.detectors[0]

    def windows(self, allowance: float) -> Array:
        """Return the largest time difference (s), either way, between coincident triggers.

        It is the light travel time plus an `allowance` (s) for timing errors, as (detector, detector).
        """
        travel_times = [[light_travel_time(a, b) for b in self.detectors] for a in self.detectors]
        return allowance + np.array(travel_times)

    def __str__(self) -> str:
        return " and ".join(filter(None, [", ".join(self.detectors[:-1]), self.detectors[-1]]))


PAPER_NETWORK = Network(("H1", "L1"))


def combinations(detectors: int) -> list[tuple[int, ...]]:
    """Return every set of detectors that can make an event, out of this many, the smallest sets first.

    A set holds the detectors' numbers, and has at least `LEAST_DETECTORS` of them.
    """
    sizes = range(LEAST_DETECTORS, detectors + 1)
    return [members for size in sizes for members in itertools.combinations(range(detectors), size)]


def coincidence_volume(windows: Array, members: tuple[int, ...]) -> float:
    """Return the volume of the delays, from the first of some detectors, at which all are coincident.

    Its unit is s^(n - 1) for n detectors. Independent triggers at rates r coincide at the rate Π r times
    this. With three or more detectors, every pair's window bounds the delays, so the region is a polytope.

    windows: (detector, detector), from `Network.windows`
    members: the detectors' numbers
    """
    if len(members) == 2:
        return 2 * float(windows[members])
    from scipy.spatial import ConvexHull, HalfspaceIntersection

    # Row a of `delay` picks detector a's delay out of the n - 1 free ones. Row 0 is all zeros, and so also
    # serves as a point inside the region. Times are in units of the widest window.
    delay, unit = np.eye(len(members))[:, 1:], windows.max()
    # Each row [A, b] means A · delays + b ≤ 0, which says that t_a - t_b is within that pair's window.
    limits = [
        [*(delay[a] - delay[b]), -windows[members[a], members[b]] / unit]
        for a, b in itertools.permutations(range(len(members)), 2)
    ]
    corners = HalfspaceIntersection(np.array(limits), delay[0]).intersections
    # QJ jiggles the corners slightly, so that those which coincide or share a plane do not upset Qhull.
    return float(ConvexHull(corners, qhull_options="QJ").volume * unit ** (len(members) - 1))


def response(detector: str, injections: Injections) -> tuple[Array, Array, Array]:
    """Return each injection's F+, F× and delay (s) after the geocentre, by LAL: the paper's equation 7."""
    import lal

    site = lal.cached_detector_by_prefix[detector]
    rows = np.empty((3, len(injections)))
    sources = zip(injections.ra, injections.dec, injections.polarization, injections.tc, strict=True)
    for n, (ra, dec, psi, tc) in enumerate(sources):
        time = lal.LIGOTimeGPS(float(tc))
        sidereal_time = lal.GreenwichMeanSiderealTime(time)
        rows[:2, n] = lal.ComputeDetAMResponse(site.response, ra, dec, psi, sidereal_time)
        rows[2, n] = lal.TimeDelayFromEarthCenter(site.location, ra, dec, time)
    return rows[0], rows[1], rows[2]


def earth_fixed_response(
    detector: str, hour_angle: Array, dec: Array, psi: Any = 0.0
) -> tuple[Array, Array, Array]:
    """Return F+, F× and the delay (s) after the geocentre for many directions, faster than `response`.

    hour_angle: (source,), the Greenwich sidereal time less the right ascension (rad)
    dec: (source,), the declination (rad)
    psi: the polarisation angle (rad), for each source or for all
    """
    import lal

    tensor, zeros = np.array(lal.cached_detector_by_prefix[detector].response, float), np.zeros(len(dec))
    # These are unit vectors in the Earth's frame, (3, source). `along` points to the source's longitude on
    # the equator, `up` to the pole, and `sight` to the source. `west` and `north` lie in the sky there.
    along = np.array([np.cos(hour_angle), -np.sin(hour_angle), zeros])
    up, west = np.array([zeros, zeros, zeros + 1]), np.array([along[1], -along[0], zeros])
    north, sight = np.cos(dec) * up - np.sin(dec) * along, np.cos(dec) * along + np.sin(dec) * up
    # With the wave's axes as X + iY, the product (X + iY) · D · (X + iY) is F+ + i F×, for the tensor D.
    axes = (west + 1j * north) * np.exp(-1j * psi)
    gains = np.sum(axes * (tensor @ axes), axis=0)
    return gains.real, gains.imag, -np.array(_SITES[detector]) @ sight / _LIGHT_M_PER_S
