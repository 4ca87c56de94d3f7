"""What a search of recorded strain found, as plain rows and records.

This is apart from `search_report` so that a search which writes no report need not load matplotlib.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skymax.candidates.candidate import Candidate
from skymax.formats.documents import plain
from skymax.formats.known_events import known_event
from skymax.physics.gps_time import event_name, utc
from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import SPINS, Array, chirp_mass
from skymax.ranking.events import SOURCE_PARAMETERS, SOURCE_QUANTILES
from skymax.sensitivity.campaign import Campaign
from skymax.significance.assessment import Assessment
from skymax.significance.removal import Significance
from skymax.waveforms.templates import Templates

Row = dict[str, Any]
_PARAMETERS = ("mass1", "mass2", *SPINS, "inclination", "f_ref")
# The columns that each detector has, and the fields of `RankedEvents` that fill them.
_SINGLES = {"end_time": "times", "snr": "snr", "reduced_chisq": "reduced_chisq"}
LIKELY = 0.5  # a candidate with a higher p_astro is a good one


@dataclass(frozen=True, repr=False)
class SearchResult:
    """What `skymax.search` returns. Printing it names the best candidate.

    candidates: the rows of candidates.csv, best first
    live_time: the seconds of data that were searched
    background_time: the seconds of background: those of the time slides, and of detectors that were alone
    templates: the size of the bank
    sensitivity: the rows of sensitivity.csv, if signals were injected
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
        notes = [best["known_event"], "a hardware injection" * bool(best["hardware_injection"])]
        where = f"GPS {best['gps_time']:.3f}, network SNR {best['network_snr']:.1f}"
        return ", ".join(filter(None, [f"best of {len(self.candidates)} candidates: {where}", *notes]))


@dataclass(frozen=True, eq=False)
class Findings:
    """All that a search's report shows.

    significance: the candidates' false-alarm rates, and the background that they come from
    loud_signals: how many p_astro expects, as in `SignalOdds`
    campaign: the injected signals and how they ranked, if there were any
    states: for each set of detectors, the segments in which just those were live
    slides: the number of time slides in the slide group that has the most
    detectors: for each one, its live segments ("spans"), its chunks with their ranges ("blocks"), and its
        "removed" times as rows of start, end and cause; see `stages/search/noise.py`
    bands: each detector's typical noise, which is that of its chunk with the median range
    best: the candidates that get pictures
    edge_notes: a sentence for each good candidate whose template is at the bank's edge
    has_higher_modes: whether some of the templates have higher modes
    """

    result: SearchResult
    significance: Significance
    loud_signals: Array
    campaign: Campaign | None
    states: dict[tuple[str, ...], Array]
    slides: int
    detectors: dict[str, Any]
    bands: dict[str, NoiseBand]
    best: list[Candidate]
    edge_notes: list[str]
    has_higher_modes: bool = False


def columns(detectors: Sequence[str]) -> list[str]:
    """The headings of candidates.csv. `candidate_rows` lists its values in the same order."""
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
        "p_astro",
        "name",
        "utc",
        "detectors",
        "known_event",
        *(name + end for name in SOURCE_PARAMETERS for end in ("", "_low", "_high")),
    ]


def candidate_rows(
    assessment: Assessment,
    injected: list[str],
    templates: Templates,
    detectors: Sequence[str],
) -> list[Row]:
    """The rows of candidates.csv, in plain Python types, one for each candidate.

    injected: for each one, the hardware injections that it lies in, or ""
    templates: the whole bank, which the candidates' `template` indexes
    """
    events, significance = assessment.candidates, assessment.significance
    times, best = events.time.tolist(), templates[events.template]
    size = len(SOURCE_PARAMETERS) * len(SOURCE_QUANTILES)
    table = [
        times,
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
        assessment.odds.p_astro,
        list(map(event_name, times)),
        [utc(time).isoformat(timespec="milliseconds") for time in times],
        [" ".join(itertools.compress(detectors, is_live)) for is_live in np.isfinite(events.times)],
        list(map(known_event, times)),
        *np.vectorize(lambda value: float(f"{value:.4g}"), otypes=[float])(events.source)
        .reshape(len(times), size)
        .T,
    ]
    names = columns(detectors)
    return [dict(zip(names, values, strict=True)) for values in zip(*plain(table), strict=True)]
