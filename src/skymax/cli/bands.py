"""`skymax bands`: split a space into bands of chirp mass, so that they can be filled in parallel."""

import argparse

from skymax.cli.options import add_file_option, add_options, context_of
from skymax.config.spaces import ALL_KINDS
from skymax.stages.bank.rearranging import split_into_bands


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    parser.add_argument("--kind", required=True, choices=ALL_KINDS)
    add_file_option(parser, "--bank", "the coarse bank")


def main(args: argparse.Namespace) -> None:
    split_into_bands(context_of(args), args.kind, args.bank, args.output)
