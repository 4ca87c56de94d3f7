"""A search's `triggers` and `singles` steps, and the readers of their files.

`triggers` filters a batch of chunks with one slice of the bank. `singles` then takes all the slices'
triggers, and gives a χ² to the loudest in each region of the bank and moment: see `filter.singles`. Both
write one table for each detector and chunk, named "DETECTOR CHUNK".
"""

from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np

from skymax.errors import InputError
from skymax.filter.chunks import ChunkData, DetectorData
from skymax.filter.running import FilterRun
from skymax.filter.singles import FIRST_FAMILY, Singles, find_singles, regions_of
from skymax.filter.triggers import Triggers
from skymax.formats.search_files import read_facts, read_tables
from skymax.physics.distribution import crossing_rate
from skymax.physics.network import LEAST_DETECTORS
from skymax.physics.parameters import Array, chirp_mass
from skymax.stages.bank.prior import typical_log_shares
from skymax.stages.dependencies import has_population_prior
from skymax.stages.progress import progress_bar
from skymax.stages.search.job import Search
from skymax.stages.search.trigger_threshold import automatic_threshold, shared_thresholds
from skymax.strain.chunks import CHUNK_S, CHUNKS_PER_BATCH
from skymax.strain.segments import seconds_in, within
from skymax.strain.sources import Recorded

MOST_TRIGGERS = 1e7  # of one detector in one chunk, which are all held at once
# A template keeps its loudest peak in this time (s), before any χ². This is the least that the filter allows,
# so that a glitch hides as little as it can.
TRIGGER_WINDOW_S = 0.25
# A typical template's norm of its weaker circular polarisation (see `physics.distribution`), and its
# bandwidth (Hz), to foresee the number of triggers.
_TYPICAL_SHAPE = (0.3, 80.0)


def require_few_enough(search: Search) -> None:
    """Refuse a search whose threshold is so low that a chunk's triggers would not fit in memory."""
    seconds = min(min(seconds_in(index.segments) for index in search.plan.strain.values()), CHUNK_S)
    count, data = len(search.templates), search.config.data
    threshold = automatic_threshold(data, -np.log(count), len(search.detectors), seconds)
    expected = count * seconds * crossing_rate(threshold, *_TYPICAL_SHAPE)
    if expected > MOST_TRIGGERS:
        raise InputError(
            f"{count} templates would give about {expected:.0e} triggers a detector in {seconds:.0f} s, "
            f"and the limit is {MOST_TRIGGERS:.0e}; raise --threshold"
        )


def region_thresholds(search: Search, data: dict[str, DetectorData]) -> Array:
    """Return the threshold in each region of the bank (see `filter.singles`), for one batch's `data`."""
    config, live = search.config.data, [each for each in data.values() if each.stretches]
    if not (config.chooses_threshold and live):
        return np.full(FIRST_FAMILY, config.single_threshold)
    log_share = np.full(FIRST_FAMILY, -np.log(len(search.templates)))
    if has_population_prior(search.config):
        band = live[0].stretches[0].whitened.band
        log_share = typical_log_shares(search.context, search.templates, band)
    detectors, live_s = max(len(live), LEAST_DETECTORS), max(seconds_in(each.segments) for each in live)
    return shared_thresholds(automatic_threshold(config, log_share, detectors, live_s))


def filter_stretches(
    search: Search,
    stretches: list[ChunkData],
    rows: Array,
    thresholds: Array,
    advance: Callable[[float], object] = float,
) -> dict[ChunkData, Triggers]:
    """Filter one detector's `stretches` with those `rows` of the bank, by which the triggers go too.

    thresholds: from `region_thresholds`
    advance: is told the template-seconds that have been filtered, for a progress bar
    """
    source, config = Recorded({stretch: stretch.whitened for stretch in stretches}), search.config
    of_template, tables = (
        thresholds[regions_of(search.templates[rows])],
        defaultdict[ChunkData, list[Triggers]](list),
    )
    for threshold in np.unique(of_template).tolist():
        alike, failures = rows[of_template == threshold], search.context.failures()
        run = FilterRun(
            search.templates[alike],
            source,
            threshold,
            TRIGGER_WINDOW_S,
            failures,
            config.background.lost_triggers,
        )
        for stretch, triggers in run.finish(config.noise.f_lower, advance).items():
            tables[stretch].append(
                replace(triggers, template_id=alike[triggers.template_id].astype(np.int32))
            )
    return {stretch: Triggers.join(tables[stretch]) for stretch in stretches}


