"""The study's tables."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from skymax.config.spaces import KINDS
from skymax.report.page import Exhibit, Row
from skymax.report.space_results import Document, SpaceResults
from skymax.significance.thresholds import ESTIMATES


def _without_empty_paper_columns(rows: list[Row]) -> list[Row]:
    empty = {key for key in rows[0] if key.startswith("paper") and all(row[key] is None for row in rows)}
    return [{key: value for key, value in row.items() if key not in empty} for row in rows]


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits)


def _with_interval(entry: Document | None, key: str, digits: int) -> str | None:
    if entry is None:
        return None
    low, high = ("open" if entry[edge] is None else f"{entry[edge]:.{digits}f}" for edge in ("low", "high"))
    return f"{entry[key]:.{digits}f} ({low} to {high})"


def spaces(all_results: list[SpaceResults]) -> Exhibit:
    def row(results: SpaceResults) -> Row:
        own, extent = results.config, results.config.region().extent()
        ranges = {
            "m₁ (M☉)": own.mass1,
            "m₂ (M☉)": own.mass2,
            "total mass (M☉)": extent["total_mass"],
            "m₁/m₂": extent["mass_ratio"],
            "chirp mass (M☉)": extent["chirp_mass"],
            "|χ₁|": own.spin1,
            "|χ₂|": own.spin2,
        }
        placed = [getattr(own.models.template, kind) or getattr(own.models.placement, kind) for kind in KINDS]
        segments = {name: f"{low:.3g}–{high:.3g}" for name, (low, high) in ranges.items()}
        return {
            "space": results.title,
            **segments,
            "templates": ", ".join(placed),
            "signals": own.models.signal,
        }

    return Exhibit(
        "spaces", "Parameter ranges and waveform models.", [row(results) for results in all_results]
    )


def parameters() -> Exhibit:
    rows = [
        {
            "scheme": "sky-maxed SNR",
            "in the bank": "m₁, m₂, χ₁, χ₂, ι",
            "maximised over": "φc, tc, θ, φ, ψ, D",
        },
        {
            "scheme": "physical template family",
            "in the bank": "m₁, m₂, |χ₁|, κ₁",
            "maximised over": "ι, spin azimuth, φc, tc, θ, φ, ψ, D",
        },
    ]
    return Exhibit("maximisation", "What the statistic maximises over, beside the earlier PTF method.", rows)


def banks(all_results: list[SpaceResults]) -> Exhibit:
    rows = [
        {
            "space": results.title,
            "bank": kind,
            "minimal match": results.config.bank(kind).minimal_match,
            "templates": results.templates(kind),
            "effective fitting factor": round(results.effectualness[kind]["effective_fitting_factor"], 4),
            "standard error": round(results.effectualness[kind]["effective_fitting_factor_error"], 4),
            "signal recovery fraction": round(results.effectualness[kind]["signal_recovery_fraction"], 4),
            "signals": results.effectualness["signals"],
            "paper's templates": results.published(kind, "templates"),
            "paper's effective fitting factor": results.published(kind, "effective_fitting_factor"),
        }
        for results in all_results
        for kind in KINDS
    ]
    return Exhibit(
        "banks",
        "Bank sizes and effective fitting factors. A precessing row includes its aligned seed. "
        "The error includes the scatter between banks from different seeds.",
        _without_empty_paper_columns(rows),
    )


def thresholds(all_results: list[SpaceResults]) -> Exhibit:
    rows = []
    for results in all_results:
        for kind, role in (
            ("aligned", "aligned_search"),
            ("aligned", "sub_search"),
            ("precessing", "sub_search"),
        ):
            entry = results.thresholds[kind][role]
            rows.append(
                {
                    "space": results.title,
                    "sub-bank": kind,
                    "false alarms a year": entry["far_per_year"],
                    "threshold": _rounded(entry["snr"], 2),
                    "estimate used": entry["used"],
                    **{name: _with_interval(entry["estimates"].get(name), "snr", 2) for name in ESTIMATES},
                    "paper": results.published(kind, role),
                }
            )
    level = all_results[0].thresholds["aligned"]["confidence"]
    caption = (
        f"Network SNR thresholds, with {level:.0%} intervals. An estimate "
        "that this run cannot give is left out."
    )
    return Exhibit("thresholds", caption, _without_empty_paper_columns(rows))


def slides(all_results: list[SpaceResults]) -> Exhibit:
    rows = [
        {
            "space": results.title,
            "sub-bank": kind,
            "live time (s)": round(found["live_time_s"]),
            "slides": found["slides"],
            "background (years)": float(f"{found['background_years']:.3g}"),
            "scaled at SNR": _rounded((found["anchor"] or {}).get("snr"), 2),
            "counted / predicted there": _rounded((found["anchor"] or {}).get("counted_over_predicted"), 3),
            "unshifted events": found["zero_lag"]["events"],
            "mean in a slide": round(found["zero_lag"]["expected"], 2),
        }
        for results in all_results
        for kind, found in results.thresholds.items()
    ]
    return Exhibit("slides", "The time slides behind the thresholds.", rows)


def _extremes(grid: Document) -> str | None:
    values = np.array(grid["value"], float)
    return f"{np.nanmin(values):.2f} to {np.nanmax(values):.2f}" if np.isfinite(values).any() else None


def sensitivity(all_results: list[SpaceResults]) -> Exhibit:
    rows = [
        {
            "space": results.title,
            "β": _with_interval(results.maps["found"], "beta", 3),
            "paper's β": results.published("beta"),
            "over masses": _extremes(results.maps["found"]["maps"]["mass"]),
            "over angles": _extremes(results.maps["found"]["maps"]["angle"]),
            "β with perfect precessing templates": _with_interval(results.maps["limit"], "beta", 3),
            "thresholds": " and ".join(
                sorted(
                    {
                        t[role]["used"]
                        for t in results.thresholds.values()
                        for role in ("aligned_search", "sub_search")
                    }
                )
            ),
        }
        for results in all_results
    ]
    return Exhibit(
        "sensitivity",
        "The relative sensitivity β. Its interval holds the thresholds', signals' and banks' errors.",
        _without_empty_paper_columns(rows),
    )


def volumes(all_results: list[SpaceResults]) -> Exhibit:
    def digits(value: float) -> str:
        return f"{float(f'{value:.3g}'):,g}"

    rows = [
        {
            "space": results.title,
            "population": results.config.population.masses.replace("_", " "),
            "search": kind,
            "sensitive volume (Gpc³)": "{} ({} to {})".format(
                *map(digits, (own["sensitive_volume_gpc3"], *own["sensitive_volume_interval"]))
            ),
            "rate (Gpc⁻³ a year)": results.config.population.rate,
            "detections a year": own["detections_per_year"] and digits(own["detections_per_year"]),
        }
        for results in all_results
        for kind, own in results.maps.get("volumes", {}).items()
    ]
    caption = (
        "For sources whose redshifted masses lie in the space, with every detector observing all the time."
    )
    return Exhibit("volumes", caption, rows)


def exponents(all_results: list[SpaceResults]) -> Exhibit:
    rows = [
        {
            "space": results.title,
            "chirp-mass exponent": round(beta["exponent"], 3),
            **{
                f"effective fitting factor, {kind}": round(
                    results.effectualness[kind]["by_exponent"][n]["effective_fitting_factor"], 4
                )
                for kind in KINDS
            },
            "β": _with_interval(beta, "beta", 3),
        }
        for results in all_results
        for n, beta in enumerate(results.maps["found"]["by_exponent"])
    ]
    caption = (
        "The paper weights signals by ℳ^(−5/6). Its stated aim, an even observation rate, needs ℳ^(−5/2)."
    )
    return Exhibit("weights", caption, rows)


def _error_bar(entry: Document, key: str, digits: int) -> str:
    return f"{entry[key]:.{digits}f} ± {entry[f'{key}_error']:.{digits}f}"


def _cross_check_rows(results: SpaceResults) -> Iterator[Row]:
    for name, found in results.cross_checks.items():
        own = results.config.cross_checks[name]
        for kind in own.kinds:
            yield {
                "space": results.title,
                "bank": kind,
                "signal model": own.signal,
                "template model": getattr(own.template, kind),
                "signals": found["check"]["signals"],
                "effective fitting factor": _error_bar(found["check"][kind], "effective_fitting_factor", 4),
                "with the study's models": _error_bar(found["baseline"][kind], "effective_fitting_factor", 4),
            }


def cross_checks(all_results: list[SpaceResults]) -> Exhibit:
    caption = (
        "The same signals and banks under other models. Time-domain templates are tried "
        "from a shortlist, which gives a lower bound."
    )
    return Exhibit(
        "cross-checks", caption, [row for results in all_results for row in _cross_check_rows(results)]
    )


def injection_check(all_results: list[SpaceResults]) -> Exhibit:
    def row(results: SpaceResults, search: str, check: dict[str, Any]) -> Row:
        shares = {
            "found by the search": _error_bar(check[search], "found", 2),
            "foretold by fitting factors": _error_bar(check[search], "shortcut", 2),
        }
        return {"space": results.title, "search": search, "injections": check["injections"], **shares}

    rows = [
        row(results, search, results.maps["injection_check"]) for results in all_results for search in KINDS
    ]
    return Exhibit(
        "injection-check",
        "The share of injections above threshold, for optimal network SNRs from 6 to 16.",
        rows,
    )
