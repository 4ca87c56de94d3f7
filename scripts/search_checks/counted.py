"""Sampled rates beside those that time slides count in Gaussian noise."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from case import Case, write_strains
from ranked_rows import columns

from skymax.coincidence.ring import YEAR_S, Ring
from skymax.coincidence.slides import Slides, cluster, slide
from skymax.filter.singles import plain_power
from skymax.filter.triggers import Triggers
from skymax.formats.documents import read_document
from skymax.formats.search_files import read_facts, read_tables
from skymax.physics.network import Network
from skymax.sensitivity.searches import volume_beyond
from skymax.significance.rate_curve import Curve
from skymax.significance.removal import Background
from skymax.significance.thresholds import Estimates
from skymax.strain.cells import cell_span
from skymax.strain.simulating import noise_chunk
from skymax.strain.spans import within

_RATES = (1e3, 1e2, 1e1, 1.0, 0.1)  # a year
_LEAST_EVENTS, _SIGNALS, _SLIDE_EVENTS = 30, 1000, 400
_CHUNK_S = 3600


def _compared(curve: Curve, background: Background, years: float) -> list[dict[str, Any]]:
    rows = []
    for far in (far for far in _RATES if far * years >= _LEAST_EVENTS):
        sampled = curve.threshold(far)["snr"]
        counted = np.interp(np.log(far), np.log(background.far), background.ranking)
        (rate,), _ = background.at(np.array([sampled]))
        rows.append(
            {"far_per_year": far, "sampled": sampled, "counted": counted, "counted_over_sampled": rate / far}
        )
    return rows


def _with_intervals(case: Case, slides: Slides) -> list[dict[str, Any]]:
    """The network SNR's rows, each with the count's own `interval` over the sampled rate."""
    ranking, rate = -np.sort(-slides.events.ranking[slides.events.slide != 0]), 1 / slides.years
    background = Background(ranking, rate * np.arange(1, len(ranking) + 1), rate)
    rows = _compared(case.sampled("snr").curve(0.9), background, slides.years)
    curve = Estimates(slides, None, case.context.config.thresholds, case.sampled("snr")).curves["counted"]
    for row in rows:
        if row["sampled"] < slides.floor:
            raise SystemExit("the slides do not reach the highest rate: raise background.max_coincidences")
        ends = (np.interp(row["sampled"], curve.snr, end) for end in (curve.low, curve.high))
        row["interval"] = [end / row["far_per_year"] for end in ends]
    return rows


def _slope(case: Case, background: Background, rates: list[float]) -> float:
    """Of ln (the signals' density in ln B over the noise's), between the first and the last rate."""
    population, ladders = case.signals(_SIGNALS)
    far = np.geomspace(rates[0], rates[-1], 2 * len(rates) - 1)
    edges = np.interp(np.log(far), np.log(background.far), background.ranking)
    volumes = [volume_beyond(population, ladders.needed_snr(edge)).sum() for edge in edges]
    # Noise falls as e^-x within a bin, so its density at the middle is not quite its mean there.
    noise = -np.diff(far) / np.sinh(np.diff(edges) / 2)
    signals = -np.diff(volumes) / np.diff(edges)
    return float(np.polyfit((edges[1:] + edges[:-1]) / 2, np.log(signals / noise), 1)[0])


def check(case: Case, hours: float) -> dict[str, Any]:
    """Both rankings share the filter's work, and the network SNR's triggers are then cut to its threshold."""
    context, chunks = case.context, int(np.ceil(hours * 3600 / _CHUNK_S))

    def make(folder: Path) -> None:
        # Each chunk is a stretch of its own, with a gap after it.
        for chunk in range(0, 2 * chunks, 2):
            bands = context.bands().items()
            write_strains(
                folder, {n: noise_chunk(b, context.config.seed, n, chunk, _CHUNK_S) for n, b in bands}
            )

    output = case.searched(
        case.kept(f"noise-{chunks}", make), f"counted-{chunks}", ranking="bayes", slide_events=_SLIDE_EVENTS
    )
    listed = columns(output / "background.csv")
    ranking, far = listed["ranking"], listed["far_per_year"]
    years = read_document(output / "search.json", "search")["background_time_s"] / YEAR_S
    background, curve = Background(ranking, far, far[0]), case.sampled("bayes").curve(0.9)
    found: dict[str, Any] = {"bayes": _compared(curve, background, years)}
    found["snr"] = _with_intervals(case, _paper_slides(case, output))
    slope = _slope(case, background, [row["far_per_year"] for row in found["bayes"]])
    far = np.array(_RATES[::-1])
    sampled = Background(np.array([curve.threshold(rate)["snr"] for rate in far]), far, far[0])
    found["slope_of_sampled"] = _slope(case, sampled, list(_RATES))
    return found | {"hours": chunks * _CHUNK_S / 3600, "background_years": years, "slope": slope}


def _paper_slides(case: Case, output: Path) -> Slides:
    """The slides as the study counts them, in one ring."""
    config, spans = case.context.config, np.array(read_document(output / "search.json", "search")["spans"])
    own, parts = config.background, defaultdict(list)
    for path in sorted((output / "work").glob("triggers-*.hdf")):
        for key, some in read_tables(
            path, "search triggers", Triggers, read_facts(path, "search triggers")
        ).items():
            name, cell = key.split()
            parts[name].append(
                some[
                    (plain_power(some) >= own.single_threshold**2)
                    & within(some.end_time, cell_span(int(cell)))
                ]
            )
    ring = Ring.with_step(spans, own.slide_step, len(parts))
    triggers = {name: Triggers.join(parts[name]) for name in config.network.detectors}
    windows = Network(tuple(triggers)).windows(own.timing_allowance)
    return cluster([slide(triggers, ring, windows, own.max_coincidences)], own.cluster_window)
