"""skymax slides"""

import argparse
import logging
from pathlib import Path

from skymax.cli.stage import Stage, add_options
from skymax.formats.records import write_record
from skymax.formats.triggers import read_chunks
from skymax.pipeline import settings
from skymax.search.coincidence import Ring, Slides, coincide, floor_for


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    parser.add_argument("--bank", required=True, type=Path, metavar="FILE", help="the bank that was filtered")
    parser.add_argument(
        "--triggers",
        required=True,
        nargs="+",
        type=Path,
        metavar="FILE",
        help="all chunks of both detectors, for one slice of the bank",
    )


def main(args: argparse.Namespace) -> None:
    stage = Stage(args)
    own = stage.config.background
    expected = settings.filtering(stage.config, stage.name) | {"bank": stage.read_bank(args.bank).digest()}
    (h1, l1), spans, made_with = read_chunks(args.triggers, expected, own.chunks, own.chunk_duration)
    ring = Ring.with_step(spans, own.slide_step)
    floor = floor_for(h1, l1, ring, own.coincidence_window, own.max_coincidences / made_with["slice"][1])
    events = coincide(h1, l1, ring, own.coincidence_window, floor)[0]
    slides = Slides(events, floor, ring, (float(h1.snr.max(initial=0)), float(l1.snr.max(initial=0))))
    write_record(
        args.output, "slides", stage.provenance(settings.slides(stage.config, stage.name) | made_with), slides
    )
    logging.getLogger(__name__).info(
        "%d coincidences above SNR %.2f in %d slides", len(events), floor, ring.slides
    )
