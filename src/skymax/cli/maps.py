"""`skymax maps`: compute the relative sensitivity β, and its maps over masses and angles."""

import argparse

from skymax.cli.effectualness import add_fitting_factors_option
from skymax.cli.options import add_file_option, add_options, context_of
from skymax.stages.study.averaging import map_sensitivity


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    add_fitting_factors_option(parser)
    add_file_option(parser, "--thresholds", nargs=2, metavar=("ALIGNED", "PRECESSING"))
    add_file_option(parser, "--injection-check", required=False)


def main(args: argparse.Namespace) -> None:
    context = context_of(args)
    map_sensitivity(context, args.fitting_factors, args.thresholds, args.output, args.injection_check)
