"""Set up a bank and a ranking statistic for simulated events, as sampled rates and amplitude scans need."""

from pathlib import Path
from typing import Any, NamedTuple

from skymax.errors import InputError
from skymax.ranking.registry import ranking_statistic
from skymax.ranking.simulation import Trials
from skymax.stages import dependencies
from skymax.stages.bank.prior import read_prior, template_prior
from skymax.stages.context import BankInput, Context
from skymax.waveforms.basis import BASES
from skymax.waveforms.templates import Templates


class Ranked(NamedTuple):
    """A bank under one ranking statistic.

    templates: the bank, with fast, vectorised proxy models in place of time-domain ones
    trials: how the statistic ranks and draws simulated events
    settings: all that an event's ranking depends on
    """

    templates: Templates
    trials: Trials
    settings: dict[str, Any]


def ranked(context: Context, source: BankInput, name: str, prior_file: Path | None) -> Ranked:
    """Set up the bank or bank file `source` under the ranking statistic of that `name`.

    If the statistic needs a prior, that is read from `prior_file`, or else made here.
    """
    config, bank, statistic = context.config, context.read_bank(source), ranking_statistic(name)
    templates, prior = context.templates(bank, context.band()).proxies(), None
    settings = dependencies.event_ranking(config, context.name, ranking=name) | {"bank": bank.digest()}
    if not statistic.takes(templates.basis):
        able = " or ".join(name for name, basis in BASES.items() if statistic.takes(basis))
        raise InputError(f"--ranking {name} needs {able} templates, and these are {templates.basis.name}")
    if prior_file and not statistic.uses_prior:
        raise InputError(f"--prior needs --ranking weighted or bayes: the {statistic.label} has no prior")
    if prior_file:
        prior = read_prior(context, prior_file, bank)
    elif statistic.uses_prior:
        prior = template_prior(context, templates, list(context.bands().values()))
    trials = statistic(templates, config.network.detectors, config, prior).trials(context.band())
    return Ranked(templates, trials, settings)
