"""`skymax slides`: find one bank slice's coincidences in every time slide."""

import argparse

from skymax.cli.options import add_checkpoint_option, add_file_option, add_options, context_of
from skymax.stages.study.background import slide_slice


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    add_file_option(parser, "--bank", "the bank that was filtered")
    add_file_option(parser, "--triggers", "every detector's triggers, for one slice of the bank", nargs="+")
    add_checkpoint_option(parser)


def main(args: argparse.Namespace) -> None:
    slide_slice(context_of(args), args.bank, args.triggers, args.output, args.checkpoint_every)
