"""A search's last step, which gives the candidates their false-alarm rates, and writes the results."""

import logging
from collections import defaultdict
from typing import Any

import numpy as np

from skymax.candidates.candidate import Candidate
from skymax.formats.search_files import read_facts, read_tables
from skymax.physics.parameters import Array
from skymax.ranking.events import RankedEvents
from skymax.ranking.registry import ranking_statistic
from skymax.report.search_result import Findings, SearchResult, candidate_rows
from skymax.sensitivity.campaign import Campaign
from skymax.significance.removal import Significance
from skymax.stages.search.job import Search
from skymax.stages.search.noise import Noise
from skymax.stages.search.plan import Plan
from skymax.strain.chunks import CHUNK_S
from skymax.strain.segments import by_detector_set, merged, shared

# A template can peak this long (s) outside the seconds that an injection mask marks.
_INJECTION_MARGIN_S = 0.1
_CANDIDATES_PICTURED = 5  # in the report
_log = logging.getLogger(__name__)


def gather(search: Search, is_written: bool = True) -> SearchResult:
    """Join the jobs' events and signals into the search's result. If `is_written`, write its files too."""
    plan, noise, by_job, groups = search.plan, Noise.read(search), [], []
    for numbers in plan.numbers("events"):
        path = search.finished_file("events", *numbers)
        by_job.append(read_tables(path, "search events", RankedEvents, ["events"])["events"])
        groups += read_facts(path, "search events")["rings"]
    events, (seconds, slides) = RankedEvents.join(by_job), np.transpose(groups)  # of each slide group
    candidates = events.candidates(search.config.background.cluster_window)
    # One of each group's slides is the unshifted data, which are no background.
    live_time, background_time = float(seconds.sum()), float(seconds @ (slides - 1))
    is_snr = ranking_statistic(search.config.data.ranking).is_snr
    # The events with a weight are those from the slides.
    significance = Significance.of(candidates, events[events.weight > 0], live_time, background_time, is_snr)
    injected = _injection_labels(candidates.times, search.detectors, noise)
    rows = candidate_rows(candidates, significance, injected, search.templates, search.detectors)
    result = SearchResult(rows, live_time, background_time, len(search.templates))
    for label in dict.fromkeys(filter(None, injected)):
        _log.warning(
            "candidates in a hardware injection (%s) are labelled so: %d, the best at GPS %.3f",
            label, injected.count(label), rows[injected.index(label)]["gps_time"],
        )  # fmt: skip
    paths = (search.finished_file("injections", *numbers) for numbers in plan.numbers("injections"))
    campaigns = [read_tables(path, "campaign", Campaign, ["signals"])["signals"] for path in paths]
    campaign = Campaign.join(campaigns) if campaigns else None
    result.sensitivity.extend(campaign.sensitivity(significance.background) if campaign else [])
    if is_written:
        # Matplotlib takes half a second to load.
        from skymax.report.search_report import write_search

        detector_sets = by_detector_set(noise.segments)
        segments = merged(np.concatenate(list(detector_sets.values())))
        best = [load_candidate(search, candidates[n]) for n in range(min(_CANDIDATES_PICTURED, len(rows)))]
        detectors = {
            name: facts | {"removed": _all_removed(plan, name, facts["removed"])}
            for name, facts in noise.facts["detectors"].items()
        }
        data = (detector_sets, segments, int(slides.max()), detectors, noise.bands)
        has_modes = any(model.record.higher_modes for model in search.templates.models)
        findings = Findings(result, significance, campaign, *data, best, has_modes)
        write_search(plan.folder, findings, search.provenance("results"))
    return result


def _all_removed(plan: Plan, detector: str, from_data_step: list[list[Any]]) -> list[list[Any]]:
    """All the time left out of one detector, as rows of GPS start, GPS end and cause, in order of time.

    from_data_step: such rows, but cut at the chunks' edges. They are joined again here.
    """
    by_cause = defaultdict[str, list[Any]](list)
    for start, end, cause in from_data_step:
        by_cause[cause].append([start, end])
    # The data step passes over chunks that the user's lists remove whole, so those causes come from the plan.
    for cause, segments in plan.removed[detector].items():
        by_cause[cause] = shared([segments, plan.strain[detector].segments]).tolist()
    return sorted([*times, cause] for cause in by_cause for times in merged(by_cause[cause]).tolist())


def _injection_labels(times: Array, detectors: tuple[str, ...], noise: Noise) -> list[str]:
    """For each candidate, name the hardware injections that it lies in, as DETECTOR:KIND words, or give "".

    times: (candidate, detector), GPS times
    """
    labels: list[dict[str, None]] = [{} for _ in times]  # dictionaries serve as ordered sets
    for detector, gps in zip(detectors, times.T, strict=True):
        for start, end, kind in noise.facts["detectors"][detector]["injections"]:
            is_inside = (gps > start - _INJECTION_MARGIN_S) & (gps < end + _INJECTION_MARGIN_S)
            for row in np.flatnonzero(is_inside):
                labels[row][f"{detector}:{kind}"] = None
    return [" ".join(words) for words in labels]


def load_candidate(search: Search, event: RankedEvents) -> Candidate:
    """Gather what is needed to picture one `event`: its template, and the whitened data around it."""
    # Within a second of a chunk's edge, the event's time in another detector may lie in the next chunk.
    near = {int(time // CHUNK_S) for time in event.time[0] + np.array([-1, 1])}
    data = search.read_chunks(near & set(search.plan.chunks))
    times = {name: t for name, t in zip(search.detectors, event.times[0], strict=True) if np.isfinite(t)}
    strain = {name: data[name].at(time) for name, time in times.items()}
    return Candidate(event, search.templates[event.template], times, strain)
