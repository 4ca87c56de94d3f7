"""skymax background"""

import argparse
import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from skymax.cli.stage import Stage, add_options
from skymax.errors import InputError
from skymax.formats.records import read_record, require_same, write_record
from skymax.pipeline import settings
from skymax.search.background import Background, merge
from skymax.search.coincidence import Coincidences, Slides


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    parser.add_argument(
        "--slides", required=True, nargs="+", type=Path, metavar="FILE", help="one for each slice of the bank"
    )


def main(args: argparse.Namespace) -> None:
    stage = Stage(args)
    own, used = stage.config.background, settings.background(stage.config, stage.name)
    first, shared = read_record(args.slides[0], "slides", Slides)
    slices = shared.pop("slice")[1]
    loudest, seen = np.zeros(2), set()

    def parts() -> Iterator[tuple[Coincidences, float]]:
        for path in args.slides:
            slides, made_with = read_record(path, "slides", Slides)
            require_same(path, made_with, used, "this stage was given")
            require_same(
                path, made_with, shared | {"slice": [made_with["slice"][0], slices]}, str(args.slides[0])
            )
            if (number := made_with["slice"][0]) in seen:
                raise InputError(f"{path}: slice {number} is repeated")
            seen.add(number)
            np.maximum(loudest, slides.loudest_singles, out=loudest)
            yield slides.events, slides.floor

    events, floor = merge(parts(), 2 * own.max_coincidences)
    if missing := set(range(slices)) - seen:
        raise InputError(
            f"slice {min(missing)} of {slices} is missing among the {len(args.slides)} slides files"
        )
    clustered = events[events.loudest_rows(own.cluster_window)]
    background = Background(
        clustered, floor, first.ring.live_time, first.ring.slides, (loudest[0], loudest[1])
    )
    write_record(args.output, "background", stage.provenance(used | shared), background)
    logging.getLogger(__name__).info(
        "%d events above SNR %.2f in %.3g years", len(clustered), floor, background.years
    )
