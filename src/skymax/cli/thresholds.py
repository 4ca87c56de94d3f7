"""`skymax thresholds`: estimate SNR thresholds from a background, a prediction and sampled rates."""

import argparse

from skymax.cli.options import add_file_option, add_options, context_of
from skymax.stages.study.thresholds import estimate_thresholds


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser, space=False)
    add_file_option(parser, "--background")
    add_file_option(parser, "--prediction", "from `skymax predict`", required=False)
    add_file_option(parser, "--sampled", "from `skymax predict --estimate sampled`", required=False)


def main(args: argparse.Namespace) -> None:
    estimate_thresholds(context_of(args), args.background, args.prediction, args.output, args.sampled)
