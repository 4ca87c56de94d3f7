"""The figures of a search of real data."""

import numpy as np
from matplotlib import colors
from matplotlib.figure import Figure
from scipy.stats import poisson

from skymax.coincidence.slide_group import YEAR_S
from skymax.filter.closeup import Closeup
from skymax.physics.parameters import IN_PLANE_SPINS
from skymax.ranking.events import LISTED_FAR
from skymax.report.figures import label_plainly, panels
from skymax.report.page import Exhibit
from skymax.report.search_result import Findings, Row
from skymax.report.time_axis import TimeAxis
from skymax.sensitivity.campaign import Campaign

_COLOURS = ("#c8501e", "#1f5fa8", "#7b3fa0", "#2e8b57", "#b8860b")


def _colour(findings: Findings, detector: str) -> str:
    return _COLOURS[list(findings.detectors).index(detector)]


def against_background(findings: Findings, ranked_by: str) -> Exhibit:
    (figure, (left, right)), result, own = panels(2), findings.result, findings.significance
    years, rankings = result.live_time / YEAR_S, np.array([row["ranking"] for row in result.candidates])
    number = np.arange(1, len(rankings) + 1)
    if own.is_confident.any():
        left.plot(
            own.with_signals.ranking,
            own.with_signals.rate * years,
            color="0.7",
            label="slides, with the signals",
        )
    left.plot(own.background.ranking, own.background.rate * years, color="0.2", label="slides")
    left.plot(rankings, number, ".", color=_COLOURS[0], label="candidates")
    left.set(xlabel=ranked_by, ylabel="events as loud", yscale="log")
    # Loud glitches are listed however they rank, and would stretch the axis far to the left.
    shown = own.background.ranking[own.background.rate <= LISTED_FAR]
    if len(shown) and own.background.rate[0] > LISTED_FAR:
        left.set_xlim(left=shown[0] - 1)
    if rankings.max(initial=0) > 60:
        left.set_xscale("symlog", linthresh=20, linscale=2)
    expected = np.geomspace(min(own.far.min(initial=1 / years) * years, 0.01), max(len(rankings), 10), 200)
    right.fill_between(expected, *poisson.interval(0.95, expected), color="0.88", label="noise alone, 95%")
    right.plot(expected, expected, color="0.2")
    right.loglog(own.far * years, number, ".", color=_COLOURS[0], label="candidates")
    right.set(xlabel="false alarms expected as loud", ylabel="candidates as loud", ylim=(0.5, None))
    for axes, values in ((left, rankings), (right, own.far * years)):
        if (chosen := own.is_confident).any():
            axes.plot(values[chosen], number[chosen], "*", color=_COLOURS[1], label="confident")
    left.legend(frameon=False, fontsize="small", loc="lower left")
    right.legend(frameon=False, fontsize="small", loc="upper left")
    return Exhibit("background", "The candidates against the time slides.", [], figure)


def candidate(findings: Findings, number: int) -> Exhibit:
    """A row for each detector: the time-frequency picture, the SNR, and the waveform."""
    row, closeups = findings.result.candidates[number], findings.best[number].closeups
    figure = Figure((10.4, height := 0.3 + 2.2 * len(closeups)))
    # Fixed margins draw twice as quickly as fitted ones.
    margins = {
        "left": 0.06,
        "right": 0.99,
        "bottom": 0.5 / height,
        "top": 1 - 0.3 / height,
        "hspace": 0.4,
        "wspace": 0.3,
    }
    grid = figure.subplots(len(closeups), 3, squeeze=False, gridspec_kw=margins)
    for (detector, close), axes in zip(closeups.items(), grid, strict=True):
        _draw_closeup(axes, detector, close, row, _colour(findings, detector))
    for axes in grid[-1]:
        axes.set_xlabel(f"seconds from GPS {row['gps_time']:.3f}")
    caption = (
        f"Candidate {number + 1}: the whitened energy, the best template's SNR, and that template over the "
        "whitened data, in standard deviations."
    )
    return Exhibit(f"candidate-{number + 1}", caption, [], figure)


