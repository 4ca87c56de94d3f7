"""The step that predicts a bank's background without filtering."""

from dataclasses import replace
from pathlib import Path

from skymax.formats.records import write_record
from skymax.significance.clustering_correction import predict, require_made
from skymax.significance.prediction import Prediction
from skymax.stages import dependencies
from skymax.stages.context import BankInput, Context


def predict_background(
    context: Context, given: BankInput, output: Path | None = None, size: int | None = None
) -> Prediction:
    """With a `size`, for a bank of that many such templates."""
    config, bank = context.config, context.read_bank(given)
    templates = context.templates(bank, context.band())
    require_made(templates, context.band(), context.failures())
    prediction = predict(templates, context.bands(), config.background, config.seed)
    if size and not prediction.is_silent:
        prediction = replace(prediction, templates=size)
    if output:
        provenance = context.provenance(dependencies.prediction(config, context.name), bank=bank.digest())
        write_record(output, "prediction", provenance, prediction)
    return prediction
