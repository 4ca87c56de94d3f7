"""A bank with one of the rankings that simulated events can be given."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from skymax.errors import InputError
from skymax.ranking.bayes.factor import BayesFactor
from skymax.ranking.network_snr import NetworkSnr
from skymax.stages import dependencies
from skymax.stages.bank.prior import read_prior, template_prior
from skymax.stages.context import BankInput, Context
from skymax.waveforms.templates import Templates


class Ranked(NamedTuple):
    """`settings` are all that an event's ranking depends on. Time-domain templates are their guides here."""

    templates: Templates
    ranking: NetworkSnr | BayesFactor
    settings: dict[str, Any]


def ranked(context: Context, given: BankInput, name: str, prior_file: Path | None) -> Ranked:
    """`name` is one of `config.EVENT_RANKINGS`. Without a file, a prior that it needs is made now."""
    config, bank = context.config, context.read_bank(given)
    templates, bonus = context.templates(bank, context.band()).proxies(), np.zeros(len(bank))
    settings = dependencies.event_ranking(config, context.name, ranking=name) | {"bank": bank.digest()}
    if name == "snr" and prior_file:
        raise InputError("--prior needs --ranking weighted or bayes: the network SNR has no prior")
    if name != "snr":
        prior = (
            read_prior(context, prior_file, bank)
            if prior_file
            else template_prior(context, templates, list(context.bands().values()))
        )
        if name == "bayes":
            return Ranked(templates, BayesFactor(config.network.detectors, prior), settings)
        bonus = 2 * np.log(prior.share / prior.share.max())
    ranking = NetworkSnr(config.coincidence_windows, config.background.single_threshold, bonus)
    return Ranked(templates, ranking, settings)
