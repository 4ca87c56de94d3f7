"""The outputs of a search of real data."""

from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from skymax.coincidence.slide_group import YEAR_S
from skymax.formats.provenance import Provenance
from skymax.formats.search_folder import replacing_results
from skymax.physics.network import Network
from skymax.ranking.registry import ranking_statistic
from skymax.report import search_figures as figures
from skymax.report.page import Chapter, Exhibit, Row, write_csv, write_page
from skymax.report.search_result import Findings, columns
from skymax.significance.removal import CONFIDENT
from skymax.strain.segments import seconds_in

_BACKGROUND_COLUMNS = ["ranking", "far_per_year", "far_with_signals_per_year", "far_error_per_year"]
# Rows of candidates: in the first table, after the confident ones; and in the table that ends the page.
_SHOWN_BELOW_CONFIDENT, _SHOWN_AT_THE_END = 10, 500
_ROWS_PER_E_FOLD = 500  # of background.csv, once that is fewer than the events


def _rate(far: float, kind: str = "counted", error: float = 0.0) -> str:
    number = f"{far:,.0f}" if far > 100 else f"{far:.2g}"
    if kind == "upper bound":
        return f"< {number}"
    return f"{number} ± {error / far:.0%}" if error else number


def _each(row: Row, detectors: list[str], column: str, digits: int) -> str:
    values = (row[f"{detector}_{column}"] for detector in detectors)
    return ", ".join("–" if value is None else f"{value:.{digits}f}" for value in values)


def _shown(row: Row, detectors: list[str], any_injected: bool) -> Row:
    def delay(other: str) -> str:
        times = row[f"{first}_end_time"], row[f"{other}_end_time"]
        return "–" if None in times else f"{1e3 * (times[0] - times[1]):.1f}"

    (first, *others), listed = detectors, ", ".join(detectors)
    return {
        "GPS time": f"{row['gps_time']:.3f}",
        "confident": "★ yes" if row["confident"] else "no",
        "network SNR": f"{row['network_snr']:.2f}",
        "ranking": f"{row['ranking']:.2f}",
        "false alarms a year": _rate(row["far_per_year"], row["far_kind"], row["far_error_per_year"]),
        "with all signals in the slides": _rate(row["far_with_signals_per_year"]),
        f"SNR ({listed})": _each(row, detectors, "snr", 1),
        **{f"{first} − {other} (ms)": delay(other) for other in others},
        "m₁, m₂ (M☉)": f"{row['mass1']:.1f}, {row['mass2']:.1f}",
        "χ₁z, χ₂z": f"{row['spin1z']:.2f}, {row['spin2z']:.2f}",
        "model": row["approximant"],
    } | ({"hardware injection": row["hardware_injection"] or "no"} if any_injected else {})


def _parts(row: Row, detectors: list[str]) -> Row:
    """What a candidate's ranking is made of."""
    listed, found = (
        ", ".join(detectors),
        {"GPS time": f"{row['gps_time']:.3f}", "ranking": f"{row['ranking']:.2f}"},
    )
    found |= {
        f"SNR ({listed})": _each(row, detectors, "snr", 1),
        f"reduced χ² ({listed})": _each(row, detectors, "reduced_chisq", 2),
    }
    if row["log_bayes"] is None:
        return found
    half_power = row["network_snr"] ** 2 / 2
    return found | {
        "ρ²/2": f"{half_power:.1f}",
        "prior and coherence": f"{row['log_bayes'] - half_power:.1f}",
        "ln B": f"{row['log_bayes']:.1f}",
        f"penalty ({listed})": _each(row, detectors, "penalty", 1),
    }


def _data_table(findings: Findings) -> Exhibit:
    rows = []
    causes = sorted({cause for facts in findings.detectors.values() for _, _, cause in facts["removed"]})
    for detector, own in findings.detectors.items():
        counts, seconds = Counter[str](), defaultdict[str, float](float)
        for start, end, cause in own["removed"]:
            counts[cause], seconds[cause] = counts[cause] + 1, seconds[cause] + end - start
        row = {"detector": detector, "live (s)": round(seconds_in(np.reshape(own["spans"], (-1, 2))))}
        for cause in causes:
            row[cause] = f"{counts[cause]:,}, of {seconds[cause]:,.1f} s" if counts[cause] else None
        rows.append(row)
    return Exhibit(
        "data",
        "What was left out, by cause, as the number of spans and their length. vetoed.csv lists them.",
        rows,
    )


