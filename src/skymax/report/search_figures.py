"""The figures in the report of a search of recorded strain. `search_report` puts them on the page."""

import numpy as np
from matplotlib import colors
from matplotlib.figure import Figure
from scipy.stats import poisson

from skymax.candidates.candidate import Candidate
from skymax.filter.closeup import Closeup
from skymax.physics.network import KNOWN_DETECTORS
from skymax.physics.parameters import IN_PLANE_SPINS, YEAR_S
from skymax.ranking.events import LISTED_FAR
from skymax.report.figures import label_plainly, panels
from skymax.report.page import Exhibit
from skymax.report.search_result import Findings, Row
from skymax.report.time_axis import TimeAxis
from skymax.sensitivity.campaign import Campaign
from skymax.sensitivity.losses import Loss

_COLOURS = ("#c8501e", "#1f5fa8", "#7b3fa0", "#2e8b57", "#b8860b")


def _colour(detector: str) -> str:
    return _COLOURS[KNOWN_DETECTORS.index(detector)]


def against_background(findings: Findings, ranked_by: str) -> Exhibit:
    """The cumulative number of candidates, beside the number that the background expects from noise.

    The left panel has it against the ranking statistic, whose label is `ranked_by`. The right panel has it
    against the expected number of false alarms, where noise alone follows the diagonal.
    """
    figure, (left, right) = panels(2)
    significance, years = findings.significance, findings.result.live_time / YEAR_S
    background, with_signals = significance.background, significance.with_signals
    rankings = np.array([row["ranking"] for row in findings.result.candidates])
    number = np.arange(1, len(rankings) + 1)
    if significance.is_confident.any():
        label = "with the signals"
        left.plot(with_signals.ranking, with_signals.rate * years, color="0.7", label=label)
    left.plot(background.ranking, background.rate * years, color="0.2", label="background")
    left.plot(rankings, number, ".", color=_COLOURS[0], label="candidates")
    left.set(xlabel=ranked_by, ylabel="events as loud", yscale="log")
    # Loud glitches are listed however they rank, and would stretch the axis far to the left.
    shown = background.ranking[background.rate <= LISTED_FAR]
    if len(shown) and background.rate[0] > LISTED_FAR:
        left.set_xlim(left=shown[0] - 1)
    # A very loud candidate would squeeze the others together, so the axis turns logarithmic above 20.
    if rankings.max(initial=0) > 60:
        left.set_xscale("symlog", linthresh=20, linscale=2)
    # The diagonal runs from the rarest candidate, or from 0.01 false alarms if that is less.
    fewest = min(significance.far.min(initial=1 / years) * years, 0.01)
    expected = np.geomspace(fewest, max(len(rankings), 10), 200)
    right.fill_between(expected, *poisson.interval(0.95, expected), color="0.88", label="noise alone, 95%")
    right.plot(expected, expected, color="0.2")
    right.loglog(significance.far * years, number, ".", color=_COLOURS[0], label="candidates")
    right.set(xlabel="false alarms expected as loud", ylabel="candidates as loud", ylim=(0.5, None))
    for axes, values in ((left, rankings), (right, significance.far * years)):
        if (chosen := significance.is_confident).any():
            axes.plot(values[chosen], number[chosen], "*", color=_COLOURS[1], label="confident")
    left.legend(frameon=False, fontsize="small", loc="best")
    right.legend(frameon=False, fontsize="small", loc="upper left")
    return Exhibit("background", "The candidates against the background.", [], figure)


def candidate_figure(candidate: Candidate, row: Row) -> Figure:
    """Pictures of a `candidate`, given its `row` of candidates.csv, with three panels for each detector."""
    closeups = candidate.closeups
    figure = Figure((10.4, height := 0.3 + 2.2 * len(closeups)))
    # Fixed margins draw twice as quickly as fitted ones.
    figure.subplots_adjust(left=0.06, right=0.99, bottom=0.5 / height, top=1 - 0.3 / height)
    figure.subplots_adjust(hspace=0.4, wspace=0.3)
    grid = figure.subplots(len(closeups), 3, squeeze=False)
    for (detector, closeup), axes in zip(closeups.items(), grid, strict=True):
        _draw_closeup(axes, detector, closeup, row, _colour(detector))
    for axes in grid[-1]:
        axes.set_xlabel(f"seconds from GPS {row['gps_time']:.3f}")
    return figure


