"""skymax thresholds"""

import argparse
from pathlib import Path

from skymax.cli.options import add_options, context_of
from skymax.stages.study.thresholds import estimate_thresholds


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser, space=False)
    parser.add_argument("--background", required=True, type=Path, metavar="FILE")
    parser.add_argument("--prediction", type=Path, metavar="FILE", help="from `skymax predict`")
    parser.add_argument(
        "--sampled", type=Path, metavar="FILE", help="from `skymax predict --estimate sampled`"
    )


def main(args: argparse.Namespace) -> None:
    estimate_thresholds(context_of(args), args.background, args.prediction, args.output, args.sampled)
