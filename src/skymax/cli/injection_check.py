"""skymax injection-check"""

import argparse
from pathlib import Path

from skymax.cli.options import add_options, context_of
from skymax.stages.study.injection_check import check_injections


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    parser.add_argument("--bank", required=True, nargs=2, type=Path, metavar=("ALIGNED", "PRECESSING"))


def main(args: argparse.Namespace) -> None:
    check_injections(context_of(args), args.bank, args.output)
