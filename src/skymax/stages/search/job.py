"""`Search`, which each of a search's jobs starts from: its plan, its bank, and the earlier jobs' files."""

import functools
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from skymax.errors import InputError
from skymax.filter.chunks import ChunkData, DetectorData
from skymax.formats.identity import digest
from skymax.formats.provenance import Provenance
from skymax.formats.search_files import is_current, read_batch, write_tables
from skymax.physics.grid import NoiseBand
from skymax.stages.context import BankInput
from skymax.stages.search.plan import Plan
from skymax.stages.search.steps import in_words
from skymax.strain.chunks import CHUNKS_PER_BATCH

_LEAD_IN_STEP_S = 64  # the lead-in is a multiple of this, so that similar banks can share whitened data


class Search:
    """One search of some strain with the `banks`, joined into one.

    whole_band: the frequencies that the config asks for, with white noise; each chunk's band lies within it
    templates: the bank, with its waveform models
    cores: how many processes a job may use

    A method that takes a `step` and its `numbers` is about that one job: see `steps`.
    """

    def __init__(self, plan: Plan, banks: Sequence[BankInput], cores: int = 1) -> None:
        self.banks, self.cores = banks, cores
        self.plan, self.context, self.config = plan, plan.context, plan.context.config
        self.detectors, bank = plan.network.detectors, plan.context.read_bank(*banks)
        if not len(bank):
            name = f"{banks[0]}: " if isinstance(banks[0], Path | str) else ""
            raise InputError(f"{name}the bank is empty")
        self.whole_band = NoiseBand.white(self.config.noise.f_lower, self.config.noise.f_upper)
        self.templates = self.context.templates(bank, self.whole_band)
        # `Bank.digest` is stored in released files, and leaves out the spin orders.
        self._digest = digest([bank.digest(), bank.spin_order.tobytes().hex()])

    @functools.cached_property
    def lead_in_s(self) -> int:
        """The seconds of whitened data to keep before a chunk, so that the longest template fits."""
        longest = self.templates.durations(self.whole_band.f_lower).max()
        # The longest template gets a margin of 20% and 8 s.
        return _LEAD_IN_STEP_S * int(np.ceil((1.2 * longest + 8) / _LEAD_IN_STEP_S))

    def settings(self, step: str, *numbers: int) -> dict[str, Any]:
        """All that a job's file depends on. The whitened data depend on the bank only by their lead-in."""
        bank = {"lead": self.lead_in_s} if step == "data" else {"bank": self._digest}
        return self.plan.settings(step, *numbers) | bank

    def provenance(self, step: str, *numbers: int) -> Provenance:
        return self.context.provenance(self.settings(step, *numbers))

    def is_done(self, step: str, *numbers: int) -> bool:
        return is_current(self.plan.path(step, *numbers), self.settings(step, *numbers))

    def finished_file(self, step: str, *numbers: int) -> Path:
        """The path of an earlier job's file. Raises an error unless it was made for this very search."""
        path, job = self.plan.path(step, *numbers), in_words((step, numbers))
        if not self.is_done(step, *numbers):
            raise InputError(
                f"{path}: is missing, or was made from other strain or settings; run --step {job}"
            )
        return path

    def write_tables(self, job: tuple[Any, ...], kind: str, tables: dict[str, Any], **facts: Any) -> None:
        """Write the file of a `job`, given as (step, *numbers). See `formats.search_files.write_tables`."""
        write_tables(self.plan.path(*job), kind, tables, self.provenance(*job), **facts)

    def read_chunks(self, chunks: Collection[int]) -> dict[str, DetectorData]:
        """Each detector's whitened data in those `chunks`. The samples stay on disk until they are used."""
        stretches: dict[str, list[ChunkData]] = {name: [] for name in self.detectors}
        for batch in sorted({chunk // CHUNKS_PER_BATCH for chunk in chunks}):
            for name, in_batch in read_batch(self.finished_file("data", batch), chunks).stretches.items():
                stretches[name] += in_batch
        return {name: DetectorData(stretches[name]) for name in stretches}
