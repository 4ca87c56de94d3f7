"""skymax merge: the config's `bank` or `seed_bank`, and the given files, in order of chirp mass."""

import argparse
import logging
from pathlib import Path

import numpy as np

from skymax.cli.stage import Stage, add_options
from skymax.config import KINDS
from skymax.errors import InputError
from skymax.formats.bank import write_bank
from skymax.physics.parameters import BINARY_FIELDS, Array, Bank, chirp_mass
from skymax.pipeline import settings


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    parser.add_argument("--kind", required=True, choices=KINDS)
    parser.add_argument("banks", nargs="*", type=Path, metavar="FILE")


def main(args: argparse.Namespace) -> None:
    stage = Stage(args)
    own = stage.space.bank(args.kind)
    paths = [*filter(None, [own.bank or own.seed_bank]), *args.banks]
    if not paths:
        raise InputError("there is nothing to merge: name some banks")
    bank = stage.read_bank(*paths)
    if not own.bank:
        first = _distinct_rows(bank)
        bank = bank[first[np.argsort(chirp_mass(bank.binaries[first]), kind="stable")]]
    write_bank(args.output, bank, stage.provenance(settings.merge(stage.config, stage.name, args.kind)))
    logging.getLogger(__name__).info("%d templates", len(bank))


def _distinct_rows(bank: Bank) -> Array:
    """Equal parameters under different models are different templates."""
    numbers = {name: number for number, name in enumerate(sorted(set(bank.approximant)))}
    models = np.array([numbers[name] for name in bank.approximant])
    keys = np.column_stack([bank.binaries.view((float, len(BINARY_FIELDS))), models, bank.spin_order])
    return np.unique(keys.view(f"V{keys.itemsize * keys.shape[1]}"), return_index=True)[1]
