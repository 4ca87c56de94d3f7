"""What all of a search's steps start from: its plan, and its bank."""

import functools
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from skymax.errors import InputError
from skymax.filter.chunks import ChunkData, DetectorData
from skymax.formats.identity import digest
from skymax.formats.provenance import Provenance
from skymax.formats.search_files import is_current, read_batch
from skymax.physics.grid import NoiseBand
from skymax.stages.context import BankInput
from skymax.stages.search.plan import Plan
from skymax.stages.search.steps import in_words
from skymax.strain.chunks import CHUNKS_PER_BATCH

_SHORTEST_LEAD_S = 64


class Search:
    """`whole` is the band that the config asks for. Each block's own lies within it."""

    def __init__(self, plan: Plan, banks: Sequence[BankInput], cores: int = 1) -> None:
        self.cores = cores
        self.plan, self.context, self.config = plan, plan.context, plan.context.config
        self.detectors, bank = plan.network.detectors, plan.context.read_bank(*banks)
        if not len(bank):
            name = f"{banks[0]}: " if isinstance(banks[0], Path | str) else ""
            raise InputError(f"{name}the bank is empty")
        self.whole = NoiseBand.white(self.config.noise.f_lower, self.config.noise.f_upper)
        self.templates = self.context.templates(bank, self.whole)
        # The bank's own digest is stored in released files, and leaves out its spin orders.
        self._digest = digest([bank.digest(), bank.spin_order.tobytes().hex()])

    @functools.cached_property
    def lead(self) -> int:
        """What a block keeps (s) before its live time. In steps, so that like banks share blocks."""
        longest = self.templates.durations(self.whole.f_lower).max()
        return _SHORTEST_LEAD_S * int(np.ceil((1.2 * longest + 8) / _SHORTEST_LEAD_S))

    def settings(self, step: str, *numbers: int) -> dict[str, Any]:
        bank = {"lead": self.lead} if step == "data" else {"bank": self._digest}
        return self.plan.settings(step, *numbers) | bank

    def provenance(self, step: str, *numbers: int) -> Provenance:
        return self.context.provenance(self.settings(step, *numbers))

    def is_done(self, step: str, *numbers: int) -> bool:
        return is_current(self.plan.path(step, *numbers), self.settings(step, *numbers))

    def made(self, step: str, *numbers: int) -> Path:
        """An earlier job's file, once it is seen to belong to this search."""
        if not self.is_done(step, *numbers):
            raise InputError(
                f"{self.plan.path(step, *numbers)}: is missing, or was made from other strain or settings; "
                f"run --step {in_words((step, numbers))}"
            )
        return self.plan.path(step, *numbers)

    def read_chunks(self, chunks: Collection[int]) -> dict[str, DetectorData]:
        found: dict[str, list[ChunkData]] = {name: [] for name in self.detectors}
        for batch in sorted({chunk // CHUNKS_PER_BATCH for chunk in chunks}):
            for name, parts in read_batch(self.made("data", batch), chunks).parts.items():
                found[name] += parts
        return {name: DetectorData(own) for name, own in found.items()}
