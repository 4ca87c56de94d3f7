"""skymax effectualness"""

import argparse
import logging
from pathlib import Path
from typing import Any

from skymax.cli.stage import Stage, add_options
from skymax.config import KINDS
from skymax.formats.documents import write_document
from skymax.formats.fitting_factors import read_fitting_factors
from skymax.pipeline import settings
from skymax.results.effectualness import compare, summarise
from skymax.results.recovery import Population


def add_fitting_factors_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--fitting-factors",
        required=True,
        nargs="+",
        type=Path,
        metavar="FILE",
        help="against the aligned bank, and then the precessing one",
    )


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    add_fitting_factors_option(parser)
    parser.add_argument(
        "--baseline",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="for a cross-check: the same signals under the study's own models",
    )


def read_population(stage: Stage, paths: list[Path]) -> tuple[Population, dict[str, Any]]:
    injections, found, made_with = read_fitting_factors(paths)
    return Population(injections, found, stage.space.region(), stage.config.sensitivity), made_with


def main(args: argparse.Namespace) -> None:
    stage = Stage(args)
    population, made_with = read_population(stage, args.fitting_factors)
    provenance = stage.provenance(made_with | settings.effectualness(stage.config, stage.name))
    if args.baseline:
        write_document(
            args.output,
            "cross-check",
            provenance,
            compare(population, read_population(stage, args.baseline)[0]),
        )
        return
    summary = summarise(population)
    write_document(args.output, "effectualness", provenance, summary)
    for kind in filter(summary.__contains__, KINDS):
        value, error = (summary[kind][f"effective_fitting_factor{suffix}"] for suffix in ("", "_error"))
        logging.getLogger(__name__).info("%s: effective fitting factor %.4f ± %.4f", kind, value, error)