def _draw_closeup(axes: np.ndarray, detector: str, close: Closeup, row: Row, colour: str) -> None:
    (left, middle, right), seconds = axes, close.times - row["gps_time"]
    columns = np.linspace(seconds[0], seconds[-1], close.energy.shape[1])
    left.pcolormesh(columns, close.frequencies, close.energy, vmin=0, vmax=25, rasterized=True)
    left.set(title=detector, ylabel="frequency (Hz)", yscale="log", xlim=(-0.8, 0.3))
    label_plainly(left.yaxis)
    middle.plot(seconds, close.snr, color=colour, linewidth=1)
    # Without precession every u is as good, and only the phase matters.
    has_u = any(row[spin] for spin in IN_PLANE_SPINS) and bool(np.isfinite(close.u))
    middle.set(
        title=f"phase {close.phase:.2f} rad, u = {close.u:.2f}" * has_u, ylabel="SNR", xlim=(-0.3, 0.3)
    )
    right.plot(seconds, close.data, color="0.6", linewidth=0.8)
    right.plot(seconds, close.template, color=colour, linewidth=1.5)
    right.set(title=f"up to {close.f_shown:.0f} Hz", xlim=(-0.25, 0.06))


def noise(findings: Findings) -> Exhibit:
    figure, (left, right) = panels(2)
    blocks = {name: findings.detectors[name]["blocks"] for name in findings.bands}
    segments = {name: np.array([[b["start"], b["end"]] for b in found]) for name, found in blocks.items()}
    time_axis = TimeAxis(np.concatenate(list(segments.values())))
    for detector, band in findings.bands.items():
        frequencies, colour = np.geomspace(band.f_lower, band.f_upper, 3000), _colour(findings, detector)
        left.loglog(
            frequencies, np.sqrt(band.curve(frequencies)), color=colour, linewidth=0.8, label=detector
        )
        edges, heights = (
            time_axis.place(segments[detector]),
            np.array([b["range_mpc"] for b in blocks[detector]]),
        )
        # The projecting ends keep a block in sight however short it is.
        right.hlines(heights, *edges.T, color=colour, linewidth=2, capstyle="projecting")
        cuts = np.array([span[0] for span in findings.detectors[detector]["removed"]])
        in_block = np.searchsorted(segments[detector][:, 0], cuts, "right").clip(1) - 1
        right.plot(time_axis.place(cuts), heights[in_block], "|", color="0.2", markersize=9, zorder=1)
    left.set(xlabel="frequency (Hz)", ylabel="amplitude spectral density (1/√Hz)")
    label_plainly(left.xaxis)
    left.legend(frameon=False)
    right.set(ylabel="neutron-star range (Mpc)", ylim=(0, 1.1 * right.get_ylim()[1]))
    time_axis.label(right)
    return Exhibit(
        "noise", "Each detector's usual noise, and its range. Ticks mark where time was left out.", [], figure
    )


def found_and_missed(findings: Findings, campaign: Campaign) -> Exhibit:
    (figure, (left, right)), rows = panels(2), findings.result.sensitivity
    far = campaign.far(findings.significance.background)
    limits = findings.significance.background.least_rate, max(rows[0]["far_per_year"], 1e3)
    found = far <= limits[1]
    left.plot(
        campaign.chirp_mass[~found], campaign.distance[~found], "x", color="0.7", markersize=3, label="missed"
    )
    norm = colors.LogNorm(min(max(limits[0], 0.01), limits[1] / 10), limits[1], clip=True)
    dots = left.scatter(
        campaign.chirp_mass[found],
        campaign.distance[found],
        8,
        far[found],
        norm=norm,
        zorder=3,
        label="found",
    )
    figure.colorbar(dots, ax=left, label="false alarms a year")
    left.set(xlabel="chirp mass (M$_\\odot$)", ylabel="distance (Mpc)", yscale="log")
    left.legend(frameon=False)
    rates, distances = ([row[key] for row in rows] for key in ("far_per_year", "distance_mpc"))
    right.errorbar(rates, distances, [row["distance_error_mpc"] for row in rows], fmt="o-")
    right.set(xlabel="false alarms a year", ylabel="sensitive distance (Mpc)", xscale="log")
    return Exhibit(
        "injections", "Signals that were added to these data, and the distance that they give.", [], figure
    )
