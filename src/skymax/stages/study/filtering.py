"""A study's step that filters strain with a slice of a bank, and writes the triggers for its background."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from skymax.errors import InputError
from skymax.filter.running import FilterRun
from skymax.filter.triggers import Triggers
from skymax.formats.checkpoint import Checkpoint, State
from skymax.formats.identity import files_identity
from skymax.formats.triggers import Filtered, write_triggers
from skymax.physics.parameters import chirp_mass
from skymax.stages import dependencies
from skymax.stages.context import Context
from skymax.stages.progress import progress_bar
from skymax.strain.sources import Simulated, Source

_log = logging.getLogger(__name__)
_SAVED = ("template_id", "end_time", "snr", "complex_snr", "sigma")  # a checkpoint's columns of `Triggers`
# A checkpoint holds only a count of steps. Raise this whenever `Filter.groups` would number them otherwise.
_STEP_ORDER = 2


class StrainFiles(NamedTuple):
    """One detector's files, in place of the config's source."""

    paths: Sequence[Path]
    channel: str | None = None
    estimate_psd: bool = False


def filter_bank(
    context: Context,
    bank_file: Path,
    output: Path,
    *,
    detectors: Sequence[str] = (),
    chunks: Sequence[int] = (),
    files: StrainFiles | None = None,
    part: Sequence[int] = (0, 1),
    checkpoint_every: float = 30.0,
) -> None:
    """Filter some strain with one slice of a bank. An interrupted job resumes from its checkpoint.

    detectors: by default the config's network
    chunks: the chunks of the config's source to filter, unless `files` take its place
    part: the slice's number, and how many slices there are; each holds neighbouring chirp masses
    checkpoint_every: in seconds
    """
    config = context.config
    detectors, chunks = sorted(set(detectors or config.network.detectors)), sorted(set(chunks))
    number, count = part
    if number >= count:
        raise InputError(f"--slice {number} {count}: slices are numbered from 0 to one less than their count")
    if files and len(detectors) > 1:
        raise InputError("--strain holds one detector's data; give one --detector")
    bank = context.read_bank(bank_file)
    rows = np.array_split(np.argsort(chirp_mass(bank.binaries), kind="stable"), count)[number]
    settings = dependencies.filtering(config, context.name) | {"bank": bank.digest(), "slice": list(part)}
    templates = context.templates(bank[rows], context.band(detectors[0]))
    del bank
    source: Source
    if files:
        settings["strain"] = files_identity(list(map(str, files.paths)))
        settings["psd_estimated"] = files.estimate_psd
        from skymax.stages.study.recorded import strain_files

        source = strain_files(context, detectors[0], *files)
    else:
        source = _configured_source(context, detectors, chunks)
    threshold, window = config.background.single_threshold, config.background.trigger_window
    run = FilterRun(templates, source, threshold, window, context.failures(), config.background.lost_triggers)
    # A checkpoint must match these too, so that a job never resumes from that of other data.
    job = [detectors, chunks, files and files.channel, config.data.model_dump(), _STEP_ORDER]
    with Checkpoint(output, context.provenance(settings, job=job), checkpoint_every) as checkpoint:
        if state := checkpoint.load():
            _restore(run, detectors, state)
        with progress_bar(run.template_seconds, "template-seconds") as bar:

            def advance(work: float) -> None:
                bar.update(work)
                checkpoint.save_if_due(lambda: _snapshot(run, detectors))

            by_detector = run.finish(config.noise.f_lower, advance)
        # Continuous strain is not cut into chunks, so its file lists no chunk numbers.
        filtered, numbers = {}, np.array([] if source.is_continuous else chunks, int)
        for detector in detectors:
            triggers = by_detector[detector]
            # The ids become rows of the whole bank. Clustering over 0 s then sorts by template and time.
            triggers = replace(triggers, template_id=rows[triggers.template_id].astype(np.int32))
            filtered[detector] = Filtered(triggers.clustered(0), run.segments(detector), numbers)
            _log.info("%s: %d triggers from %d templates", detector, len(triggers), len(templates))
        write_triggers(output, filtered, context.provenance(settings))


def _snapshot(run: FilterRun, detectors: Sequence[str]) -> State:
    """What a checkpoint keeps of a `run`, for `_restore`."""
    state: State = {"steps": run.steps_done, "waveforms": (run.failures.tried, run.failures.failed)}
    for detector in detectors:
        joined = Triggers.join(run.found[detector])
        state |= {f"{detector} {name}": getattr(joined, name) for name in _SAVED}
    return state


def _restore(run: FilterRun, detectors: Sequence[str], state: State) -> None:
    run.steps_done, (run.failures.tried, run.failures.failed) = int(state["steps"]), state["waveforms"]
    for detector in detectors:
        run.found[detector].append(Triggers(*(state[f"{detector} {name}"] for name in _SAVED)))


def _configured_source(context: Context, detectors: Sequence[str], chunks: Sequence[int]) -> Source:
    """Those `chunks` of the source that `background.source` names. All recorded strain is one chunk."""
    config = context.config
    if config.background.source == "simulated":
        return Simulated(context.bands(detectors), config.seed, chunks, config.background.chunk_duration)
    if list(chunks) != [0]:
        raise InputError(f"--chunk {max(chunks)}: with background.source: data, all the strain is chunk 0")
    from skymax.stages.study.recorded import configured_data  # its filters take a second to load

    return configured_data(context, detectors)
