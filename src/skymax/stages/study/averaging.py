"""The steps that average over signals: effective fitting factors, and β with its maps."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from skymax.config.spaces import KINDS
from skymax.errors import InputError
from skymax.formats.documents import read_document, write_document
from skymax.formats.fitting_factors import read_fitting_factors
from skymax.formats.records import require_same
from skymax.physics.network import KNOWN_DETECTORS
from skymax.report.space_results import used_thresholds
from skymax.sensitivity import beta, effectualness
from skymax.sensitivity.averages import Population
from skymax.stages import dependencies
from skymax.stages.context import Context

_log = logging.getLogger(__name__)


def read_population(
    context: Context, paths: list[Path], *least_snr: float
) -> tuple[Population, dict[str, Any]]:
    injections, found, made_with = read_fitting_factors(paths)
    space, expected = context.space, dependencies.drawing(context.config, context.name)
    # A population's weights rest on how its signals were drawn.
    drawn_in = made_with.get("drawn in", {})
    if made_with.get("draws") != expected.get("draws") or drawn_in != space.model_dump(
        mode="json", include=set(drawn_in)
    ):
        raise InputError(f"{paths[0]}: its signals were not drawn for this config's space and population")
    return Population(
        injections, found, space.region(), context.config.sensitivity, space.population, *least_snr
    ), made_with


def average_fitting_factors(
    context: Context, paths: list[Path], output: Path, baseline: list[Path] | None = None
) -> None:
    """With a `baseline`, the same signals under the study's own models, this is a cross-check."""
    population, made_with = read_population(context, paths)
    provenance = context.provenance(made_with | dependencies.effectualness(context.config, context.name))
    if baseline:
        compared = effectualness.compare(population, read_population(context, baseline)[0])
        write_document(output, "cross-check", provenance, compared)
        return
    summary = effectualness.summarise(population)
    write_document(output, "effectualness", provenance, summary)
    for kind in filter(summary.__contains__, KINDS):
        value, error = (summary[kind][f"effective_fitting_factor{suffix}"] for suffix in ("", "_error"))
        _log.info("%s: effective fitting factor %.4f ± %.4f", kind, value, error)


def map_sensitivity(
    context: Context,
    paths: list[Path],
    thresholds: Sequence[Path],
    output: Path,
    injection_check: Path | None = None,
) -> None:
    """`paths` hold fitting factors, and `thresholds` are the aligned and the precessing bank's."""
    population, made_with = read_population(context, paths)
    keys = (*map(dependencies.curve_key, KNOWN_DETECTORS), "f_lower", "f_upper")
    source, noise = str(paths[0]), {key: made_with[key] for key in keys if key in made_with}
    if len(made_with["banks"]) != 2:
        raise InputError(f"{source}: needs fitting factors against two banks, the aligned and the precessing")
    aligned, precessing = (read_document(path, "thresholds") for path in thresholds)
    for path, document, bank in zip(thresholds, (aligned, precessing), made_with["banks"], strict=True):
        require_same(path, document["provenance"]["settings"], noise | {"bank": bank}, source)
    if aligned["aligned_search"]["snr"] is None:
        raise InputError(
            f"{thresholds[0]}: the aligned bank has no template in the band, so β has no meaning"
        )
    summary = beta.summarise(population, aligned, precessing)
    curves = {context.config.noise.source(detector) for detector in context.config.network.detectors}
    # One detector can stand for the others only if they share its noise.
    if population.found.detector_sigma.shape[1] > 1 or len(curves) == 1:
        summary["volumes"] = beta.sensitive_volumes(population, aligned, precessing)
    elif population.sources.rate:
        _log.warning("there are no volumes or detections: these curves differ, so set `detectors`")
    summary["thresholds"] = {"aligned": used_thresholds(aligned), "precessing": used_thresholds(precessing)}
    if injection_check:
        check = read_document(injection_check, "injection check")
        require_same(
            injection_check, check["provenance"]["settings"], noise | {"banks": made_with["banks"]}, source
        )
        summary["injection_check"] = beta.injection_check(
            np.array(check["expected"]),
            np.array(check["recovered"]),
            beta.SearchThresholds.of(aligned, precessing),
        )
    provenance = context.provenance(made_with | dependencies.maps(context.config, context.name))
    write_document(output, "maps", provenance, summary)
    _log.info("β = %(beta).3f (%(low).3f to %(high).3f)", summary["found"])
