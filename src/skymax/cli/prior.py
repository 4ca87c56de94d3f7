"""skymax prior"""

import argparse
from pathlib import Path

from skymax.cli.options import add_options, context_of
from skymax.stages.bank.prior import make_prior


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    parser.add_argument("--bank", required=True, type=Path, metavar="FILE")


def main(args: argparse.Namespace) -> None:
    make_prior(context_of(args), args.bank, args.output)
