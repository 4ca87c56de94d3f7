"""Writes the results of a search of recorded strain: report.html, search.json and the CSV files.

`stages/search/results.py` calls `write_search`. A `row` here is one row of candidates.csv.
"""

from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from skymax.formats.provenance import Provenance
from skymax.formats.search_folder import FIGURES, replacing_results
from skymax.physics.network import Network
from skymax.ranking.registry import ranking_statistic
from skymax.report import credit
from skymax.report import search_figures as figures
from skymax.report.page import Chapter, Exhibit, Row, write_csv, write_page
from skymax.report.search_catalogue import by_detector, catalogue_chapters, rate_text
from skymax.report.search_result import LIKELY, Findings, columns
from skymax.report.sky_maps import can_map, sky_map
from skymax.sensitivity.campaign import Campaign
from skymax.sensitivity.losses import Loss
from skymax.significance.p_astro import LOUD_SNR
from skymax.strain.segments import merged, seconds_in

_BACKGROUND_COLUMNS = ["ranking", "far_per_year", "far_with_signals_per_year", "far_error_per_year"]
_MAPPED, _LOSSES_SHOWN = 3, 50  # the most sky maps, and the most missed signals that the page lists
_ROWS_PER_E_FOLD = 500  # background.csv keeps at most this many rows for each factor of e in the rate
# The headings in injections.csv of the first fields of `Campaign`, in their order.
_CAMPAIGN_COLUMNS = ["gps_time", "chirp_mass", "distance_mpc", "optimal_snr", "ranking", "volume_gpc3"]


def _ranking_terms(row: Row) -> Row:
    """The terms of a candidate's ranking, as a row of a table. ln B is split into ρ²/2 and the remainder."""
    first, *others = row["detectors"].split()
    delays = (f"{name} {1e3 * (row[f'{name}_end_time'] - row[f'{first}_end_time']):+.1f}" for name in others)
    terms = {
        "name": row["name"],
        "ranking": f"{row['ranking']:.2f}",
        "template's m₁, m₂ (M☉)": f"{row['mass1']:.1f}, {row['mass2']:.1f}",
        "χ₁z, χ₂z": f"{row['spin1z']:.2f}, {row['spin2z']:.2f}",
        "delay (ms)": ", ".join(delays) or None,
        "reduced χ²": by_detector(row, "reduced_chisq", 2),
    }
    if row["log_bayes"] is None:  # only a ranking by the Bayes factor B has the other terms
        return terms
    half_power = row["network_snr"] ** 2 / 2
    return terms | {
        "ρ²/2": f"{half_power:.1f}",
        "prior and coherence": f"{row['log_bayes'] - half_power:.1f}",
        "ln B": f"{row['log_bayes']:.1f}",
        "penalty": by_detector(row, "penalty", 1),
    }


def _best_chapter(findings: Findings) -> Chapter:
    """Pictures of the best candidates. The good ones that two detectors saw get sky maps, if that can be."""
    rows = findings.result.candidates[: len(findings.best)]
    exhibits, maps = (
        [Exhibit("parts", "The terms of these candidates' rankings.", [*map(_ranking_terms, rows)])],
        0,
    )
    for number, (row, candidate) in enumerate(zip(rows, findings.best, strict=True), 1):
        caption = (
            f"Candidate {number}, {row['name']}: the whitened energy, the best template's SNR, and that "
            "template over the whitened data, in standard deviations."
        )
        exhibits.append(Exhibit(f"candidate-{number}", caption, [], figures.candidate_figure(candidate, row)))
        is_good = (row["confident"] or row["p_astro"] > LIKELY) and len(candidate.times) > 1
        if is_good and maps < _MAPPED and can_map() and (mapped := sky_map(candidate, number)):
            exhibits, maps = [*exhibits, mapped], maps + 1
    text = "A template's masses are redshifted, and are not a measurement of the source's."
    return Chapter("The best candidates", text, exhibits)


def _data_table(findings: Findings) -> Exhibit:
    """A table of each detector's live time, and of the time that was left out for each cause."""
    rows = []
    causes = sorted({cause for facts in findings.detectors.values() for _, _, cause in facts["removed"]})
    for detector, facts in findings.detectors.items():
        counts, seconds = Counter[str](), defaultdict[str, float](float)
        for start, end, cause in facts["removed"]:
            counts[cause] += 1
            seconds[cause] = seconds[cause] + end - start
        row = {"detector": detector, "live (s)": round(seconds_in(np.reshape(facts["spans"], (-1, 2))))}
        for cause in causes:
            row[cause] = f"{counts[cause]:,}, of {seconds[cause]:,.1f} s" if counts[cause] else None
        rows.append(row)
    caption = (
        "The time left out or cleaned, by cause: how many intervals, and how long. vetoed.csv lists them."
    )
    return Exhibit("data", caption, rows)


def _data_chapter(findings: Findings) -> Chapter:
    sentences = []
    for members, segments in findings.states.items():
        how = "were live together" if len(members) > 1 else "was live alone"
        if seconds := round(seconds_in(segments)):
            sentences.append(f"{Network(members)} {how} for {seconds:,} s.")
    for detector, band in findings.bands.items():
        sentences.append(f"{detector} was searched from {band.f_lower:.0f} to {band.f_upper:.0f} Hz.")
    return Chapter("Data", " ".join(sentences), [figures.noise(findings), _data_table(findings)])


