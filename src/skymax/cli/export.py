"""`skymax export`: write a search's best candidates for other programs."""

import argparse
from pathlib import Path

from skymax.cli.options import add_file_option, number
from skymax.stages.search.exporting import FORMATS, export


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the output of `skymax search`")
    parser.add_argument("--format", required=True, choices=FORMATS, help="for BAYESTAR, or for bilby_pipe")
    add_file_option(parser, "--output", metavar="FOLDER")
    meaning = "how many, best first (default: down to the last that is confident or has p_astro over 0.5)"
    parser.add_argument("--top", type=number(int, 1), metavar="N", help=meaning)


def main(args: argparse.Namespace) -> None:
    count = export(args.folder, args.format, args.output, args.top)
    print(f"{count} candidate{'s' * (count > 1)} in {args.output}")
