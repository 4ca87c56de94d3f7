"""skymax search"""

import argparse
import logging
from pathlib import Path

from skymax.cli.options import add_options, context_of
from skymax.errors import InputError
from skymax.physics.network import KNOWN_DETECTORS
from skymax.stages.searching import search


def _assignment(text: str) -> tuple[str, str]:
    detector, _, value = text.partition("=")
    if detector not in KNOWN_DETECTORS or not value:
        raise argparse.ArgumentTypeError(
            f"expected DETECTOR=… for one of {', '.join(KNOWN_DETECTORS)}, found {text}"
        )
    return detector, value


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser, output="DIR")
    parser.add_argument(
        "--bank",
        required=True,
        action="extend",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="several banks are searched as one",
    )
    parser.add_argument(
        "--strain",
        action="append",
        default=[],
        type=_assignment,
        metavar="DETECTOR=FILE",
        help="repeat it for each file of each detector (default: data.strain)",
    )
    parser.add_argument("--channel", action="append", default=[], type=_assignment, metavar="DETECTOR=NAME")
    parser.add_argument("--threshold", type=float, metavar="SNR", help="replaces data.single_threshold")
    parser.add_argument("--ranking", choices=("snr", "reweighted", "bayes"), help="replaces data.ranking")


def main(args: argparse.Namespace) -> None:
    files, channels = _by_detector(args.strain), _by_detector(args.channel)
    for detector, names in channels.items():
        if isinstance(names, list):
            raise InputError(
                f"--channel was given twice for {detector}, as {' and as '.join(names)}; give it once"
            )
    given = {
        "strain": files,
        "channels": channels,
        "single_threshold": args.threshold,
        "ranking": args.ranking,
        "psd": "estimate" if args.psd == "estimate" else "configured" if args.psd or args.asd else None,
    }
    context = context_of(
        args, {"data": {key: value for key, value in given.items() if value not in (None, {})}}
    )
    for detector in context.config.data.strain:
        if files and detector not in files:
            configured = ", ".join(context.config.data.files(detector))
            logging.getLogger(__name__).warning(
                "%s: --strain names no file for it, so the config's is used: %s", detector, configured
            )
    print(search(context, args.bank, args.output))


def _by_detector(assignments: list[tuple[str, str]]) -> dict[str, str | list[str]]:
    """Each detector's distinct values, as the config holds them: one alone is no list."""
    values = {d: list(dict.fromkeys(v for own, v in assignments if own == d)) for d, _ in assignments}
    return {detector: own if own[1:] else own[0] for detector, own in values.items()}
