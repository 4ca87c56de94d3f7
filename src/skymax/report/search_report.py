"""The outputs of a search of real data."""

from pathlib import Path

import numpy as np

from skymax.coincidence.ring import Ring
from skymax.coincidence.tiers import Background
from skymax.filter.closeup import Closeup
from skymax.formats.documents import write_document
from skymax.formats.provenance import Provenance
from skymax.physics.grid import NoiseBand
from skymax.physics.network import Network
from skymax.physics.parameters import IN_PLANE_SPINS
from skymax.report.figures import panels
from skymax.report.page import Chapter, Exhibit, Row, write_csv, write_page
from skymax.report.search_result import SearchResult, columns

_COLOURS = ("#c8501e", "#1f5fa8", "#7b3fa0", "#2e8b57", "#b8860b")
_RANKED_BY = {"snr": "plain network SNR", "reweighted": "re-weighted network SNR", "bayes": "ln B"}
_ROWS_PER_E_FOLD = 500  # of background.csv, once that is fewer than the events


def _background_rows(background: Background) -> list[Row]:
    steps = np.floor(np.log(background.far) * _ROWS_PER_E_FOLD)
    rows = np.flatnonzero(np.diff(steps, append=np.inf))
    return [{"ranking": background.ranking[n], "far_per_year": background.far[n]} for n in rows]


def _shown(row: Row, detectors: list[str], any_injected: bool) -> Row:
    def each(column: str, digits: int) -> str:
        values = (row[f"{detector}_{column}"] for detector in detectors)
        return ", ".join("–" if value is None else f"{value:.{digits}f}" for value in values)

    def delay(other: str) -> str:
        times = row[f"{first}_end_time"], row[f"{other}_end_time"]
        return "–" if None in times else f"{1e3 * (times[0] - times[1]):.1f}"

    (first, *others), far, listed = detectors, row["far_per_year"], ", ".join(detectors)
    sign = {"upper bound": "< ", "lower bound": "> "}.get(row["far_kind"], "")
    return {
        "GPS time": f"{row['gps_time']:.3f}",
        "network SNR": f"{row['network_snr']:.2f}",
        "ranking": f"{row['ranking']:.2f}",
        "false alarms a year": f"{sign}{far:,.0f}" if far > 100 else f"{sign}{far:.2g}",
        f"SNR ({listed})": each("snr", 1),
        f"reduced χ² ({listed})": each("reduced_chisq", 2),
        **{f"{first} − {other} (ms)": delay(other) for other in others},
        "m₁, m₂ (M☉)": f"{row['mass1']:.1f}, {row['mass2']:.1f}",
        "χ₁z, χ₂z": f"{row['spin1z']:.2f}, {row['spin2z']:.2f}",
        "model": row["approximant"],
    } | ({"hardware injection": row["hardware_injection"] or "no"} if any_injected else {})


def _closeups(best: dict[str, Closeup], time: float, precessing: bool) -> list[Exhibit]:
    snr_figure, snr_axes = panels(len(best), 3.2)
    data_figure, data_axes = panels(len(best), 3.2)
    label = f"time from GPS {time:.3f} (s)"
    for (detector, close), left, right, colour in zip(
        best.items(), snr_axes, data_axes, _COLOURS, strict=False
    ):
        left.plot(close.times - time, close.snr, color=colour, linewidth=1)
        # Without precession every u is as good, and only the phase matters.
        chosen = (
            f": phase {close.phase:.2f} rad, u = {close.u:.2f}" if precessing and np.isfinite(close.u) else ""
        )
        left.set(
            title=detector + chosen,
            xlabel=label,
            ylabel="sky-maxed SNR",
            xlim=(-0.3, 0.3),
        )
        right.plot(close.times - time, close.data, color="0.6", linewidth=0.8, label="data")
        right.plot(close.times - time, close.template, color=colour, linewidth=1.5, label="template")
        right.set(
            title=f"{detector}, up to {close.f_shown:.0f} Hz",
            xlabel=label,
            ylabel="whitened strain (standard deviations)",
            xlim=(-0.25, 0.06),
        )
        right.legend(frameon=False, loc="upper left", ncols=2)
    return [
        Exhibit("snr", "The best template's SNR series.", [], snr_figure),
        Exhibit(
            "waveform",
            "The best template, at its fitted amplitude, phase and u, over the whitened data.",
            [],
            data_figure,
        ),
    ]


def _noise(bands: dict[str, NoiseBand]) -> Exhibit:
    figure, (axes,) = panels(1)
    for (detector, band), colour in zip(bands.items(), _COLOURS, strict=False):
        frequencies = np.geomspace(band.f_lower, band.f_upper, 3000)
        axes.loglog(
            frequencies, np.sqrt(band.curve(frequencies)), color=colour, linewidth=0.8, label=detector
        )
    axes.set(xlabel="frequency (Hz)", ylabel="amplitude spectral density (1/√Hz)")
    axes.legend(frameon=False)
    return Exhibit("noise", "The noise curves that whitened the data.", [], figure)


def write_search(
    folder: Path,
    result: SearchResult,
    background: Background,
    ring: Ring,
    bands: dict[str, NoiseBand],
    best: dict[str, Closeup],
    provenance: Provenance,
) -> None:
    rows = result.candidates
    injected = [row["hardware_injection"] for row in rows]
    text = (
        f"{result.templates:,} templates over {ring.live_time:.1f} s of coincident "
        f"data gave {len(rows):,} candidates. "
        f"{ring.slides - 1:,} time slides hold {ring.background_time / 86400:.3g} days "
        "of background, which limits how rare a "
        "candidate can be shown to be. The slides include the candidates' own triggers."
    )
    if count := sum(map(bool, injected)):
        text += (
            f" {count:,} of the candidates lie in hardware injections: test signals, put into the detectors."
        )
    searched = {d: [band.f_lower, band.f_upper] for d, band in bands.items()}
    ranked_by = _RANKED_BY[provenance.settings["ranking"]]
    chapters = [
        Chapter(
            "Candidates",
            text,
            [
                Exhibit(
                    "candidates",
                    f"The best ten, by {ranked_by}.",
                    [_shown(row, list(bands), any(injected)) for row in rows[:10]],
                )
            ],
        )
    ]
    if rows:
        chapters.append(
            Chapter(
                "The best candidate",
                "Template parameters are no measurement of the source's.",
                _closeups(best, rows[0]["gps_time"], any(rows[0][s] for s in IN_PLANE_SPINS)),
            )
        )
    chapters.append(
        Chapter(
            "Noise",
            "Gaps, gates and the ends of each stretch are left out of the live time. "
            + " ".join(
                f"{d} was searched from {low:.0f} to {high:.0f} Hz." for d, (low, high) in searched.items()
            ),
            [_noise(bands)],
        )
    )
    write_page(
        folder / "report.html", None, f"A sky-maxed search of {Network(tuple(bands))}", chapters, provenance
    )
    facts = {
        "live_time_s": ring.live_time,
        "spans": ring.spans,
        "slides": ring.slides,
        "templates": result.templates,
        "bands_hz": searched,
    }
    write_document(folder / "search.json", "search", provenance, facts)
    write_csv(folder / "background.csv", _background_rows(background), ["ranking", "far_per_year"])
    write_csv(folder / "candidates.csv", rows, columns(bands))
