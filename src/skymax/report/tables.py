"""The tables of a study's report. Each is an `Exhibit` with no figure, and is also saved as a CSV file.

β is the precessing search's rate of detections over the aligned search's.
"""

import numpy as np

from skymax.config.spaces import KINDS
from skymax.report.page import Estimate, Exhibit, Row
from skymax.report.space_results import ROLES, Document, SpaceResults
from skymax.significance.thresholds import ESTIMATES


def _without_empty_paper_columns(rows: list[Row]) -> list[Row]:
    """Drop the columns of published results if no space has the paper's set-up."""
    empty = {key for key in rows[0] if key.startswith("paper") and all(row[key] is None for row in rows)}
    return [{key: value for key, value in row.items() if key not in empty} for row in rows]


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits)


def _with_interval(entry: Document | None, key: str, digits: int) -> Estimate | None:
    """`entry[key]`, with the interval from its "low" to its "high"."""
    return (
        None
        if entry is None
        else Estimate.with_interval(entry[key], entry["low"], entry["high"], f".{digits}f")
    )


def spaces(all_results: list[SpaceResults]) -> Exhibit:
    rows = []
    for results in all_results:
        space, models, extent = results.config, results.config.models, results.config.region().extent()
        ranges = {
            "m₁ (M☉)": space.mass1,
            "m₂ (M☉)": space.mass2,
            "total mass (M☉)": extent["total_mass"],
            "m₁/m₂": extent["mass_ratio"],
            "chirp mass (M☉)": extent["chirp_mass"],
            "|χ₁|": space.spin1,
            "|χ₂|": space.spin2,
        }
        templates = ", ".join(getattr(models.template, k) or getattr(models.placement, k) for k in KINDS)
        texts = {
            name: Estimate(f"{low:.3g}–{high:.3g}", {"low": low, "high": high})
            for name, (low, high) in ranges.items()
        }
        rows.append({"space": results.title, **texts, "templates": templates, "signals": models.signal})
    return Exhibit("spaces", "Parameter ranges and waveform models.", rows)


def parameters() -> Exhibit:
    """A fixed table of the parameters that a bank must cover, and those that the SNR is maximised over."""
    schemes = [
        ("sky-maxed SNR", "m₁, m₂, χ₁, χ₂, ι", "φc, tc, θ, φ, ψ, D"),
        ("physical template family", "m₁, m₂, |χ₁|, κ₁", "ι, spin azimuth, φc, tc, θ, φ, ψ, D"),
    ]
    rows = [dict(zip(("scheme", "in the bank", "maximised over"), row, strict=True)) for row in schemes]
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
    caption = (
        "Bank sizes and effective fitting factors. A precessing row includes the aligned templates. "
        "The error includes the scatter between banks from different seeds."
    )
    return Exhibit("banks", caption, _without_empty_paper_columns(rows))


def thresholds(all_results: list[SpaceResults]) -> Exhibit:
    """The thresholds of the aligned search and of the two sub-searches, by each way of estimating them."""
    searches = [("aligned", "aligned_search"), ("aligned", "sub_search"), ("precessing", "sub_search")]
    rows = [
        {
            "space": results.title,
            "sub-bank": kind,
            "false alarms a year": (entry := results.thresholds[kind][role])["far_per_year"],
            "threshold": _rounded(entry["snr"], 2),
            "estimate used": entry["used"],
            **{name: _with_interval(entry["estimates"].get(name), "snr", 2) for name in ESTIMATES},
            "paper": results.published(kind, role),
        }
        for results in all_results
        for kind, role in searches
    ]
    level = all_results[0].thresholds["aligned"]["confidence"]
    caption = (
        f"Network SNR thresholds, with {level:.0%} intervals. An estimate "
        "that this run cannot give is left out."
    )
    return Exhibit("thresholds", caption, _without_empty_paper_columns(rows))


def slides(all_results: list[SpaceResults]) -> Exhibit:
    """The size of each bank's background. At its "anchor", the predicted curve is scaled to the counts."""
    rows = [
        {
            "space": results.title,
            "sub-bank": kind,
            "live time (s)": round(entry["live_time_s"]),
            "slides": entry["slides"],
            "background (years)": float(f"{entry['background_years']:.3g}"),
            "scaled at SNR": _rounded((entry["anchor"] or {}).get("snr"), 2),
            "counted / predicted there": _rounded((entry["anchor"] or {}).get("counted_over_predicted"), 3),
            "unshifted events": entry["zero_lag"]["events"],
            "mean in a slide": round(entry["zero_lag"]["expected"], 2),
        }
        for results in all_results
        for kind, entry in results.thresholds.items()
    ]
    return Exhibit("slides", "The time slides behind the thresholds.", rows)


