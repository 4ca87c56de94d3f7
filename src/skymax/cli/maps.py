"""skymax maps"""

import argparse
import logging
from pathlib import Path

import numpy as np

from skymax.cli.effectualness import add_fitting_factors_option, read_population
from skymax.cli.stage import Stage, add_options
from skymax.errors import InputError
from skymax.formats.documents import read_document, write_document
from skymax.formats.records import require_same
from skymax.pipeline import settings
from skymax.results.outcome import used_thresholds
from skymax.results.sensitivity import SearchThresholds, injection_check, summarise

_NOISE = ("H1 noise curve", "f_lower", "f_upper")


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    add_fitting_factors_option(parser)
    parser.add_argument("--thresholds", required=True, nargs=2, type=Path, metavar=("ALIGNED", "PRECESSING"))
    parser.add_argument("--injection-check", type=Path, metavar="FILE")


def main(args: argparse.Namespace) -> None:
    stage = Stage(args)
    population, made_with = read_population(stage, args.fitting_factors)
    source, noise = str(args.fitting_factors[0]), {key: made_with[key] for key in _NOISE}
    if len(made_with["banks"]) != 2:
        raise InputError(f"{source}: needs fitting factors against two banks, the aligned and the precessing")
    aligned, precessing = (read_document(path, "thresholds") for path in args.thresholds)
    for path, document, bank in zip(args.thresholds, (aligned, precessing), made_with["banks"], strict=True):
        require_same(path, document["provenance"]["settings"], noise | {"bank": bank}, source)
    if aligned["aligned_search"]["snr"] is None:
        raise InputError(
            f"{args.thresholds[0]}: the aligned bank has no template in the band, so β has no meaning"
        )
    summary = summarise(population, aligned, precessing)
    summary["thresholds"] = {"aligned": used_thresholds(aligned), "precessing": used_thresholds(precessing)}
    if args.injection_check:
        check = read_document(args.injection_check, "injection check")
        require_same(
            args.injection_check,
            check["provenance"]["settings"],
            noise | {"banks": made_with["banks"]},
            source,
        )
        thresholds = SearchThresholds.of(aligned, precessing)
        summary["injection_check"] = injection_check(
            np.array(check["expected"]), np.array(check["recovered"]), thresholds
        )
    write_document(
        args.output, "maps", stage.provenance(made_with | settings.maps(stage.config, stage.name)), summary
    )
    logging.getLogger(__name__).info("β = %(beta).3f (%(low).3f to %(high).3f)", summary["found"])
