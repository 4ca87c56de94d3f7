"""skymax predict: the last line printed is the network SNR threshold."""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from skymax.cli.stage import Stage, add_options, number
from skymax.errors import InputError
from skymax.formats.records import write_record
from skymax.physics.detectors import DETECTORS
from skymax.pipeline import settings
from skymax.results.correlation import predict, require_made
from skymax.results.thresholds import predicted_curve


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser, output=None)
    parser.add_argument("--bank", required=True, type=Path, metavar="FILE")
    parser.add_argument(
        "--far",
        type=number(float, 1e-12),
        metavar="PER_YEAR",
        help="print the threshold at this false-alarm rate",
    )
    parser.add_argument(
        "--templates", type=number(int, 1), metavar="N", help="scale to a bank of N such templates"
    )
    parser.add_argument(
        "--output", type=Path, metavar="FILE", help="save the prediction for `skymax thresholds`"
    )


def main(args: argparse.Namespace) -> None:
    if args.far is None and args.output is None:
        raise InputError("give --far, --output or both")
    stage = Stage(args)
    bank, bands = stage.read_bank(args.bank), [stage.band(detector) for detector in DETECTORS]
    templates = stage.templates(bank, bands[0])
    require_made(templates, bands[0], stage.failures())
    prediction = predict(templates, bands, stage.config.background, stage.config.seed)
    if prediction.is_silent and args.far:
        raise InputError(f"{args.bank}: has no template in the band, and so no threshold")
    if args.templates:
        prediction = replace(prediction, templates=args.templates)
    if args.output:
        provenance = stage.provenance(settings.prediction(stage.config, stage.name), bank=bank.digest())
        write_record(args.output, "prediction", provenance, prediction)
    if args.far:
        confidence = stage.config.thresholds.confidence
        found = predicted_curve(prediction, confidence).threshold(args.far)
        share = prediction.surviving_share(np.array(found["snr"])).mean()
        print(f"templates: {prediction.templates}")
        print(f"share of coincidences that survives clustering: {share:.2f}")
        print(f"{confidence:.0%} interval: {found['low']:.3f} to {found['high']:.3f}")
        print(f"predicted network SNR threshold at {args.far:g} false alarms a year:\n{found['snr']:.3f}")
