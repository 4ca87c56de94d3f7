"""skymax fitting-factors"""

import argparse
from pathlib import Path

from skymax.bank.fitting import fitting_factors
from skymax.cli.stage import Stage, add_options, progress_bar
from skymax.errors import InputError
from skymax.formats.fitting_factors import write_fitting_factors
from skymax.formats.injections import read_injections
from skymax.physics.templates import note_other_signal_model, with_model_named
from skymax.pipeline import settings


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    parser.add_argument("--bank", required=True, action="extend", nargs="+", type=Path, metavar="FILE")
    parser.add_argument("--injections", required=True, type=Path, metavar="FILE")
    parser.add_argument(
        "--cross-check", default="", metavar="NAME", help="use that cross-check's waveform models"
    )


def main(args: argparse.Namespace) -> None:
    stage = Stage(args)
    check = stage.space.cross_checks.get(args.cross_check)
    if args.cross_check and check is None:
        raise InputError(
            f"--cross-check {args.cross_check}: spaces.{stage.name}.cross_checks has no such key"
        )
    band, injections = stage.band(), read_injections(args.injections, stage.config.noise.f_lower)
    banks = [stage.read_bank(path) for path in args.bank]
    provenance = stage.provenance(
        settings.fitting(stage.config, stage.name, args.cross_check),
        banks=[bank.digest() for bank in banks], templates=[len(bank) for bank in banks],
    )  # fmt: skip
    templates = [stage.templates(bank, band, check.template if check else None) for bank in banks]
    model = stage.model(check.signal if check else stage.space.models.signal)
    note_other_signal_model(injections, model)
    injections = with_model_named(injections, model)
    with progress_bar(len(injections), "signals") as bar:
        found = fitting_factors(band, model, injections, templates, stage.failures(), bar.update)
    write_fitting_factors(args.output, injections, found, provenance)
