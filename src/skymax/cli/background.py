"""`skymax background`: cluster the coincidences of all a bank's slices into its background."""

import argparse

from skymax.cli.options import add_file_option, add_options, context_of
from skymax.stages.study.background import cluster_slices


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    add_file_option(parser, "--slides", "from `skymax slides`, one for each slice of the bank", nargs="+")


def main(args: argparse.Namespace) -> None:
    cluster_slices(context_of(args), args.slides, args.output)
