"""Writes the results of a search of recorded strain: report.html, search.json and the CSV files.

`stages/search/results.py` calls `write_search`. A `row` here is one row of candidates.csv.
"""

from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from skymax.formats.provenance import Provenance
from skymax.formats.search_folder import replacing_results
from skymax.physics.network import Network
from skymax.physics.parameters import YEAR_S
from skymax.ranking.registry import ranking_statistic
from skymax.report import search_figures as figures
from skymax.report.page import Chapter, Exhibit, Row, write_csv, write_page
from skymax.report.search_result import Findings, columns
from skymax.sensitivity.campaign import Campaign
from skymax.significance.removal import CONFIDENT
from skymax.strain.segments import seconds_in

_BACKGROUND_COLUMNS = ["ranking", "far_per_year", "far_with_signals_per_year", "far_error_per_year"]
# The first table has _SHOWN_BELOW_CONFIDENT candidates after the confident ones, and the table that ends the
# page has up to _SHOWN_AT_THE_END more.
_SHOWN_BELOW_CONFIDENT, _SHOWN_AT_THE_END = 10, 500
_ROWS_PER_E_FOLD = 500  # background.csv keeps at most this many rows for each factor of e in the rate
# The headings in injections.csv of the fields of `Campaign`, in their order.
_CAMPAIGN_COLUMNS = ["gps_time", "chirp_mass", "distance_mpc", "optimal_snr", "ranking", "volume_gpc3"]


def _rate_text(far: float, kind: str = "counted", error: float = 0.0) -> str:
    """A false-alarm rate for the page: an upper bound, or a value with its relative error if it has one."""
    number = f"{far:,.0f}" if far > 100 else f"{far:.2g}"
    if kind == "upper bound":
        return f"< {number}"
    return f"{number} ± {error / far:.0%}" if error else number


def _by_detector(row: Row, detectors: list[str], column: str, digits: int) -> str:
    """A candidate's value of `column` in every detector, as one text, with a dash where there is none."""
    values = (row[f"{detector}_{column}"] for detector in detectors)
    return ", ".join("–" if value is None else f"{value:.{digits}f}" for value in values)


def _candidate_row(row: Row, detectors: list[str], any_injected: bool) -> Row:
    """A candidate as the page's tables show it. `any_injected` adds a column for hardware injections."""

    def delay(other: str) -> str:
        times = row[f"{first}_end_time"], row[f"{other}_end_time"]
        return "–" if None in times else f"{1e3 * (times[0] - times[1]):.1f}"

    first, *others = detectors
    return {
        "GPS time": f"{row['gps_time']:.3f}",
        "confident": "★ yes" if row["confident"] else "no",
        "network SNR": f"{row['network_snr']:.2f}",
        "ranking": f"{row['ranking']:.2f}",
        "false alarms a year": _rate_text(row["far_per_year"], row["far_kind"], row["far_error_per_year"]),
        "with all signals in the slides": _rate_text(row["far_with_signals_per_year"]),
        f"SNR ({', '.join(detectors)})": _by_detector(row, detectors, "snr", 1),
        **{f"{first} − {other} (ms)": delay(other) for other in others},
        "m₁, m₂ (M☉)": f"{row['mass1']:.1f}, {row['mass2']:.1f}",
        "χ₁z, χ₂z": f"{row['spin1z']:.2f}, {row['spin2z']:.2f}",
        "model": row["approximant"],
    } | ({"hardware injection": row["hardware_injection"] or "no"} if any_injected else {})


def _ranking_terms(row: Row, detectors: list[str]) -> Row:
    """The terms of a candidate's ranking, as a row of a table. ln B is split into ρ²/2 and the remainder."""
    listed = ", ".join(detectors)
    terms = {
        "GPS time": f"{row['gps_time']:.3f}",
        "ranking": f"{row['ranking']:.2f}",
        f"SNR ({listed})": _by_detector(row, detectors, "snr", 1),
        f"reduced χ² ({listed})": _by_detector(row, detectors, "reduced_chisq", 2),
    }
    if row["log_bayes"] is None:  # only a ranking by the Bayes factor B has the other terms
        return terms
    half_power = row["network_snr"] ** 2 / 2
    return terms | {
        "ρ²/2": f"{half_power:.1f}",
        "prior and coherence": f"{row['log_bayes'] - half_power:.1f}",
        "ln B": f"{row['log_bayes']:.1f}",
        f"penalty ({listed})": _by_detector(row, detectors, "penalty", 1),
    }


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
    caption = "The time left out, by cause: the number of segments, and their length. vetoed.csv lists them."
    return Exhibit("data", caption, rows)


def _data_chapter(findings: Findings) -> Chapter:
    sentences = []
    for members, segments in findings.states.items():
        sentences.append(f"{Network(members)} were live together for {seconds_in(segments):,.0f} s.")
    for detector, band in findings.bands.items():
        sentences.append(f"{detector} was searched from {band.f_lower:.0f} to {band.f_upper:.0f} Hz.")
    return Chapter("Data", " ".join(sentences), [figures.noise(findings), _data_table(findings)])


