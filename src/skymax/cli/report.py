"""`skymax report`: write a study's report, its figures and tables, and summary.json."""

import argparse

from skymax.cli.options import add_options, context_of
from skymax.stages.study.reporting import report


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser, space=False, output="DIR")


def main(args: argparse.Namespace) -> None:
    report(context_of(args), args.output)
