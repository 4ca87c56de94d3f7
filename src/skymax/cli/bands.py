"""skymax bands"""

import argparse
from pathlib import Path

from skymax.bank.bands import split
from skymax.cli.stage import Stage, add_options
from skymax.config import KINDS
from skymax.formats.documents import write_document
from skymax.pipeline import settings


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    parser.add_argument("--kind", required=True, choices=KINDS)
    parser.add_argument("--bank", required=True, type=Path, metavar="FILE", help="the coarse bank")


def main(args: argparse.Namespace) -> None:
    stage = Stage(args)
    own, coarse = stage.space.bank(args.kind), stage.read_bank(args.bank)
    cells = split(
        stage.space.region(),
        coarse.binaries,
        own.bands,
        own.mass_ratio_splits,
        own.band_spacing == "balanced",
    )
    provenance = stage.provenance(settings.bands(stage.config, stage.name, args.kind))
    write_document(
        args.output, "bands", provenance, {"cells": [{"chirp_mass": m, "mass_ratio": q} for m, q in cells]}
    )
