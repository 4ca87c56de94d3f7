"""`skymax filter`: find a bank's triggers in a study's noise, or in strain files."""

import argparse
from collections import Counter
from pathlib import Path

from skymax.cli.options import (
    add_checkpoint_option,
    add_file_option,
    add_options,
    context_of,
    number,
    warn_unused,
)
from skymax.physics.network import KNOWN_DETECTORS
from skymax.stages.study.filtering import StrainFiles, filter_bank

# Later chunks would have GPS times too large to keep a sample's time.
_LAST_CHUNK = 10**9
_MOST_SLICES = 10**6  # dividing a bank takes memory for every slice, even an empty one


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    add_file_option(parser, "--bank")
    parser.add_argument("--detector", nargs="+", choices=KNOWN_DETECTORS, help="default: the whole network")
    source = parser.add_mutually_exclusive_group(required=True)
    meaning = "filter these chunks of background.source"
    source.add_argument("--chunk", nargs="+", type=number(int, 0, _LAST_CHUNK), metavar="N", help=meaning)
    meaning = "one detector's files; with --psd estimate, they are also gated"
    source.add_argument("--strain", nargs="+", type=Path, metavar="FILE", help=meaning)
    parser.add_argument("--channel", help="the channel of a strain file that has several")
    parser.add_argument("--threshold", type=float, metavar="SNR", help="replaces background.single_threshold")
    parser.add_argument(
        "--slice",
        nargs=2,
        type=number(int, 0, _MOST_SLICES),
        default=[0, 1],
        metavar=("N", "OF"),
        help="cut the bank into OF slices by chirp mass, and filter only slice N, counted from 0",
    )
    meaning = "the bank's sampled rates: filter only for events that are rarer than background.highest_far"
    add_file_option(parser, "--sampled", meaning, required=False)
    add_checkpoint_option(parser)


def main(args: argparse.Namespace) -> None:
    changes = None if args.threshold is None else {"background": {"single_threshold": args.threshold}}
    context = context_of(args, changes)
    for flag, values in (("--detector", args.detector), ("--chunk", args.chunk)):
        for value in (value for value, count in Counter(values or []).items() if count > 1):
            warn_unused(f"repeating {flag} {value}", "it is filtered once")
    if args.channel and not args.strain:
        warn_unused("--channel", "it goes with --strain")
    filter_bank(
        context,
        args.bank,
        args.output,
        detectors=args.detector or (),
        chunks=args.chunk or (),
        files=args.strain and StrainFiles(args.strain, args.channel, args.psd == "estimate"),
        part=args.slice,
        sampled=args.sampled,
        checkpoint_every=args.checkpoint_every,
    )
