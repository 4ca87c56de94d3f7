"""List a search's jobs and their files, from its settings and the times that its strain covers.

This module loads no kernels, so that Snakemake can use it to plan.
"""

import functools
import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from skymax.errors import InputError
from skymax.formats.identity import digest
from skymax.formats.strain_index import StrainIndex, SummaryCache
from skymax.physics.network import LEAST_DETECTORS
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
# A chunk's PSD and its longest templates reach at most this far (s) beyond it.
REACH_S = 2600
# Where no slides can be made, the error blames the data below this live time (s), and `slide_step` above it.
_LEAST_USEFUL_S = 1.0


class Plan:
    """A search's jobs, whose files go into `folder`/work. Strain that is `given` replaces `data.strain`.

    sources: by detector, the "files" that were named for it, and its "channel"
    strain: by detector, an index of its strain
    file_summaries: a cache of what each strain file holds, so that it need not be opened again
    removed: by detector and then by cause, the merged GPS segments that the user's lists take out
    kept: by detector, the GPS segments of its strain without those
    least_detectors: time is analysed if this many detectors are live, or more
    chunks: the numbers of the chunks in which so many have strain that the lists keep
    batches: the numbers of the batches that hold those chunks
    """

    def __init__(self, context: Context, folder: Path, given: GivenStrain | None = None) -> None:
        config, data = context.config, context.config.data
        sources = given or {name: data.files(name) for name in data.strain}
        if not sources:
            flags = " ".join(f"--strain {detector}=FILE" for detector in config.network.detectors)
            raise InputError(f"give a folder or files of strain, or {flags}, or data.strain in the config")
        self.context, self.folder, self.network = context, folder, config.network_of(sources)
        for key in CAUSES:
            if unused := [name for name in getattr(data, key) if name not in sources]:
                raise InputError(f"there are {key} for {unused[0]}, but no strain")
        self.sources = {
            name: {
                "files": [] if isinstance(source, Strain) else [str(Path(path).absolute()) for path in source]
            }
            | {"channel": data.channels.get(name)}  # type: ignore[call-overload, dict-item]
            for name, source in sources.items()
        }
        self.file_summaries = SummaryCache(folder / "work" / MEMO_FILE)
        self.strain = {name: self._index(name, sources[name]) for name in self.network.detectors}
        self._given = {name: GivenTimes(data, name, index.segments) for name, index in self.strain.items()}
        self.removed = {name: times.removed for name, times in self._given.items()}
        self.kept = {name: times.kept for name, times in self._given.items()}
        self.least_detectors = 1 if data.single_time or len(sources) == 1 else LEAST_DETECTORS
        self.chunks = chunks_of(self.analysed(self.kept))
        if not self.chunks:
            raise self.no_shared_time()
        for times in self._given.values():
            times.warn_of_likely_mistakes()
        self.batches = sorted({chunk // CHUNKS_PER_BATCH for chunk in self.chunks})

    def _index(self, detector: Any, source: Strain | Sequence[str]) -> StrainIndex:
        if isinstance(source, Strain):
            return StrainIndex.of_series(source, detector)
        try:
            channel = self.context.config.data.channels.get(detector)
            return StrainIndex.of_files(source, detector, channel, self.file_summaries)
        except InputError as error:
            raise InputError(f"{detector}: {error}") from error

    def analysed(self, live: Mapping[str, Array]) -> Array:
        """The segments in which enough detectors are live, given each one's `live` segments."""
        return union(*by_detector_set(live, self.least_detectors).values())

    def no_shared_time(self, live_s: float = 0.0, failure: str = "") -> InputError:
        """Return the error that explains why there is too little time to slide the detectors.

        live_s: the most time for which any one set of detectors is live
        failure: why some of the strain could not be conditioned
        """
        recorded = seconds_in(self.analysed({name: index.segments for name, index in self.strain.items()}))
        kept = seconds_in(self.analysed(self.kept))
        if live_s >= _LEAST_USEFUL_S:
            step, count = self.context.config.background.slide_step, len(self.strain)
            return InputError(
                f"background.slide_step: {step:g} s is too long for these data: the time slides need "
                f"{2 * count * step:g} s in which the same detectors are live, and there are {live_s:.4g} s"
            )
        if kept < recorded / 2:
            losses = [loss for times in self._given.values() for loss in times.losses()]
            where = " in two detectors at once" if self.least_detectors > 1 else ""
            return InputError(f"no usable time is left{where}: {'; '.join(losses)}")
        if failure:
            return InputError(failure)
        recorded_by = {name: index.segments for name, index in self.strain.items()}
        ranges = (f"{name} GPS {gps.min():.0f} to {gps.max():.0f}" for name, gps in recorded_by.items())
        verb = "share" if self.least_detectors > 1 else "hold"
        return InputError(f"the strain files {verb} no usable time: {', '.join(ranges)}")

    def chunks_in(self, batch: int) -> list[int]:
        return [chunk for chunk in self.chunks if chunk // CHUNKS_PER_BATCH == batch]

    def seconds_in_batch(self, batch: int) -> float:
        """The seconds of strain in a `batch`, summed over the detectors."""
        span = CHUNK_S * CHUNKS_PER_BATCH * np.array([[batch, batch + 1.0]])
        return sum(seconds_in(shared([segments, span])) for segments in self.kept.values())

    def numbers(self, step: str) -> list[tuple[int, ...]]:
        """The numbers of each of the step's jobs: its batch and its part, as far as the step has those."""
        declared = STEPS[step]
        axes: list[Sequence[int]] = [self.batches] if declared.is_by_batch else []
        if declared.parts:
            axes.append(range(declared.parts(self.context.config, len(self.chunks))))
        return list(itertools.product(*axes))

    def jobs(self) -> list[Job]:
        """Every job, each after those that it needs."""
        return [(step, numbers) for step in STEPS for numbers in self.numbers(step)]

    def needs(self, step: str, *numbers: int) -> list[Job]:
        """The jobs whose files that job reads. A job of one batch reads only that batch's."""
        batch = numbers[:1] if STEPS[step].is_by_batch else ()
        earlier = [(name, job) for name in STEPS[step].needs for job in self.numbers(name)]
        return [(name, job) for name, job in earlier if job[: len(batch)] == batch]

    def path(self, step: str, *numbers: int) -> Path:
        return self.folder / "work" / f"{'-'.join(map(str, (step, *numbers)))}.hdf"

    def paths(self, step: str) -> list[Path]:
        return [self.path(step, *numbers) for numbers in self.numbers(step)]

    def settings(self, step: str, *numbers: int) -> dict[str, Any]:
        """All that a job's file depends on, except for the bank, which `Search.settings` adds."""
        config = self.context.config
        strain = self._identity(numbers[0]) if STEPS[step].is_by_batch else self._whole_identity
        conditioning = dependencies.conditioning(config, self.network.detectors)
        job: dict[str, Any] = {"strain": strain, "job": list(numbers)}
        job |= {"single_time": True} if config.data.single_time else {}
        return conditioning | job | settings_of(step, config, self.context.name)

    def _identity(self, batch: int) -> str:
        """A digest of the strain files and the removed times that can affect that `batch`."""
        reach = CHUNK_S * CHUNKS_PER_BATCH * np.array([[batch, batch + 1]]) + np.array([-REACH_S, REACH_S])
        files = {name: [e.identity for e in index.between(*reach[0])] for name, index in self.strain.items()}
        vetoes, *others = (
            {name: shared([by_cause[cause], reach]).tolist() for name, by_cause in self.removed.items()}
            for cause in CAUSES.values()
        )
        # Format 2 knew only vetoes, so the other causes count only where they remove something.
        is_used = any(segments for by_detector in others for segments in by_detector.values())
        return digest([files, vetoes, *others] if is_used else [files, vetoes])

    @functools.cached_property
    def _whole_identity(self) -> str:
        return digest([self._identity(batch) for batch in self.batches])
