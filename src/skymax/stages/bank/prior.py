"""The step that finds each template's *prior*: its share of a population's detections. See `bank.prior`."""

import logging
from pathlib import Path

import numpy as np

from skymax.bank.prior import EVEN_SHARE, Prior
from skymax.errors import InputError
from skymax.filter.singles import FIRST_FAMILY, regions_of
from skymax.formats.records import read_record, require_same, write_record
from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import Array, Bank, chirp_mass
from skymax.stages import dependencies
from skymax.stages.context import BankInput, Context
from skymax.stages.detections import draw_prior
from skymax.stages.progress import progress_bar
from skymax.waveforms.templates import Templates

_DRAWS_PER_TEMPLATE, _FEWEST_DRAWS, _MOST_DRAWS = 10, 20_000, 1_500_000  # more make a smoother, slower prior
_ROUGH_DRAWS, _LOG_MASS_BIN = 5000, 0.15  # for `typical_log_shares`; the bins are in ln (chirp mass)
_LEAST_COVERED = 0.5  # a bank that matches a smaller share of the detections draws a warning
_log = logging.getLogger(__name__)


def template_prior(context: Context, bank: Templates, bands: list[NoiseBand]) -> Prior:
    """Share the space's population out among the templates, in the noise of the detectors' `bands`.

    The sources are drawn for this alone, so they are independent of the signals that later test the bank.
    """
    if not len(bank):
        raise InputError("the bank is empty, so it can have no prior")
    # Templates that stand for any view of their binary (see `waveforms.basis`) meet sources of their own
    # model. Others meet the signal model's proxy, which is a fast, vectorised model that resembles it.
    model = bank.models[-1] if bank.basis.holds_for_any_view else context.signal_model().proxy
    count = int(np.clip(_DRAWS_PER_TEMPLATE * len(bank), _FEWEST_DRAWS, _MOST_DRAWS))
    drawn = draw_prior(context, model, count, "prior", bands[0])
    sources = Templates.of(model.adopt(drawn.sources.binaries), model)
    with progress_bar(len(sources), "sources") as bar:
        prior = Prior.of(bank, bands, sources, drawn.kappa, drawn.weight, bar.update)
    if prior.covered < _LEAST_COVERED:
        _log.warning(
            "this bank matches only %.0f%% of the detections in the space %s, %s",
            100 * prior.covered, context.name,
            "so its prior is of that part alone" if prior.covered else "so all its templates have one prior",
        )  # fmt: skip
    return prior


def typical_log_shares(context: Context, bank: Templates, band: NoiseBand) -> Array:
    """Return ln of a likely template's share of the prior, in each region of the bank: see `filter.singles`.

    It is a quick estimate, from chirp masses alone: a bin's detections are shared evenly among its templates.
    """
    drawn = draw_prior(context, context.signal_model().proxy, _ROUGH_DRAWS, "rough prior", band)
    of_template, of_source = (np.log(chirp_mass(rows.binaries)) for rows in (bank, drawn.sources))
    edges = (
        np.arange(of_template.min(), of_template.max() + 2 * _LOG_MASS_BIN, _LOG_MASS_BIN) - _LOG_MASS_BIN / 2
    )
    templates, detections = (
        np.histogram(of_template, edges)[0],
        np.histogram(of_source, edges, weights=drawn.weight)[0],
    )
    # The templates of the bins with no detections get some too, as they do in a `Prior`.
    share = detections * (templates > 0) / (detections @ (templates > 0) or 1) + EVEN_SHARE * templates / len(
        bank
    )
    share = (share / share.sum() / np.maximum(templates, 1))[np.digitize(of_template, edges) - 1]
    total, logs = (
        np.bincount(regions_of(bank), terms, FIRST_FAMILY) for terms in (share, share * np.log(share))
    )
    # A region with no templates takes the least share, so that it sets no other region's threshold.
    return np.where(total > 0, logs / np.maximum(total, 1e-300), np.log(share.min()))


def make_prior(context: Context, bank_input: BankInput, output: Path) -> None:
    bank = context.read_bank(bank_input)
    prior = template_prior(context, context.templates(bank, context.band()), list(context.bands().values()))
    provenance = context.provenance(dependencies.prior(context.config, context.name), bank=bank.digest())
    write_record(output, "prior", provenance, prior)
    _log.info("half of the detections fall to %d of %d templates", prior.busiest(0.5), len(bank))


def read_prior(context: Context, path: Path, bank: Bank) -> Prior:
    """Read a prior, and check that it was made for this `bank` and this config."""
    prior, made_with = read_record(path, "prior", Prior)
    expected = dependencies.prior(context.config, context.name) | {"bank": bank.digest()}
    # The key "population" is absent where it is the paper's, and `require_same` passes over absent keys. An
    # empty one on each side makes it compare them all the same.
    require_same(path, {"population": {}} | made_with, {"population": {}} | expected, "this stage was given")
    return prior
