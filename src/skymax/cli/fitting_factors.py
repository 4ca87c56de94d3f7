"""skymax fitting-factors"""

import argparse
from pathlib import Path

from skymax.cli.options import add_options, context_of
from skymax.stages.study.fitting import fit_signals


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    parser.add_argument("--bank", required=True, action="extend", nargs="+", type=Path, metavar="FILE")
    parser.add_argument("--injections", required=True, type=Path, metavar="FILE")
    parser.add_argument(
        "--cross-check", default="", metavar="NAME", help="use that cross-check's waveform models"
    )
    parser.add_argument(
        "--network", action="store_true", help="see the signals in every detector, as `volumes` needs"
    )


def main(args: argparse.Namespace) -> None:
    context = context_of(args).in_network() if args.network else context_of(args)
    fit_signals(context, args.bank, args.injections, args.output, args.cross_check)
