"""skymax bands"""

import argparse
from pathlib import Path

from skymax.cli.options import add_options, context_of
from skymax.config.spaces import ALL_KINDS
from skymax.stages.bank.rearranging import split_into_bands


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    parser.add_argument("--kind", required=True, choices=ALL_KINDS)
    parser.add_argument("--bank", required=True, type=Path, metavar="FILE", help="the coarse bank")


def main(args: argparse.Namespace) -> None:
    split_into_bands(context_of(args), args.kind, args.bank, args.output)
