"""`skymax injections`: draw signals, or split a file of them, into batches."""

import argparse

from skymax.cli.options import add_options, context_of, number
from skymax.stages.study.injections import make_injections


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    parser.add_argument("--batch", type=number(int, 0), metavar="N", help="write only this batch of signals")
    purpose = parser.add_mutually_exclusive_group()
    purpose.add_argument("--cross-check", default="", metavar="NAME", help="draw that cross-check's signals")
    purpose.add_argument("--for-searches", action="store_true", help="draw the signals for `skymax volumes`")


def main(args: argparse.Namespace) -> None:
    if args.for_searches:
        # This import loads the kernels, which the other draws do not need.
        from skymax.stages.study.comparison_signals import draw_search_signals

        draw_search_signals(context_of(args), args.output, args.batch)
    else:
        make_injections(context_of(args), args.output, args.batch, args.cross_check)
