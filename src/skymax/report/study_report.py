"""Puts a study's report together from `figures` and `tables`, and writes it. `skymax report` runs this."""

from dataclasses import replace
from pathlib import Path

from skymax.config import Config
from skymax.formats.documents import write_document, write_json
from skymax.formats.provenance import Provenance
from skymax.report import credit, figures, search_comparison, tables, versions
from skymax.report.page import Chapter, write_page
from skymax.report.space_results import SpaceResults
from skymax.waveforms.registry import KNOWN


def write_report(config: Config, outdir: Path, provenance: Provenance) -> None:
    """Read a run's results from `outdir`, and write report.html, report/ and summary.json there."""
    all_results = [SpaceResults.read(config, name, outdir) for name in config.spaces]
    title = "What precessing templates add to a search"
    inputs = {name: versions.of_inputs(config, name, outdir) for name in config.spaces}
    chapters = _chapters(config, all_results)
    write_page(outdir / "report.html", outdir / "report", title, chapters, provenance, versions.table(inputs))
    writer = {"report_written_by": versions.of_writer(provenance), "commit": credit.commit()}
    write_document(outdir / "report" / "provenance.json", "report", provenance, writer | {"inputs": inputs})
    # The top level holds the spaces and nothing else, so that scripts can loop over it.
    summary = {}
    for results in all_results:
        origin = {"settings": results.maps["provenance"]["settings"], "inputs": inputs[results.name]}
        summary[results.name] = results.summary() | {"provenance": provenance.as_dict() | writer | origin}
    write_json(outdir / "summary.json", summary)


def _headline(results: SpaceResults) -> str:
    """The report's opening sentence for one space: β, as a gain or a loss."""
    gain, low, high = (results.maps["found"][key] - 1 for key in ("beta", "low", "high"))
    return (
        f"{results.title}: the precessing search finds {abs(gain):.1%} {'more' if gain > 0 else 'fewer'} "
        f"signals than the aligned one (a change of {low:+.1%} to {high:+.1%})."
    ) + _caveat(results)


def _caveat(results: SpaceResults) -> str:
    """A sentence of warning if some templates have higher modes, and otherwise nothing."""
    names = sorted(name for name in results.template_models if name in KNOWN and KNOWN[name].higher_modes)
    if not names:
        return ""
    return (
        f" Its {' and '.join(names)} templates have higher modes, so the statistic's maximisation over phase "
        "is approximate: a template recovers only signals near its own orbital phase and inclination."
    )


def _chapters(config: Config, all_results: list[SpaceResults]) -> list[Chapter]:
    """The report's chapters in order. Tables with no rows are left out."""
    text = " ".join(map(_headline, all_results)) + (
        " β is the precessing search's rate of detections over the aligned search's, at one false-alarm rate."
    )
    exhibits = [tables.sensitivity(all_results), tables.volumes(all_results)]
    exhibits += [figures.sensitivity_maps(results, "found") for results in all_results]
    chapters = [Chapter("Result", text, exhibits), *search_comparison.chapters(all_results)]

    curves = dict.fromkeys(Path(config.noise.source(name)[0]).name for name in config.network.detectors)
    text = (
        "The method is that of Harry, Privitera, Bohé & Buonanno 2016 "
        f"(arXiv:1603.02444), in {config.network}, with the noise curve {' and '.join(curves)} "
        f"from {config.noise.f_lower:g} to {config.noise.f_upper:g} Hz."
    )
    exhibits = [tables.spaces(all_results), tables.parameters()]
    chapters.append(Chapter("Set-up", text, [*exhibits, figures.statistic(), figures.overlaps(all_results)]))

    text = (
        "The effective fitting factor is the cube root of the share of observable signals that a bank keeps."
    )
    exhibits = [tables.banks(all_results), figures.fitting_factors(all_results)]
    chapters.append(Chapter("Banks", text, [*exhibits, *map(figures.recovery_maps, all_results)]))

    text = (
        "Counted thresholds come from time slides alone. Extrapolated ones use the predicted shape, scaled "
        "to the counts at a lower SNR. Predicted ones use no filtering. Sampled ones rank simulated loud "
        "events, and weight each by how rare it is. The precessing search is an aligned-only and a "
        "precessing-only sub-search, each at the sub-search false-alarm rate."
    )
    exhibits = [tables.thresholds(all_results), figures.background(all_results), tables.slides(all_results)]
    chapters.append(Chapter("Thresholds", text, exhibits))

    text = "These are the signals and weights behind β, and the most that a denser bank could make it."
    exhibits = [figures.signal_counts(results) for results in all_results]
    exhibits += [figures.sensitivity_maps(results, "limit") for results in all_results]
    chapters.append(Chapter("Sensitivity", text, [*exhibits, tables.exponents(all_results)]))

    checks = [figures.recovery_maps(space, check) for space in all_results for check in space.cross_checks]
    if checks:
        text = "How far the fitting factors depend on the waveform models."
        chapters.append(Chapter("Other models", text, [tables.cross_checks(all_results), *checks]))
    if injected := [results for results in all_results if "injection_check" in results.maps]:
        text = (
            "β counts a signal as found if its optimal SNR times its fitting factor reaches the threshold. "
            "Here signals go through the filter and the coincidence test instead. Noise adds to "
            "their SNR, and each detector must trigger."
        )
        exhibits = [tables.injection_check(injected), figures.injection_check(injected)]
        chapters.append(Chapter("Real injections", text, exhibits))
    return [replace(each, exhibits=[e for e in each.exhibits if e.rows or e.figure]) for each in chapters]
