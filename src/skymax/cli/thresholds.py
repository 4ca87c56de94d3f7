"""skymax thresholds"""

import argparse
import logging
from pathlib import Path

from skymax.cli.stage import Stage, add_options
from skymax.formats.documents import write_document
from skymax.formats.records import read_record, require_same
from skymax.pipeline import settings
from skymax.results.thresholds import Estimates
from skymax.search.background import Background
from skymax.search.prediction import Prediction


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser, space=False)
    parser.add_argument("--background", required=True, type=Path, metavar="FILE")
    parser.add_argument("--prediction", required=True, type=Path, metavar="FILE")


def main(args: argparse.Namespace) -> None:
    stage = Stage(args)
    background, counted_with = read_record(args.background, "background", Background)
    prediction, predicted_with = read_record(args.prediction, "prediction", Prediction)
    require_same(args.prediction, predicted_with, counted_with, str(args.background))
    summary = Estimates(background, prediction, stage.config.thresholds).summary()
    write_document(
        args.output, "thresholds", stage.provenance(counted_with | settings.thresholds(stage.config)), summary
    )
    for entry in (summary["aligned_search"], summary["sub_search"]):
        snr = "none" if entry["snr"] is None else f"{entry['snr']:.2f}"
        logging.getLogger(__name__).info(
            "%g a year: threshold %s (%s)", entry["far_per_year"], snr, entry["used"]
        )
