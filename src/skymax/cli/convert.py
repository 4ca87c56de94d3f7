"""`skymax convert`: convert a bank between HDF and XML."""

import argparse
from pathlib import Path

from skymax.cli.options import number
from skymax.stages.bank.rearranging import convert


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="INPUT")
    target = parser.add_mutually_exclusive_group(required=True)
    endings = "ending in .hdf, .h5, .hdf5, .xml or .xml.gz"
    target.add_argument("target", nargs="?", type=Path, metavar="OUTPUT", help=endings)
    target.add_argument("--output", type=Path, metavar="FILE", help="the same, as an option")
    meaning = "for templates that have none (default: 30)"
    parser.add_argument("--f-lower", type=number(float, 1), default=30.0, metavar="HZ", help=meaning)
    parser.add_argument("--approximant", default="", metavar="NAME", help="for templates that have none")


def main(args: argparse.Namespace) -> None:
    convert(args.input, args.target or args.output, args.f_lower, args.approximant)
