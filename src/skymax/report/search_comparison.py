"""The report's chapter on the best searches."""

from skymax.ranking.registry import ranking_statistic
from skymax.report.figures import panels, sensitivity_maps
from skymax.report.page import Chapter, Exhibit, Row
from skymax.report.space_results import Document, SpaceResults
from skymax.sensitivity.comparison import INGREDIENTS, STRONG_RATIO, STRONG_SPIN

Compared = list[tuple[SpaceResults, Document]]


def _shown(value: float, interval: list[float]) -> str:
    return f"{value:.3f} ({interval[0]:.3f} to {interval[1]:.3f})"


def _search_row(title: str, name: str, own: Document) -> Row:
    parts = own["thresholds"]
    return {
        "space": title,
        "search": name,
        "bank": " and ".join(part["bank"] for part in parts),
        "ranking": ranking_statistic(parts[0]["ranking"]).label,
        "threshold": " and ".join("–" if p["threshold"] is None else f"{p['threshold']:.2f}" for p in parts),
        "templates": own["templates"],
        "cost to filter": float(f"{own['filtering_cost']:.3g}"),
        "volume": _shown(own["volume"], own["volume_interval"]),
    }


def _ingredients(compared: Compared) -> Exhibit:
    rows = [
        {
            "space": results.title,
            "adding": what,
            "gives": name,
            "times the volume": _shown(**own["ingredients"][name]),
        }
        for results, own in compared
        for name, what in INGREDIENTS.items()
    ]
    return Exhibit("ingredients", "What each step adds to the one before, starting from aligned_snr.", rows)


def _worth(compared: Compared) -> Exhibit:
    strong = f"for m₁/m₂ > {STRONG_RATIO:g} and in-plane χ₁ > {STRONG_SPIN:g}"
    rows = [
        {
            "space": results.title,
            "β": _shown(**own["beta"]),
            strong: own["beta_of_strong_precession"] and _shown(**own["beta_of_strong_precession"]),
            **{
                f"effective fitting factor, {kind}": round(bank["effective_fitting_factor"], 4)
                for kind, bank in own["banks"].items()
            },
            "signals": own["signals"],
        }
        for results, own in compared
    ]
    return Exhibit("bayes-beta", "The worth of precession: harmonic_bayes over aligned_bayes.", rows)


def _bars(compared: Compared) -> Exhibit:
    (figure, all_axes), rows = panels(len(compared), 3.0), []
    for axes, (results, own) in zip(all_axes, compared, strict=True):
        names, volumes = list(own["searches"]), [search["volume"] for search in own["searches"].values()]
        widths = [search["volume_interval"][1] - search["volume"] for search in own["searches"].values()]
        colours = ["#1f5fa8" if name.startswith("aligned") else "#c8501e" for name in names]
        axes.barh(names, [volume - 1 for volume in volumes], left=1, xerr=widths, color=colours)
        axes.axvline(1, color="0.3", linewidth=0.8)
        axes.set(title=results.title, xlabel="volume over aligned_snr's")
        axes.invert_yaxis()
        rows += [
            {"space": results.name, "search": n, "volume": v} for n, v in zip(names, volumes, strict=True)
        ]
    return Exhibit("search-volumes", "The searches' sensitive volumes, with intervals.", rows, figure)


def _two_measures(results: SpaceResults, compared: Document) -> str:
    """Why one pair of searches has two figures in the report."""
    beta, injected = results.maps["found"], compared["searches"]["skymax_snr"]
    volume = _shown(injected["volume"], injected["volume_interval"])
    return (
        f"For {results.title}, that volume is {volume} from {compared['signals']:,} signals, and β is "
        f"{_shown(beta['beta'], [beta['low'], beta['high']])} from {results.effectualness['signals']:,}."
    )


def chapters(all_results: list[SpaceResults]) -> list[Chapter]:
    """One, or none if no space compares the searches."""
    compared = [(results, results.searches) for results in all_results if results.searches]
    if not compared:
        return []
    text = " ".join(
        f"{results.title}: the best search sees {own['searches']['harmonic_bayes']['volume']:.2f} times the "
        f"volume of the paper's aligned one, and precession alone is worth {own['beta']['value'] - 1:+.1%}."
        for results, own in compared
    )
    rows = [
        _search_row(r.title, name, search) for r, own in compared for name, search in own["searches"].items()
    ]
    caption = (
        "Volumes and costs are over aligned_snr's. The cost counts the samples that the filter transforms. "
        "skymax_snr's volume and the first chapter's β compare the same two searches, but they use different "
        "signals, and a different rule for what is found. β takes a signal as found if its optimal SNR times "
        "its fitting factor reaches the threshold. Here the signal is ranked in noise, which adds more to "
        "the best SNR of a larger bank, and each detector must trigger. "
    ) + " ".join(_two_measures(*pair) for pair in compared)
    exhibits = [_bars(compared), Exhibit("searches", caption, rows), _ingredients(compared), _worth(compared)]
    return [
        Chapter(
            "The best searches",
            text + " Every search met the same signals in the same noise, at one false-alarm rate.",
            [*exhibits, *(sensitivity_maps(results, "searches") for results, _ in compared)],
        )
    ]
