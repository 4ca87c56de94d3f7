"""skymax filter"""

import argparse
import logging
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from skymax.cli.stage import Stage, add_checkpoint_option, add_options, number, progress_bar, warn_unused
from skymax.errors import InputError
from skymax.formats.checkpoint import Checkpoint
from skymax.formats.provenance import Provenance
from skymax.formats.triggers import Filtered, write_triggers
from skymax.physics.detectors import DETECTORS
from skymax.physics.grid import Band
from skymax.physics.parameters import Array, chirp_mass
from skymax.physics.templates import Templates
from skymax.pipeline import settings
from skymax.search.filtering import Filter
from skymax.search.grouping import make_groups
from skymax.search.noise import noise_chunk
from skymax.search.segment import Segment
from skymax.search.triggers import Triggers

_log = logging.getLogger(__name__)
# Templates are made once for this many seconds of data, which bounds the memory too.
_LOT_S = 16384
Lot = tuple[Band, list[str], list[Segment]]


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    parser.add_argument("--bank", required=True, type=Path, metavar="FILE")
    parser.add_argument("--detector", required=True, nargs="+", choices=DETECTORS)
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument(
        "--chunk", nargs="+", type=number(int, 0), metavar="N", help="simulate these chunks of noise"
    )
    source.add_argument(
        "--strain",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="one detector's files; with --psd estimate, they are also gated",
    )
    parser.add_argument("--channel", help="the channel of a strain file that has several")
    parser.add_argument("--threshold", type=float, metavar="SNR", help="replaces background.single_threshold")
    parser.add_argument(
        "--slice",
        nargs=2,
        type=number(int, 0),
        default=[0, 1],
        metavar=("N", "OF"),
        help="filter only that part of the bank, by chirp mass",
    )
    add_checkpoint_option(parser)


def main(args: argparse.Namespace) -> None:
    stage = Stage(
        args, None if args.threshold is None else {"background": {"single_threshold": args.threshold}}
    )
    detectors, chunks = sorted(set(args.detector)), sorted(set(args.chunk or []))
    if args.slice[0] >= args.slice[1]:
        raise InputError(
            f"--slice {args.slice[0]} {args.slice[1]}: slices are numbered "
            "from 0 to one less than their count"
        )
    if args.strain and len(detectors) > 1:
        raise InputError("--strain holds one detector's data; give one --detector")
    for flag, given in (("--detector", args.detector), ("--chunk", args.chunk or [])):
        for value in (value for value, count in Counter(given).items() if count > 1):
            warn_unused(f"repeating {flag} {value}", "it is filtered once")
    if args.channel and not args.strain:
        warn_unused("--channel", "simulated noise has no channels")
    bank = stage.read_bank(args.bank)
    rows = np.array_split(np.argsort(chirp_mass(bank.binaries), kind="stable"), args.slice[1])[args.slice[0]]
    files = [settings.file_identity(str(path)) for path in args.strain or []]
    source = (
        {"strain": files if files[1:] else files[0], "psd_estimated": args.psd == "estimate"} if files else {}
    )
    provenance = stage.provenance(
        settings.filtering(stage.config, stage.name), bank=bank.digest(), slice=args.slice, **source
    )
    templates = stage.templates(bank[rows], stage.band(detectors[0]))
    del bank
    if args.strain:
        lots, seconds = _recorded(stage, args, templates)
    else:
        lots, seconds = (
            _simulated(stage, detectors, chunks),
            len(detectors) * len(chunks) * stage.config.background.chunk_duration,
        )
    job = Provenance(
        {**provenance.settings, "data": [detectors, chunks, args.channel, stage.config.data.model_dump()]},
        provenance.seed,
    )
    with Checkpoint(args.output, job, args.checkpoint_every) as checkpoint:
        found, spans = _filter(stage, templates, lots, seconds, detectors, checkpoint)
        filtered = {}
        for detector, triggers in found.items():
            triggers = Triggers(rows[triggers.template_id].astype(np.int32), triggers.end_time, triggers.snr)
            triggers = triggers.clustered(stage.config.background.trigger_window if args.strain else 0)
            filtered[detector] = Filtered(triggers, np.concatenate(spans[detector]), np.array(chunks, int))
            _log.info("%s: %d triggers from %d templates", detector, len(triggers), len(templates))
        write_triggers(args.output, filtered, provenance)


def _simulated(stage: Stage, detectors: list[str], chunks: list[int]) -> Iterator[Lot]:
    duration = stage.config.background.chunk_duration
    size = max(1, _LOT_S // duration)
    for band in dict.fromkeys(stage.band(detector) for detector in detectors):
        work = [
            (detector, chunk) for detector in detectors if stage.band(detector) is band for chunk in chunks
        ]
        for lot in (work[n : n + size] for n in range(0, len(work), size)):
            noise = (
                noise_chunk(band, stage.config.seed, detector, chunk, duration) for detector, chunk in lot
            )
            yield (
                band,
                [detector for detector, _ in lot],
                [Segment.from_periodic(strain, band) for strain in noise],
            )


def _recorded(stage: Stage, args: argparse.Namespace, templates: Templates) -> tuple[Iterator[Lot], int]:
    estimate, detector = args.psd == "estimate", args.detector[0]
    strain = stage.strain(args.strain, detector, args.channel)
    whitened = stage.whitened(strain, args.strain, detector, estimate, gate=estimate)
    segments = whitened.segments(templates.durations(whitened.band.f_lower).max(initial=0))
    lots = (segments[n : n + 16] for n in range(0, len(segments), 16))
    return ((whitened.band, args.detector[:1] * len(lot), lot) for lot in lots), sum(
        s.duration for s in segments
    )


def _filter(
    stage: Stage,
    templates: Templates,
    lots: Iterator[Lot],
    seconds: int,
    detectors: list[str],
    checkpoint: Checkpoint,
) -> tuple[dict[str, Triggers], dict[str, list[Array]]]:
    """Run each group over each lot, skipping the steps that a checkpoint holds."""
    state, own, failures = checkpoint.load() or {}, stage.config.background, stage.failures()
    columns = ("template_id", "end_time", "snr")
    found = {d: [Triggers(*(state[f"{d} {name}"] for name in columns))] if state else [] for d in detectors}
    spans: dict[str, list[Array]] = {detector: [] for detector in detectors}
    step, finished = 0, int(state.get("steps", 0))
    failures.tried, failures.failed = state.get("waveforms", (0, 0))

    def snapshot() -> dict[str, object]:
        joined = {detector: Triggers.join(parts) for detector, parts in found.items()}
        return {"steps": step, "waveforms": (failures.tried, failures.failed)} | {
            f"{d} {name}": getattr(joined[d], name) for d in detectors for name in columns
        }

    with progress_bar(len(templates) * seconds, "template-seconds") as bar:
        for band, names, segments in lots:
            runner = Filter(templates, band, segments, own.single_threshold, own.trigger_window, failures)
            for name, segment in zip(names, segments, strict=True):
                spans[name].append(segment.spans)
            for group in make_groups(templates, band):
                if (step := step + 1) > finished:
                    for name, triggers in zip(names, runner.run(group), strict=True):
                        found[name].append(triggers)
                    checkpoint.offer(snapshot)
                bar.update(len(group.rows) * sum(segment.duration for segment in segments))
    failures.check()
    return {detector: Triggers.join(parts) for detector, parts in found.items()}, spans
