"""The step that sums up the whole span's noise: its glitches, its usual curves, and the prior in those."""

import logging
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from skymax.bank.prior import Prior
from skymax.filter.chunks import ChunkData
from skymax.filter.singles import Singles, wavelet_singles
from skymax.formats.documents import plain
from skymax.formats.search_files import read_batch, read_facts, read_tables, write_tables
from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import Array
from skymax.ranking.glitch_model import GlitchModel, Moments
from skymax.ranking.registry import ranking_statistic
from skymax.stages.bank.prior import template_prior
from skymax.stages.search.job import Search
from skymax.stages.search.triggers import chunk_singles, trigger_counts
from skymax.strain.segments import by_detector_set, merged, seconds_in

_KIND = "search noise"
_SAMPLED_SINGLES = 2000  # of a piece, for the usual rates of Gaussian singles


@dataclass(frozen=True, eq=False)
class Noise:
    """By detector: its live `segments`, its usual band, and the model of its `glitches`.

    `facts` has what the report shows, and each cell's number of triggers.
    """

    segments: dict[str, Array]
    bands: dict[str, NoiseBand]
    glitches: dict[str, GlitchModel]
    prior: Prior | None
    facts: dict[str, Any]

    @classmethod
    def read(cls, search: Search) -> Self:
        facts = read_facts(path := search.made("noise"), _KIND)
        own = facts["detectors"]
        return cls(
            {name: np.reshape(own[name]["spans"], (-1, 2)) for name in own},
            _usual_bands(search, own),
            read_tables(path, _KIND, GlitchModel, own),
            read_tables(path, _KIND, Prior, ["prior"]).get("prior"),
            facts,
        )


def _usual_bands(search: Search, facts: dict[str, Any]) -> dict[str, NoiseBand]:
    """Of the block with the median range, by live time."""
    found = {}
    for name, own in facts.items():
        if parts := sorted(own["blocks"], key=lambda chunk_data: chunk_data["range_mpc"]):
            running = np.cumsum([chunk_data["live_s"] for chunk_data in parts])
            usual = parts[int(np.searchsorted(running, running[-1] / 2))]
            found[name] = (
                search.read_chunks([usual["cell"]])[name].at((usual["start"] + usual["end"]) / 2).band
            )
    return found


def sum_up_noise(search: Search) -> None:
    plan, detectors = search.plan, search.detectors
    facts: dict[str, Any] = {
        name: {"spans": [], "blocks": [], "removed": [], "injections": []} for name in detectors
    }
    moments: dict[str, list[Moments]] = {name: [] for name in detectors}
    samples: dict[str, list[Singles]] = {name: [] for name in detectors}
    triggers, failures = dict[int, int](), list[tuple[str, float, float, str]]()
    for number in plan.batches:
        batch, chunks = read_batch(search.made("data", number)), plan.chunks_in(number)
        singles = {name: chunk_singles(search, name, chunks) for name in detectors}
        triggers, failures = triggers | trigger_counts(search, number), failures + batch.failures
        for name, *span_and_cause in batch.bad_data:
            facts[name]["removed"].append(span_and_cause)
        for name in detectors:
            parts, others = (
                batch.parts.get(name, []),
                [singles[other] for other in detectors if other != name],
            )
            removed = Singles.join(
                [Singles.none(), *(wavelet_singles(chunk_data, chunk_data.glitches) for chunk_data in parts)]
            )
            moments[name].append(Moments.of(singles[name], removed, others))
            samples[name].append(singles[name][:: 1 + len(singles[name]) // _SAMPLED_SINGLES])
            for chunk_data in parts:
                _describe(chunk_data, facts[name])
    for name, start, end, _ in failures:
        facts[name]["removed"].append([start, end, "unusable"])
    tables: dict[str, Any] = {}
    for name, own in facts.items():
        own |= {"spans": merged(own["spans"]), "injections": sorted(set(own["injections"]))}
        counted = Moments.join(moments[name]), Singles.join(samples[name]), seconds_in(own["spans"])
        tables[name] = GlitchModel.of(*counted)
    states = by_detector_set({name: own["spans"] for name, own in facts.items()})
    live_s = max(map(seconds_in, states.values()), default=0)
    if live_s < 2 * search.config.background.slide_step * len(detectors):
        raise plan.no_shared_time(live_s, failures[0][-1] if failures else "")
    bands = _usual_bands(search, facts)
    for name in [name for name in detectors if name not in bands]:
        logging.getLogger(__name__).warning("%s: has no live time beside another detector's", name)
    if ranking_statistic(search.config.data.ranking).uses_prior:
        tables["prior"] = _prior(search, list(bands.values()))
    content = plain({"detectors": facts, "triggers": list(triggers.items())})
    write_tables(plan.path("noise"), _KIND, tables, search.provenance("noise"), **content)


def _describe(chunk_data: ChunkData, facts: dict[str, Any]) -> None:
    whitened, segments = chunk_data.whitened, chunk_data.segments
    gain = np.mean(whitened.gain(np.linspace(segments.min(), segments.max(), 200)))
    facts["spans"] += segments.tolist()
    facts["blocks"].append({
        "cell": chunk_data.chunk, "start": segments.min(), "end": segments.max(), "live_s": seconds_in(segments),
        "range_mpc": gain * whitened.band.inspiral_range(),
    })  # fmt: skip
    facts["removed"] += [[*span, cause] for cause, own in chunk_data.removed.items() for span in own.tolist()]
    facts["injections"] += whitened.series.hardware_injections


def _prior(search: Search, bands: list[NoiseBand]) -> Prior:
    proxies = search.templates.proxies()
    return (
        template_prior(search.context, proxies, bands)
        if search.config.data.prior == "population"
        else Prior.even(proxies, bands)
    )
