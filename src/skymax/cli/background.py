"""skymax background"""

import argparse
from pathlib import Path

from skymax.cli.options import add_options, context_of
from skymax.stages.study.background import cluster_slices


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    parser.add_argument(
        "--slides", required=True, nargs="+", type=Path, metavar="FILE", help="one for each slice of the bank"
    )


def main(args: argparse.Namespace) -> None:
    cluster_slices(context_of(args), args.slides, args.output)
