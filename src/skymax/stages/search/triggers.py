"""The steps that filter a piece with a slice of the bank, and then test the loudest of all its triggers."""

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from skymax.errors import InputError
from skymax.filter.blocks import Block
from skymax.filter.running import FilterRun
from skymax.filter.singles import Singles, find_singles
from skymax.filter.triggers import Triggers
from skymax.formats.search_files import read_facts, read_tables, write_tables
from skymax.physics.distribution import crossing_rate
from skymax.physics.parameters import Array, chirp_mass
from skymax.stages.progress import progress_bar
from skymax.stages.search.job import Search
from skymax.strain.cells import CELL_S, CELLS_PER_PIECE
from skymax.strain.sources import Recorded
from skymax.strain.spans import seconds_in, within

MOST_TRIGGERS = 1e7  # of one detector in one cell, which are all held at once
# A template keeps its loudest peak in this time (s), before any χ². This is the least that the filter allows,
# so that a glitch hides as little as it can.
TRIGGER_WINDOW_S = 0.25
# A typical template's weaker half and bandwidth (Hz), to foresee the number of triggers.
_TYPICAL_SHAPE = (0.3, 80.0)


def require_few_enough(search: Search) -> None:
    seconds = min(min(seconds_in(own.spans) for own in search.plan.strain.values()), CELL_S)
    count = len(search.templates)
    expected = count * seconds * crossing_rate(search.config.data.single_threshold, *_TYPICAL_SHAPE)
    if expected > MOST_TRIGGERS:
        raise InputError(
            f"{count} templates would give about {expected:.0e} triggers a detector in {seconds:.0f} s, "
            f"and the limit is {MOST_TRIGGERS:.0e}; raise --threshold"
        )


def filter_block(
    search: Search, block: Block, rows: Array, advance: Callable[[float], object] = float
) -> Triggers:
    """With the templates `rows`."""
    config = search.config
    limits = config.data.single_threshold, TRIGGER_WINDOW_S
    run = FilterRun(
        search.templates[rows], Recorded({"": block.whitened}), *limits, search.context.failures()
    )
    found = run.finish(config.noise.f_lower, advance).get("", Triggers.join([]))
    return replace(found, template_id=rows[found.template_id].astype(np.int32))


def filter_piece(search: Search, piece: int, part: int) -> None:
    order = np.argsort(chirp_mass(search.templates.binaries), kind="stable")
    rows, data = (
        np.array_split(order, search.config.data.bank_slices)[part],
        search.blocks(search.plan.cells_in(piece)),
    )
    found: dict[str, list[Triggers]] = {}
    with progress_bar(
        len(rows) * sum(seconds_in(own.spans) for own in data.values()), "template-seconds"
    ) as bar:
        for name, own in data.items():
            for block in own.blocks:
                found.setdefault(f"{name} {block.cell}", []).append(
                    filter_block(search, block, rows, bar.update)
                )
    tables = {key: Triggers.join(own) for key, own in found.items()}
    provenance, counts = (
        search.provenance("triggers", piece, part),
        {key: len(own) for key, own in tables.items()},
    )
    write_tables(search.plan.path("triggers", piece, part), "search triggers", tables, provenance, **counts)


def trigger_counts(search: Search, piece: int) -> dict[int, int]:
    """In each cell, of all the detectors."""
    found = dict.fromkeys(search.plan.cells_in(piece), 0)
    for part in range(search.config.data.bank_slices):
        for key, count in read_facts(search.made("triggers", piece, part), "search triggers").items():
            found[int(key.split()[1])] += count
    return found


def cell_triggers(search: Search, detector: str, cell: int) -> Triggers:
    paths = (
        search.made("triggers", cell // CELLS_PER_PIECE, n) for n in range(search.config.data.bank_slices)
    )
    tables = (read_tables(path, "search triggers", Triggers, [f"{detector} {cell}"]) for path in paths)
    return Triggers.join([own for table in tables for own in table.values()])


def block_singles(search: Search, block: Block, triggers: Triggers) -> Singles:
    """`triggers` may hold those of the cell's other blocks too."""
    data, own = search.config.data, triggers[within(triggers.end_time, block.whitened.spans)]
    return find_singles(block, search.templates, own, data.single_threshold, data.chisq_bins)


def vet_piece(search: Search, piece: int) -> None:
    found: dict[str, list[Singles]] = {}
    for name, own in search.blocks(search.plan.cells_in(piece)).items():
        for block in own.blocks:
            singles = block_singles(search, block, cell_triggers(search, name, block.cell))
            found.setdefault(f"{name} {block.cell}", []).append(singles)
    tables = {key: Singles.join(own) for key, own in found.items()}
    write_tables(search.plan.path("singles", piece), "singles", tables, search.provenance("singles", piece))


def cell_singles(search: Search, detector: str, cells: Collection[int]) -> Singles:
    found = [Singles.none()]
    for piece in sorted({cell // CELLS_PER_PIECE for cell in cells}):
        names = [f"{detector} {cell}" for cell in cells if cell // CELLS_PER_PIECE == piece]
        found += read_tables(search.made("singles", piece), "singles", Singles, names).values()
    return Singles.join(found)
