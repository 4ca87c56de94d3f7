"""The chapter of a study's report that compares searches with different banks and ranking statistics.

It shows each space's searches.json, which `skymax volumes` writes. `config.spaces.SEARCHES` defines the
searches. Their volumes are relative to that of a *baseline*, which is usually the paper's aligned search.
"""

from skymax.ranking.registry import ranking_statistic
from skymax.report.figures import COLOURS, panels, ratio_maps
from skymax.report.page import Chapter, Estimate, Exhibit, Row
from skymax.report.space_results import Document, SpaceResults
from skymax.sensitivity.comparison import BASELINE, INGREDIENTS, NEW_PAIR, STRONG_RATIO, STRONG_SPIN

Compared = list[tuple[SpaceResults, Document]]  # each space that compares searches, with its searches.json
# The pairs of searches that answer a question: its subject, and the end of the name of its maps' file.
_QUESTIONS = {
    NEW_PAIR: ("precession", "bayes-sensitivity"),
    ("aligned_modes_bayes", "aligned_bayes"): ("higher modes", "higher-modes"),
    ("modes_bayes", "aligned_bayes"): ("precession and higher modes together", "precession-and-modes"),
    ("ptf_snr", "skymax_snr"): ("PTF alone in place of the paper's precessing search", "ptf"),
    ("ptf_split_snr", "skymax_snr"): ("PTF in place of the sky-maxed SNR", "ptf-split"),
}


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
        if name in comparison["ingredients"]
    ]
    return Exhibit("ingredients", "What each step adds to the one before, starting from aligned_snr.", rows)


def _worth_of_precession(compared: Compared) -> Exhibit:
    """A table of β between the two searches that rank by the Bayes factor, with and without precession."""
    strong_heading = f"for m₁/m₂ > {STRONG_RATIO:g} and in-plane χ₁ > {STRONG_SPIN:g}"
    rows = []
    for results, comparison in (each for each in compared if "beta" in each[1]):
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
        axes.set(title=results.title, xlabel=f"volume over {_baseline(comparison)}'s")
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


def _baseline(comparison: Document) -> str:
    """An older file names no baseline."""
    return comparison.get("baseline", BASELINE)


def _pairs(comparison: Document) -> dict[tuple[str, str], Document]:
    """Each pair's ratio, by its two searches. An older file has only β."""
    if "pairs" in comparison:
        return {(pair["search"], pair["over"]): pair for pair in comparison["pairs"]}
    return {NEW_PAIR: comparison["beta"] | {"maps": comparison["maps"], "by_mass_ratio": []}}


def _range_text(part: Document) -> str:
    return "{:.3g} to {:.3g}".format(*part["mass_ratio"])


def _answer(comparison: Document, pair: tuple[str, str], ratio: Document) -> str:
    """One sentence on what a `pair`'s first search adds to its second: how much, where, and at what cost."""

    def gain(entry: Document) -> str:
        return "{:+z.1%} ({:+z.1%} to {:+z.1%})".format(
            *(x - 1 for x in (entry["value"], *entry["interval"]))
        )

    top, bottom = (comparison["searches"][name]["filtering_cost"] for name in pair)
    best = max(ratio["by_mass_ratio"], key=lambda part: part["value"], default=None)
    where = ""
    if best and len(ratio["by_mass_ratio"]) > 1:
        where = f", and at best by {gain(best)} at mass ratios of {_range_text(best)}"
    cost = f"{top / bottom:.1f} times the filtering"
    return f"With {_QUESTIONS[pair][0]}, the volume changes by {gain(ratio)}{where}, for {cost}."


def _pair_table(compared: Compared) -> Exhibit:
    """The ratio of volumes of each pair of searches, in all and by mass ratio."""
    rows = [
        {"space": results.title, "search": top, "over": bottom}
        | {"volume": _with_interval(ratio["value"], ratio["interval"])}
        | {
            f"for m₁/m₂ of {_range_text(part)}": _with_interval(part["value"], part["interval"])
            for part in ratio["by_mass_ratio"]
        }
        for results, comparison in compared
        for (top, bottom), ratio in _pairs(comparison).items()
    ]
    # Spaces can have different ranges, and every row needs every column.
    blank = dict.fromkeys(key for row in rows for key in row)
    caption = "Each pair's ratio of volumes, from the same signals. searches.json has the maps of all."
    return Exhibit("search-pairs", caption, [blank | row for row in rows])


def chapters(all_results: list[SpaceResults]) -> list[Chapter]:
    """A list of the one chapter, which is empty if no space compares the searches."""
    compared = [(results, results.searches) for results in all_results if results.searches]
    if not compared:
        return []
    sentences, rows, maps = [], [], []
    for results, comparison in compared:
        searches, pairs = comparison["searches"], _pairs(comparison)
        best = max(searches, key=lambda name: searches[name]["volume"])
        sentences.append(
            f"{results.title}: the best search, {best}, sees {searches[best]['volume']:.2f} times the volume "
            f"of {_baseline(comparison)}."
        )
        for pair in (pair for pair in _QUESTIONS if pair in pairs):
            (subject, name), what = _QUESTIONS[pair], "{}'s volume over {}'s".format(*pair)
            sentences.append(_answer(comparison, pair, pairs[pair]))
            maps.append(ratio_maps(results, pairs[pair]["maps"], name, f", with {subject}", what))
        rows += [_search_row(results.title, name, search) for name, search in searches.items()]
    sentences.append("Every search was given the same signals in the same noise, at one false-alarm rate.")
    caption = "Volumes and costs are relative. The cost counts the samples that the filter transforms."
    if has_both := [each for each in compared if {BASELINE, "skymax_snr"} <= set(each[1]["searches"])]:
        caption += (
            " skymax_snr's volume and the first chapter's β compare the same two searches, but they use "
            "different signals, and a different rule for what is found. β takes a signal as found if its "
            "optimal SNR times its fitting factor reaches the threshold. Here the signal is ranked in noise, "
            "which adds more to the best SNR of a larger bank, and each detector must trigger. "
        ) + " ".join(_two_measures(*each) for each in has_both)
    exhibits = [_volume_bars(compared), Exhibit("searches", caption, rows), _ingredients(compared)]
    exhibits += [_worth_of_precession(compared), *maps, _pair_table(compared)]
    return [Chapter("The best searches", " ".join(sentences), exhibits)]
