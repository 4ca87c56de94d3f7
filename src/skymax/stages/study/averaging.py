"""The steps that average over signals: effective fitting factors, and β (see `sensitivity.beta`)."""

import logging
from collections.abc import Sequence
from pathlib import Path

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
from skymax.stages.dependencies import Settings

_log = logging.getLogger(__name__)


def read_fitted_population(
    context: Context, paths: list[Path], *least_snr: float
) -> tuple[Population, Settings]:
    """Read files of fitting factors as one `Population`, and return it with the settings that made them.

    least_snr: at most one value, the lowest network SNR at which any signal will count as found. It bounds
        the distances that are needed. Without it, `Population` uses its default.

    Raises `InputError` if the signals were drawn for another population or other mass ranges than the
    config's, because their weights rest on how they were drawn.
    """
    injections, fitted, made_with = read_fitting_factors(paths)
    space, expected = context.space, dependencies.drawing(context.config, context.name)
    # "draws" describes the population, and "drawn in" the mass ranges: see `formats.injections.how_drawn`.
    # Signals that were drawn as in the paper, or by another program, record neither. For them the ranges pass
    # as {} == {}, and "draws" passes only if the config asks for the paper's draws too.
    drawn_in = made_with.get("drawn in", {})
    is_same_space = drawn_in == space.model_dump(mode="json", include=set(drawn_in))
    if made_with.get("draws") != expected.get("draws") or not is_same_space:
        raise InputError(f"{paths[0]}: its signals were not drawn for this config's space and population")
    config = context.config.sensitivity
    return Population(injections, fitted, space.region(), config, space.population, *least_snr), made_with


def average_fitting_factors(
    context: Context, paths: list[Path], output: Path, baseline: list[Path] | None = None
) -> None:
    """Write the banks' effective fitting factors, from the files of fitting factors `paths`.

    baseline: for a cross-check, the same signals' fitting factors under the study's usual models
    """
    population, made_with = read_fitted_population(context, paths)
    provenance = context.provenance(made_with | dependencies.effectualness(context.config, context.name))
    if baseline:
        compared = effectualness.compare(population, read_fitted_population(context, baseline)[0])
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
    """Write β, its maps and the sensitive volumes, after checking that the inputs belong together.

    paths: files of fitting factors, against the aligned and the precessing bank
    thresholds: the aligned bank's file of thresholds, and the precessing bank's
    injection_check: optionally, the file from `check_injections`
    """
    population, made_with = read_fitted_population(context, paths)
    # The thresholds and the injection check must come from the same noise and banks as the fitting factors.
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
    # Volumes need the signals' SNRs in every detector. One can stand for the others only if they share its
    # noise.
    if population.found.detector_sigma.shape[1] > 1 or len(curves) == 1:
        summary["volumes"] = beta.sensitive_volumes(population, aligned, precessing)
    elif population.sources.rate:  # a rate of mergers shows that the user wanted detections a year
        _log.warning("there are no volumes or detections: these curves differ, so set `detectors`")
    summary["thresholds"] = {"aligned": used_thresholds(aligned), "precessing": used_thresholds(precessing)}
    if injection_check:
        check = read_document(injection_check, "injection check")
        expected = noise | {"banks": made_with["banks"]}
        require_same(injection_check, check["provenance"]["settings"], expected, source)
        snrs = np.array(check["expected"]), np.array(check["recovered"])
        summary["injection_check"] = beta.injection_check(
            *snrs, beta.SearchThresholds.of(aligned, precessing)
        )
    provenance = context.provenance(made_with | dependencies.maps(context.config, context.name))
    write_document(output, "maps", provenance, summary)
    _log.info("β = %(beta).3f (%(low).3f to %(high).3f)", summary["found"])
