"""A search's last step, which gives the candidates their false-alarm rates, and writes the results."""

import logging
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from skymax.formats.search_candidates import StoredCandidates
from skymax.formats.search_files import read_facts, read_tables
from skymax.physics.parameters import Array, chirp_mass, mass_ratio
from skymax.ranking.events import RankedEvents
from skymax.ranking.registry import ranking_statistic
from skymax.report.search_result import LIKELY, Findings, Row, SearchResult, candidate_rows
from skymax.sensitivity.campaign import Campaign
from skymax.significance.assessment import Assessment, Exposure
from skymax.stages.search.job import Search
from skymax.stages.search.noise import Noise
from skymax.stages.search.plan import Plan
from skymax.strain.segments import by_detector_set, merged, seconds_in, shared

# A template can peak this long (s) outside the seconds that an injection mask marks.
_INJECTION_MARGIN_S = 0.1
_CANDIDATES_PICTURED = 5  # in the report
# A template is at the bank's edge if it lies within these factors of the bank's extremes. Heavy templates lie
# far apart. In a bank of under `_FEWEST_WITH_EDGES`, all are at an edge.
_LIGHT_EDGE, _HEAVY_EDGE, _UNEQUAL_EDGE, _FEWEST_WITH_EDGES = 1.005, 1.1, 1.05, 100
_log = logging.getLogger(__name__)


def gather(search: Search, is_written: bool = True) -> SearchResult:
    """Join the jobs' events and signals into the search's result. If `is_written`, write its files too."""
    plan, config, noise, by_job, groups = search.plan, search.config, Noise.read(search), [], []
    for numbers in plan.numbers("events"):
        path = search.finished_file("events", *numbers)
        by_job.append(read_tables(path, "search events", RankedEvents, ["events"])["events"])
        groups += read_facts(path, "search events")["rings"]
    seconds, slides = np.reshape(groups, (-1, 2)).T  # of each slide group
    detector_sets = by_detector_set(noise.segments, plan.least_detectors)
    # One of each group's slides is the unshifted data, which are no background.
    exposure = _exposure(noise, detector_sets, float(seconds.sum()), float(seconds @ (slides - 1)))
    options = config.background.cluster_window, ranking_statistic(config.data.ranking).is_snr
    assessment = Assessment.of(RankedEvents.join(by_job), exposure, *options, config.data.signal_rate)
    candidates, background = assessment.candidates, assessment.significance.background
    injected = _injection_labels(candidates.times, search.detectors, noise)
    rows = candidate_rows(assessment, injected, search.templates, search.detectors)
    result = SearchResult(rows, exposure.live_time, exposure.background_time, len(search.templates))
    for label in dict.fromkeys(filter(None, injected)):
        _log.warning(
            "candidates in a hardware injection (%s) are labelled so: %d, the best at GPS %.3f",
            label, injected.count(label), rows[injected.index(label)]["gps_time"],
        )  # fmt: skip
    for note in (edge_notes := _edge_notes(rows, search.templates.binaries)):
        _log.warning("%s", note)
    campaign = _campaign(search, assessment)
    result.sensitivity.extend(campaign.sensitivity(background) if campaign else [])
    if is_written:
        # Matplotlib takes half a second to load.
        from skymax.report.search_report import write_search

        stored = StoredCandidates(
            plan.folder / "work", candidates, search.templates[candidates.template], search.detectors,
            plan.sources,
        )  # fmt: skip
        detectors = {
            name: facts | {"removed": _all_removed(plan, name, facts["removed"])}
            for name, facts in noise.facts["detectors"].items()
        }
        findings = Findings(
            result, assessment.significance, assessment.odds.loud_signals, campaign, detector_sets,
            int(slides.max(initial=1)), detectors, noise.bands,
            [stored.candidate(n) for n in range(min(_CANDIDATES_PICTURED, len(rows)))],
            edge_notes, any(model.fixes_orbital_phase for model in search.templates.models),
        )  # fmt: skip
        write_search(plan.folder, findings, search.provenance("results"))
        stored.write(search.provenance("results"))
    return result


def _exposure(
    noise: Noise, detector_sets: dict[tuple[str, ...], Array], coincident_s: float, slides_s: float
) -> Exposure:
    """Sum up the time of the `detector_sets`. A set's volume goes as the cube of its ranges in quadrature."""
    seconds = {members: seconds_in(segments) for members, segments in detector_sets.items()}
    ranges = {name: band.inspiral_range() for name, band in noise.bands.items()}
    reach = {members: s * sum(ranges[name] ** 2 for name in members) ** 1.5 for members, s in seconds.items()}
    single_share = sum(reach.get((name,), 0.0) for name in ranges) / sum(reach.values())
    alone_s = np.array([seconds.get((name,), 0.0) for name in noise.segments])
    live_s = np.array([seconds_in(segments) for segments in noise.segments.values()])
    network_s = sum(reach.values()) / sum(each**2 for each in ranges.values()) ** 1.5
    return Exposure(coincident_s, slides_s, alone_s, live_s, single_share, network_s)


def _campaign(search: Search, assessment: Assessment) -> Campaign | None:
    """The signals that were added to the data, if any, with their rankings on the candidates' scale."""
    paths = [search.finished_file("injections", *numbers) for numbers in search.plan.numbers("injections")]
    if not paths:
        return None
    signals = Campaign.join(
        [read_tables(path, "campaign", Campaign, ["signals"])["signals"] for path in paths]
    )
    return replace(signals, ranking=assessment.counts.shared_ranking(signals.ranking, signals.lone_detector))


def _edge_notes(rows: list[Row], bank: Array) -> list[str]:
    """A warning for each good candidate whose template lies at the edge of the `bank`'s binaries."""
    masses, ratios, notes = chirp_mass(bank), mass_ratio(bank), []
    for row in rows if len(bank) >= _FEWEST_WITH_EDGES else []:
        edges = {
            "lightest": row["chirp_mass"] < _LIGHT_EDGE * masses.min(),
            "heaviest": row["chirp_mass"] > masses.max() / _HEAVY_EDGE,
            "most unequal": row["mass1"] / row["mass2"] > ratios.max() / _UNEQUAL_EDGE > _UNEQUAL_EDGE,
        }
        if any(edges.values()) and (row["confident"] or row["p_astro"] > LIKELY):
            notes.append(
                f"the template of {row['name']} is among the bank's {max(edges, key=edges.__getitem__)}, so "
                "its source may lie outside the bank; a wider space may find it louder"
            )
    return notes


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
