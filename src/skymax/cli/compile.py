"""`skymax compile`: compile the kernels into the cache, so that no job has to."""

import argparse

from skymax.stages.compiling import compile_kernels


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The cache is $SKYMAX_CACHE, or skymax in the user's cache folder."


def main(args: argparse.Namespace) -> None:
    compile_kernels()
