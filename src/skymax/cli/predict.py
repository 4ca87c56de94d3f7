"""`skymax predict`: predict or sample a bank's threshold without filtering any data."""

import argparse
from typing import Any

from skymax.cli.options import add_file_option, add_options, add_ranking_options, context_of, number
from skymax.errors import InputError
from skymax.ranking.registry import ranking_statistic
from skymax.significance.thresholds import predicted_curve
from skymax.stages.context import Context
from skymax.stages.study.predicting import predict_background, sample_background
from skymax.waveforms.basis import basis_of


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser, output=None)
    add_file_option(parser, "--bank")
    meaning = "print the threshold at this false-alarm rate"
    parser.add_argument("--far", type=number(float, 1e-12), metavar="PER_YEAR", help=meaning)
    meaning = "scale to a bank of N such templates"
    parser.add_argument("--templates", type=number(int, 1), metavar="N", help=meaning)
    add_file_option(parser, "--output", "save the prediction for `skymax thresholds`", required=False)
    meaning = "default: predicted if the bank and the ranking have a formula for it, and otherwise sampled"
    parser.add_argument("--estimate", choices=("predicted", "sampled"), help=meaning)
    add_ranking_options(parser)


def main(args: argparse.Namespace) -> None:
    if args.far is None and args.output is None:
        raise InputError("give --far, --output or both")
    context = context_of(args)
    has_formula = args.ranking == "snr" and not args.prior
    if args.estimate == "predicted" and not has_formula:
        raise InputError("--ranking and --prior need --estimate sampled")
    estimate = args.estimate
    if estimate is None:
        can_predict = has_formula and basis_of(context.read_bank(args.bank)).rule.has_rate_formula
        estimate = "predicted" if can_predict else "sampled"
    threshold = (_predicted if estimate == "predicted" else _sampled)(context, args)
    if not args.far:
        return
    if threshold["snr"] is None:
        raise InputError(f"{args.bank}: has no template in the band, and so no threshold")
    confidence = context.config.thresholds.confidence
    print(f"{confidence:.0%} interval: {threshold['low']:.3f} to {threshold['high']:.3f}")
    # Scripts read the last line.
    what = ranking_statistic(args.ranking).label
    print(f"{estimate} {what} threshold at {args.far:g} false alarms a year:\n{threshold['snr']:.3f}")


def _predicted(context: Context, args: argparse.Namespace) -> dict[str, Any]:
    """The threshold from the analytic rate, as "snr", "low" and "high". "snr" is None if there is none."""
    prediction = predict_background(context, args.bank, args.output, args.templates)
    if not args.far or prediction.is_silent:
        return {"snr": None}
    threshold = predicted_curve(prediction, context.config.thresholds.confidence).threshold(args.far)
    share = prediction.surviving_share(threshold["snr"]).mean()
    print(f"templates: {prediction.templates}")
    print(f"share of coincidences that survives clustering: {share:.2f}")
    return threshold


def _sampled(context: Context, args: argparse.Namespace) -> dict[str, Any]:
    """The threshold from ranking simulated loud noise events, as "snr", "low" and "high"."""
    if args.templates:
        raise InputError("--templates scales only a predicted threshold: sampling needs the whole bank")
    sampled = sample_background(context, args.bank, args.output, args.ranking, args.prior)
    # Without --far only the saved file is wanted, and the caller drops this threshold, so any rate will do.
    return sampled.curve(context.config.thresholds.confidence).threshold(args.far or 1.0)
