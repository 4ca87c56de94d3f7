"""The step that turns a background and a prediction into thresholds."""

import logging
from pathlib import Path

from skymax.formats.documents import write_document
from skymax.formats.records import read_record, require_same
from skymax.formats.slides import read_slides
from skymax.significance.prediction import Prediction
from skymax.significance.thresholds import Estimates
from skymax.stages import dependencies
from skymax.stages.context import Context

_log = logging.getLogger(__name__)


def estimate_thresholds(context: Context, background_file: Path, prediction_file: Path, output: Path) -> None:
    background, counted_with = read_slides(background_file, "background")
    prediction, predicted_with = read_record(prediction_file, "prediction", Prediction)
    require_same(prediction_file, predicted_with, counted_with, str(background_file))
    summary = Estimates(background, prediction, context.config.thresholds).summary()
    write_document(
        output,
        "thresholds",
        context.provenance(counted_with | dependencies.thresholds(context.config)),
        summary,
    )
    entries = (summary["aligned_search"], summary["sub_search"])
    if counted_with.get("recorded") and {entry["used"] for entry in entries} & {"extrapolated", "predicted"}:
        _log.warning(
            "a threshold that is not counted assumes Gaussian noise with the config's curve, "
            "and recorded strain can have a far longer tail"
        )
    for entry in entries:
        snr = "none" if entry["snr"] is None else f"{entry['snr']:.2f}"
        _log.info("%g a year: threshold %s (%s)", entry["far_per_year"], snr, entry["used"])
