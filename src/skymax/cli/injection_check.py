"""`skymax injection-check`: search for signals added to simulated noise, to check the fitting factors."""

import argparse

from skymax.cli.options import add_file_option, add_options, context_of
from skymax.stages.study.injection_check import check_injections


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    add_file_option(parser, "--bank", nargs=2, metavar=("ALIGNED", "PRECESSING"))


def main(args: argparse.Namespace) -> None:
    check_injections(context_of(args), args.bank, args.output)