def _chapters(findings: Findings, ranked_by: str) -> list[Chapter]:
    result, detectors = findings.result, list(findings.detectors)
    rows, injected = result.candidates, sum(bool(row["hardware_injection"]) for row in result.candidates)
    text = (
        f"{result.templates:,} templates over {result.live_time:,.1f} s of coincident data gave "
        f"{len(rows):,} candidates, of which {findings.significance.is_confident.sum():,} are confident. "
        f"The time slides hold {result.background_time / YEAR_S:,.4g} years of background, limiting how "
        "rare a candidate can be shown to be. Each rate is without the louder confident candidates' slides."
    )
    if injected:
        text += f" {injected:,} candidates lie in hardware injections: test signals, put into the detectors."
    if findings.has_higher_modes:
        text += " The templates have higher modes, so the SNR's maximisation over phase is approximate."
    first = sum(row["confident"] for row in rows) + _SHOWN_BELOW_CONFIDENT
    numbered = [
        {"number": number} | _shown(row, detectors, bool(injected))
        for number, row in enumerate(rows[: first + _SHOWN_AT_THE_END], 1)
    ]
    caption = (
        f"Every confident candidate, and up to {_SHOWN_BELOW_CONFIDENT} more, by {ranked_by}. A candidate is "
        f"confident if noise would give under {CONFIDENT:g} false alarms as loud in the whole search."
    )
    best = Exhibit("candidates", caption, numbered[:first])
    chapters = [Chapter("Candidates", text, [best, figures.against_background(findings, ranked_by)])]
    if shown := len(findings.best):
        parts = Exhibit(
            "parts", "What their rankings are made of.", [_parts(row, detectors) for row in rows[:shown]]
        )
        pictures = [figures.candidate(findings, number) for number in range(shown)]
        chapters.append(
            Chapter(
                "The best candidates",
                "Template parameters are no measurement of the source's.",
                [parts, *pictures],
            )
        )
    text = " ".join(
        [
            f"{Network(members)} were live together for {seconds_in(segments):,.0f} s."
            for members, segments in findings.states.items()
        ]
        + [
            f"{d} was searched from {band.f_lower:.0f} to {band.f_upper:.0f} Hz."
            for d, band in findings.bands.items()
        ]
    )
    chapters.append(Chapter("Data", text, [figures.noise(findings), _data_table(findings)]))
    if findings.campaign:
        table = [
            {
                "false alarms a year": _rate(row["far_per_year"]),
                "signals found": row["found"],
                "volume (Gpc³)": f"{row['volume_gpc3']:.3g} ± {row['volume_error_gpc3']:.2g}",
                "distance (Mpc)": f"{row['distance_mpc']:,.0f} ± {row['distance_error_mpc']:,.0f}",
            }
            for row in result.sensitivity
        ]
        text = (
            f"From {len(findings.campaign):,} signals. The distance is the radius of a sphere of that volume."
        )
        exhibits = [
            figures.found_and_missed(findings, findings.campaign),
            Exhibit("sensitivity", "With standard errors.", table),
        ]
        chapters.append(Chapter("Sensitivity", text, exhibits))
    if numbered[first:]:
        text = f"Numbers {first + 1:,} to {len(numbered):,}, of the {len(rows):,} in candidates.csv."
        others = Exhibit("other-candidates", f"By {ranked_by}.", numbered[first:])
        chapters.append(Chapter("The other candidates", text, [others]))
    return chapters


def _background_rows(findings: Findings) -> list[Row]:
    own = findings.significance.background
    table = np.column_stack(
        [own.ranking, own.rate, findings.significance.with_signals.at(own.ranking)[0], own.error]
    )[::-1]
    rows = np.flatnonzero(np.diff(np.floor(np.log(table[:, 1]) * _ROWS_PER_E_FOLD), append=np.inf))
    return [dict(zip(_BACKGROUND_COLUMNS, row, strict=True)) for row in table[rows]]


def write_search(folder: Path, findings: Findings, provenance: Provenance) -> None:
    result = findings.result
    facts = {
        "live_time_s": result.live_time,
        "background_time_s": result.background_time,
        "spans": findings.segments,
        "live_time_by_detectors_s": {
            " ".join(members): seconds_in(own) for members, own in findings.states.items()
        },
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
        dict(zip(names, [d, *row], strict=True))
        for d, own in findings.detectors.items()
        for row in sorted(own["removed"])
    ]
    write_csv(folder / "vetoed.csv", removed, names)
    write_csv(folder / "background.csv", _background_rows(findings), _BACKGROUND_COLUMNS)
    if campaign:
        table = vars(campaign) | {"far_per_year": campaign.far(findings.significance.background)}
        names = [
            "gps_time",
            "chirp_mass",
            "distance_mpc",
            "optimal_snr",
            "ranking",
            "volume_gpc3",
            "far_per_year",
        ]
        write_csv(
            folder / "injections.csv",
            [dict(zip(names, row, strict=True)) for row in zip(*table.values(), strict=True)],
        )
        write_csv(folder / "sensitivity.csv", result.sensitivity)
    write_csv(folder / "candidates.csv", result.candidates, columns(detectors))
