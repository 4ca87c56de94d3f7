"""What a search found, as plain rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skymax.formats.documents import plain
from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import SPINS, Array, chirp_mass
from skymax.ranking.events import RankedEvents
from skymax.search.candidate import Candidate
from skymax.sensitivity.campaign import Campaign
from skymax.significance.removal import Significance
from skymax.waveforms.templates import Templates

Row = dict[str, Any]
_PARAMETERS = ("mass1", "mass2", *SPINS, "inclination", "f_ref")
_SINGLES = {"end_time": "times", "snr": "snr", "reduced_chisq": "reduced_chisq"}


@dataclass(frozen=True, repr=False)
class SearchResult:
    """`candidates` are the rows of candidates.csv, best first, and `sensitivity` those of sensitivity.csv.

    The times are in seconds.
    """

    candidates: list[Row]
    live_time: float
    background_time: float
    templates: int
    sensitivity: list[Row] = field(default_factory=list)

    def __repr__(self) -> str:
        if not self.candidates:
            return "no candidates"
        best = self.candidates[0]
        return (
            f"best of {len(self.candidates)} candidates: GPS {best['gps_time']:.3f}, network SNR "
            f"{best['network_snr']:.1f}" + (", a hardware injection" if best["hardware_injection"] else "")
        )


@dataclass(frozen=True, eq=False)
class Findings:
    """All that a search's report shows.

    states: the spans in which just these detectors were live; `segments` are them all
    slides: of the ring that has the most
    detectors: each one's blocks, removed spans and counts of singles
    bands: each one's usual noise
    best: the candidates that get pictures
    has_higher_modes: whether some of the templates do
    """

    result: SearchResult
    significance: Significance
    campaign: Campaign | None
    states: dict[tuple[str, ...], Array]
    segments: Array
    slides: int
    detectors: dict[str, Any]
    bands: dict[str, NoiseBand]
    best: list[Candidate]
    has_higher_modes: bool = False


def columns(detectors: Sequence[str]) -> list[str]:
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
        "far_with_signals_per_year",
        "confident",
        "log_bayes",
        *(f"{detector}_penalty" for detector in detectors),
        "far_error_per_year",
    ]


def candidate_rows(
    events: RankedEvents,
    significance: Significance,
    injected: list[str],
    templates: Templates,
    detectors: Sequence[str],
) -> list[Row]:
    best = templates[events.template]
    table = [
        events.time,
        np.linalg.norm(np.nan_to_num(events.snr), axis=1),
        events.ranking,
        significance.far,
        np.where(significance.is_counted, "counted", "upper bound"),
        events.template,
        [best.models[index].name for index in best.model_index],
        chirp_mass(best.binaries),
        *(best.binaries[name] for name in _PARAMETERS),
        *(getattr(events, name)[:, d] for d in range(len(detectors)) for name in _SINGLES.values()),
        injected,
        significance.far_with_signals,
        significance.is_confident.astype(int),
        events.log_bayes,
        *events.penalty.T,
        significance.far_error,
    ]
    names = columns(detectors)
    return [dict(zip(names, values, strict=True)) for values in zip(*plain(table), strict=True)]
