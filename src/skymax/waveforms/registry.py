"""What each waveform model is. No other module tests a model's name.

The table holds the models of LALSuite 8 that run without data files, and `scripts/check_models.py`
holds each line to LAL. Any other name is described by asking LAL, and tried in a child process.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skymax.physics.parameters import ECCENTRICITY, IN_PLANE_SPINS, SPINS, TIDES, Array, swap_bodies


@dataclass(frozen=True)
class ModelRecord:
    """A model's conventions. The defaults are those of an aligned, dominant-mode, frequency-domain model."""

    name: str
    precesses: bool = False
    spinning_bodies: int = 2
    # Modes besides (2, ±2), in the frame that follows the orbit, make the orbital phase matter.
    higher_modes: bool = False
    highest_m: int = 2
    time_domain: bool = False
    # LAL gives other values at chosen frequencies than on an even grid.
    needs_even_grid: bool = False
    # Post-Newtonian inspirals take a spin order, and are cut at the last stable orbit.
    post_newtonian: bool = False
    # LAL ignores f_ref, and takes the spins, phase or eccentricity where the waveform starts.
    holds_at_start: bool = False
    # The observer is at azimuth π about L, not at π/2 - coa_phase. LAL then needs its sideband option.
    sideband_frame: bool = False
    extra_parameters: tuple[str, ...] = ()
    # The kernel that makes the model, if there is one: see `vectorised.batch`.
    fast_form: str = ""
    # Its precession follows the multiple-scale analysis of two spins.
    has_two_spin_angles: bool = False
    # Below this sample rate its merger has not converged.
    least_rate_hz: int = 0

    @property
    def unused_parameters(self) -> list[str]:
        """The fields of a binary that change nothing in this model."""
        spins = [s for s in SPINS[: 3 * self.spinning_bodies] if self.precesses or s not in IN_PLANE_SPINS]
        return [
            name for name in (*SPINS, *TIDES, *ECCENTRICITY) if name not in (*spins, *self.extra_parameters)
        ]

    def in_own_order(self, binaries: Array) -> Array:
        """Heavier-first rows, with the bodies in the order in which LAL must get them.

        A swap moves the orbital phase by half a turn in some higher-mode models and not in others, so
        those get each row as it was written. A model of one spinning body wants that body first.
        """
        if self.spinning_bodies == 1:
            first, second = (np.any([binaries[s] for s in body], axis=0) for body in (SPINS[:3], SPINS[3:]))
            return swap_bodies(binaries, ~first & second)
        return swap_bodies(binaries, (binaries["swapped"] != 0) & self.higher_modes)


def _records(names: str, **traits: Any) -> dict[str, ModelRecord]:
    return {name: ModelRecord(name, **traits) for name in names.split()}


_PRECESSING: dict[str, Any] = {"precesses": True}
_TWO_SPIN: dict[str, Any] = {"precesses": True, "has_two_spin_angles": True}
_TIDAL: dict[str, Any] = {"extra_parameters": TIDES}
_TAYLOR: dict[str, Any] = {"post_newtonian": True}
_SLOW: dict[str, Any] = {"time_domain": True}
_STARTED: dict[str, Any] = {"higher_modes": True, "holds_at_start": True}
_TO_FOUR: dict[str, Any] = {"higher_modes": True, "highest_m": 4}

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
    | _records("TaylorEt", **_TAYLOR, **_SLOW, spinning_bodies=0)
    | _records("TaylorT1 TaylorT2 TaylorT3 TaylorT4", **_TAYLOR, **_SLOW, **_TIDAL, spinning_bodies=0)
    | _records("SpinTaylorT1 SpinTaylorT4 SpinTaylorT5", **_TAYLOR, **_SLOW, **_TIDAL, **_PRECESSING)
    | _records("EccentricFD", **_STARTED, spinning_bodies=0, extra_parameters=ECCENTRICITY)
    | _records("EOBNRv2", **_SLOW, spinning_bodies=0)
    | _records("EOBNRv2HM", **_SLOW, **_STARTED, spinning_bodies=0, highest_m=5)
    | _records("SEOBNRv1 SEOBNRv2 SEOBNRv2_opt SEOBNRv4 SEOBNRv4_opt IMRPhenomT", **_SLOW)
    | _records("SEOBNRv2T SEOBNRv4T TEOBResumS", **_SLOW, **_TIDAL)
    | _records("SEOBNRv4HM SEOBNRv4HM_PA pSEOBNRv4HM_PA", **_SLOW, **_STARTED, highest_m=5)
    | _records(
        "SEOBNRv3 SEOBNRv3_pert SEOBNRv3_opt SEOBNRv3_opt_rk4",
        **_SLOW,
        **_STARTED,
        **_PRECESSING,
        least_rate_hz=16384,
    )
    | _records("SEOBNRv4P", **_SLOW, **_STARTED, **_PRECESSING)
    | _records("SEOBNRv4PHM", **_SLOW, **_STARTED, **_PRECESSING, highest_m=5)
    | _records("IMRPhenomA", spinning_bodies=0)
    | _records("IMRPhenomB IMRPhenomC IMRPhenomXAS")
    | _records("IMRPhenomD_NRTidal IMRPhenomD_NRTidalv2", **_TIDAL)
    | _records("IMRPhenomXAS_NRTidalv2 IMRPhenomXAS_NRTidalv3", **_TIDAL)
    | _records("IMRPhenomNSBH", extra_parameters=TIDES[1:])
    | _records("IMRPhenomHM IMRPhenomXHM", **_TO_FOUR)
    | _records("IMRPhenomP", **_PRECESSING)
    | _records("IMRPhenomPv3 IMRPhenomXP", **_TWO_SPIN)
    | _records("IMRPhenomPv2_NRTidal IMRPhenomPv2_NRTidalv2", **_PRECESSING, **_TIDAL)
    | _records("IMRPhenomXP_NRTidalv2 IMRPhenomXP_NRTidalv3", **_TWO_SPIN, **_TIDAL)
    | _records("IMRPhenomPv3HM IMRPhenomXPHM", **_TWO_SPIN, **_TO_FOUR)
    | _records("IMRPhenomXO4a IMRPhenomXPNR", **_TWO_SPIN, **_TO_FOUR, needs_even_grid=True)
    | _records("IMRPhenomTP", **_SLOW, **_PRECESSING)
    | _records("IMRPhenomTHM", **_SLOW, higher_modes=True, highest_m=5)
    | _records("IMRPhenomTPHM", **_SLOW, **_PRECESSING, higher_modes=True, highest_m=5)
)
# A kernel that is no model of LAL's, and only guides those that it resembles.
TWO_SPIN_PROXY = ModelRecord("the two-spin guide", **_TWO_SPIN, fast_form="two_spin")

_CRASHES = "it crashes LAL on ordinary binaries"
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
    """Complete what LAL says of a model outside the table. LAL has no query for modes or tides."""
    name = asked.name
    has_modes = "HM" in name or "Sur" in name or asked.holds_at_start
    return replace(
        asked,
        higher_modes=has_modes,
        highest_m=5 if has_modes else 2,
        post_newtonian="Taylor" in name,
        extra_parameters=TIDES if any(part in name for part in ("Tid", "v4T", "TEOB")) else (),
    )


def proxy_of(record: ModelRecord) -> str:
    """The model with a kernel that is most like this one."""
    if record.has_two_spin_angles:
        return TWO_SPIN_PROXY.name
    if record.post_newtonian:
        return "SpinTaylorF2" if record.precesses else "TaylorF2"
    return "IMRPhenomPv2" if record.precesses else "IMRPhenomD"
