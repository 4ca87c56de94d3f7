"""skymax slides"""

import argparse
from pathlib import Path

from skymax.cli.options import add_options, context_of
from skymax.stages.study.background import slide_slice


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    parser.add_argument("--bank", required=True, type=Path, metavar="FILE", help="the bank that was filtered")
    parser.add_argument(
        "--triggers",
        required=True,
        nargs="+",
        type=Path,
        metavar="FILE",
        help="all the data of every detector, for one slice of the bank",
    )


def main(args: argparse.Namespace) -> None:
    slide_slice(context_of(args), args.bank, args.triggers, args.output)
