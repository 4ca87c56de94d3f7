"""The traits of each waveform model, such as whether it precesses. No other module tests a model's name.

`KNOWN` lists the models of LALSuite 8 that run without data files, and `scripts/validation/check_models.py`
checks each entry against LAL. Any other model is described by asking LAL (`from_lal.record_of`), and is first
tried in a child process (`trial_run`).
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skymax.physics.parameters import ECCENTRICITY, IN_PLANE_SPINS, SPINS, TIDES, Array, swap_bodies


@dataclass(frozen=True)
class ModelRecord:
    """A model's traits. The defaults describe an aligned-spin, dominant-mode, frequency-domain model.

    name: LAL's name for the model
    precesses: it takes spins that lie partly in the orbital plane
    spinning_bodies: how many of the bodies can spin: 0, 1 or 2
    higher_modes: it has modes besides (2, ±2) in the frame that follows the orbit, so orbital phase matters
    highest_m: the largest azimuthal number m of its modes
    time_domain: LAL makes it as a time series
    needs_even_grid: LAL gives other values at chosen frequencies than on an even grid, so only that is used
    post_newtonian: it is an inspiral that takes a spin order, and is cut at the last stable orbit
    holds_at_start: LAL ignores f_ref, and takes the spins, phase or eccentricity where the waveform starts
    sideband_frame: the observer is at azimuth π about the orbital angular momentum, not at π/2 - coa_phase.
        LAL then needs its sideband option.
    extra_parameters: the tidal and eccentric fields of a binary that it uses
    fast_form: the vectorised kernel that makes it (see `vectorised.batch`), or "" if only LAL does
    separate_modes: the modes (l, m) that LAL can give apart from their precession: see `waveforms.modes`
    has_two_spin_angles: its precession follows the multiple-scale analysis of two spins
    least_rate_hz: the sample rate below which its merger has not converged
    """

    name: str
    precesses: bool = False
    spinning_bodies: int = 2
    higher_modes: bool = False
    highest_m: int = 2
    time_domain: bool = False
    needs_even_grid: bool = False
    post_newtonian: bool = False
    holds_at_start: bool = False
    sideband_frame: bool = False
    extra_parameters: tuple[str, ...] = ()
    fast_form: str = ""
    separate_modes: tuple[tuple[int, int], ...] = ()
    has_two_spin_angles: bool = False
    least_rate_hz: int = 0

    @property
    def unused_parameters(self) -> list[str]:
        """The fields of a binary that change nothing in this model."""
        spins = [s for s in SPINS[: 3 * self.spinning_bodies] if self.precesses or s not in IN_PLANE_SPINS]
        used = (*spins, *self.extra_parameters)
        return [name for name in (*SPINS, *TIDES, *ECCENTRICITY) if name not in used]

    def in_lal_order(self, binaries: Array) -> Array:
        """Return `binaries`, which come heavier body first, with the bodies in the order that LAL must get.

        Swapping the bodies moves the orbital phase by half a turn in some higher-mode models and not in
        others, so all of those get each row in the order in which the user wrote it. A model with one
        spinning body needs that body first.
        """
        if self.spinning_bodies == 1:
            spins1, spins2 = (np.any([binaries[s] for s in body], axis=0) for body in (SPINS[:3], SPINS[3:]))
            return swap_bodies(binaries, ~spins1 & spins2)
        return swap_bodies(binaries, (binaries["swapped"] != 0) & self.higher_modes)


def _records(names: str, **traits: Any) -> dict[str, ModelRecord]:
    """Return a record for each of the space-separated `names`, all with the same traits."""
    return {name: ModelRecord(name, **traits) for name in names.split()}


DOMINANT_MODE = ((2, 2),)
# All of IMRPhenomXPHM's, in order of their usual strength. Even the last can hold 2% of a signal's power.
FIVE_MODES = ((2, 2), (3, 3), (4, 4), (2, 1), (3, 2))
# Sets of traits that many models share.
_PRECESSING: dict[str, Any] = {"precesses": True}
_TWO_SPIN: dict[str, Any] = {"precesses": True, "has_two_spin_angles": True}
_TIDAL: dict[str, Any] = {"extra_parameters": TIDES}
_TAYLOR: dict[str, Any] = {"post_newtonian": True}
_IN_TIME: dict[str, Any] = {"time_domain": True}
_AT_START: dict[str, Any] = {"higher_modes": True, "holds_at_start": True}
_MODES_TO_4: dict[str, Any] = {"higher_modes": True, "highest_m": 4}

KNOWN = (
    _records("IMRPhenomD", fast_form="phenom_d")
    | _records("IMRPhenomPv2", **_PRECESSING, fast_form="phenom_p")
    | _records("TaylorF2", **_TAYLOR, **_TIDAL, fast_form="taylor")
    | _records(
        "SpinTaylorF2", **_TAYLOR, **_PRECESSING, spinning_bodies=1, sideband_frame=True, fast_form="taylor"
    )
    | _records("TaylorF2RedSpin", **_TAYLOR)
    | _records("TaylorF2RedSpinTidal", **_TAYLOR, **_TIDAL)
    | _records("TaylorF2Ecc", **_TAYLOR, extra_parameters=(*TIDES, *ECCENTRICITY))
    | _records("TaylorEt", **_TAYLOR, **_IN_TIME, spinning_bodies=0)
    | _records("TaylorT1 TaylorT2 TaylorT3 TaylorT4", **_TAYLOR, **_IN_TIME, **_TIDAL, spinning_bodies=0)
    | _records("SpinTaylorT1 SpinTaylorT4 SpinTaylorT5", **_TAYLOR, **_IN_TIME, **_TIDAL, **_PRECESSING)
    | _records("EccentricFD", **_AT_START, spinning_bodies=0, extra_parameters=ECCENTRICITY)
    | _records("EOBNRv2", **_IN_TIME, spinning_bodies=0)
    | _records("EOBNRv2HM", **_IN_TIME, **_AT_START, spinning_bodies=0, highest_m=5)
    | _records("SEOBNRv1 SEOBNRv2 SEOBNRv2_opt SEOBNRv4 SEOBNRv4_opt IMRPhenomT", **_IN_TIME)
    | _records("SEOBNRv2T SEOBNRv4T TEOBResumS", **_IN_TIME, **_TIDAL)
    | _records("SEOBNRv4HM SEOBNRv4HM_PA pSEOBNRv4HM_PA", **_IN_TIME, **_AT_START, highest_m=5)
    | _records("SEOBNRv3 SEOBNRv3_pert", **_IN_TIME, **_AT_START, **_PRECESSING, least_rate_hz=16384)
    | _records("SEOBNRv3_opt SEOBNRv3_opt_rk4", **_IN_TIME, **_AT_START, **_PRECESSING, least_rate_hz=16384)
    | _records("SEOBNRv4P", **_IN_TIME, **_AT_START, **_PRECESSING)
    | _records("SEOBNRv4PHM", **_IN_TIME, **_AT_START, **_PRECESSING, highest_m=5)
    | _records("IMRPhenomA", spinning_bodies=0)
    | _records("IMRPhenomB IMRPhenomC IMRPhenomXAS")
    | _records("IMRPhenomD_NRTidal IMRPhenomD_NRTidalv2", **_TIDAL)
    | _records("IMRPhenomXAS_NRTidalv2 IMRPhenomXAS_NRTidalv3", **_TIDAL)
    | _records("IMRPhenomNSBH", extra_parameters=TIDES[1:])
    | _records("IMRPhenomHM", **_MODES_TO_4)
    | _records("IMRPhenomXHM", **_MODES_TO_4, separate_modes=FIVE_MODES)
    | _records("IMRPhenomP", **_PRECESSING)
    | _records("IMRPhenomPv3", **_TWO_SPIN)
    | _records("IMRPhenomXP", **_TWO_SPIN, separate_modes=DOMINANT_MODE)
    | _records("IMRPhenomPv2_NRTidal IMRPhenomPv2_NRTidalv2", **_PRECESSING, **_TIDAL)
    | _records("IMRPhenomXP_NRTidalv2 IMRPhenomXP_NRTidalv3", **_TWO_SPIN, **_TIDAL)
    | _records("IMRPhenomPv3HM", **_TWO_SPIN, **_MODES_TO_4)
    | _records("IMRPhenomXPHM", **_TWO_SPIN, **_MODES_TO_4, separate_modes=FIVE_MODES)
    | _records("IMRPhenomXO4a IMRPhenomXPNR", **_TWO_SPIN, **_MODES_TO_4, needs_even_grid=True)
    | _records("IMRPhenomTP", **_IN_TIME, **_PRECESSING)
    | _records("IMRPhenomTHM", **_IN_TIME, higher_modes=True, highest_m=5)
    | _records("IMRPhenomTPHM", **_IN_TIME, **_PRECESSING, higher_modes=True, highest_m=5)
)
# This kernel is no model of LAL's. It serves only as the proxy for the models that have two-spin angles.
TWO_SPIN_PROXY = ModelRecord("the two-spin proxy", **_TWO_SPIN, fast_form="two_spin")

_CRASHES = "it crashes LAL on ordinary binaries"
# Models that LAL offers and skymax does not run, each with the reason that the user is given.
REFUSED = {
    "SpinTaylorT4Fourier": f"{_CRASHES}; use SpinTaylorT4",
    "SpinTaylorT5Fourier": f"{_CRASHES}; use SpinTaylorT5",
    "PhenSpinTaylor": f"{_CRASHES}; use SpinTaylorT4",
    "PhenSpinTaylorRD": f"{_CRASHES}; use IMRPhenomXP",
    "EccentricTD": "LAL hangs on a circular orbit; use EccentricFD",
    "HGimri": "its waveform changes with the sample rate, and LAL fails at many rates",
}
RETIRED = {"SpinTaylorT2": "LAL no longer runs it; use its successor, SpinTaylorT5"}
# PyCBC's own name for TaylorF2.
ALIASES = {"SPAtmplt": "TaylorF2"}


def guessed(asked: ModelRecord) -> ModelRecord:
    """Complete the record of a model that is not in `KNOWN`, by guessing from its name.

    `asked` holds what LAL reports of the model. LAL cannot be asked about higher modes or tides.
    """
    name = asked.name
    has_modes = "HM" in name or "Sur" in name or asked.holds_at_start
    return replace(
        asked,
        higher_modes=has_modes,
        highest_m=5 if has_modes else 2,
        post_newtonian="Taylor" in name,
        extra_parameters=TIDES if any(tag in name for tag in ("Tid", "v4T", "TEOB")) else (),
    )


def proxy_of(record: ModelRecord) -> str:
    """Return the name of a model's proxy: the fast, vectorised model that is most like it.

    A proxy only says where to look for a good match. The match itself is made with the real model.
    """
    if record.has_two_spin_angles:
        return TWO_SPIN_PROXY.name
    if record.post_newtonian:
        return "SpinTaylorF2" if record.precesses else "TaylorF2"
    return "IMRPhenomPv2" if record.precesses else "IMRPhenomD"
