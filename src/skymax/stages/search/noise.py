"""A search's `noise` step, which sums up the whole run's noise for the ranking and for the report.

It fits each detector's glitch model, picks its usual noise curve, and finds the templates' prior in those.
`filter.singles` defines *singles*, and `ranking.glitch_model` the loud *moments* that the model fits.
"""

import logging
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from skymax.bank.prior import Prior
from skymax.filter.chunks import ChunkData
from skymax.filter.singles import Singles, wavelet_singles
from skymax.formats.documents import plain
from skymax.formats.search_files import read_batch, read_facts, read_tables
from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import Array
from skymax.ranking.glitch_model import GlitchModel, Moments
from skymax.ranking.registry import ranking_statistic
from skymax.stages.bank.prior import template_prior
from skymax.stages.search.job import Search
from skymax.stages.search.triggers import chunk_singles, trigger_counts
from skymax.strain.segments import by_detector_set, merged, seconds_in

_KIND = "search noise"
_FACT_KEYS = ("spans", "blocks", "removed", "injections")  # of each detector: see `Noise`
_SAMPLED_SINGLES = 2000  # at most, from each batch, for the usual rates of Gaussian singles


@dataclass(frozen=True, eq=False)
class Noise:
    """What the step found. `segments`, `bands` and `glitches` are by detector.

    segments: the live time
    bands: the usual noise band; a detector with no live time has none
    glitches: the glitch model
    prior: the templates' prior, if the ranking statistic uses one
    facts: under "triggers", each chunk's number of triggers. Under "detectors", each one's live segments
        ("spans"), a row for each `ChunkData` ("blocks"), the times "removed", and its hardware "injections".
    """

    segments: dict[str, Array]
    bands: dict[str, NoiseBand]
    glitches: dict[str, GlitchModel]
    prior: Prior | None
    facts: dict[str, Any]

    @classmethod
    def read(cls, search: Search) -> Self:
        facts = read_facts(path := search.finished_file("noise"), _KIND)
        detectors = facts["detectors"]
        return cls(
            {name: np.reshape(detectors[name]["spans"], (-1, 2)) for name in detectors},
            _usual_bands(search, detectors),
            read_tables(path, _KIND, GlitchModel, detectors),
            read_tables(path, _KIND, Prior, ["prior"]).get("prior"),
            facts,
        )


def _usual_bands(search: Search, facts: dict[str, Any]) -> dict[str, NoiseBand]:
    """Each detector's noise band in the chunk whose inspiral range is the median, weighted by live time."""
    bands = {}
    for name in facts:
        if stretches := sorted(facts[name]["blocks"], key=lambda stretch: stretch["range_mpc"]):
            running = np.cumsum([stretch["live_s"] for stretch in stretches])
            usual = stretches[int(np.searchsorted(running, running[-1] / 2))]
            middle = (usual["start"] + usual["end"]) / 2
            # "cell" is the stored name of the chunk's number.
            bands[name] = search.read_chunks([usual["cell"]])[name].at(middle).band
    return bands


def sum_up_noise(search: Search) -> None:
    """Do the step's one job: go through the batches in turn, and write what `Noise.read` reads."""
    plan, detectors = search.plan, search.detectors
    facts = {name: {key: list[Any]() for key in _FACT_KEYS} for name in detectors}
    moments: dict[str, list[Moments]] = {name: [] for name in detectors}
    samples: dict[str, list[Singles]] = {name: [] for name in detectors}
    triggers, failures = dict[int, int](), list[tuple[str, float, float, str]]()
    # Each batch adds its loud moments, an even sample of its singles, and its facts for the report.
    for number in plan.batches:
        batch, chunks = read_batch(search.finished_file("data", number)), plan.chunks_in(number)
        singles = {name: chunk_singles(search, name, chunks) for name in detectors}
        triggers, failures = triggers | trigger_counts(search, number), failures + batch.failures
        for name, *times_and_cause in batch.bad_data:
            facts[name]["removed"].append(times_and_cause)
        for name in detectors:
            stretches = batch.stretches.get(name, [])
            glitches = [wavelet_singles(chunk_data, chunk_data.glitches) for chunk_data in stretches]
            others = [singles[other] for other in detectors if other != name]
            moments[name].append(Moments.of(singles[name], Singles.join([Singles.none(), *glitches]), others))
            samples[name].append(singles[name][:: 1 + len(singles[name]) // _SAMPLED_SINGLES])
            for chunk_data in stretches:
                _add_facts(chunk_data, facts[name])
    for name, start, end, _ in failures:
        facts[name]["removed"].append([start, end, "unusable"])
    # Each detector's glitch model is fitted to the whole run.
    tables: dict[str, Any] = {}
    live = {name: merged(facts[name]["spans"]) for name in detectors}
    for name in detectors:
        facts[name] |= {"spans": live[name].tolist(), "injections": sorted(set(facts[name]["injections"]))}
        sample = Singles.join(samples[name])
        tables[name] = GlitchModel.of(Moments.join(moments[name]), sample, seconds_in(live[name]))
    # Some set of detectors must be live for long enough to be slid.
    live_s = max(map(seconds_in, by_detector_set(live, plan.least_detectors).values()), default=0)
    if live_s < 2 * search.config.background.slide_step * len(detectors):
        raise plan.no_shared_time(live_s, failures[0][-1] if failures else "")
    bands = _usual_bands(search, facts)
    for name in [name for name in detectors if name not in bands]:
        beside = " beside another detector's" if plan.least_detectors > 1 else ""
        logging.getLogger(__name__).warning("%s: has no live time%s", name, beside)
    if ranking_statistic(search.config.data.ranking).uses_prior:
        # Fast proxy models take the place of time-domain ones.
        proxies, usual = search.templates.proxies(), list(bands.values())
        is_even = search.config.data.prior == "even"
        tables["prior"] = (
            Prior.even(proxies, usual) if is_even else template_prior(search.context, proxies, usual)
        )
    content = plain({"detectors": facts, "triggers": list(triggers.items())})
    search.write_tables(("noise",), _KIND, tables, **content)


def _add_facts(chunk_data: ChunkData, facts: dict[str, Any]) -> None:
    """Add what the report shows of `chunk_data` to its detector's `facts`."""
    whitened, segments = chunk_data.whitened, chunk_data.segments
    gain = np.mean(whitened.gain(np.linspace(segments.min(), segments.max(), 200)))
    row = {"cell": chunk_data.chunk, "start": segments.min(), "end": segments.max()}
    row |= {"live_s": seconds_in(segments), "range_mpc": gain * whitened.band.inspiral_range()}
    facts["blocks"].append(row)
    facts["spans"] += segments.tolist()
    for cause, removed in chunk_data.removed.items():
        facts["removed"] += [[start, end, cause] for start, end in removed.tolist()]
    facts["injections"] += whitened.series.hardware_injections
