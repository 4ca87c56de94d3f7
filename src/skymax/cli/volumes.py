"""skymax volumes"""

import argparse
from pathlib import Path

from skymax.cli.options import add_options, context_of
from skymax.stages.study.comparison import compare_searches


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    parser.add_argument(
        "--folder", required=True, type=Path, metavar="DIR", help="the space's, in a study's output folder"
    )


def main(args: argparse.Namespace) -> None:
    compare_searches(context_of(args), args.folder, args.output)
