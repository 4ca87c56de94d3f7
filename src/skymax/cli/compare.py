"""`skymax compare`: set finished studies side by side."""

import argparse
from pathlib import Path

from skymax.cli.options import add_file_option
from skymax.stages.study.reporting import compare


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folders", nargs="+", type=Path, metavar="OUTDIR", help="two or more finished studies"
    )
    add_file_option(parser, "--output", "the page; a CSV file of the same name goes beside it")


def main(args: argparse.Namespace) -> None:
    print("Wrote {} and {}".format(*compare(args.folders, args.output)))
