"""The step that gives the candidates their false-alarm rates, and writes a search's results."""

import logging
from collections import defaultdict
from typing import Any

import numpy as np

from skymax.formats.search_files import read_facts, read_tables
from skymax.physics.parameters import Array
from skymax.ranking.events import RankedEvents
from skymax.ranking.registry import ranking_statistic
from skymax.report.search_result import Findings, SearchResult, candidate_rows
from skymax.search.candidate import Candidate
from skymax.sensitivity.campaign import Campaign
from skymax.significance.removal import Significance
from skymax.stages.search.job import Search
from skymax.stages.search.noise import Noise
from skymax.stages.search.plan import Plan
from skymax.strain.chunks import CHUNK_S
from skymax.strain.segments import by_detector_set, merged, shared

# A template can peak this long (s) outside the seconds that an injection mask marks.
_INJECTION_MARGIN_S = 0.1
_SHOWN = 5  # candidates with pictures
_log = logging.getLogger(__name__)


def gather(search: Search, is_written: bool = True) -> SearchResult:
    plan, noise, parts, rings = search.plan, Noise.read(search), [], []
    for numbers in plan.numbers("events"):
        path = search.made("events", *numbers)
        parts.append(read_tables(path, "search events", RankedEvents, ["events"])["events"])
        rings += read_facts(path, "search events")["rings"]
    events, (seconds, slides) = RankedEvents.join(parts), np.transpose(rings)
    candidates = events.candidates(search.config.background.cluster_window)
    times = float(seconds.sum()), float(seconds @ (slides - 1))
    significance = Significance.of(
        candidates, events[events.weight > 0], *times, ranking_statistic(search.config.data.ranking).is_snr
    )
    injected = _injection_labels(candidates.times, search.detectors, noise)
    rows = candidate_rows(candidates, significance, injected, search.templates, search.detectors)
    result = SearchResult(rows, *times, len(search.templates))
    for label in dict.fromkeys(filter(None, injected)):
        _log.warning(
            "candidates in a hardware injection (%s) are labelled so: %d, the best at GPS %.3f",
            label, injected.count(label), rows[injected.index(label)]["gps_time"],
        )  # fmt: skip
    campaigns = [
        read_tables(search.made("injections", *numbers), "campaign", Campaign, ["signals"])["signals"]
        for numbers in plan.numbers("injections")
    ]
    campaign = Campaign.join(campaigns) if campaigns else None
    result.sensitivity.extend(campaign.sensitivity(significance.background) if campaign else [])
    if is_written:
        # Matplotlib takes half a second to load.
        from skymax.report.search_report import write_search

        states = by_detector_set(noise.segments)
        segments = merged(np.concatenate(list(states.values())))
        best = [load_candidate(search, candidates[n]) for n in range(min(_SHOWN, len(rows)))]
        detectors = {
            name: facts | {"removed": _all_removed(plan, name, facts["removed"])}
            for name, facts in noise.facts["detectors"].items()
        }
        data = (states, segments, int(slides.max()), detectors, noise.bands)
        has_modes = any(model.record.higher_modes for model in search.templates.models)
        findings = Findings(result, significance, campaign, *data, best, has_modes)
        write_search(plan.folder, findings, search.provenance("results"))
    return result


def _all_removed(plan: Plan, detector: str, seen: list[list[Any]]) -> list[list[Any]]:
    """Rows of start, end and cause, with the pieces of a span joined.

    seen: the rows of the data step
    """
    by_cause = defaultdict[str, list[Any]](list)
    for start, end, cause in seen:
        by_cause[cause].append([start, end])
    # The data step passes over cells that the user's lists remove whole, so those causes come from the plan.
    for cause, segments in plan.removed[detector].items():
        by_cause[cause] = shared([segments, plan.strain[detector].segments]).tolist()
    return sorted(
        [*span, cause] for cause, segments in by_cause.items() for span in merged(segments).tolist()
    )


def _injection_labels(times: Array, detectors: tuple[str, ...], noise: Noise) -> list[str]:
    """For each candidate, the hardware injections that it lies in, as DETECTOR:KIND words, or else ""."""
    labels: list[dict[str, None]] = [{} for _ in times]
    for detector, own in zip(detectors, times.T, strict=True):
        for start, end, kind in noise.facts["detectors"][detector]["injections"]:
            for row in np.flatnonzero(
                (own > start - _INJECTION_MARGIN_S) & (own < end + _INJECTION_MARGIN_S)
            ):
                labels[row][f"{detector}:{kind}"] = None
    return [" ".join(own) for own in labels]


def load_candidate(search: Search, event: RankedEvents) -> Candidate:
    """The one `event`, with its template and the data around it."""
    near = {int(time // CHUNK_S) for time in event.time[0] + np.array([-1, 1])}
    data = search.read_chunks(near & set(search.plan.chunks))
    times = {
        name: time for name, time in zip(search.detectors, event.times[0], strict=True) if np.isfinite(time)
    }
    strain = {name: data[name].at(time) for name, time in times.items()}
    return Candidate(event, search.templates[event.template], times, strain)
