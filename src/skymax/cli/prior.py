"""`skymax prior`: share the population out among a bank's templates, as their prior weights."""

import argparse

from skymax.cli.options import add_file_option, add_options, context_of
from skymax.stages.bank.prior import make_prior


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    add_file_option(parser, "--bank")


def main(args: argparse.Namespace) -> None:
    make_prior(context_of(args), args.bank, args.output)
