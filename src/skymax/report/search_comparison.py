"""The chapter of a study's report that compares searches with different banks and ranking statistics.

It shows each space's searches.json, which `skymax volumes` writes. `config.SEARCHES` defines the searches.
Their volumes are relative to that of `aligned_snr`, the paper's aligned search.
"""

from skymax.ranking.registry import ranking_statistic
from skymax.report.figures import COLOURS, panels, sensitivity_maps
from skymax.report.page import Chapter, Estimate, Exhibit, Row
from skymax.report.space_results import Document, SpaceResults
from skymax.sensitivity.comparison import INGREDIENTS, STRONG_RATIO, STRONG_SPIN

Compared = list[tuple[SpaceResults, Document]]  # each space that compares searches, with its searches.json


def _with_interval(value: float, interval: list[float]) -> Estimate:
    return Estimate.with_interval(value, interval[0], interval[1], ".3f")


def _search_row(title: str, name: str, search: Document) -> Row:
    """One search's row of the table. Each of its sub-searches has a bank and a threshold."""
    sub_searches = search["thresholds"]
    levels = [sub["threshold"] for sub in sub_searches]
    thresholds = ["–" if level is None else f"{level:.2f}" for level in levels]
    return {
        "space": title,
        "search": name,
        "bank": " and ".join(sub["bank"] for sub in sub_searches),
        "ranking": ranking_statistic(sub_searches[0]["ranking"]).label,
        "threshold": Estimate(
            " and ".join(thresholds), dict(zip(("", "of the second bank"), levels, strict=False))
        ),
        "templates": search["templates"],
        "cost to filter": float(f"{search['filtering_cost']:.3g}"),
        "volume": _with_interval(search["volume"], search["volume_interval"]),
    }


def _ingredients(compared: Compared) -> Exhibit:
    """A table of the gain in volume from each improvement, as they are added one at a time."""
    rows = [
        {
            "space": results.title,
            "adding": what,
            "gives": name,
            "times the volume": _with_interval(**comparison["ingredients"][name]),
        }
        for results, comparison in compared
        for name, what in INGREDIENTS.items()
    ]
    return Exhibit("ingredients", "What each step adds to the one before, starting from aligned_snr.", rows)


def _worth_of_precession(compared: Compared) -> Exhibit:
    """A table of β between the two searches that rank by the Bayes factor, with and without precession."""
    strong_heading = f"for m₁/m₂ > {STRONG_RATIO:g} and in-plane χ₁ > {STRONG_SPIN:g}"
    rows = []
    for results, comparison in compared:
        row: Row = {"space": results.title, "β": _with_interval(**comparison["beta"])}
        strong = comparison["beta_of_strong_precession"]
        row[strong_heading] = strong and _with_interval(**strong)
        for kind, bank in comparison["banks"].items():
            row[f"effective fitting factor, {kind}"] = round(bank["effective_fitting_factor"], 4)
        rows.append(row | {"signals": comparison["signals"]})
    return Exhibit("bayes-beta", "The worth of precession: harmonic_bayes over aligned_bayes.", rows)


def _volume_bars(compared: Compared) -> Exhibit:
    """A bar for each search, from 1 to its relative volume. Its error bar mirrors the interval's top half."""
    (figure, all_axes), rows = panels(len(compared), 3.0), []
    for axes, (results, comparison) in zip(all_axes, compared, strict=True):
        searches = comparison["searches"]
        gains = [search["volume"] - 1 for search in searches.values()]
        errors = [search["volume_interval"][1] - search["volume"] for search in searches.values()]
        colours = [COLOURS["aligned" if name.startswith("aligned") else "precessing"] for name in searches]
        axes.barh(list(searches), gains, left=1, xerr=errors, color=colours)
        axes.axvline(1, color="0.3", linewidth=0.8)
        axes.set(title=results.title, xlabel="volume over aligned_snr's")
        axes.invert_yaxis()
        rows += [{"space": results.name, "search": n, "volume": searches[n]["volume"]} for n in searches]
    return Exhibit("search-volumes", "The searches' sensitive volumes, with intervals.", rows, figure)


def _two_measures(results: SpaceResults, comparison: Document) -> str:
    """A sentence with the report's two measures of the paper's precessing search against its aligned one."""
    beta, injected = results.maps["found"], comparison["searches"]["skymax_snr"]
    volume = _with_interval(injected["volume"], injected["volume_interval"])
    shown_beta = _with_interval(beta["beta"], [beta["low"], beta["high"]])
    return (
        f"For {results.title}, that volume is {volume} from {comparison['signals']:,} signals, and β is "
        f"{shown_beta} from {results.effectualness['signals']:,}."
    )


def chapters(all_results: list[SpaceResults]) -> list[Chapter]:
    """A list of the one chapter, which is empty if no space compares the searches."""
    compared = [(results, results.searches) for results in all_results if results.searches]
    if not compared:
        return []
    text, rows = "", []
    for results, comparison in compared:
        searches, beta = comparison["searches"], comparison["beta"]["value"]
        text += (
            f"{results.title}: the best search sees {searches['harmonic_bayes']['volume']:.2f} times the "
            f"volume of the paper's aligned one, and precession alone is worth {beta - 1:+.1%}. "
        )
        rows += [_search_row(results.title, name, search) for name, search in searches.items()]
    text += "Every search was given the same signals in the same noise, at one false-alarm rate."
    caption = (
        "Volumes and costs are relative to aligned_snr. The cost counts the samples that the filter "
        "transforms. "
        "skymax_snr's volume and the first chapter's β compare the same two searches, but they use different "
        "signals, and a different rule for what is found. β takes a signal as found if its optimal SNR times "
        "its fitting factor reaches the threshold. Here the signal is ranked in noise, which adds more to "
        "the best SNR of a larger bank, and each detector must trigger. "
    ) + " ".join(_two_measures(*pair) for pair in compared)
    exhibits = [_volume_bars(compared), Exhibit("searches", caption, rows)]
    exhibits += [_ingredients(compared), _worth_of_precession(compared)]
    exhibits += [sensitivity_maps(results, "searches") for results, _ in compared]
    return [Chapter("The best searches", text, exhibits)]
