"""The steps that find a bank's background without filtering: by formula, and by sampling."""

from dataclasses import replace
from pathlib import Path

from skymax.errors import InputError
from skymax.formats.records import write_record
from skymax.significance.clustering_correction import predict, require_made
from skymax.significance.prediction import Prediction
from skymax.significance.rate_curve import Sampled
from skymax.significance.sampling import Sampling
from skymax.stages import dependencies
from skymax.stages.context import BankInput, Context
from skymax.stages.progress import progress_bar
from skymax.stages.study.ranked import ranked


def predict_background(
    context: Context, source: BankInput, output: Path | None = None, size: int | None = None
) -> Prediction:
    """Predict a bank's rate of false alarms by formula: see `significance.prediction`.

    source: the bank, or its file
    size: predict for a bank of this many such templates instead
    """
    config, bank = context.config, context.read_bank(source)
    templates = context.templates(bank, context.band())
    if not templates.rule.has_rate_formula:
        raise InputError(f"a {templates.basis.name} bank has no predicted threshold; give --estimate sampled")
    require_made(templates, context.band(), context.failures())
    prediction = predict(templates, context.bands(), config.background, config.seed)
    if size and not prediction.is_silent:
        prediction = replace(prediction, templates=size)
    if output:
        provenance = context.provenance(dependencies.prediction(config, context.name), bank=bank.digest())
        write_record(output, "prediction", provenance, prediction)
    return prediction


def sample_background(
    context: Context,
    bank: BankInput,
    output: Path | None = None,
    name: str = "snr",
    prior: Path | None = None,
) -> Sampled:
    """Find a bank's rate of false alarms by importance sampling: see `significance.sampling`.

    name: that of the ranking statistic
    prior: a file of the templates' prior, for a statistic that uses one
    """
    templates, trials, settings = ranked(context, bank, name, prior)
    config, draws = context.config, context.config.thresholds.draws
    require_made(templates, context.band(), context.failures())
    bands, longest = list(context.bands().values()), config.coincidence_windows.max()
    sampling = Sampling(trials, templates, bands, longest, config.thresholds.neighbours, config.seed)
    with progress_bar(draws, "draws") as bar:
        sampled = sampling.run(draws, config.background.cluster_window, bar.update)
    if output:
        used = dependencies.sampling(config, context.name, ranking=name)
        write_record(output, "sampled rates", context.provenance(settings | used), sampled)
    return sampled
