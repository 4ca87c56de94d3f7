"""`skymax place`: place templates stochastically."""

import argparse

from skymax.cli.options import add_checkpoint_option, add_file_option, add_options, context_of, number
from skymax.config.spaces import ALL_KINDS
from skymax.stages.bank.placing import place


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    parser.add_argument("--kind", required=True, choices=ALL_KINDS, help="of bank: see docs/banks.md")
    meaning = "the range of detector-frame chirp mass to cover, in solar masses"
    parser.add_argument("--mchirp", nargs=2, type=number(float, 0), metavar=("LO", "HI"), help=meaning)
    meaning = "templates that already cover part of the space"
    add_file_option(parser, "--seed-bank", meaning, action="extend", nargs="+", default=[], required=False)
    meaning = "stop at fewer than one acceptance in N proposals, over the last ten acceptances"
    parser.add_argument("--convergence", type=number(float, 1), metavar="N", help=meaning)
    meaning = "place the coarse bank, to the config's coarse_convergence"
    parser.add_argument("--coarse", action="store_true", help=meaning)
    meaning = "cover only mass band N, counted from 0, of a file from `skymax bands`"
    parser.add_argument("--band", nargs=2, metavar=("FILE", "N"), help=meaning)
    meaning = "warn on placing more than N templates"
    parser.add_argument("--forecast", type=number(int, 1), metavar="N", help=meaning)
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
