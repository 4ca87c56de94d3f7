"""The step that turns a background, a prediction and sampled rates into thresholds."""

import logging
from pathlib import Path

from skymax.errors import InputError
from skymax.formats.documents import write_document
from skymax.formats.records import Record, read_record, require_same
from skymax.formats.slides import read_slides
from skymax.significance.prediction import Prediction
from skymax.significance.rate_curve import Sampled
from skymax.significance.thresholds import Estimates
from skymax.stages import dependencies
from skymax.stages.context import Context

_log = logging.getLogger(__name__)


def estimate_thresholds(
    context: Context, background_file: Path, prediction_file: Path | None, output: Path,
    sampled_file: Path | None = None,
) -> None:  # fmt: skip
    """Write a bank's network SNR thresholds at the config's false-alarm rates: see `significance.thresholds`.

    It needs the time slides' background, and a prediction or sampled rates or both, all of the same bank.
    """
    if not (prediction_file or sampled_file):
        raise InputError("give --prediction, --sampled or both")
    background, counted_with = read_slides(background_file, "background")

    def read(path: Path | None, kind: str, record: type[Record]) -> Record | None:
        if path is None:
            return None
        stored, made_with = read_record(path, kind, record)
        # Only the keys that both have are compared. "ranking" refuses rates sampled for another statistic.
        require_same(path, made_with, counted_with | {"ranking": "snr"}, str(background_file))
        return stored

    prediction = read(prediction_file, "prediction", Prediction)
    sampled = read(sampled_file, "sampled rates", Sampled)
    summary = Estimates(background, prediction, context.config.thresholds, sampled).summary()
    provenance = context.provenance(counted_with | dependencies.thresholds(context.config))
    write_document(output, "thresholds", provenance, summary)
    entries = (summary["aligned_search"], summary["sub_search"])
    if counted_with.get("recorded") and {entry["used"] for entry in entries} - {"counted", "no templates"}:
        _log.warning(
            "a threshold that is not counted assumes Gaussian noise with the config's curve, "
            "and recorded strain can have a far longer tail"
        )
    for entry in entries:
        snr = "none" if entry["snr"] is None else f"{entry['snr']:.2f}"
        _log.info("%g a year: threshold %s (%s)", entry["far_per_year"], snr, entry["used"])
