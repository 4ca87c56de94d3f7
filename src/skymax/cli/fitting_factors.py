"""`skymax fitting-factors`: find each signal's best match in one or more banks."""

import argparse

from skymax.cli.options import add_file_option, add_options, context_of
from skymax.stages.study.fitting import fit_signals


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    add_file_option(parser, "--bank", action="extend", nargs="+")
    add_file_option(parser, "--injections")
    parser.add_argument("--cross-check", default="", metavar="NAME", help="use that cross-check's models")
    meaning = "project the signals onto every detector, as `volumes` needs"
    parser.add_argument("--network", action="store_true", help=meaning)


def main(args: argparse.Namespace) -> None:
    context = context_of(args).in_network() if args.network else context_of(args)
    fit_signals(context, args.bank, args.injections, args.output, args.cross_check)
