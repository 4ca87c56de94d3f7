"""The step that finds each signal's *fitting factor*: its best match in a bank."""

from collections.abc import Sequence
from pathlib import Path

from skymax.bank.fitting import fitting_factors
from skymax.formats.fitting_factors import write_fitting_factors
from skymax.formats.injections import how_drawn, read_injections
from skymax.stages import dependencies
from skymax.stages.context import Context
from skymax.stages.progress import progress_bar
from skymax.waveforms.templates import note_other_signal_model, with_model_named


def fit_signals(
    context: Context, bank_files: Sequence[Path], signals: Path, output: Path, cross_check: str = ""
) -> None:
    """Write the fitting factors of the `signals` in each bank, under the models of any `cross_check`."""
    check, band = context.cross_check(cross_check), context.band()
    injections = read_injections(signals, band.f_lower)
    banks = [context.read_bank(path) for path in bank_files]
    provenance = context.provenance(
        dependencies.fitting(context.config, context.name, cross_check) | how_drawn(signals),
        banks=[bank.digest() for bank in banks], templates=[len(bank) for bank in banks],
    )  # fmt: skip
    templates = [context.templates(bank, band, check.template if check else None) for bank in banks]
    model = context.model((check or context.space.models).signal)
    note_other_signal_model(injections, model)
    injections = with_model_named(injections, model)
    failures, observers = context.failures(), context.observers()
    with progress_bar(len(injections), "signals") as bar:
        fitted = fitting_factors(band, model, injections, templates, failures, bar.update, observers)
    write_fitting_factors(output, injections, fitted, provenance)
