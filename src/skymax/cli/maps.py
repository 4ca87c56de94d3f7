"""skymax maps"""

import argparse
from pathlib import Path

from skymax.cli.effectualness import add_fitting_factors_option
from skymax.cli.options import add_options, context_of
from skymax.stages.study.averaging import map_sensitivity


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    add_fitting_factors_option(parser)
    parser.add_argument("--thresholds", required=True, nargs=2, type=Path, metavar=("ALIGNED", "PRECESSING"))
    parser.add_argument("--injection-check", type=Path, metavar="FILE")


def main(args: argparse.Namespace) -> None:
    map_sensitivity(
        context_of(args), args.fitting_factors, args.thresholds, args.output, args.injection_check
    )
