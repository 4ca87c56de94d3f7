"""`skymax merge`: join banks into one."""

import argparse
from pathlib import Path

from skymax.cli.options import add_options, context_of
from skymax.config.spaces import ALL_KINDS
from skymax.stages.bank.rearranging import merge


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    parser.add_argument("--kind", required=True, choices=ALL_KINDS)
    parser.add_argument("banks", nargs="*", type=Path, metavar="FILE")


def main(args: argparse.Namespace) -> None:
    merge(context_of(args), args.kind, args.banks, args.output)
