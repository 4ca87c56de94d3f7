"""The tables of the studies that compare searches (`best`, `modes` and PTF's), and of `check_searches`.

Each public function yields the header and the rows of the table of its name. See `write_tables`.
"""

from typing import Any

from scripts.docs.recorded import Rows, recorded, with_error, with_interval
from skymax.sensitivity.comparison import INGREDIENTS, STRONG_RATIO, STRONG_SPIN


def _spaces() -> dict[str, Any]:
    return {name.upper(): summary for name, summary in recorded("best")["spaces"].items()}


def _ratio(ratio: dict[str, Any] | None) -> str:
    return with_interval(ratio["value"], *ratio["interval"], 3) if ratio else ""


def _thresholds(search: dict[str, Any]) -> str:
    return " and ".join(f"{part['threshold']:.2f}" for part in search["thresholds"])


def searches() -> Rows:
    yield ["space", "search", "templates", "cost to filter", "threshold", "volume", "over the row above"]
    for space, summary in _spaces().items():
        for name in ("skymax_snr", "aligned_snr", *INGREDIENTS):
            search = summary["searches"][name]
            yield [
                space,
                f"`{name}`",
                f"{search['templates']:,}",
                f"{search['filtering_cost']:#.3g}",
                _thresholds(search),
                with_interval(search["volume"], *search["volume_interval"], 3)
                if name != "aligned_snr"
                else 1,
                _ratio(summary["comparison"]["ingredients"].get(name)),
            ]


def worth() -> Rows:
    def fitting(comparison: dict[str, Any]) -> str:
        return ", ".join(f"{bank['effective_fitting_factor']:.3f}" for bank in comparison["banks"].values())

    lines = {
        "β: `harmonic_bayes` over `aligned_bayes`": lambda comparison: _ratio(comparison["beta"]),
        f"the same, for m₁/m₂ > {STRONG_RATIO:g} and in-plane χ₁ > {STRONG_SPIN:g}": lambda comparison: (
            _ratio(comparison["beta_of_strong_precession"])
        ),
        "effective fitting factors of the fine and harmonic banks": fitting,
        "signals": lambda comparison: f"{comparison['signals']:,}",
    }
    yield ["", *_spaces()]
    for label, line in lines.items():
        yield [label, *(line(summary["comparison"]) for summary in _spaces().values())]


def _pairs(summary: dict[str, Any]) -> dict[tuple[str, str], Any]:
    return {(pair["search"], pair["over"]): pair for pair in summary["comparison"]["pairs"]}


def _over(summary: dict[str, Any], baseline: str) -> Rows:
    """Each search of one space, with its volume over the `baseline`'s: in all, and by mass ratio."""
    pairs, searches = _pairs(summary), summary["searches"]
    ranges = [part["mass_ratio"] for part in next(iter(pairs.values()))["by_mass_ratio"]]
    by_range = [f"for m₁/m₂ of {low:.3g}–{high:.3g}" for low, high in ranges]
    yield ["search", "templates", "cost to filter", "threshold", "volume", *by_range]
    for name, search in searches.items():
        pair = pairs.get((name, baseline))
        yield [
            f"`{name}`",
            f"{search['templates']:,}",
            f"{search['filtering_cost'] / searches[baseline]['filtering_cost']:#.3g}",
            _thresholds(search),
            *(map(_ratio, [pair, *pair["by_mass_ratio"]]) if pair else [1] * (1 + len(ranges))),
        ]


def modes() -> Rows:
    yield from _over(recorded("modes")["spaces"]["heavy"], "aligned_bayes")


def modes_fitting() -> Rows:
    banks = recorded("modes")["spaces"]["heavy"]["comparison"]["banks"]
    ranges = [part["mass_ratio"] for part in banks["fine"]["by_mass_ratio"]]
    yield ["bank", *(f"m₁/m₂ of {low:.3g}–{high:.3g}" for low, high in ranges)]
    for kind, bank in banks.items():
        parts, key = bank["by_mass_ratio"], "effective_fitting_factor"
        yield [f"`{kind}`", *(with_error(part[key], part[f"{key}_error"], 3) for part in parts)]


def ptf() -> Rows:
    yield from _over(recorded("ptf")["spaces"]["nsbh"], "aligned_snr")


def _checks(part: str) -> dict[str, Any]:
    """Return the records of one part of `check_searches`, by a description of the bank that each used."""
    return {_bank(label, check): check for label, check in recorded("search-check")[part].items()}


def _bank(label: str, check: dict[str, Any]) -> str:
    band = ", ℳ {:g}–{:g}".format(*check["chirp_mass"]) if check["chirp_mass"] else ""
    return f"{label}{band}: {check['templates']:,}"


def reference() -> Rows:
    yield ["bank: templates", "within 0.2", "mean", "scatter", "largest", "plain integral's error"]
    for bank, check in _checks("reference").items():
        count = check["candidates"]
        sizes = (f"{check[key]:.2f}" for key in ("standard_deviation", "largest", "error_of_reference"))
        yield [bank, f"{check['share_within_0.2'] * count:.0f} of {count}", f"{check['mean']:+.2f}", *sizes]


def _beside_count(row: dict[str, Any]) -> str:
    ratio, interval = row["counted_over_sampled"], row.get("interval")
    factor = with_interval(ratio, *interval, 2) if interval else f"{ratio:.2f}"
    return f"{row['counted'] - row['sampled']:+.3f}, ×{factor}"


def counted() -> Rows:
    rates = (1e3, 1e2, 1e1, 1.0, 0.1)
    yield ["bank: templates", "hours", "ranking", *(f"{far:,g} a year" for far in rates), "slope"]
    for bank, check in _checks("counted").items():
        slopes = ", ".join(f"{check[key]:.2f}" for key in ("slope", "slope_of_sampled") if key in check)
        for ranking, slope in (("snr", ""), ("bayes", slopes)):
            cells = {row["far_per_year"]: _beside_count(row) for row in check[ranking]}
            yield [bank, f"{check['hours']:g}", f"`{ranking}`", *(cells.get(far, "") for far in rates), slope]


def injected() -> Rows:
    yield ["bank: templates", "signals", "found", "volume over the predicted one"]
    for bank, check in _checks("injected").items():
        ratio = with_error(check["volume_over_foretold"], check["standard_error"], 3)
        yield [bank, f"{check['signals']:,}", f"{check['found']:,}", ratio]


def recovered() -> Rows:
    yield ["bank: templates", "signals", "found", "mean SNR as listed", "the same, less the noise's part"]
    for bank, check in _checks("recovered").items():
        without_noise = with_error(check["without_noise"], check["standard_error"], 3)
        yield [bank, check["signals"], check["found"], f"{check['as_listed']:.3f}", without_noise]
