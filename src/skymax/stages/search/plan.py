"""A search's jobs and their files, from its settings and the extents of its strain. It loads no kernels."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from skymax.errors import InputError
from skymax.formats.identity import digest
from skymax.formats.segments import read_segments
from skymax.formats.strain_index import Memo, StrainIndex
from skymax.stages import dependencies
from skymax.stages.context import Context
from skymax.strain.cells import CELL_S, CELLS_PER_PIECE, cells_of
from skymax.strain.series import Strain
from skymax.strain.spans import by_members, merged, shared

GivenStrain = Mapping[str, Strain | list[str]]
# The steps in order. A job is a step and some numbers: a piece, a piece and a slice of the bank, or its own.
STEPS = ("data", "triggers", "singles", "noise", "events", "injections", "results")
Job = tuple[str, tuple[int, ...]]
# A cell's PSD and its longest templates reach at most this far (s) beyond it.
REACH_S = 2600
_CELLS_PER_EVENTS_JOB, _INJECTIONS_PER_JOB = 96, 1000


class Plan:
    """The steps' files go into `folder`/work. What is `given` takes the place of `data.strain`."""

    def __init__(self, context: Context, folder: Path, given: GivenStrain | None = None) -> None:
        config, data = context.config, context.config.data
        sources = given or {name: data.files(name) for name in data.strain}
        if not sources:
            flags = " ".join(f"--strain {detector}=FILE" for detector in config.network.detectors)
            raise InputError(f"give {flags}, or data.strain in the config")
        self.context, self.folder, self.network = context, folder, config.network_of(sources)
        if unused := [name for name in data.vetoes if name not in sources]:
            raise InputError(f"there are vetoes for {unused[0]}, but no strain")
        self.memo = Memo(folder / "work" / "files.json")
        self.strain = {name: self._index(name, sources[name]) for name in self.network.detectors}
        self.vetoes = {
            name: merged([span for path in data.files(name, "vetoes") for span in read_segments(path)])
            for name in self.strain
        }
        together = by_members({name: own.spans for name, own in self.strain.items()})
        self.cells = cells_of(np.concatenate([np.zeros((0, 2)), *together.values()]))
        if not self.cells:
            raise self.no_shared_time()
        self.pieces = sorted({cell // CELLS_PER_PIECE for cell in self.cells})

    def _index(self, detector: Any, source: Strain | Sequence[str]) -> StrainIndex:
        if isinstance(source, Strain):
            return StrainIndex.of_series(source, detector)
        try:
            return StrainIndex.of_files(
                source, detector, self.context.config.data.channels.get(detector), self.memo
            )
        except InputError as error:
            raise InputError(f"{detector}: {error}") from error

    def no_shared_time(self) -> InputError:
        ranges = (
            f"{name} GPS {own.spans.min():.0f} to {own.spans.max():.0f}" for name, own in self.strain.items()
        )
        return InputError(f"the strain files share no usable time: {', '.join(ranges)}")

    def cells_in(self, piece: int) -> list[int]:
        return [cell for cell in self.cells if cell // CELLS_PER_PIECE == piece]

    def parts(self, step: str) -> list[tuple[int, ...]]:
        """The numbers of each of the step's jobs."""
        data = self.context.config.data
        if step in ("data", "singles"):
            return [(piece,) for piece in self.pieces]
        if step == "triggers":
            return [(piece, part) for piece in self.pieces for part in range(data.bank_slices)]
        if step == "events":
            return [(n,) for n in range(-(-len(self.cells) // _CELLS_PER_EVENTS_JOB))]
        return (
            [(n,) for n in range(-(-data.injections // _INJECTIONS_PER_JOB))]
            if step == "injections"
            else [()]
        )

    def jobs(self) -> Iterator[Job]:
        return ((step, numbers) for step in STEPS for numbers in self.parts(step))

    def path(self, step: str, *numbers: int) -> Path:
        return self.folder / "work" / f"{'-'.join(map(str, (step, *numbers)))}.hdf"

    def paths(self, step: str) -> list[Path]:
        return [self.path(step, *numbers) for numbers in self.parts(step)]

    def settings(self, step: str, *numbers: int) -> dict[str, Any]:
        """All that a job's file depends on, but for the bank. The first three steps see only a piece."""
        config, space = self.context.config, self.context.name
        found = dependencies.conditioning(config, self.network.detectors)
        is_local = step in STEPS[:3]
        found |= {
            "strain": self._identity(numbers[0]) if is_local else self._whole_identity,
            "job": list(numbers),
        }
        if step != "data":
            found |= dependencies.triggering(config, space)
        if step == "singles":
            found |= {"chisq_bins": config.data.chisq_bins}
        if not is_local:
            found |= dependencies.search(config, space)
        if step in ("injections", "results") and config.data.injections:
            found |= dependencies.campaign(config, space)
        return found

    def _identity(self, piece: int) -> str:
        """Of the files and vetoes that reach into the piece."""
        span = CELL_S * CELLS_PER_PIECE * np.array([[piece, piece + 1]]) + np.array([-REACH_S, REACH_S])
        files = {
            name: [entry.identity for entry in own.between(*span[0])] for name, own in self.strain.items()
        }
        return digest([files, {name: shared([own, span]).tolist() for name, own in self.vetoes.items()}])

    @functools.cached_property
    def _whole_identity(self) -> str:
        return digest([self._identity(piece) for piece in self.pieces])
