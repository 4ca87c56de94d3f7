"""skymax report: reads a run's results from the output folder, and writes the report there."""

import argparse

from skymax.cli.stage import Stage, add_options
from skymax.pipeline import settings
from skymax.results.report import write_report


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser, space=False, output="DIR")


def main(args: argparse.Namespace) -> None:
    stage = Stage(args)
    write_report(stage.config, args.output, stage.provenance(settings.report(stage.config)))
