"""The figures of a study's report, and the drawing helpers that the other reports share.

Each figure is returned as an `Exhibit`, whose rows are the numbers that it draws and become its CSV file. β
is the precessing search's rate of detections over the aligned search's. A *grid* is a map as the JSON files
hold it: `x_edges`, `y_edges`, and layers such as `value`, `error` and `count`, each indexed [x][y].
"""

from itertools import pairwise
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
from skymax.report.space_results import ROLES, Document, SpaceResults
from skymax.sensitivity.averages import least_effective_count

COLOURS = {"aligned": "#1f5fa8", "precessing": "#c8501e"}
_STYLES = {"counted": "-", "extrapolated": "--", "predicted": ":", "sampled": "-."}
MASS_AXES = ("total mass (M$_\\odot$)", "mass ratio m₁/m₂")


def panels(count: int, height: float = 4.0) -> tuple[Figure, list[Axes]]:
    """A figure with `count` panels, two to a row. `height` is that of a row, in inches."""
    columns, rows = min(count, 2), -(-count // 2)
    figure = Figure((5.2 * columns, height * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, n + 1) for n in range(count)]


def label_plainly(axis: Axis) -> None:
    """Label a logarithmic axis at 1, 2 and 5. Over a decade or two, matplotlib's labels would collide."""
    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(ticker.ScalarFormatter())
    axis.set_minor_formatter(ticker.NullFormatter())


def statistic() -> Exhibit:
    """The density of the squared sky-maxed SNR in Gaussian noise, beside χ² densities for comparison."""
    figure, (axes,) = panels(1)
    power = np.linspace(0.05, 40, 200)
    # The second argument is the norm of the weaker circular polarisation: see `physics.distribution`.
    # Dividing by 2ρ turns a density of ρ into one of ρ².
    curves = {
        "sky-maxed, overlap 0": snr_density(np.sqrt(power), np.sqrt(0.5)) / (2 * np.sqrt(power)),
        "sky-maxed, overlap ±i": snr_density(np.sqrt(power), 0.0) / (2 * np.sqrt(power)),
    }
    for k in (2, 4, 6):
        chi_squared = (power / 2) ** (k / 2 - 1) * np.exp(-power / 2) / (2 * gamma(k / 2))
        curves[f"χ², {k} degrees of freedom"] = chi_squared
    for (label, density), style in zip(curves.items(), ("-", "-", "--", "--", "--"), strict=True):
        axes.semilogy(power, density, style, label=label, linewidth=2.5 if style == "-" else 1.2)
    axes.set(xlabel="ρ²", ylabel="probability density", ylim=(1e-9, 1))
    axes.legend(frameon=False, fontsize="small")
    rows = [{"snr_squared": x, **{label: y[n] for label, y in curves.items()}} for n, x in enumerate(power)]
    caption = "The squared sky-maxed SNR in Gaussian noise, at the two extremes of ⟨ĥ₊|ĥ×⟩."
    return Exhibit("statistic", caption, rows, figure)


def _map_rows(labels: Row, grid: Document, **layers: Any) -> list[Row]:
    """A CSV row for each bin of `grid`: the `labels`, the bin's edges, and its value in each of `layers`."""
    return [
        labels
        | {"x_low": x_low, "x_high": x_high, "y_low": y_low, "y_high": y_high}
        | {name: layer[i][j] for name, layer in layers.items()}
        for i, (x_low, x_high) in enumerate(pairwise(grid["x_edges"]))
        for j, (y_low, y_high) in enumerate(pairwise(grid["y_edges"]))
    ]


def draw_map(
    axes: Axes, grid: Document, layer: Any, names: tuple[str, str], label: str, **style: Any
) -> None:
    """Draw `layer[x][y]` over the bins of `grid`, with a colour bar. Empty and masked bins are grey.

    names, label: the labels of the two axes, and of the colour bar
    style: arguments for `pcolormesh`
    """
    axes.set_facecolor("0.85")
    values = np.ma.masked_invalid(np.array(layer, float).T)
    mesh = axes.pcolormesh(grid["x_edges"], grid["y_edges"], values, **style)
    if not values.count():
        axes.text(0.5, 0.5, "too few signals in every bin", ha="center", transform=axes.transAxes)
    bar = axes.figure.colorbar(mesh, ax=axes, label=label)
    if isinstance(style.get("norm"), colors.TwoSlopeNorm):
        # A map of β has a different scale on each side of 1, so each side gets its own ticks.
        low, high = mesh.get_clim()
        bar.set_ticks(np.unique([*np.linspace(low, 1, 3), *np.linspace(1, high, 4)]).tolist(), labels=None)
        bar.formatter = ticker.StrMethodFormatter("{x:.2f}")
    axes.set(xlabel=names[0], ylabel=names[1])
    if names == MASS_AXES and grid["x_edges"][-1] > 8 * grid["x_edges"][0]:
        axes.set_xscale("log")
        label_plainly(axes.xaxis)


def beta_colours(values: Any) -> dict[str, Any]:
    """The style of a map of β: white at 1, over a range that holds all `values`, and 0.95 to 1.05."""
    values = np.array(values, float)
    norm = colors.TwoSlopeNorm(1, np.nanmin(values, initial=0.95), np.nanmax(values, initial=1.05))
    return {"norm": norm, "cmap": "RdBu_r"}


def _count_colours(layer: Any) -> dict[str, Any]:
    """The style of a map of counts or shares: a logarithmic scale over the bins that are not empty."""
    positive = np.array(layer, float)
    positive = positive[positive > 0]
    return {"norm": colors.LogNorm(positive.min(), 1.01 * positive.max()), "cmap": "viridis"}


def overlaps(all_results: list[SpaceResults]) -> Exhibit:
    """A histogram for each space of the complex overlap between its signals' two polarisations."""
    (figure, all_axes), rows = panels(len(all_results)), []
    for axes, results in zip(all_axes, all_results, strict=True):
        edges, share = (results.effectualness["overlaps"][key] for key in ("edges", "share"))
        grid = {"x_edges": edges, "y_edges": edges}
        draw_map(axes, grid, share, ("Re ⟨ĥ₊|ĥ×⟩", "Im ⟨ĥ₊|ĥ×⟩"), "share of signals", **_count_colours(share))
        axes.set(title=results.title, aspect="equal")
        rows += _map_rows({"space": results.name, "x": "real part", "y": "imaginary part"}, grid, share=share)
    caption = "The overlap of each signal's two polarisations. Aligned spins lie at ±i."
    return Exhibit("overlaps", caption, rows, figure)


def fitting_factors(all_results: list[SpaceResults]) -> Exhibit:
    """The cumulative distribution of the fitting factors in each space, for both banks."""
    (figure, all_axes), rows = panels(len(all_results)), []
    for axes, results in zip(all_axes, all_results, strict=True):
        for kind in KINDS:
            histogram = results.effectualness[kind]["histogram"]
            edges, below = np.array(histogram["edges"][1:]), np.cumsum(histogram["share"])
            axes.semilogy(edges[below > 0], below[below > 0], color=COLOURS[kind], label=f"{kind} bank")
            rows += [
                {"space": results.name, "bank": kind, "fitting_factor": x, "share_below": y}
                for x, y in zip(edges, below, strict=True)
            ]
        axes.set(xlabel="fitting factor", ylabel="share of signals below it", ylim=(1e-4, 1.2))
        axes.set_title(results.title)
        axes.legend(frameon=False)
    caption = (
        "Fitting factors. The paper's signals count as they were drawn, and any other population's as they "
        "would be observed."
    )
    return Exhibit("fitting-factors", caption, rows, figure)


def background(all_results: list[SpaceResults]) -> Exhibit:
    """False-alarm rate against network SNR in each space, for each bank and each way of estimating it."""
    (figure, all_axes), rows = panels(len(all_results), 4.6), []
    for axes, results in zip(all_axes, all_results, strict=True):
        for kind, document in results.thresholds.items():
            colour = COLOURS[kind]
            for name, curve in document["curves"].items():
                points = np.array([curve[key] for key in ("snr", "rate", "low", "high")], float)
                # Rates that are missing, or all but 0, are left off the logarithmic axis. The CSV file keeps
                # them.
                snr, rate, low, high = points[:, points[1] > 1e-100]
                axes.semilogy(snr, rate, _STYLES[name], color=colour, label=f"{kind}, {name}")
                axes.fill_between(snr, low, high, color=colour, alpha=0.12, linewidth=0)
                labels = {"space": results.name, "sub_bank": kind, "estimate": name}
                columns = ("network_snr", "false_alarms_per_year", "low", "high")
                rows += [labels | dict(zip(columns, point, strict=True)) for point in points.T]
        thresholds = [document[role] for document in results.thresholds.values() for role in ROLES]
        rates = {threshold["far_per_year"] for threshold in thresholds}
        for far in rates:
            axes.axhline(far, color="0.6", linewidth=0.7)
        least_snr = results.thresholds["precessing"]["curves"]["predicted"]["snr"][0]
        most_snr = max(threshold["snr"] or 0 for threshold in thresholds) + 0.4
        axes.set(xlim=(least_snr, most_snr), ylim=(min(rates) / 30, 1e8))
        axes.set(title=results.title, xlabel="network SNR", ylabel="louder false alarms a year")
        axes.legend(frameon=False, fontsize="small", loc="upper right")
    caption = "Each sub-search's background, with intervals. Grey lines mark the chosen false-alarm rates."
    return Exhibit("background", caption, rows, figure)


def _axis_names(results: SpaceResults) -> dict[str, tuple[str, str]]:
    """The axes' labels for the two planes over which maps are made."""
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
}


