"""The step that compares the sensitive volumes of the searches that a space names."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from skymax.config.spaces import SEARCHES
from skymax.errors import InputError
from skymax.filter.grouping import filtering_work
from skymax.formats.documents import write_document
from skymax.formats.fitting_factors import read_fitting_factors
from skymax.formats.identity import digest
from skymax.formats.records import read_record, require_same
from skymax.sensitivity.comparison import LEAST_SNR, AmplitudeScans, Comparison
from skymax.significance.rate_curve import Sampled
from skymax.stages import dependencies
from skymax.stages.context import Context
from skymax.stages.study.averaging import read_fitted_population

_TIMED_TEMPLATES = 20_000  # at most; the work of filtering a larger bank is scaled up from such a sample
_log = logging.getLogger(__name__)


def compare_searches(context: Context, folder: Path, output: Path) -> None:
    """Write each search's volume and filtering cost, relative to those of the baseline search.

    folder: the space's folder in a study's output, with the banks, sampled rates and amplitude scans
    """
    config, searches = context.config, context.space.searches
    batches = range(searches.batches)
    paths = [folder / "searches" / "fitting-factors" / f"{batch}.hdf" for batch in batches]
    population, made_with = read_fitted_population(context, paths, LEAST_SNR)
    if population.found.detector_sigma.shape[1] != len(config.network.detectors):
        raise InputError(
            f"{paths[0]}: does not hold the signals' SNRs in the whole network; "
            "make it with `skymax fitting-factors --network`"
        )
    # `population` has dropped the signals whose waveforms failed. The scans still have them, so the batches
    # are read again to find which rows to keep.
    signals = [read_fitting_factors([path])[:2] for path in paths]
    was_made = np.concatenate([np.isfinite(fitted.sigma) for _, fitted in signals])
    banks = {kind: _bank_facts(context, folder / kind / "bank.hdf") for kind in searches.kinds}
    digests = [banks[kind]["digest"] for kind in searches.fitted_kinds]
    require_same(paths[0], made_with, {"banks": digests}, str(folder))
    # Each pair of a bank and a ranking has sampled false-alarm rates, and amplitude scans of the signals (see
    # `sensitivity.amplitude_scans`). All must come from these very banks and signals.
    scans, rates = {}, {}
    for kind, ranking in searches.sub_searches:
        source, by_batch = folder / kind / f"sampled-{ranking}.hdf", []
        rates[kind, ranking], sampled_with = read_record(source, "sampled rates", Sampled)
        expected = {"bank": banks[kind]["digest"], "ranking": ranking}
        require_same(source, sampled_with, expected, str(folder / kind))
        for batch, (injections, _) in enumerate(signals):
            path = folder / kind / f"ladders-{ranking}" / f"{batch}.hdf"
            batch_scans, ranked_with = read_record(path, "ladders", AmplitudeScans)
            require_same(path, ranked_with, sampled_with, str(source))
            require_same(path, ranked_with, {"signals": digest(injections.tc.tolist())}, str(paths[batch]))
            by_batch.append(batch_scans)
        scans[kind, ranking] = AmplitudeScans.join(by_batch)[was_made]
    summary = Comparison(population, scans, rates, searches, config.thresholds).summary()
    work = {name: sum(banks[kind]["work"] for kind, _ in SEARCHES[name]) for name in searches.compare}
    for name, entry in summary["searches"].items():
        entry["templates"] = sum(banks[kind]["templates"] for kind, _ in SEARCHES[name])
        entry["filtering_cost"] = work[name] / work[summary["baseline"]]
        _log.info("%s: volume %.3f (%.3f to %.3f)", name, entry["volume"], *entry["volume_interval"])
    provenance = context.provenance(made_with | dependencies.volumes(config, context.name))
    write_document(output, "searches", provenance, summary)


def _bank_facts(context: Context, path: Path) -> dict[str, Any]:
    """A bank's digest, its size, and the "work" of filtering with it: see `filter.grouping`."""
    bank = context.read_bank(path)
    sample = context.templates(bank[:: 1 + len(bank) // _TIMED_TEMPLATES], context.band())
    work = filtering_work(sample, context.band()) * len(bank) / max(len(sample), 1)
    return {"digest": bank.digest(), "templates": len(bank), "work": work}
