"""`skymax fetch`: download open data."""

import argparse

from skymax.cli.options import add_file_option, number
from skymax.physics.network import KNOWN_DETECTORS
from skymax.stages.fetching import fetch


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--detectors", required=True, nargs="+", choices=KNOWN_DETECTORS)
    for flag in ("--start", "--end"):
        parser.add_argument(flag, required=True, type=number(float, 0, 1e10), metavar="GPS")
    add_file_option(parser, "--output", metavar="FOLDER")


def main(args: argparse.Namespace) -> None:
    seconds = fetch(args.detectors, int(args.start), -int(-args.end // 1), args.output)
    print(f"{args.output} holds", ", ".join(f"{s:,.0f} s of {detector}" for detector, s in seconds.items()))
