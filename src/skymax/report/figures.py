"""The study's figures, each with the numbers that it draws."""

from typing import Any

import numpy as np
from matplotlib import colors, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from scipy.special import gamma

from skymax.config.spaces import KINDS
from skymax.physics.distribution import snr_density
from skymax.report.page import Exhibit, Row
from skymax.report.space_results import Document, SpaceResults
from skymax.sensitivity.averages import least_effective_count

COLOURS = {"aligned": "#1f5fa8", "precessing": "#c8501e"}
_STYLES = {"counted": "-", "extrapolated": "--", "predicted": ":", "sampled": "-."}
MASS_AXES = ("total mass (M$_\\odot$)", "mass ratio m₁/m₂")


def panels(count: int, height: float = 4.0) -> tuple[Figure, list[Axes]]:
    """Two panels to a row."""
    columns, rows = min(count, 2), -(-count // 2)
    figure = Figure((5.2 * columns, height * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, n + 1) for n in range(count)]


def label_plainly(axis: Axis) -> None:
    """For a logarithmic axis of a decade or two, where matplotlib's own labels run into each other."""
    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(ticker.ScalarFormatter())
    axis.set_minor_formatter(ticker.NullFormatter())


def statistic() -> Exhibit:
    figure, (axes,) = panels(1)
    power = np.linspace(0.05, 40, 200)
    curves = {
        "sky-maxed, overlap 0": snr_density(np.sqrt(power), np.sqrt(0.5)) / (2 * np.sqrt(power)),
        "sky-maxed, overlap ±i": snr_density(np.sqrt(power), 0.0) / (2 * np.sqrt(power)),
        **{
            f"χ², {k} degrees of freedom": (power / 2) ** (k / 2 - 1)
            * np.exp(-power / 2)
            / (2 * gamma(k / 2))
            for k in (2, 4, 6)
        },
    }
    for (label, density), style in zip(curves.items(), ("-", "-", "--", "--", "--"), strict=True):
        axes.semilogy(power, density, style, label=label, linewidth=2.5 if style == "-" else 1.2)
    axes.set(xlabel="ρ²", ylabel="probability density", ylim=(1e-9, 1))
    axes.legend(frameon=False, fontsize="small")
    rows = [{"snr_squared": x, **{label: y[n] for label, y in curves.items()}} for n, x in enumerate(power)]
    return Exhibit(
        "statistic",
        "The squared sky-maxed SNR in Gaussian noise, at the two extremes of ⟨ĥ₊|ĥ×⟩.",
        rows,
        figure,
    )


def _cells(labels: Row, x_edges: Any, y_edges: Any, **layers: Any) -> list[Row]:
    return [
        {
            **labels,
            "x_low": x_edges[i],
            "x_high": x_edges[i + 1],
            "y_low": y_edges[j],
            "y_high": y_edges[j + 1],
        }
        | {name: layer[i][j] for name, layer in layers.items()}
        for i in range(len(x_edges) - 1)
        for j in range(len(y_edges) - 1)
    ]


def draw_map(
    axes: Axes, grid: Document, layer: Any, names: tuple[str, str], label: str, **style: Any
) -> None:
    """Draw `layer[x][y]`. Empty and masked bins are grey."""
    axes.set_facecolor("0.85")
    values = np.ma.masked_invalid(np.array(layer, float).T)
    mesh = axes.pcolormesh(grid["x_edges"], grid["y_edges"], values, **style)
    if not values.count():
        axes.text(0.5, 0.5, "too few signals in every bin", ha="center", transform=axes.transAxes)
    bar = axes.figure.colorbar(mesh, ax=axes, label=label)
    if isinstance(style.get("norm"), colors.TwoSlopeNorm):
        low, high = mesh.get_clim()
        bar.set_ticks(np.unique([*np.linspace(low, 1, 3), *np.linspace(1, high, 4)]).tolist(), labels=None)
        bar.formatter = ticker.StrMethodFormatter("{x:.2f}")
    axes.set(xlabel=names[0], ylabel=names[1])
    if names == MASS_AXES and grid["x_edges"][-1] > 8 * grid["x_edges"][0]:
        axes.set_xscale("log")
        label_plainly(axes.xaxis)


def _counting(layer: Any) -> dict[str, Any]:
    positive = np.array(layer, float)
    positive = positive[positive > 0]
    return {"norm": colors.LogNorm(positive.min(), 1.01 * positive.max()), "cmap": "viridis"}


def overlaps(all_results: list[SpaceResults]) -> Exhibit:
    (figure, all_axes), rows = panels(len(all_results)), []
    for axes, results in zip(all_axes, all_results, strict=True):
        edges, share = (results.effectualness["overlaps"][key] for key in ("edges", "share"))
        draw_map(
            axes,
            {"x_edges": edges, "y_edges": edges},
            share,
            ("Re ⟨ĥ₊|ĥ×⟩", "Im ⟨ĥ₊|ĥ×⟩"),
            "share of signals",
            **_counting(share),
        )
        axes.set(title=results.title, aspect="equal")
        rows += _cells(
            {"space": results.name, "x": "real part", "y": "imaginary part"}, edges, edges, share=share
        )
    return Exhibit(
        "overlaps", "The overlap of each signal's two polarisations. Aligned spins lie at ±i.", rows, figure
    )


def fitting_factors(all_results: list[SpaceResults]) -> Exhibit:
    (figure, all_axes), rows = panels(len(all_results)), []
    for axes, results in zip(all_axes, all_results, strict=True):
        for kind in KINDS:
            edges, share = (results.effectualness[kind]["histogram"][key] for key in ("edges", "share"))
            below = np.cumsum(share)
            axes.semilogy(
                np.array(edges[1:])[below > 0], below[below > 0], color=COLOURS[kind], label=f"{kind} bank"
            )
            rows += [
                {"space": results.name, "bank": kind, "fitting_factor": x, "share_below": y}
                for x, y in zip(edges[1:], below, strict=True)
            ]
        axes.set(
            title=results.title, xlabel="fitting factor", ylabel="share of signals below it", ylim=(1e-4, 1.2)
        )
        axes.legend(frameon=False)
    return Exhibit(
        "fitting-factors",
        "Fitting factors over the paper's population as drawn, or over another as observed.",
        rows,
        figure,
    )


def background(all_results: list[SpaceResults]) -> Exhibit:
    (figure, all_axes), rows = panels(len(all_results), 4.6), []
    for axes, results in zip(all_axes, all_results, strict=True):
        entries = [
            found[role] for found in results.thresholds.values() for role in ("aligned_search", "sub_search")
        ]
        for kind, found in results.thresholds.items():
            for name, curve in found["curves"].items():
                snr, rate, low, high = (np.array(curve[key], float) for key in ("snr", "rate", "low", "high"))
                shown = rate > 1e-100
                axes.semilogy(
                    snr[shown], rate[shown], _STYLES[name], color=COLOURS[kind], label=f"{kind}, {name}"
                )
                axes.fill_between(
                    snr[shown], low[shown], high[shown], color=COLOURS[kind], alpha=0.12, linewidth=0
                )
                labels = {"space": results.name, "sub_bank": kind, "estimate": name}
                columns = ("network_snr", "false_alarms_per_year", "low", "high")
                rows += [
                    labels | dict(zip(columns, point, strict=True))
                    for point in zip(snr, rate, low, high, strict=True)
                ]
        rates = {entry["far_per_year"] for entry in entries}
        for far in rates:
            axes.axhline(far, color="0.6", linewidth=0.7)
        limits = {
            "xlim": (found["curves"]["predicted"]["snr"][0], max(e["snr"] or 0 for e in entries) + 0.4),
            "ylim": (min(rates) / 30, 1e8),
        }
        axes.set(title=results.title, xlabel="network SNR", ylabel="louder false alarms a year", **limits)
        axes.legend(frameon=False, fontsize="small", loc="upper right")
    return Exhibit(
        "background",
        "Each sub-search's background, with intervals. Grey lines mark the chosen false-alarm rates.",
        rows,
        figure,
    )


def _axis_names(results: SpaceResults) -> dict[str, tuple[str, str]]:
    return {
        "mass": MASS_AXES,
        "angle": (f"angle J–L at {results.maps['angle_frequency_hz']:g} Hz (degrees)", "angle J–N (degrees)"),
    }


_CSV_AXES = {
    "mass": {"x": "total mass (solar)", "y": "mass ratio"},
    "angle": {"x": "angle J-L (degrees)", "y": "angle J-N (degrees)"},
}
# Each map's file name, the end of its title, and its caption.
_BETA_MAPS = {
    "found": ("sensitivity", "", "The precessing search's sensitivity over the aligned one's"),
    "limit": (
        "limit",
        ", every precessing fitting factor 1",
        "The most that a denser precessing bank could give, at the same thresholds",
    ),
    "searches": (
        "bayes-sensitivity",
        ", by the Bayes factor",
        "harmonic_bayes's volume over aligned_bayes's",
    ),
}


def sensitivity_maps(results: SpaceResults, which: str) -> Exhibit:
    """`which` is "found", "limit" or "searches"."""
    name, title, what = _BETA_MAPS[which]
    (figure, all_axes), rows = panels(2), []
    for axes, (plane, names) in zip(all_axes, _axis_names(results).items(), strict=True):
        grid = (results.maps.get(which) or results.searches or {})["maps"][plane]
        values = np.array(grid["value"], float)
        norm = colors.TwoSlopeNorm(1, np.nanmin(values, initial=0.95), np.nanmax(values, initial=1.05))
        draw_map(axes, grid, values, names, "relative sensitivity β", norm=norm, cmap="RdBu_r")
        layers = {"beta": grid["value"], "error": grid["error"], "signals": grid["count"]}
        rows += _cells(_CSV_AXES[plane], grid["x_edges"], grid["y_edges"], **layers)
    figure.suptitle(results.title + title)
    least = results.maps["min_count"]
    caption = (
        f"{what}. Grey bins hold fewer than {least} signals, or their weight rests on fewer than "
        f"{least_effective_count(least):g}."
    )
    return Exhibit(f"{results.name}-{name}", caption, rows, figure)


def signal_counts(results: SpaceResults) -> Exhibit:
    (figure, all_axes), rows = panels(2), []
    for axes, (plane, names) in zip(all_axes, _axis_names(results).items(), strict=True):
        grid = results.maps["found"]["maps"][plane]
        draw_map(axes, grid, grid["count"], names, "signals simulated", **_counting(grid["count"]))
        rows += _cells(
            _CSV_AXES[plane],
            grid["x_edges"],
            grid["y_edges"],
            signals=grid["count"],
            population_share=results.maps["population_share"][plane],
        )
    figure.suptitle(results.title)
    boosted = (
        " Rare bins are drawn more often than they occur, and weighted down."
        if results.config.injections.boost_rare
        else ""
    )
    return Exhibit(f"{results.name}-signals", "The signals behind the maps." + boosted, rows, figure)


def recovery_maps(results: SpaceResults, check: str = "") -> Exhibit:
    """Both banks' signal recovery fractions, or the aligned bank's under the study's and a cross-
    check's models.
    """
    if check:
        own, found = results.config.cross_checks[check], results.cross_checks[check]
        sources = {
            "the study's models": found["baseline"]["aligned"],
            f"{own.signal} against {own.template.aligned}": found["check"]["aligned"],
        }
    else:
        sources = {f"{kind} bank": results.effectualness[kind] for kind in KINDS}
    (figure, all_axes), rows = panels(2), []
    grids = {title: source["recovery_map"] for title, source in sources.items()}
    least = min(np.nanmin(np.array(grid["value"], float), initial=0.97) for grid in grids.values())
    for axes, (title, grid) in zip(all_axes, grids.items(), strict=True):
        draw_map(
            axes,
            grid,
            grid["value"],
            MASS_AXES,
            "signal recovery fraction",
            vmin=least,
            vmax=1,
            cmap="magma",
        )
        axes.set_title(f"{results.title}: {title}", fontsize="medium")
        rows += _cells(
            {"panel": title, **_CSV_AXES["mass"]},
            grid["x_edges"],
            grid["y_edges"],
            fraction=grid["value"],
            error=grid["error"],
        )
    caption = (
        "The signal recovery fraction of "
        f"{'the aligned bank under two sets of models' if check else 'each bank'}."
    )
    return Exhibit(f"{results.name}-recovery" + (f"-{check}" if check else ""), caption, rows, figure)


def injection_check(all_results: list[SpaceResults]) -> Exhibit:
    (figure, all_axes), rows = panels(len(all_results)), []
    for axes, results in zip(all_axes, all_results, strict=True):
        expected, recovered = (results.maps["injection_check"][key] for key in ("expected", "recovered"))
        axes.axline((0, 0), slope=1, color="0.6", linewidth=0.7)
        axes.plot(expected, recovered, ".", color=COLOURS["aligned"])
        axes.set(
            title=results.title,
            xlabel="optimal network SNR × fitting factor",
            ylabel="network SNR found",
            xlim=(4, 17),
        )
        rows += [
            {"space": results.name, "expected_snr": x, "found_snr": y}
            for x, y in zip(expected, recovered, strict=True)
        ]
    caption = (
        "Each injection's loudest coincidence. Zero means none, as when one "
        "detector stays below its threshold."
    )
    return Exhibit("injections", caption, rows, figure)