def filter_batch(search: Search, batch: int, bank_slice: int) -> None:
    """Do one job of the `triggers` step. A slice of the bank holds neighbouring chirp masses."""
    order = np.argsort(chirp_mass(search.templates.binaries), kind="stable")
    rows = np.array_split(order, search.config.data.bank_slices)[bank_slice]
    data = search.read_chunks(search.plan.chunks_in(batch))
    seconds = sum(seconds_in(detector_data.segments) for detector_data in data.values())
    thresholds, by_stretch = region_thresholds(search, data), dict[ChunkData, Triggers]()
    with progress_bar(len(rows) * seconds, "template-seconds") as bar:
        for detector_data in data.values():
            by_stretch |= filter_stretches(search, detector_data.stretches, rows, thresholds, bar.update)
    tables = _by_chunk(data, Triggers, lambda _, stretch: by_stretch[stretch])
    counts = {key: len(triggers) for key, triggers in tables.items()}
    search.write_tables(("triggers", batch, bank_slice), "search triggers", tables, **counts)


def _by_chunk(data: dict[str, DetectorData], table: Any, find: Callable[[str, ChunkData], Any]) -> Any:
    """Call `find(detector, chunk_data)` on all the `data`, and join each chunk's results into one `table`."""
    results: dict[str, list[Any]] = {}
    for name, detector_data in data.items():
        for chunk_data in detector_data.stretches:
            results.setdefault(f"{name} {chunk_data.chunk}", []).append(find(name, chunk_data))
    return {key: table.join(of_chunk) for key, of_chunk in results.items()}


def trigger_counts(search: Search, batch: int) -> dict[int, int]:
    """The number of triggers in each chunk of a `batch`, summed over the detectors."""
    counts = dict.fromkeys(search.plan.chunks_in(batch), 0)
    for bank_slice in range(search.config.data.bank_slices):
        for key, count in read_facts(
            search.finished_file("triggers", batch, bank_slice), "search triggers"
        ).items():
            counts[int(key.split()[1])] += count
    return counts


def chunk_triggers(search: Search, detector: str, chunk: int) -> Triggers:
    """Read one detector's triggers in one chunk, from all the slices of the bank."""
    batch, slices = chunk // CHUNKS_PER_BATCH, range(search.config.data.bank_slices)
    paths = (search.finished_file("triggers", batch, bank_slice) for bank_slice in slices)
    tables = (read_tables(path, "search triggers", Triggers, [f"{detector} {chunk}"]) for path in paths)
    return Triggers.join([triggers for table in tables for triggers in table.values()])


def find_chunk_singles(
    search: Search, chunk_data: ChunkData, triggers: Triggers, thresholds: Array
) -> Singles:
    """Find the singles in `chunk_data`. Any `triggers` from the chunk's other stretches are passed over."""
    inside = triggers[within(triggers.end_time, chunk_data.whitened.segments)]
    return find_singles(chunk_data, search.templates, inside, thresholds, search.config.data.chisq_bins)


def find_batch_singles(search: Search, batch: int) -> None:
    """Do one job of the `singles` step."""
    data = search.read_chunks(search.plan.chunks_in(batch))
    thresholds = region_thresholds(search, data)

    def find(detector: str, chunk_data: ChunkData) -> Singles:
        return find_chunk_singles(
            search, chunk_data, chunk_triggers(search, detector, chunk_data.chunk), thresholds
        )

    tables = _by_chunk(data, Singles, find)
    search.write_tables(("singles", batch), "singles", tables)


def chunk_singles(search: Search, detector: str, chunks: Collection[int]) -> Singles:
    """Read one detector's singles in some chunks."""
    tables = [Singles.none()]
    for batch in sorted({chunk // CHUNKS_PER_BATCH for chunk in chunks}):
        names = [f"{detector} {chunk}" for chunk in chunks if chunk // CHUNKS_PER_BATCH == batch]
        tables += read_tables(search.finished_file("singles", batch), "singles", Singles, names).values()
    return Singles.join(tables)
