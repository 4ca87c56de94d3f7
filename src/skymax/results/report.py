"""The study's report."""

from pathlib import Path

from skymax.config import PAPER_SPACES, Config, SpaceSettings
from skymax.formats.documents import write_document, write_json
from skymax.formats.provenance import Provenance
from skymax.results import figures, tables, versions
from skymax.results.outcome import Outcome
from skymax.results.page import Chapter, write_page


def write_report(config: Config, outdir: Path, provenance: Provenance) -> None:
    """Read a run's results from `outdir`, and write report.html, report/ and summary.json there."""
    outcomes = [Outcome.read(config, name, outdir) for name in config.spaces]
    title = "What precessing templates add to a search"
    inputs = {name: versions.of_inputs(config, name, outdir) for name in config.spaces}
    chapters = _chapters(config, outcomes)
    write_page(outdir / "report.html", outdir / "report", title, chapters, provenance, versions.table(inputs))
    writer = {"report_written_by": versions.of_writer(provenance)}
    write_document(outdir / "report" / "provenance.json", "report", provenance, writer | {"inputs": inputs})
    # The top level holds the spaces and nothing else, so that scripts can loop over it.
    summary = {}
    for outcome in outcomes:
        own = {"settings": outcome.maps["provenance"]["settings"], "inputs": inputs[outcome.name]}
        summary[outcome.name] = outcome.summary() | {"provenance": provenance.as_dict() | writer | own}
    write_json(outdir / "summary.json", summary)


def _headline(outcome: Outcome) -> str:
    gain = outcome.maps["found"]["beta"] - 1
    text = (
        f"{outcome.title}: the precessing search finds {abs(gain):.1%} "
        f"{'more' if gain > 0 else 'fewer'} signals than the aligned one."
    )
    if (
        outcome.name in PAPER_SPACES
        and SpaceSettings(**PAPER_SPACES[outcome.name]).region() != outcome.settings.region()
    ):
        text += " This space is not the paper's, so the paper's figures are only a guide."
    return text


def _chapters(config: Config, outcomes: list[Outcome]) -> list[Chapter]:
    curves = " and ".join(
        dict.fromkeys(Path(config.noise.source(detector)[0]).name for detector in ("H1", "L1"))
    )
    maps = [figures.sensitivity_maps(o, "found") for o in outcomes] + [
        figures.signal_counts(o) for o in outcomes
    ]
    chapters = [
        Chapter("Result", " ".join(map(_headline, outcomes)), [tables.sensitivity(outcomes)]),
        Chapter(
            "Set-up",
            "The method is that of Harry, Privitera, Bohé & Buonanno 2016 "
            f"(arXiv:1603.02444), with the noise curve {curves} "
            f"from {config.noise.f_lower:g} to {config.noise.f_upper:g} Hz.",
            [tables.spaces(outcomes), tables.parameters(), figures.statistic(), figures.overlaps(outcomes)],
        ),
        Chapter(
            "Banks",
            "The effective fitting factor is the cube root of the share of "
            "observable signals that a bank keeps.",
            [
                tables.banks(outcomes),
                figures.fitting_factors(outcomes),
                *map(figures.recovery_maps, outcomes),
            ],
        ),
        Chapter(
            "Thresholds",
            "Counted thresholds come from time slides alone. Extrapolated ones use "
            "the predicted shape, scaled to the "
            "counts at a lower SNR. Predicted ones use no filtering. The "
            "precessing search is an aligned-only and a "
            "precessing-only sub-search, each at the sub-search false-alarm rate.",
            [tables.thresholds(outcomes), figures.background(outcomes), tables.slides(outcomes)],
        ),
        Chapter(
            "Sensitivity",
            "β is the precessing search's rate of detections over the aligned "
            "search's, at one false-alarm rate.",
            [*maps, *(figures.sensitivity_maps(o, "limit") for o in outcomes), tables.exponents(outcomes)],
        ),
    ]
    if checks := [figures.recovery_maps(o, check) for o in outcomes for check in o.cross_checks]:
        chapters.append(
            Chapter(
                "Other models",
                "How far the fitting factors depend on the waveform models.",
                [tables.cross_checks(outcomes), *checks],
            )
        )
    if injected := [o for o in outcomes if "injection_check" in o.maps]:
        text = (
            "β counts a signal as found if its optimal SNR times its fitting factor "
            "reaches the threshold. Here signals go "
            "through the filter and the coincidence test instead. Noise adds to "
            "their SNR, and each detector must trigger."
        )
        chapters.append(
            Chapter(
                "Real injections", text, [tables.injection_check(injected), figures.injection_check(injected)]
            )
        )
    return chapters
