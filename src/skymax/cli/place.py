"""skymax place"""

import argparse
from pathlib import Path

from skymax.cli.options import add_checkpoint_option, add_options, context_of, number
from skymax.config.spaces import ALL_KINDS
from skymax.stages.bank.placing import place


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    parser.add_argument("--kind", required=True, choices=ALL_KINDS)
    parser.add_argument(
        "--mchirp", nargs=2, type=number(float, 0), metavar=("LO", "HI"), help="chirp masses to cover"
    )
    parser.add_argument(
        "--seed-bank",
        action="extend",
        nargs="+",
        default=[],
        type=Path,
        metavar="FILE",
        help="templates that already cover part of the space",
    )
    parser.add_argument(
        "--convergence",
        type=number(float, 1),
        metavar="N",
        help="stop at fewer than one acceptance in N proposals, over the last ten acceptances",
    )
    parser.add_argument(
        "--coarse", action="store_true", help="place the coarse bank, to the config's coarse_convergence"
    )
    parser.add_argument(
        "--band", nargs=2, metavar=("FILE", "N"), help="cover only cell N of a file from `skymax bands`"
    )
    parser.add_argument(
        "--forecast", type=number(int, 1), metavar="N", help="warn on placing more than N templates"
    )
    add_checkpoint_option(parser)


def main(args: argparse.Namespace) -> None:
    place(
        context_of(args),
        args.kind,
        args.output,
        seed_banks=args.seed_bank,
        mchirp=args.mchirp,
        cell=args.band,
        convergence=args.convergence,
        coarse=args.coarse,
        forecast=args.forecast,
        checkpoint_every=args.checkpoint_every,
    )
