"""The file in a search's `work` folder from which its candidates can be loaded again in full."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from skymax.candidates.candidate import Candidate
from skymax.errors import InputError
from skymax.filter.chunks import DetectorData
from skymax.formats.provenance import Provenance
from skymax.formats.search_files import read_batch, read_facts, read_tables, write_tables
from skymax.physics.parameters import Array
from skymax.ranking.events import RankedEvents
from skymax.strain.chunks import CHUNK_S, CHUNKS_PER_BATCH
from skymax.waveforms.basis import BASES
from skymax.waveforms.model import Model
from skymax.waveforms.templates import Templates

FILE, _KIND = "results.hdf", "search candidates"


@dataclass(frozen=True)
class _Rows:
    binaries: Array
    model_index: Array


@dataclass(frozen=True)
class StoredCandidates:
    """A search's candidates, best first.

    work: the search's `work` folder, which holds the whitened strain
    events, templates: a row for each candidate
    detectors: the network, in the order of the events' columns
    strain: by detector, its strain's "files" and "channel". There are no files if it was given in memory.
    """

    work: Path
    events: RankedEvents
    templates: Templates
    detectors: Sequence[str]
    strain: dict[str, Any]

    def write(self, provenance: Provenance) -> None:
        models = [[m.name, m.spin_order, m.with_extras, m.basis.name] for m in self.templates.models]
        rows = _Rows(self.templates.binaries, self.templates.model_index)
        facts = {"models": models, "detectors": list(self.detectors), "strain": self.strain}
        write_tables(self.work / FILE, _KIND, {"events": self.events, "templates": rows}, provenance, **facts)

    @classmethod
    def read(cls, work: Path) -> Self:
        if not (path := work / FILE).exists():
            raise InputError(f"{path}: is missing; give the search's command again to make it")
        facts, (rows,) = read_facts(path, _KIND), read_tables(path, _KIND, _Rows, ["templates"]).values()
        models = tuple(
            Model(name, order, extras, basis=BASES[basis]) for name, order, extras, basis in facts["models"]
        )
        (events,) = read_tables(path, _KIND, RankedEvents, ["events"]).values()
        templates = Templates(rows.binaries, rows.model_index, models)
        return cls(work, events, templates, facts["detectors"], facts["strain"])

    def candidate(self, row: int) -> Candidate:
        """Load the candidate in that `row`, with the whitened data around it."""
        event = self.events[row]
        live = {name: d for d, name in enumerate(self.detectors) if np.isfinite(event.times[0, d])}
        times, snrs = (
            {name: float(column[0, d]) for name, d in live.items()} for column in (event.times, event.snr)
        )
        # Within a second of a chunk's edge, the event's data may be those of the next chunk.
        chunks = {int(time // CHUNK_S) for time in event.time[0] + np.array([-1, 1])}
        paths = [self.work / f"data-{batch}.hdf" for batch in sorted({c // CHUNKS_PER_BATCH for c in chunks})]
        batches, strain = [read_batch(path, chunks).stretches for path in paths if path.exists()], {}
        for name, time in times.items():
            if not (stretches := [stretch for batch in batches for stretch in batch.get(name, [])]):
                raise InputError(
                    f"{paths[0]}: lacks {name}'s data; give the search's command again to make it"
                )
            strain[name] = DetectorData(stretches).at(time)
        return Candidate(event, self.templates[[row]], times, snrs, strain)