def _sensitivity_chapter(findings: Findings, campaign: Campaign) -> Chapter:
    rows = [
        {
            "false alarms a year": _rate_text(row["far_per_year"]),
            "signals found": row["found"],
            "volume (Gpc³)": f"{row['volume_gpc3']:.3g} ± {row['volume_error_gpc3']:.2g}",
            "distance (Mpc)": f"{row['distance_mpc']:,.0f} ± {row['distance_error_mpc']:,.0f}",
        }
        for row in findings.result.sensitivity
    ]
    text = f"From {len(campaign):,} signals. The distance is the radius of a sphere of the sensitive volume."
    table = Exhibit("sensitivity", "The sensitive volume and distance, with standard errors.", rows)
    return Chapter("Sensitivity", text, [figures.found_and_missed(findings, campaign), table])


def _chapters(findings: Findings, ranked_by: str) -> list[Chapter]:
    """The page's chapters. `ranked_by` describes the ranking statistic, for captions and labels."""
    result, detectors = findings.result, list(findings.detectors)
    rows, injected = result.candidates, sum(bool(row["hardware_injection"]) for row in result.candidates)
    text = (
        f"{result.templates:,} templates over {result.live_time:,.1f} s of coincident data gave "
        f"{len(rows):,} candidates, of which {findings.significance.is_confident.sum():,} are confident. "
        f"The time slides hold {result.background_time / YEAR_S:,.4g} years of background, limiting how "
        "rare a candidate can be shown to be. For each candidate's rate, the louder confident candidates are "
        "taken out of the slides."
    )
    if injected:
        text += f" {injected:,} candidates lie in hardware injections: test signals, put into the detectors."
    if findings.has_higher_modes:
        text += " The templates have higher modes, so the SNR's maximisation over phase is approximate."
    top_count = sum(row["confident"] for row in rows) + _SHOWN_BELOW_CONFIDENT
    numbered = [
        {"number": number} | _candidate_row(row, detectors, bool(injected))
        for number, row in enumerate(rows[: top_count + _SHOWN_AT_THE_END], 1)
    ]
    caption = (
        f"Every confident candidate, and up to {_SHOWN_BELOW_CONFIDENT} more, by {ranked_by}. A candidate is "
        f"confident if noise would give under {CONFIDENT:g} false alarms as loud in the whole search."
    )
    best = Exhibit("candidates", caption, numbered[:top_count])
    chapters = [Chapter("Candidates", text, [best, figures.against_background(findings, ranked_by)])]
    if shown := len(findings.best):
        terms = [_ranking_terms(row, detectors) for row in rows[:shown]]
        exhibits = [Exhibit("parts", "The terms of these candidates' rankings.", terms)]
        exhibits += [figures.candidate(findings, number) for number in range(shown)]
        text = "A template's parameters are not a measurement of the source's."
        chapters.append(Chapter("The best candidates", text, exhibits))
    chapters.append(_data_chapter(findings))
    if findings.campaign:
        chapters.append(_sensitivity_chapter(findings, findings.campaign))
    if numbered[top_count:]:
        text = f"Numbers {top_count + 1:,} to {len(numbered):,}, of the {len(rows):,} in candidates.csv."
        others = Exhibit("other-candidates", f"By {ranked_by}.", numbered[top_count:])
        chapters.append(Chapter("The other candidates", text, [others]))
    return chapters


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
        "spans": findings.segments,
        "live_time_by_detectors_s": live_times,
        "slides": findings.slides,
        "templates": result.templates,
        "bands_hz": {detector: [band.f_lower, band.f_upper] for detector, band in findings.bands.items()},
    }
    with replacing_results(folder, provenance, facts) as staging:
        _write_results(staging, findings, provenance)


def _write_results(folder: Path, findings: Findings, provenance: Provenance) -> None:
    result, detectors, campaign = findings.result, list(findings.detectors), findings.campaign
    chapters = _chapters(findings, ranking_statistic(provenance.settings["ranking"]).description)
    write_page(folder / "report.html", None, f"A search of {Network(tuple(detectors))}", chapters, provenance)
    names = ["detector", "start", "end", "cause"]
    removed = [
        dict(zip(names, [detector, *row], strict=True))
        for detector, facts in findings.detectors.items()
        for row in sorted(facts["removed"])
    ]
    write_csv(folder / "vetoed.csv", removed, names)
    write_csv(folder / "background.csv", _background_rows(findings), _BACKGROUND_COLUMNS)
    if campaign:
        names = [*_CAMPAIGN_COLUMNS, "far_per_year"]
        table = zip(*vars(campaign).values(), campaign.far(findings.significance.background), strict=True)
        write_csv(folder / "injections.csv", [dict(zip(names, row, strict=True)) for row in table])
        write_csv(folder / "sensitivity.csv", result.sensitivity)
    write_csv(folder / "candidates.csv", result.candidates, columns(detectors))