def _draw_closeup(axes: np.ndarray, detector: str, closeup: Closeup, row: Row, colour: str) -> None:
    """Draw one detector's panels: time-frequency energy, the SNR series, and the template on the data."""
    (left, middle, right), seconds = axes, closeup.times - row["gps_time"]
    columns = np.linspace(seconds[0], seconds[-1], closeup.energy.shape[1])
    left.pcolormesh(columns, closeup.frequencies, closeup.energy, vmin=0, vmax=25, rasterized=True)
    left.set(
        title=f"{detector}: energy, from 0 (dark) to 25",
        ylabel="frequency (Hz)",
        yscale="log",
        xlim=(-0.8, 0.3),
    )
    label_plainly(left.yaxis)
    middle.plot(seconds, closeup.snr, color=colour, linewidth=1)
    # u is the sky-maxed SNR's best mix of the two polarisations. Without precession every u is as good.
    has_u = any(row[spin] for spin in IN_PLANE_SPINS) and bool(np.isfinite(closeup.u))
    title = f"phase {closeup.phase:.2f} rad, u = {closeup.u:.2f}" if has_u else ""
    middle.set(title=title, ylabel="SNR", xlim=(-0.3, 0.3))
    right.plot(seconds, closeup.data, color="0.6", linewidth=0.8)
    right.plot(seconds, closeup.template, color=colour, linewidth=1.5)
    right.set(
        title=f"data (grey) and fit, to {closeup.f_shown:.0f} Hz",
        ylabel="whitened strain",
        xlim=(-0.25, 0.06),
    )


def noise(findings: Findings) -> Exhibit:
    """Each detector's typical noise spectrum, and its range chunk by chunk, with ticks at removed times."""
    figure, (left, right) = panels(2)
    chunks = {name: findings.detectors[name]["blocks"] for name in findings.bands}
    segments = {name: np.array([[chunk["start"], chunk["end"]] for chunk in chunks[name]]) for name in chunks}
    time_axis = TimeAxis(np.concatenate(list(segments.values())))
    for detector, band in findings.bands.items():
        frequencies, colour = np.geomspace(band.f_lower, band.f_upper, 3000), _colour(detector)
        amplitude = np.sqrt(band.curve(frequencies))
        left.loglog(frequencies, amplitude, color=colour, linewidth=0.8, label=detector)
        edges = time_axis.place(segments[detector])
        ranges = np.array([chunk["range_mpc"] for chunk in chunks[detector]])
        # The projecting ends keep a chunk in sight however short it is.
        right.hlines(ranges, *edges.T, color=colour, linewidth=2, capstyle="projecting")
        removed_at = np.array([start for start, _, _ in findings.detectors[detector]["removed"]])
        # A tick is drawn at the range of the last chunk to start before it, or else of the first chunk.
        in_chunk = np.searchsorted(segments[detector][:, 0], removed_at, "right").clip(1) - 1
        right.plot(time_axis.place(removed_at), ranges[in_chunk], "|", color="0.2", markersize=9, zorder=1)
    left.set(xlabel="frequency (Hz)", ylabel="amplitude spectral density (1/√Hz)")
    label_plainly(left.xaxis)
    left.legend(frameon=False)
    right.set(ylabel="neutron-star range (Mpc)", ylim=(0, 1.1 * right.get_ylim()[1]))
    time_axis.label(right)
    caption = "Each detector's typical noise, and its range. Ticks mark where time was left out."
    return Exhibit("noise", caption, [], figure)


def found_and_missed(findings: Findings, campaign: Campaign) -> Exhibit:
    """The injections by chirp mass and distance, and the sensitive distance against false-alarm rate."""
    rows = findings.result.sensitivity
    figure, (left, *right) = panels(1 + bool(rows))
    far = campaign.far(findings.significance.background)
    # A signal is drawn as found if its rate (a year) is at most `most_far`, and is coloured by that rate.
    least_far, most_far = (
        findings.significance.background.least_rate,
        max(rows[0]["far_per_year"] if rows else 0, 1e3),
    )
    most_far = max(most_far, least_far)
    found, mass, distance = far <= most_far, campaign.chirp_mass, campaign.distance
    missed = ~found & (campaign.loss != Loss.NO_DATA)
    left.plot(mass[missed], distance[missed], "x", color="0.7", markersize=3, label="missed")
    norm = colors.LogNorm(min(max(least_far, 0.01), most_far / 10), most_far, clip=True)
    # The dots have the size 8, and their colours span at least a factor of ten in the rate.
    dots = left.scatter(mass[found], distance[found], 8, far[found], norm=norm, zorder=3, label="found")
    figure.colorbar(dots, ax=left, label="false alarms a year")
    left.set(xlabel="chirp mass (M$_\\odot$)", ylabel="distance (Mpc)", yscale="log")
    left.legend(frameon=False)
    caption = "Signals that were added to these data."
    for axes in right:
        rates, distances = ([row[key] for row in rows] for key in ("far_per_year", "distance_mpc"))
        axes.errorbar(rates, distances, [row["distance_error_mpc"] for row in rows], fmt="o-")
        axes.set(xlabel="false alarms a year", ylabel="sensitive distance (Mpc)", xscale="log")
        caption = "Signals that were added to these data, and the sensitive distance measured with them."
    return Exhibit("injections", caption, [], figure)