def sensitivity_maps(results: SpaceResults, which: str) -> Exhibit:
    """Maps of β: `which` is "found" for the study's, or "limit" if every precessing fitting factor were 1."""
    return ratio_maps(results, results.maps[which]["maps"], *_BETA_MAPS[which])


def ratio_maps(results: SpaceResults, maps: Document, name: str, title: str, what: str) -> Exhibit:
    """One search's volume over another's, on the plane of masses and on the plane of angles.

    maps: the map on each plane
    name, title, what: the end of the file's name, the end of the title, and the caption
    """
    (figure, all_axes), rows = panels(2), []
    for axes, (plane, names) in zip(all_axes, _axis_names(results).items(), strict=True):
        grid = maps[plane]
        draw_map(axes, grid, grid["value"], names, "relative sensitivity β", **beta_colours(grid["value"]))
        layers = {"beta": grid["value"], "error": grid["error"], "signals": grid["count"]}
        rows += _map_rows(_CSV_AXES[plane], grid, **layers)
    figure.suptitle(results.title + title)
    least = results.maps["min_count"]
    caption = (
        f"{what}. Grey bins hold fewer than {least} signals, or their weight rests on fewer than "
        f"{least_effective_count(least):g}."
    )
    return Exhibit(f"{results.name}-{name}", caption, rows, figure)


