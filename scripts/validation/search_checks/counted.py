"""The part `counted`: are the sampled false-alarm rates those that time slides count in Gaussian noise?"""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtri

from scripts.validation.pass_marks import Mark
from scripts.validation.ranked_rows import columns
from scripts.validation.search_checks.case import Case, write_strains
from skymax.coincidence.slide_group import SlideGroup
from skymax.coincidence.slides import Slides, cluster, slide
from skymax.filter.singles import power_of
from skymax.filter.triggers import Triggers
from skymax.formats.documents import read_document
from skymax.formats.search_files import read_facts, read_tables
from skymax.physics.network import Network
from skymax.physics.parameters import YEAR_S
from skymax.sensitivity.comparison import volume_beyond
from skymax.significance.rate_curve import RateCurve
from skymax.significance.thresholds import Estimates
from skymax.strain.chunks import chunk_segment
from skymax.strain.segments import within
from skymax.strain.simulating import noise_chunk

_RATES = (1e3, 1e2, 1e1, 1.0, 0.1)  # a year
_LEAST_EVENTS = 30  # in the slides, for a rate to be compared
_SIGNALS, _SLIDE_EVENTS = 1000, 400
_CHUNK_S, _AGREEMENT = 3600, 0.1


def _ranking_at(far: Any, rankings: np.ndarray, rates: np.ndarray) -> Any:
    """Return the ranking at the rate `far`. The `rankings` fall, and the `rates` a year above them rise."""
    return np.interp(np.log(far), np.log(rates), rankings)


def _compared(
    curve: RateCurve, rankings: np.ndarray, rates: np.ndarray, years: float
) -> list[dict[str, Any]]:
    """Return a row for each of `_RATES` that the slides reach: the sampled and the counted threshold.

    curve: the sampled rates
    rankings, rates: the counted ones, from that many `years` of slides
    """
    rows = []
    # A small bank may not give the highest rates at any threshold.
    for far in (far for far in _RATES if _LEAST_EVENTS / years <= far < curve.rate.max()):
        sampled, counted = curve.threshold(far)["snr"], _ranking_at(far, rankings, rates)
        ratio = np.interp(-sampled, -rankings, rates) / far
        rows.append(
            {"far_per_year": far, "sampled": sampled, "counted": counted, "counted_over_sampled": ratio}
        )
    return rows


def _snr_rows(case: Case, slides: Slides) -> list[dict[str, Any]]:
    """Return the network SNR's rows, each with the count's 90% `interval` over the sampled rate."""
    rankings = -np.sort(-slides.events.ranking[slides.events.slide != 0])
    rates = np.arange(1, len(rankings) + 1) / slides.years
    rows = _compared(case.sampled("snr").curve(0.9), rankings, rates, slides.years)
    curve = Estimates(slides, None, case.context.config.thresholds, case.sampled("snr")).curves["counted"]
    for row in rows:
        if row["sampled"] < slides.ranking_cut:
            raise SystemExit("the slides do not reach the highest rate: raise background.max_coincidences")
        ends = (np.interp(row["sampled"], curve.ranking, end) for end in (curve.low, curve.high))
        row["interval"] = [end / row["far_per_year"] for end in ends]
    return rows


def _bayes_rows(curve: RateCurve, listed: dict[str, np.ndarray], years: float) -> list[dict[str, Any]]:
    """Return the rows of `_snr_rows` for ln B, from the columns `listed` in a search's background.csv."""
    rankings, rates = listed["ranking"], listed["far_per_year"]
    rows = _compared(curve, rankings, rates, years)
    for row in rows:
        error = np.interp(-row["sampled"], -rankings, listed["far_error_per_year"] / rates)
        row["interval"] = row["counted_over_sampled"] * np.exp(ndtri([0.05, 0.95]) * error)
    return rows


