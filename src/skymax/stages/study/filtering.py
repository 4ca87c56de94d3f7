"""A study's step that filters strain with a slice of a bank, and writes the triggers for its background."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from skymax.coincidence.two_passes import first_threshold, second_pass_templates
from skymax.errors import InputError
from skymax.filter.running import FilterRun
from skymax.filter.triggers import Triggers
from skymax.formats.checkpoint import Checkpoint
from skymax.formats.identity import files_identity
from skymax.formats.records import read_record, require_same
from skymax.formats.triggers import Filtered, write_triggers
from skymax.physics.parameters import Bank, chirp_mass
from skymax.significance.rate_curve import Sampled
from skymax.stages import dependencies
from skymax.stages.context import Context
from skymax.stages.study.resuming import STEP_ORDER, finish_runs
from skymax.strain.sources import Simulated, Source
from skymax.waveforms.basis import basis_of
from skymax.waveforms.templates import Templates

_log = logging.getLogger(__name__)
# The ranking cut is rounded down to a multiple of this, so that it hardly depends on the sampling's error.
_CUT_STEP = 0.05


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
    sampled: Path | None = None,
    checkpoint_every: float = 30.0,
) -> None:
    """Filter some strain with one slice of a bank. An interrupted job resumes from its checkpoint.

    detectors: by default the config's network
    chunks: the chunks of the config's source to filter, unless `files` take its place
    part: the slice's number, and how many slices there are; each holds neighbouring chirp masses
    sampled: the bank's sampled rates, if this is only the first of `coincidence.two_passes`
    checkpoint_every: in seconds
    """
    config = context.config
    detectors, chunks = sorted(set(detectors or config.network.detectors)), sorted(set(chunks))
    number, count = part
    if number >= count:
        raise InputError(f"--slice {number} {count}: slices are numbered from 0 to one less than their count")
    if files and len(detectors) > 1:
        raise InputError("--strain holds one detector's data; give one --detector")
    if files and sampled:
        raise InputError("--sampled goes with --chunk, since `skymax slides` must filter the same data again")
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
    threshold = config.background.single_threshold
    if sampled:
        settings["ranking_cut"] = cut = _ranking_cut(context, sampled, settings)
        threshold = max(threshold, first_threshold(cut, len(config.network.detectors), templates.rule))
        _log.info("filtering at SNR %.2f, for the coincidences above %.2f", threshold, cut)
    run = _filter_run(context, templates, source, threshold)
    # A checkpoint must match these too, so that a job never resumes from that of other data.
    job = [detectors, chunks, files and files.channel, config.data.model_dump(), STEP_ORDER]
    with Checkpoint(output, context.provenance(settings, job=job), checkpoint_every) as checkpoint:
        by_detector = finish_runs([run], detectors, config.noise.f_lower, checkpoint)
        # Continuous strain is not cut into chunks, so its file lists no chunk numbers.
        filtered, numbers = {}, np.array([] if source.is_continuous else chunks, int)
        for detector in detectors:
            triggers = by_detector[detector]
            # The ids become rows of the whole bank. Clustering over 0 s then sorts by template and time.
            triggers = replace(triggers, template_id=rows[triggers.template_id].astype(np.int32))
            filtered[detector] = Filtered(triggers.clustered(0), run.segments(detector), numbers)
            _log.info("%s: %d triggers from %d templates", detector, len(triggers), len(templates))
        write_triggers(output, filtered, context.provenance(settings))


def second_pass(
    context: Context, bank: Bank, triggers: dict[str, Triggers], ranking_cut: float, checkpoint: Checkpoint
) -> dict[str, Triggers]:
    """Return the first pass's `triggers`, with all the quieter ones that could reach the `ranking_cut`.

    See `coincidence.two_passes`. It filters all the config's data again, with a few of the templates.
    """
    config, options = context.config, context.config.background
    if first_threshold(ranking_cut, len(triggers), basis_of(bank).rule) <= options.single_threshold:
        return triggers
    wanted = {name: rows for name, rows in second_pass_templates(triggers, ranking_cut).items() if len(rows)}
    chunks, runs = range(options.chunks if options.source == "simulated" else 1), []
    for name, rows in wanted.items():
        _log.info("%s: filtering %d templates again, at SNR %g", name, len(rows), options.single_threshold)
        templates = context.templates(bank[rows], context.band(name))
        source = _configured_source(context, [name], chunks)
        runs.append(_filter_run(context, templates, source, options.single_threshold))
    completed = dict(triggers)
    for name, again in finish_runs(runs, list(wanted), config.noise.f_lower, checkpoint).items():
        others = triggers[name][~np.isin(triggers[name].template_id, wanted[name])]
        again = replace(again, template_id=wanted[name][again.template_id])
        completed[name] = Triggers.join([others, again]).clustered(0)
    return completed


def _filter_run(context: Context, templates: Templates, source: Source, threshold: float) -> FilterRun:
    options = context.config.background
    return FilterRun(
        templates, source, threshold, options.trigger_window, context.failures(), options.lost_triggers
    )


def _ranking_cut(context: Context, sampled_file: Path, settings: dict[str, Any]) -> float:
    """The network SNR at which a bank's sampled rate of false alarms is the config's `counted_far`."""
    if (far := context.config.counted_far) is None:
        raise InputError("--sampled needs background.highest_far in the config")
    sampled, made_with = read_record(sampled_file, "sampled rates", Sampled)
    require_same(sampled_file, made_with, settings | {"ranking": "snr"}, "this stage was given")
    snr = sampled.levels[sampled.rate >= far].max(initial=0)
    return round(_CUT_STEP * np.floor(snr / _CUT_STEP).item(), 2)


def _configured_source(context: Context, detectors: Sequence[str], chunks: Sequence[int]) -> Source:
    """Those `chunks` of the source that `background.source` names. All recorded strain is one chunk."""
    config = context.config
    if config.background.source == "simulated":
        return Simulated(context.bands(detectors), config.seed, chunks, config.background.chunk_duration)
    if list(chunks) != [0]:
        raise InputError(f"--chunk {max(chunks)}: with background.source: data, all the strain is chunk 0")
    from skymax.stages.study.recorded import configured_data  # its filters take a second to load

    return configured_data(context, detectors)
