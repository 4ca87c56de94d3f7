"""The steps that filter a piece with a slice of the bank, and then test the loudest of all its triggers."""

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from skymax.errors import InputError
from skymax.filter.chunks import ChunkData
from skymax.filter.running import FilterRun
from skymax.filter.singles import Singles, find_singles
from skymax.filter.triggers import Triggers
from skymax.formats.search_files import read_facts, read_tables, write_tables
from skymax.physics.distribution import crossing_rate
from skymax.physics.parameters import Array, chirp_mass
from skymax.stages.progress import progress_bar
from skymax.stages.search.job import Search
from skymax.strain.chunks import CHUNK_S, CHUNKS_PER_BATCH
from skymax.strain.segments import seconds_in, within
from skymax.strain.sources import Recorded

MOST_TRIGGERS = 1e7  # of one detector in one cell, which are all held at once
# A template keeps its loudest peak in this time (s), before any χ². This is the least that the filter allows,
# so that a glitch hides as little as it can.
TRIGGER_WINDOW_S = 0.25
# A typical template's weaker half and bandwidth (Hz), to foresee the number of triggers.
_TYPICAL_SHAPE = (0.3, 80.0)


def require_few_enough(search: Search) -> None:
    seconds = min(min(seconds_in(own.segments) for own in search.plan.strain.values()), CHUNK_S)
    count = len(search.templates)
    expected = count * seconds * crossing_rate(search.config.data.single_threshold, *_TYPICAL_SHAPE)
    if expected > MOST_TRIGGERS:
        raise InputError(
            f"{count} templates would give about {expected:.0e} triggers a detector in {seconds:.0f} s, "
            f"and the limit is {MOST_TRIGGERS:.0e}; raise --threshold"
        )


def filter_chunk(
    search: Search, chunk_data: ChunkData, rows: Array, advance: Callable[[float], object] = float
) -> Triggers:
    """With the templates `rows`."""
    config = search.config
    limits = config.data.single_threshold, TRIGGER_WINDOW_S
    run = FilterRun(
        search.templates[rows], Recorded({"": chunk_data.whitened}), *limits, search.context.failures()
    )
    found = run.finish(config.noise.f_lower, advance).get("", Triggers.join([]))
    return replace(found, template_id=rows[found.template_id].astype(np.int32))


def filter_batch(search: Search, batch: int, part: int) -> None:
    order = np.argsort(chirp_mass(search.templates.binaries), kind="stable")
    rows, data = (
        np.array_split(order, search.config.data.bank_slices)[part],
        search.read_chunks(search.plan.chunks_in(batch)),
    )
    found: dict[str, list[Triggers]] = {}
    with progress_bar(
        len(rows) * sum(seconds_in(own.segments) for own in data.values()), "template-seconds"
    ) as bar:
        for name, own in data.items():
            for chunk_data in own.parts:
                found.setdefault(f"{name} {chunk_data.chunk}", []).append(
                    filter_chunk(search, chunk_data, rows, bar.update)
                )
    tables = {key: Triggers.join(own) for key, own in found.items()}
    provenance, counts = (
        search.provenance("triggers", batch, part),
        {key: len(own) for key, own in tables.items()},
    )
    write_tables(search.plan.path("triggers", batch, part), "search triggers", tables, provenance, **counts)


def trigger_counts(search: Search, batch: int) -> dict[int, int]:
    """In each cell, of all the detectors."""
    found = dict.fromkeys(search.plan.chunks_in(batch), 0)
    for part in range(search.config.data.bank_slices):
        for key, count in read_facts(search.made("triggers", batch, part), "search triggers").items():
            found[int(key.split()[1])] += count
    return found


def chunk_triggers(search: Search, detector: str, chunk: int) -> Triggers:
    paths = (
        search.made("triggers", chunk // CHUNKS_PER_BATCH, n) for n in range(search.config.data.bank_slices)
    )
    tables = (read_tables(path, "search triggers", Triggers, [f"{detector} {chunk}"]) for path in paths)
    return Triggers.join([own for table in tables for own in table.values()])


def find_chunk_singles(search: Search, chunk_data: ChunkData, triggers: Triggers) -> Singles:
    """`triggers` may hold those of the cell's other blocks too."""
    data, own = search.config.data, triggers[within(triggers.end_time, chunk_data.whitened.segments)]
    return find_singles(chunk_data, search.templates, own, data.single_threshold, data.chisq_bins)


def vet_batch(search: Search, batch: int) -> None:
    found: dict[str, list[Singles]] = {}
    for name, own in search.read_chunks(search.plan.chunks_in(batch)).items():
        for chunk_data in own.parts:
            singles = find_chunk_singles(search, chunk_data, chunk_triggers(search, name, chunk_data.chunk))
            found.setdefault(f"{name} {chunk_data.chunk}", []).append(singles)
    tables = {key: Singles.join(own) for key, own in found.items()}
    write_tables(search.plan.path("singles", batch), "singles", tables, search.provenance("singles", batch))


def chunk_singles(search: Search, detector: str, chunks: Collection[int]) -> Singles:
    found = [Singles.none()]
    for batch in sorted({chunk // CHUNKS_PER_BATCH for chunk in chunks}):
        names = [f"{detector} {chunk}" for chunk in chunks if chunk // CHUNKS_PER_BATCH == batch]
        found += read_tables(search.made("singles", batch), "singles", Singles, names).values()
    return Singles.join(found)