def _sensitivity_chapter(findings: Findings, campaign: Campaign) -> Chapter:
    rows = [
        {
            "false alarms a year": rate_text(row["far_per_year"]),
            "signals found": row["found"],
            "volume (Gpc³)": f"{row['volume_gpc3']:.3g} ± {row['volume_error_gpc3']:.2g}",
            "distance (Mpc)": f"{row['distance_mpc']:,.0f} ± {row['distance_error_mpc']:,.0f}",
        }
        for row in findings.result.sensitivity
    ]
    text, exhibits = f"From {len(campaign):,} signals.", [figures.found_and_missed(findings, campaign)]
    if rows:
        text += " The distance is the radius of a sphere of the sensitive volume."
        exhibits.append(
            Exhibit("sensitivity", "The sensitive volume and distance, with standard errors.", rows)
        )
    if outside := int(np.sum(campaign.loss == Loss.NO_DATA)):
        text += f" Of those, {outside:,} lie outside the analysed time."
    lost = [row for row in _injection_rows(findings, campaign) if row["lost_because"] and row["optimal_snr"]]
    shown = [
        {
            "GPS time": f"{row['gps_time']:.3f}",
            "chirp mass (M☉)": f"{row['chirp_mass']:.1f}",
            "optimal SNR": f"{row['optimal_snr']:.1f}",
            "false alarms a year": rate_text(row["far_per_year"])
            if np.isfinite(row["far_per_year"])
            else None,
            "lost because": row["lost_because"],
        }
        for row in sorted(lost, key=lambda row: -row["optimal_snr"])[:_LOSSES_SHOWN]
    ]
    caption = (
        f"{len(lost):,} signals with an SNR of {LOUD_SNR:g} or more were missed. injections.csv has them all."
    )
    return Chapter("Sensitivity", text, [*exhibits, Exhibit("missed", caption, shown)])


def _injection_rows(findings: Findings, campaign: Campaign) -> list[Row]:
    background, names = findings.significance.background, [*_CAMPAIGN_COLUMNS, "far_per_year", "lost_because"]
    fields = list(vars(campaign).values())[: len(_CAMPAIGN_COLUMNS)]
    table = zip(*fields, campaign.far(background), campaign.lost_because(background), strict=True)
    return [dict(zip(names, row, strict=True)) for row in table]


def _chapters(findings: Findings, settings: dict[str, Any]) -> list[Chapter]:
    ranked_by = ranking_statistic(settings["ranking"]).description
    first, *last = catalogue_chapters(findings, ranked_by, settings.get("signal_rate"))
    best = [_best_chapter(findings)] if findings.best else []
    sensitivity = [_sensitivity_chapter(findings, findings.campaign)] if findings.campaign else []
    return [first, *best, _data_chapter(findings), *sensitivity, *last]


def _background_rows(findings: Findings) -> list[Row]:
    """The rows of background.csv, loudest first, thinned so that they are even in the log of the rate."""
    curve = findings.significance.background
    rate_with_signals = findings.significance.with_signals.at(curve.ranking)[0]
    table = np.column_stack([curve.ranking, curve.rate, rate_with_signals, curve.error])[::-1]
    # The log of the rate (column 1) is cut into equal steps, and the last row in each step is kept.
    rows = np.flatnonzero(np.diff(np.floor(np.log(table[:, 1]) * _ROWS_PER_E_FOLD), append=np.inf))
    return [dict(zip(_BACKGROUND_COLUMNS, row, strict=True)) for row in table[rows]]


def write_search(folder: Path, findings: Findings, provenance: Provenance) -> None:
    """Write all the results into `folder`. They replace an earlier search's results as one set."""
    result = findings.result
    live_times = {" ".join(members): seconds_in(segments) for members, segments in findings.states.items()}
    facts = {
        "live_time_s": result.live_time,
        "background_time_s": result.background_time,
        "spans": merged(np.concatenate(list(findings.states.values()))),
        "live_time_by_detectors_s": live_times,
        "slides": findings.slides,
        "templates": result.templates,
        "bands_hz": {detector: [band.f_lower, band.f_upper] for detector, band in findings.bands.items()},
        "loud_signals": dict(zip(("low", "median", "high"), findings.loud_signals, strict=True)),
        "commit": credit.commit(),
    }
    with replacing_results(folder, provenance, facts) as staging:
        _write_results(staging, findings, provenance)


def _write_results(folder: Path, findings: Findings, provenance: Provenance) -> None:
    result, detectors, campaign = findings.result, list(findings.detectors), findings.campaign
    chapters, title = _chapters(findings, provenance.settings), f"A search of {Network(tuple(detectors))}"
    has_maps = any(exhibit.name.startswith("sky-map") for chapter in chapters for exhibit in chapter.exhibits)
    cited = [credit.P_ASTRO, credit.GWOSC, *[credit.BAYESTAR] * has_maps]
    write_page(
        folder / "report.html", folder / FIGURES, title, chapters, provenance, cited=cited, with_tables=False
    )
    names = ["detector", "start", "end", "cause"]
    removed = [
        dict(zip(names, [detector, *row], strict=True))
        for detector, facts in findings.detectors.items()
        for row in sorted(facts["removed"])
    ]
    write_csv(folder / "vetoed.csv", removed, names)
    write_csv(folder / "background.csv", _background_rows(findings), _BACKGROUND_COLUMNS)
    if campaign:
        write_csv(folder / "injections.csv", _injection_rows(findings, campaign))
    if result.sensitivity:
        write_csv(folder / "sensitivity.csv", result.sensitivity)
    write_csv(folder / "candidates.csv", result.candidates, columns(detectors))