def _slope(case: Case, rankings: np.ndarray, rates: np.ndarray, compared: list[float]) -> float:
    """Return the slope against ln B of ln (signals' density / noise's), over the `compared` rates.

    A slope of 1 shows that ln B has the scale of a likelihood ratio. It does not show that the prior is
    right: a wrong one adds a different constant for each template, which leaves the slope as it was.
    """
    population, scans = case.signals(_SIGNALS)
    far = np.geomspace(compared[0], compared[-1], 2 * len(compared) - 1)
    edges = _ranking_at(far, rankings, rates)
    volumes = [volume_beyond(population, scans.needed_snr(edge)).sum() for edge in edges]
    # Noise falls as e^-x within a bin, so its density at the middle is not quite its mean there.
    noise = -np.diff(far) / np.sinh(np.diff(edges) / 2)
    signals = -np.diff(volumes) / np.diff(edges)
    return float(np.polyfit((edges[1:] + edges[:-1]) / 2, np.log(signals / noise), 1)[0])


def check(case: Case, hours: float) -> dict[str, Any]:
    """Search that many `hours` of noise, and compare the rates of both ln B and the network SNR.

    Both rankings share the filter's work, and the network SNR's triggers are then cut to its threshold.
    """
    context, chunks = case.context, int(np.ceil(hours * 3600 / _CHUNK_S))

    def make(folder: Path) -> None:
        # Each chunk is a stretch of its own, with a gap after it.
        for chunk in range(0, 2 * chunks, 2):
            bands = context.bands().items()
            write_strains(
                folder, {n: noise_chunk(b, context.config.seed, n, chunk, _CHUNK_S) for n, b in bands}
            )

    # The network SNR's slides need every trigger above the study's threshold, so the search's is no higher.
    settings = {
        "slide_events": _SLIDE_EVENTS,
        "highest_threshold": context.config.background.single_threshold,
    }
    strain = case.kept(f"noise-{chunks}", make)
    output = case.searched(strain, f"counted-{chunks}", ranking="bayes", **settings)
    listed, curve = columns(output / "background.csv"), case.sampled("bayes").curve(0.9)
    years = read_document(output / "search.json", "search")["background_time_s"] / YEAR_S
    figures: dict[str, Any] = {"bayes": _bayes_rows(curve, listed, years)}
    figures["snr"] = _snr_rows(case, _paper_slides(case, output))
    counted = [row["far_per_year"] for row in figures["bayes"]]
    slope = _slope(case, listed["ranking"], listed["far_per_year"], counted)
    rates = np.array(_RATES[::-1])
    sampled = np.array([curve.threshold(rate)["snr"] for rate in rates])
    figures["slope_of_sampled"] = _slope(case, sampled, rates, list(_RATES))
    return figures | {"hours": chunks * _CHUNK_S / 3600, "background_years": years, "slope": slope}


def _paper_slides(case: Case, output: Path) -> Slides:
    """Return the slides of the search's triggers as a study counts them: by network SNR, in one group."""
    config, background = case.context.config, case.context.config.background
    segments = np.array(read_document(output / "search.json", "search")["spans"])
    by_detector = defaultdict(list)
    for path in sorted((output / "work").glob("triggers-*.hdf")):
        keys = read_facts(path, "search triggers")
        for key, table in read_tables(path, "search triggers", Triggers, keys).items():
            name, chunk = key.split()
            is_loud = power_of(table, case.templates.rule) >= background.single_threshold**2
            by_detector[name].append(table[is_loud & within(table.end_time, chunk_segment(int(chunk)))])
    group = SlideGroup.with_step(segments, background.slide_step, len(by_detector))
    triggers = {name: Triggers.join(by_detector[name]) for name in config.network.detectors}
    windows = Network(tuple(triggers)).windows(background.timing_allowance)
    return cluster([slide(triggers, group, windows, background.max_coincidences)], background.cluster_window)


def marks(figures: dict[str, Any]) -> Iterator[Mark]:
    """Each count's interval must reach within 10% of the sampled rate."""
    for ranking in ("snr", "bayes"):
        yield Mark(f"{ranking}: rates that were counted", len(figures[ranking]), least=2)
        for row in figures[ranking]:
            ratio, (low, high) = row["counted_over_sampled"], row["interval"]
            what = f"{ranking}: counted over sampled rate, at {row['far_per_year']:g} a year"
            yield Mark(what, ratio, 1 - _AGREEMENT - (high - ratio), 1 + _AGREEMENT + (ratio - low))
    for name in ("slope", "slope_of_sampled"):
        yield Mark.near(f"{name.replace('_', ' ')} ln B", figures[name], 1, within=0.1)
