"""The two LIGO detectors' response to a wave."""

from typing import Literal

import numpy as np

from skymax.physics.parameters import Array, Injections

Detector = Literal["H1", "L1"]
DETECTORS: tuple[Detector, ...] = ("H1", "L1")
LIGHT_TRAVEL_S = 0.010012846


def response(detector: str, injections: Injections) -> tuple[Array, Array, Array]:
    """F+, F× and the delay (s) after the geocentre, for each injection."""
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
