"""skymax injections"""

import argparse

from skymax.cli.options import add_options, context_of, number
from skymax.stages.injections import make_injections


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    parser.add_argument(
        "--batch", type=number(int, 0), metavar="N", help="write only this one of the config's batches"
    )
    parser.add_argument("--cross-check", default="", metavar="NAME", help="draw that cross-check's signals")


def main(args: argparse.Namespace) -> None:
    make_injections(context_of(args), args.output, args.batch, args.cross_check)
