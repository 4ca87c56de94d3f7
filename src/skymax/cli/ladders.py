"""`skymax ladders`: make amplitude scans, which rank signals in noise at a series of rising amplitudes."""

import argparse

from skymax.cli.options import add_file_option, add_options, add_ranking_options, context_of
from skymax.stages.study.comparison_signals import rank_signals


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    add_file_option(parser, "--bank")
    add_file_option(parser, "--injections")
    add_ranking_options(parser)


def main(args: argparse.Namespace) -> None:
    rank_signals(context_of(args), args.bank, args.injections, args.output, args.ranking, args.prior)
