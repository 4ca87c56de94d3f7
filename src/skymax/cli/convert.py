"""skymax convert"""

import argparse
import logging
from pathlib import Path

from skymax.cli.stage import number
from skymax.errors import InputError
from skymax.formats.bank import read_bank, write_bank
from skymax.formats.provenance import Provenance


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="INPUT")
    target = parser.add_mutually_exclusive_group(required=True)
    target.add_argument(
        "target", nargs="?", type=Path, metavar="OUTPUT", help="ending in .hdf, .h5, .hdf5, .xml or .xml.gz"
    )
    target.add_argument("--output", type=Path, metavar="FILE", help="the same, as an option")
    parser.add_argument(
        "--f-lower",
        type=number(float, 1),
        default=30.0,
        metavar="HZ",
        help="for templates that have none (default: 30)",
    )
    parser.add_argument("--approximant", default="", metavar="NAME", help="for templates that have none")


def main(args: argparse.Namespace) -> None:
    output = args.target or args.output
    if not output.name.lower().endswith((".hdf", ".h5", ".hdf5", ".xml", ".xml.gz")):
        raise InputError(
            f"{output}: the name must end in .hdf, .h5, .hdf5, .xml or .xml.gz, to say which format to write"
        )
    bank = read_bank(args.input, args.f_lower)
    if args.approximant and (named := int((bank.approximant != "").sum())):
        logging.getLogger(__name__).warning(
            "--approximant is not used for the %d templates that name their own", named
        )
    bank.approximant[bank.approximant == ""] = args.approximant
    write_bank(output, bank, Provenance({"converted_from": args.input.name, "f_lower": args.f_lower}))
    logging.getLogger(__name__).info("%d templates written to %s", len(bank), output)
