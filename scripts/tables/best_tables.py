"""Tables of the best searches, and of their checks. Each function yields a header and then rows."""

from typing import Any

from recorded import Rows, recorded, with_error, with_interval

from skymax.sensitivity.comparison import INGREDIENTS, STRONG_RATIO, STRONG_SPIN


def _spaces() -> dict[str, Any]:
    return {name.upper(): own for name, own in recorded("best")["spaces"].items()}


def _ratio(own: dict[str, Any] | None) -> str:
    return with_interval(own["value"], *own["interval"], 3) if own else ""


def searches() -> Rows:
    yield ["space", "search", "templates", "cost to filter", "threshold", "volume", "over the row above"]
    for space, own in _spaces().items():
        for name in ("skymax_snr", "aligned_snr", *INGREDIENTS):
            search = own["searches"][name]
            yield [
                space,
                f"`{name}`",
                f"{search['templates']:,}",
                f"{search['filtering_cost']:#.3g}",
                " and ".join(f"{part['threshold']:.2f}" for part in search["thresholds"]),
                with_interval(search["volume"], *search["volume_interval"], 3)
                if name != "aligned_snr"
                else 1,
                _ratio(own["comparison"]["ingredients"].get(name)),
            ]


def worth() -> Rows:
    def fitting(own: dict[str, Any]) -> str:
        return ", ".join(f"{bank['effective_fitting_factor']:.3f}" for bank in own["banks"].values())

    lines = {
        "β: `harmonic_bayes` over `aligned_bayes`": lambda own: _ratio(own["beta"]),
        f"the same, for m₁/m₂ > {STRONG_RATIO:g} and in-plane χ₁ > {STRONG_SPIN:g}": lambda own: _ratio(
            own["beta_of_strong_precession"]
        ),
        "effective fitting factors of the fine and harmonic banks": fitting,
        "signals": lambda own: f"{own['signals']:,}",
    }
    yield ["", *_spaces()]
    for label, line in lines.items():
        yield [label, *(line(own["comparison"]) for own in _spaces().values())]


def _checks(part: str) -> dict[str, Any]:
    """By the bank that each used."""
    return {_bank(label, own): own for label, own in recorded("search-check")[part].items()}


def _bank(label: str, own: dict[str, Any]) -> str:
    band = ", ℳ {:g}–{:g}".format(*own["chirp_mass"]) if own["chirp_mass"] else ""
    return f"{label}{band}: {own['templates']:,}"


def limit() -> Rows:
    (own,) = _checks("limit").values()
    yield ["bank", "`minimal_match`", "templates", "volume"]
    for row in own["banks"]:
        volume = with_error(row["volume"], row["error"], 3)
        yield [f"`{row['kind']}`", row["minimal_match"], f"{row['templates']:,}", volume]


def reference() -> Rows:
    yield ["bank: templates", "within 0.2", "mean", "scatter", "largest", "the reference's own error"]
    for bank, own in _checks("reference").items():
        count = own["candidates"]
        sizes = (f"{own[key]:.2f}" for key in ("standard_deviation", "largest", "error_of_reference"))
        yield [bank, f"{own['share_within_0.2'] * count:.0f} of {count}", f"{own['mean']:+.2f}", *sizes]


def _beside_count(row: dict[str, Any]) -> str:
    ratio, interval = row["counted_over_sampled"], row.get("interval")
    factor = with_interval(ratio, *interval, 2) if interval else f"{ratio:.2f}"
    return f"{row['counted'] - row['sampled']:+.3f}, ×{factor}"


def counted() -> Rows:
    rates = (1e3, 1e2, 1e1, 1.0, 0.1)
    yield ["bank: templates", "hours", "ranking", *(f"{far:,g} a year" for far in rates), "slope"]
    for bank, own in _checks("counted").items():
        slopes = ", ".join(f"{own[key]:.2f}" for key in ("slope", "slope_of_sampled") if key in own)
        for ranking, slope in (("snr", ""), ("bayes", slopes)):
            cells = {row["far_per_year"]: _beside_count(row) for row in own[ranking]}
            yield [bank, f"{own['hours']:g}", f"`{ranking}`", *(cells.get(far, "") for far in rates), slope]


def injected() -> Rows:
    yield ["bank: templates", "signals", "found", "volume over the foretold one"]
    for bank, own in _checks("injected").items():
        ratio = with_error(own["volume_over_foretold"], own["standard_error"], 3)
        yield [bank, f"{own['signals']:,}", f"{own['found']:,}", ratio]
