"""The step that searches recorded strain."""

import itertools
import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from skymax.coincidence.bayes import Bayes
from skymax.coincidence.bayes_search import rank_by_bayes
from skymax.coincidence.candidates import Candidates, injection_labels, rank
from skymax.coincidence.judging import Judge
from skymax.coincidence.rankings import RANKINGS
from skymax.coincidence.ring import Ring
from skymax.errors import InputError
from skymax.filter.chisq import power_chisq
from skymax.filter.closeup import closeup
from skymax.filter.running import FilterRun
from skymax.filter.triggers import Triggers
from skymax.formats.identity import files_identity
from skymax.physics.distribution import crossing_rate
from skymax.physics.grid import NoiseBand
from skymax.physics.network import Network
from skymax.report.search_result import SearchResult, candidate_rows
from skymax.stages import dependencies
from skymax.stages.context import BankInput, Context
from skymax.stages.data import GivenStrain, configured_data
from skymax.stages.prior import template_prior
from skymax.stages.progress import progress_bar
from skymax.strain.series import Strain
from skymax.strain.sources import Recorded
from skymax.strain.spans import shared, within
from skymax.waveforms.templates import Templates

MOST_TRIGGERS = 1e7
# A typical template's weaker half and bandwidth (Hz), to foresee the number of triggers.
_TYPICAL_SHAPE = (0.3, 80.0)
_log = logging.getLogger(__name__)


def search(
    context: Context,
    banks: Sequence[BankInput],
    output: Path | None,
    given: GivenStrain | None = None,
) -> SearchResult:
    """Search `data.strain`, or what is `given` in its place, with the banks as one."""
    config, bank, network = (
        context.config,
        context.read_bank(*banks),
        context.config.network_of(given or context.config.data.strain),
    )
    if not (given or config.data.strain):
        flags = " ".join(f"--strain {detector}=FILE" for detector in config.network.detectors)
        raise InputError(f"give {flags}, or data.strain in the config")
    if not len(bank):
        name = f"{banks[0]}: " if isinstance(banks[0], Path | str) else ""
        raise InputError(f"{name}the bank is empty")
    source = configured_data(context, network.detectors, given)
    ring = _ring(context, source, len(bank))
    templates = context.templates(bank, source.whitened[network.reference].band)
    triggers = live_triggers(context, templates, source, ring)
    candidates = ranked_candidates(context, templates, source, ring, triggers)
    injected = injection_labels(candidates, {name: own.series for name, own in source.whitened.items()})
    rows = candidate_rows(candidates, injected, templates)
    result = SearchResult(rows, ring.live_time, ring.background_time, len(templates))
    if output:
        # Matplotlib takes half a second to load.
        from skymax.report.search_report import write_search

        best = {
            name: closeup(
                own, templates[candidates.template_id[:1]], rows[0][f"{name}_end_time"] or rows[0]["gps_time"]
            )
            for name, own in source.whitened.items()
            if rows
        }
        settings = dependencies.search(config, context.name)
        for name, own in (given or {}).items():
            settings["strain"][name] = "a given series" if isinstance(own, Strain) else files_identity(own)
        provenance = context.provenance(settings, bank=bank.digest())
        bands = {name: own.band for name, own in source.whitened.items()}
        write_search(output, result, candidates.background, ring, bands, best, provenance)
    for label in dict.fromkeys(filter(None, injected)):
        _log.warning(
            "candidates in a hardware injection (%s) are labelled so: %d, the best at GPS %.3f",
            label, injected.count(label), rows[injected.index(label)]["gps_time"],
        )  # fmt: skip
    return result


def _ring(context: Context, source: Recorded, templates: int) -> Ring:
    ring = Ring.with_step(shared(source.spans()), context.config.background.slide_step, len(source.whitened))
    if ring.slides < 2:
        ranges = (
            f"{name} GPS {own.series.start:.0f} to {own.series.start + own.series.duration:.0f}"
            for name, own in source.whitened.items()
        )
        raise InputError(f"the strain files share no usable time: {', '.join(ranges)}")
    for pair in itertools.combinations(source.whitened, 2):
        if (
            lost := np.diff(shared(source.whitened[name].spans for name in pair)).sum() - ring.live_time
        ) >= 1:
            _log.warning(
                "%.0f s that only %s and %s share are not searched; search those two alone", lost, *pair
            )
    expected = (
        templates * ring.live_time * crossing_rate(context.config.data.single_threshold, *_TYPICAL_SHAPE)
    )
    if expected > MOST_TRIGGERS:
        raise InputError(
            f"{templates} templates over {ring.live_time:.0f} s would give about {expected:.0e} triggers a "
            f"detector, and the limit is {MOST_TRIGGERS:.0e}; raise --threshold, or search less data"
        )
    return ring


def live_triggers(
    context: Context, templates: Templates, source: Recorded, ring: Ring
) -> dict[str, Triggers]:
    """Each detector's triggers that can be in some slide."""
    config = context.config
    run = FilterRun(
        templates, source, config.data.single_threshold, config.background.trigger_window, context.failures()
    )
    with progress_bar(run.template_seconds, "template-seconds") as bar:
        found = run.finish(config.noise.f_lower, bar.update)
    return {name: own[within(own.end_time, ring.spans)] for name, own in found.items()}


def ranked_candidates(
    context: Context, templates: Templates, source: Recorded, ring: Ring, triggers: dict[str, Triggers]
) -> Candidates:
    config = context.config
    if config.data.ranking != "bayes":
        measured = _with_chisq(context, templates, source, _paired(triggers))
        return rank(measured, RANKINGS[config.data.ranking], ring, config.background)
    data, detectors = list(source.whitened.values()), tuple(source.whitened)
    bands, guides = [own.band for own in data], templates.guides()
    bayes = Bayes(detectors, template_prior(context, guides, bands))
    whole = NoiseBand.covering(bands)
    longest = Network(detectors).windows(config.background.timing_allowance).max()
    judge = Judge(bayes, guides, data, whole, longest, config.thresholds.neighbours)
    found = rank_by_bayes(triggers, judge, ring, config, progress_bar)
    measured = _with_chisq(context, templates, source, found.events.triggers)
    return replace(found, events=replace(found.events, triggers=measured))


def _paired(found: dict[str, Triggers]) -> dict[str, Triggers]:
    """Only of the templates that triggered in two detectors."""
    ids, detectors = np.unique(
        np.concatenate([np.unique(own.template_id) for own in found.values()]), return_counts=True
    )
    paired = ids[detectors >= 2]
    return {name: own[np.isin(own.template_id, paired)] for name, own in found.items()}


def _with_chisq(
    context: Context, templates: Templates, source: Recorded, triggers: dict[str, Triggers]
) -> dict[str, Triggers]:
    config, found = context.config, dict(triggers)
    with progress_bar(sum(map(len, found.values())), "χ² values") as bar:
        for name, data in source.whitened.items():
            chisq = power_chisq(
                templates,
                data.band,
                data.excerpt,
                data.series.start,
                found[name],
                config.data.chisq_bins,
                bar.update,
            )
            found[name] = replace(found[name], reduced_chisq=chisq.reduced)
    return found
