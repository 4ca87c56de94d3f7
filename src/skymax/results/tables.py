"""The study's tables."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from skymax.config import KINDS
from skymax.results.outcome import Document, Outcome
from skymax.results.page import Exhibit, Row
from skymax.results.paper import published
from skymax.results.thresholds import ESTIMATES


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits)


def _with_interval(entry: Document | None, key: str, digits: int) -> str | None:
    if entry is None:
        return None
    low, high = ("open" if entry[edge] is None else f"{entry[edge]:.{digits}f}" for edge in ("low", "high"))
    return f"{entry[key]:.{digits}f} ({low} to {high})"


def spaces(outcomes: list[Outcome]) -> Exhibit:
    def row(outcome: Outcome) -> Row:
        own, extent = outcome.settings, outcome.settings.region().extent()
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
        spans = {name: f"{low:.3g}–{high:.3g}" for name, (low, high) in ranges.items()}
        return {"space": outcome.title, **spans, "templates": ", ".join(placed), "signals": own.models.signal}

    return Exhibit("spaces", "Parameter ranges and waveform models.", [row(outcome) for outcome in outcomes])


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


def banks(outcomes: list[Outcome]) -> Exhibit:
    rows = [
        {
            "space": outcome.title,
            "bank": kind,
            "minimal match": outcome.settings.bank(kind).minimal_match,
            "templates": outcome.templates(kind),
            "effective fitting factor": round(outcome.effectualness[kind]["effective_fitting_factor"], 4),
            "standard error": round(outcome.effectualness[kind]["effective_fitting_factor_error"], 4),
            "signal recovery fraction": round(outcome.effectualness[kind]["signal_recovery_fraction"], 4),
            "signals": outcome.effectualness["signals"],
            "paper's templates": published(outcome.name, kind, "templates"),
            "paper's effective fitting factor": published(outcome.name, kind, "effective_fitting_factor"),
        }
        for outcome in outcomes
        for kind in KINDS
    ]
    return Exhibit(
        "banks",
        "Bank sizes and effective fitting factors. A precessing row includes its aligned seed. "
        "The error includes the scatter between banks from different seeds.",
        rows,
    )


def thresholds(outcomes: list[Outcome]) -> Exhibit:
    rows = []
    for outcome in outcomes:
        for kind, role in (
            ("aligned", "aligned_search"),
            ("aligned", "sub_search"),
            ("precessing", "sub_search"),
        ):
            entry = outcome.thresholds[kind][role]
            rows.append(
                {
                    "space": outcome.title,
                    "sub-bank": kind,
                    "false alarms a year": entry["far_per_year"],
                    "threshold": _rounded(entry["snr"], 2),
                    "estimate used": entry["used"],
                    **{name: _with_interval(entry["estimates"][name], "snr", 2) for name in ESTIMATES},
                    "paper": published(outcome.name, kind, role),
                }
            )
    level = outcomes[0].thresholds["aligned"]["confidence"]
    caption = (
        f"Network SNR thresholds, with {level:.0%} intervals. A dash marks an "
        "estimate that this run cannot give."
    )
    return Exhibit("thresholds", caption + " The paper's are at 0.01 and 0.005 a year.", rows)


def slides(outcomes: list[Outcome]) -> Exhibit:
    rows = [
        {
            "space": outcome.title,
            "sub-bank": kind,
            "live time (s)": round(found["live_time_s"]),
            "slides": found["slides"],
            "background (years)": float(f"{found['background_years']:.3g}"),
            "scaled at SNR": _rounded((found["anchor"] or {}).get("snr"), 2),
            "counted / predicted there": _rounded((found["anchor"] or {}).get("counted_over_predicted"), 3),
            "unshifted events": found["zero_lag"]["events"],
            "mean in a slide": round(found["zero_lag"]["expected"], 2),
        }
        for outcome in outcomes
        for kind, found in outcome.thresholds.items()
    ]
    return Exhibit("slides", "The time slides behind the thresholds.", rows)


def _extremes(grid: Document) -> str | None:
    values = np.array(grid["value"], float)
    return f"{np.nanmin(values):.2f} to {np.nanmax(values):.2f}" if np.isfinite(values).any() else None


def sensitivity(outcomes: list[Outcome]) -> Exhibit:
    rows = [
        {
            "space": outcome.title,
            "β": _with_interval(outcome.maps["found"], "beta", 3),
            "paper's β": published(outcome.name, "beta"),
            "over masses": _extremes(outcome.maps["found"]["maps"]["mass"]),
            "over angles": _extremes(outcome.maps["found"]["maps"]["angle"]),
            "β with perfect precessing templates": _with_interval(outcome.maps["limit"], "beta", 3),
            "thresholds": " and ".join(
                sorted(
                    {
                        t[role]["used"]
                        for t in outcome.thresholds.values()
                        for role in ("aligned_search", "sub_search")
                    }
                )
            ),
        }
        for outcome in outcomes
    ]
    return Exhibit(
        "sensitivity",
        "The relative sensitivity β. Its interval holds the thresholds', signals' and banks' errors.",
        rows,
    )


def exponents(outcomes: list[Outcome]) -> Exhibit:
    rows = [
        {
            "space": outcome.title,
            "chirp-mass exponent": round(beta["exponent"], 3),
            **{
                f"effective fitting factor, {kind}": round(
                    outcome.effectualness[kind]["by_exponent"][n]["effective_fitting_factor"], 4
                )
                for kind in KINDS
            },
            "β": _with_interval(beta, "beta", 3),
        }
        for outcome in outcomes
        for n, beta in enumerate(outcome.maps["found"]["by_exponent"])
    ]
    caption = (
        "The paper weights signals by ℳ^(−5/6). Its stated aim, an even observation rate, needs ℳ^(−5/2)."
    )
    return Exhibit("weights", caption, rows)


def _error_bar(entry: Document, key: str, digits: int) -> str:
    return f"{entry[key]:.{digits}f} ± {entry[f'{key}_error']:.{digits}f}"


def _cross_check_rows(outcome: Outcome) -> Iterator[Row]:
    for name, found in outcome.cross_checks.items():
        own = outcome.settings.cross_checks[name]
        for kind in own.kinds:
            yield {
                "space": outcome.title,
                "bank": kind,
                "signal model": own.signal,
                "template model": getattr(own.template, kind),
                "signals": found["check"]["signals"],
                "effective fitting factor": _error_bar(found["check"][kind], "effective_fitting_factor", 4),
                "with the study's models": _error_bar(found["baseline"][kind], "effective_fitting_factor", 4),
            }


def cross_checks(outcomes: list[Outcome]) -> Exhibit:
    caption = (
        "The same signals and banks under other models. Time-domain templates are tried "
        "from a shortlist, which gives a lower bound."
    )
    return Exhibit(
        "cross-checks", caption, [row for outcome in outcomes for row in _cross_check_rows(outcome)]
    )


def injection_check(outcomes: list[Outcome]) -> Exhibit:
    def row(outcome: Outcome, search: str, check: dict[str, Any]) -> Row:
        shares = {
            "found by the search": _error_bar(check[search], "found", 2),
            "foretold by fitting factors": _error_bar(check[search], "shortcut", 2),
        }
        return {"space": outcome.title, "search": search, "injections": check["injections"], **shares}

    rows = [row(outcome, search, outcome.maps["injection_check"]) for outcome in outcomes for search in KINDS]
    return Exhibit(
        "injection-check",
        "The share of injections above threshold, for optimal network SNRs from 6 to 16.",
        rows,
    )
