"""A search's jobs and their files, from its settings and the extents of its strain. It loads no kernels."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from skymax.errors import InputError
from skymax.formats.identity import digest
from skymax.formats.strain_index import StrainIndex, SummaryCache
from skymax.physics.parameters import Array
from skymax.stages import dependencies
from skymax.stages.context import Context
from skymax.stages.search.given_times import CAUSES, GivenTimes, union
from skymax.stages.search.steps import STEPS, Job, settings_of
from skymax.strain.chunks import CHUNK_S, CHUNKS_PER_BATCH, chunks_of
from skymax.strain.segments import by_detector_set, seconds_in, shared
from skymax.strain.series import Strain

GivenStrain = Mapping[str, Strain | list[str]]
MEMO_FILE = "files.json"
# A cell's PSD and its longest templates reach at most this far (s) beyond it.
REACH_S = 2600
# With less live time than this (s) the data are to blame, and with more the slides' step.
_LEAST_USEFUL_S = 1.0


class Plan:
    """The steps' files go into `folder`/work. What is `given` takes the place of `data.strain`.

    removed: by detector and then by cause, the merged GPS spans that the user's lists take out
    cells: those in which two detectors have strain that the lists keep
    """

    def __init__(self, context: Context, folder: Path, given: GivenStrain | None = None) -> None:
        config, data = context.config, context.config.data
        sources = given or {name: data.files(name) for name in data.strain}
        if not sources:
            flags = " ".join(f"--strain {detector}=FILE" for detector in config.network.detectors)
            raise InputError(f"give {flags}, or data.strain in the config")
        self.context, self.folder, self.network = context, folder, config.network_of(sources)
        for key in CAUSES:
            if unused := [name for name in getattr(data, key) if name not in sources]:
                raise InputError(f"there are {key} for {unused[0]}, but no strain")
        self.memo = SummaryCache(folder / "work" / MEMO_FILE)
        self.strain = {name: self._index(name, sources[name]) for name in self.network.detectors}
        self._given = {name: GivenTimes(data, name, index.segments) for name, index in self.strain.items()}
        self.removed = {name: times.removed for name, times in self._given.items()}
        self.chunks = chunks_of(_coincident({name: times.kept for name, times in self._given.items()}))
        if not self.chunks:
            raise self.no_shared_time()
        for times in self._given.values():
            times.warn_of_likely_mistakes()
        self.batches = sorted({chunk // CHUNKS_PER_BATCH for chunk in self.chunks})

    def _index(self, detector: Any, source: Strain | Sequence[str]) -> StrainIndex:
        if isinstance(source, Strain):
            return StrainIndex.of_series(source, detector)
        try:
            return StrainIndex.of_files(
                source, detector, self.context.config.data.channels.get(detector), self.memo
            )
        except InputError as error:
            raise InputError(f"{detector}: {error}") from error

    def no_shared_time(self, live_s: float = 0.0, failure: str = "") -> InputError:
        """Why there is too little time to slide the detectors against each other.

        live_s: the most time for which any one set of detectors is live
        failure: why some of the strain could not be conditioned
        """
        recorded = seconds_in(_coincident({name: index.segments for name, index in self.strain.items()}))
        kept = seconds_in(_coincident({name: times.kept for name, times in self._given.items()}))
        if live_s >= _LEAST_USEFUL_S:
            step, count = self.context.config.background.slide_step, len(self.strain)
            return InputError(
                f"background.slide_step: {step:g} s is too long for these data: the time slides need "
                f"{2 * count * step:g} s in which the same detectors are live, and there are {live_s:.4g} s"
            )
        if kept < recorded / 2:
            losses = [loss for times in self._given.values() for loss in times.losses()]
            return InputError(f"no usable time is left in two detectors at once: {'; '.join(losses)}")
        if failure:
            return InputError(failure)
        ranges = (
            f"{name} GPS {own.segments.min():.0f} to {own.segments.max():.0f}"
            for name, own in self.strain.items()
        )
        return InputError(f"the strain files share no usable time: {', '.join(ranges)}")

    def chunks_in(self, batch: int) -> list[int]:
        return [chunk for chunk in self.chunks if chunk // CHUNKS_PER_BATCH == batch]

    def numbers(self, step: str) -> list[tuple[int, ...]]:
        """The numbers of each of the step's jobs."""
        declared = STEPS[step]
        axes: list[Sequence[int]] = [self.batches] if declared.is_by_batch else []
        if declared.parts:
            axes.append(range(declared.parts(self.context.config, len(self.chunks))))
        return list(itertools.product(*axes))

    def jobs(self) -> list[Job]:
        """Every job, each after those that it needs."""
        return [(step, numbers) for step in STEPS for numbers in self.numbers(step)]

    def needs(self, step: str, *numbers: int) -> list[Job]:
        """The jobs whose files that job reads."""
        batch = numbers[:1] if STEPS[step].is_by_batch else ()
        return [
            (name, each)
            for name in STEPS[step].needs
            for each in self.numbers(name)
            if each[: len(batch)] == batch
        ]

    def path(self, step: str, *numbers: int) -> Path:
        return self.folder / "work" / f"{'-'.join(map(str, (step, *numbers)))}.hdf"

    def paths(self, step: str) -> list[Path]:
        return [self.path(step, *numbers) for numbers in self.numbers(step)]

    def settings(self, step: str, *numbers: int) -> dict[str, Any]:
        """All that a job's file depends on, but for the bank."""
        config = self.context.config
        strain = self._identity(numbers[0]) if STEPS[step].is_by_batch else self._whole_identity
        shared_by_all = dependencies.conditioning(config, self.network.detectors)
        return (
            shared_by_all
            | {"strain": strain, "job": list(numbers)}
            | settings_of(step, config, self.context.name)
        )

    def _identity(self, batch: int) -> str:
        """Of the files and the removed times that reach into the piece."""
        span = CHUNK_S * CHUNKS_PER_BATCH * np.array([[batch, batch + 1]]) + np.array([-REACH_S, REACH_S])
        files = {
            name: [entry.identity for entry in own.between(*span[0])] for name, own in self.strain.items()
        }
        vetoes, *others = (
            {name: shared([by_cause[cause], span]).tolist() for name, by_cause in self.removed.items()}
            for cause in CAUSES.values()
        )
        # Format 2 knew only vetoes, so the other causes count only where they remove something.
        is_used = any(segments for by_detector in others for segments in by_detector.values())
        return digest([files, vetoes, *others * is_used])

    @functools.cached_property
    def _whole_identity(self) -> str:
        return digest([self._identity(batch) for batch in self.batches])


def _coincident(segments: Mapping[str, Array]) -> Array:
    """The time that two or more detectors have."""
    return union(*by_detector_set(segments).values())