def signal_counts(results: SpaceResults) -> Exhibit:
    """How many signals were simulated in each bin of the maps of β."""
    (figure, all_axes), rows = panels(2), []
    for axes, (plane, names) in zip(all_axes, _axis_names(results).items(), strict=True):
        grid, share = results.maps["found"]["maps"][plane], results.maps["population_share"][plane]
        draw_map(axes, grid, grid["count"], names, "signals simulated", **_count_colours(grid["count"]))
        rows += _map_rows(_CSV_AXES[plane], grid, signals=grid["count"], population_share=share)
    figure.suptitle(results.title)
    caption = "The signals behind the maps."
    if results.config.injections.boost_rare:
        caption += " Rare bins are drawn more often than they occur, and weighted down."
    return Exhibit(f"{results.name}-signals", caption, rows, figure)


def recovery_maps(results: SpaceResults, check: str = "") -> Exhibit:
    """Two maps of the signal recovery fraction, which is the share of observable signals that a bank keeps.

    They are of the two banks. If `check` names a cross-check, they are both of the aligned bank: under the
    study's waveform models, and under the cross-check's.
    """
    if check:
        models, document = results.config.cross_checks[check], results.cross_checks[check]
        sources = {
            "the study's models": document["baseline"]["aligned"],
            f"{models.signal} against {models.template.aligned}": document["check"]["aligned"],
        }
    else:
        sources = {f"{kind} bank": results.effectualness[kind] for kind in KINDS}
    (figure, all_axes), rows = panels(2), []
    grids = {title: source["recovery_map"] for title, source in sources.items()}
    # Both panels have one colour scale, which reaches down to 0.97 at least.
    least = min(np.nanmin(np.array(grid["value"], float), initial=0.97) for grid in grids.values())
    for axes, (title, grid) in zip(all_axes, grids.items(), strict=True):
        fraction, error = grid["value"], grid["error"]
        draw_map(
            axes, grid, fraction, MASS_AXES, "signal recovery fraction", vmin=least, vmax=1, cmap="magma"
        )
        axes.set_title(f"{results.title}: {title}", fontsize="medium")
        rows += _map_rows({"panel": title, **_CSV_AXES["mass"]}, grid, fraction=fraction, error=error)
    subject = "the aligned bank under two sets of models" if check else "each bank"
    caption = f"The signal recovery fraction of {subject}."
    return Exhibit(f"{results.name}-recovery" + (f"-{check}" if check else ""), caption, rows, figure)


def injection_check(all_results: list[SpaceResults]) -> Exhibit:
    """The SNR at which each injection was found, against the SNR that its fitting factor predicts."""
    (figure, all_axes), rows = panels(len(all_results)), []
    for axes, results in zip(all_axes, all_results, strict=True):
        expected, recovered = (results.maps["injection_check"][key] for key in ("expected", "recovered"))
        axes.axline((0, 0), slope=1, color="0.6", linewidth=0.7)
        axes.plot(expected, recovered, ".", color=COLOURS["aligned"])
        axes.set(xlabel="optimal network SNR × fitting factor", ylabel="network SNR found", xlim=(4, 17))
        axes.set_title(results.title)
        rows += [
            {"space": results.name, "expected_snr": x, "found_snr": y}
            for x, y in zip(expected, recovered, strict=True)
        ]
    caption = (
        "Each injection's loudest coincidence. Zero means that there was none, as when one "
        "detector stays below its threshold."
    )
    return Exhibit("injections", caption, rows, figure)
