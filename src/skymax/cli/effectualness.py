"""`skymax effectualness`: average fitting factors into effective fitting factors."""

import argparse

from skymax.cli.options import add_file_option, add_options, context_of
from skymax.stages.study.averaging import average_fitting_factors


def add_fitting_factors_option(parser: argparse.ArgumentParser) -> None:
    meaning = "fitting factors against the aligned bank, and then the precessing one"
    add_file_option(parser, "--fitting-factors", meaning, nargs="+")


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    add_fitting_factors_option(parser)
    meaning = "for a cross-check: the same signals' fitting factors under the study's models"
    add_file_option(parser, "--baseline", meaning, nargs="+", required=False)


def main(args: argparse.Namespace) -> None:
    average_fitting_factors(context_of(args), args.fitting_factors, args.output, args.baseline)
