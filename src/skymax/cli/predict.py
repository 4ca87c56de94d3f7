"""skymax predict"""

import argparse
from pathlib import Path

from skymax.cli.options import add_options, context_of, number
from skymax.errors import InputError
from skymax.significance.thresholds import predicted_curve
from skymax.stages.predicting import predict_background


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
    context = context_of(args)
    prediction = predict_background(context, args.bank, args.output, args.templates)
    if not args.far:
        return
    if prediction.is_silent:
        raise InputError(f"{args.bank}: has no template in the band, and so no threshold")
    confidence = context.config.thresholds.confidence
    found = predicted_curve(prediction, confidence).threshold(args.far)
    share = prediction.surviving_share(found["snr"]).mean()
    print(f"templates: {prediction.templates}")
    print(f"share of coincidences that survives clustering: {share:.2f}")
    print(f"{confidence:.0%} interval: {found['low']:.3f} to {found['high']:.3f}")
    # Scripts read the last line.
    print(f"predicted network SNR threshold at {args.far:g} false alarms a year:\n{found['snr']:.3f}")
