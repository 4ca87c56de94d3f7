"""What a search found, as plain rows."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from skymax.coincidence.candidates import Candidates
from skymax.formats.documents import plain
from skymax.physics.parameters import SPINS, chirp_mass
from skymax.waveforms.templates import Templates

Row = dict[str, Any]
_PARAMETERS = ("mass1", "mass2", *SPINS, "inclination", "f_ref")
_SINGLES = ("end_time", "snr", "reduced_chisq")


@dataclass(frozen=True, repr=False)
class SearchResult:
    """`candidates` are the rows of candidates.csv, best first. The times are in seconds."""

    candidates: list[Row]
    live_time: float
    background_time: float
    templates: int

    def __repr__(self) -> str:
        if not self.candidates:
            return "no candidates"
        best = self.candidates[0]
        return (
            f"best of {len(self.candidates)} candidates: GPS {best['gps_time']:.3f}, network SNR "
            f"{best['network_snr']:.1f}" + (", a hardware injection" if best["hardware_injection"] else "")
        )


def columns(detectors: Iterable[str]) -> list[str]:
    return [
        "gps_time",
        "network_snr",
        "ranking",
        "far_per_year",
        "far_kind",
        "template_id",
        "approximant",
        "chirp_mass",
        *_PARAMETERS,
        *(f"{detector}_{name}" for detector in detectors for name in _SINGLES),
        "hardware_injection",
    ]


def candidate_rows(candidates: Candidates, injected: list[str], templates: Templates) -> list[Row]:
    events, best = candidates.events, templates[candidates.template_id]
    table = [
        events.time,
        candidates.network_snr,
        events.ranking,
        candidates.far,
        candidates.far_kind,
        candidates.template_id,
        [best.models[index].name for index in best.model_index],
        chirp_mass(best.binaries),
        *(best.binaries[name] for name in _PARAMETERS),
        *(getattr(events.of(detector), name) for detector in events.triggers for name in _SINGLES),
        injected,
    ]
    names = columns(events.triggers)
    return [dict(zip(names, values, strict=True)) for values in zip(*plain(table), strict=True)]
