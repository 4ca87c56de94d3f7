"""`skymax volumes`: compare the sensitive volumes of searches with different banks and rankings."""

import argparse

from skymax.cli.options import add_file_option, add_options, context_of
from skymax.stages.study.comparison import compare_searches


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    add_file_option(parser, "--folder", "the space's folder within a study's output", metavar="DIR")


def main(args: argparse.Namespace) -> None:
    compare_searches(context_of(args), args.folder, args.output)