def _extremes(grid: Document) -> Estimate | None:
    """The least and the greatest value in a map, or None if every bin is empty."""
    if not np.isfinite(values := np.array(grid["value"], float)).any():
        return None
    low, high = np.nanmin(values), np.nanmax(values)
    return Estimate(f"{low:.2f} to {high:.2f}", {"low": low, "high": high})


def sensitivity(all_results: list[SpaceResults]) -> Exhibit:
    """The headline table: β, its range over the two maps, and the estimates that gave its thresholds."""
    rows = [
        {
            "space": results.title,
            "β": _with_interval(results.maps["found"], "beta", 3),
            "paper's β": results.published("beta"),
            "over masses": _extremes(results.maps["found"]["maps"]["mass"]),
            "over angles": _extremes(results.maps["found"]["maps"]["angle"]),
            "β with perfect precessing templates": _with_interval(results.maps["limit"], "beta", 3),
            "thresholds": " and ".join(
                sorted({document[role]["used"] for document in results.thresholds.values() for role in ROLES})
            ),
        }
        for results in all_results
    ]
    caption = "The relative sensitivity β. Its interval includes the errors of thresholds, signals and banks."
    return Exhibit("sensitivity", caption, _without_empty_paper_columns(rows))


def volumes(all_results: list[SpaceResults]) -> Exhibit:
    """Each search's sensitive volume and detections a year. Spaces with no such results have no rows."""

    def three_digits(value: float) -> float:
        return float(f"{value:.3g}")

    def shown(volume: Document) -> Estimate:
        low, high = map(three_digits, volume["sensitive_volume_interval"])
        return Estimate.with_interval(three_digits(volume["sensitive_volume_gpc3"]), low, high, ",g")

    rows = [
        {
            "space": results.title,
            "population": results.config.population.masses.replace("_", " "),
            "search": kind,
            "sensitive volume (Gpc³)": shown(volume),
            "rate (Gpc⁻³ a year)": results.config.population.rate,
            "detections a year": volume["detections_per_year"]
            and three_digits(volume["detections_per_year"]),
        }
        for results in all_results
        for kind, volume in results.maps.get("volumes", {}).items()
    ]
    caption = (
        "For sources whose redshifted masses lie in the space, with every detector observing all the time."
    )
    return Exhibit("volumes", caption, rows)


def exponents(all_results: list[SpaceResults]) -> Exhibit:
    """How β and the effective fitting factors depend on the power of chirp mass that weights the signals."""
    rows = []
    for results in all_results:
        for n, beta in enumerate(results.maps["found"]["by_exponent"]):
            row = {"space": results.title, "chirp-mass exponent": round(beta["exponent"], 3)}
            for kind in KINDS:
                factor = results.effectualness[kind]["by_exponent"][n]["effective_fitting_factor"]
                row[f"effective fitting factor, {kind}"] = round(factor, 4)
            rows.append(row | {"β": _with_interval(beta, "beta", 3)})
    caption = (
        "The paper weights signals by ℳ^(−5/6). Its stated aim, an even observation rate, needs ℳ^(−5/2)."
    )
    return Exhibit("weights", caption, rows)


def _error_bar(entry: Document, key: str, digits: int) -> Estimate:
    value, error = entry[key], entry[f"{key}_error"]
    return Estimate(f"{value:.{digits}f} ± {error:.{digits}f}", {"": value, "error": error})


def cross_checks(all_results: list[SpaceResults]) -> Exhibit:
    """The effective fitting factors under each cross-check's waveform models, and under the study's."""
    key = "effective_fitting_factor"
    rows = [
        {
            "space": results.title,
            "bank": kind,
            "signal model": check.signal,
            "template model": getattr(check.template, kind),
            "signals": results.cross_checks[name]["check"]["signals"],
            "effective fitting factor": _error_bar(results.cross_checks[name]["check"][kind], key, 4),
            "with the study's models": _error_bar(results.cross_checks[name]["baseline"][kind], key, 4),
        }
        for results in all_results
        for name, check in results.config.cross_checks.items()
        for kind in check.kinds
    ]
    caption = (
        "The same signals and banks under other models. Time-domain templates are tried "
        "from a shortlist, which gives a lower bound."
    )
    return Exhibit("cross-checks", caption, rows)


def injection_check(all_results: list[SpaceResults]) -> Exhibit:
    """The share of injections that each search finds, beside the share that fitting factors predict."""
    rows = [
        {
            "space": results.title,
            "search": kind,
            "injections": results.maps["injection_check"]["injections"],
            "found by the search": _error_bar(results.maps["injection_check"][kind], "found", 2),
            "foretold by fitting factors": _error_bar(results.maps["injection_check"][kind], "shortcut", 2),
        }
        for results in all_results
        for kind in KINDS
    ]
    caption = "The share of injections above threshold, for optimal network SNRs from 6 to 16."
    return Exhibit("injection-check", caption, rows)
