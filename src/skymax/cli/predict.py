"""skymax predict"""

import argparse
from pathlib import Path
from typing import Any

from skymax.cli.options import add_options, add_ranking_options, context_of, number
from skymax.errors import InputError
from skymax.ranking.registry import ranking_statistic
from skymax.significance.thresholds import predicted_curve
from skymax.stages.context import Context
from skymax.stages.study.predicting import predict_background, sample_background
from skymax.waveforms.basis import basis_of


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
    parser.add_argument(
        "--estimate", choices=("predicted", "sampled"), help="default: predicted, where there is such a thing"
    )
    add_ranking_options(parser)


def main(args: argparse.Namespace) -> None:
    if args.far is None and args.output is None:
        raise InputError("give --far, --output or both")
    context = context_of(args)
    has_formula = args.ranking == "snr" and not args.prior
    if args.estimate == "predicted" and not has_formula:
        raise InputError("--ranking and --prior need --estimate sampled")
    is_plain = (
        args.estimate is None and has_formula and basis_of(context.read_bank(args.bank)).rule.has_rate_formula
    )
    estimate = args.estimate or ("predicted" if is_plain else "sampled")
    found = (_predicted if estimate == "predicted" else _sampled)(context, args)
    if not args.far:
        return
    if found["snr"] is None:
        raise InputError(f"{args.bank}: has no template in the band, and so no threshold")
    print(f"{context.config.thresholds.confidence:.0%} interval: {found['low']:.3f} to {found['high']:.3f}")
    # Scripts read the last line.
    what = ranking_statistic(args.ranking).label
    print(f"{estimate} {what} threshold at {args.far:g} false alarms a year:\n{found['snr']:.3f}")


def _predicted(context: Context, args: argparse.Namespace) -> dict[str, Any]:
    prediction = predict_background(context, args.bank, args.output, args.templates)
    if not args.far or prediction.is_silent:
        return {"snr": None}
    found = predicted_curve(prediction, context.config.thresholds.confidence).threshold(args.far)
    share = prediction.surviving_share(found["snr"]).mean()
    print(f"templates: {prediction.templates}")
    print(f"share of coincidences that survives clustering: {share:.2f}")
    return found


def _sampled(context: Context, args: argparse.Namespace) -> dict[str, Any]:
    if args.templates:
        raise InputError("--templates scales only a predicted threshold: sampling needs the whole bank")
    sampled = sample_background(context, args.bank, args.output, args.ranking, args.prior)
    return sampled.curve(context.config.thresholds.confidence).threshold(args.far or 1.0)
