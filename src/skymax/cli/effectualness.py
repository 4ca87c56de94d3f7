"""skymax effectualness"""

import argparse
from pathlib import Path

from skymax.cli.options import add_options, context_of
from skymax.stages.study.averaging import average_fitting_factors


def add_fitting_factors_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--fitting-factors",
        required=True,
        nargs="+",
        type=Path,
        metavar="FILE",
        help="against the aligned bank, and then the precessing one",
    )


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    add_fitting_factors_option(parser)
    parser.add_argument(
        "--baseline",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="for a cross-check: the same signals under the study's own models",
    )


def main(args: argparse.Namespace) -> None:
    average_fitting_factors(context_of(args), args.fitting_factors, args.output, args.baseline)
