"""skymax ladders"""

import argparse
from pathlib import Path

from skymax.cli.options import add_options, add_ranking_options, context_of
from skymax.stages.study.comparison_signals import rank_signals


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    parser.add_argument("--bank", required=True, type=Path, metavar="FILE")
    parser.add_argument("--injections", required=True, type=Path, metavar="FILE")
    add_ranking_options(parser)


def main(args: argparse.Namespace) -> None:
    rank_signals(context_of(args), args.bank, args.injections, args.output, args.ranking, args.prior)
