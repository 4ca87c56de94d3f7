"""The options of `skymax search`, and the keys of the config's `data` that they replace."""

import argparse
import functools
import re
from pathlib import Path
from typing import Any

from skymax.cli.options import add_file_option, add_options, number
from skymax.errors import InputError
from skymax.formats.strain_detectors import strain_by_detector
from skymax.physics.network import KNOWN_DETECTORS
from skymax.ranking.registry import ranking_names


def _detector_and_value(text: str) -> tuple[str, str]:
    detector, _, value = text.partition("=")
    if detector not in KNOWN_DETECTORS or not value:
        known = ", ".join(KNOWN_DETECTORS)
        raise argparse.ArgumentTypeError(f"expected DETECTOR=… for one of {known}, found {text}")
    return detector, value


def _count_or_file(text: str) -> int | Path:
    return number(int, 0)(text) if re.fullmatch(r"[-+\d.e_\s]*", text) else Path(text)


def add_search_options(parser: argparse.ArgumentParser) -> None:
    meaning = "a file or folder of any detectors' strain"
    parser.add_argument("paths", nargs="*", default=[], metavar="PATH", help=meaning)
    parser.add_argument("--space", help="wide (the default), nsbh, bns, bbh, or a space of the config")
    add_options(parser, space=False, output="DIR")
    meaning = "several are searched as one (default: one is placed for the data's noise)"
    add_file_option(parser, "--bank", meaning, action="extend", nargs="+", required=False)
    add_list = functools.partial(parser.add_argument, action="append", default=[], type=_detector_and_value)
    for flag, value, meaning in (
        ("--strain", "PATH", "for strain that does not name its detector; repeat it as often as needed"),
        ("--channel", "NAME", "for files with several"),
        ("--segments", "FILE[#FLAG]", "good times; only these are searched (default: data.segments)"),
        ("--veto", "FILE[#FLAG]", "times to leave out (default: data.vetoes)"),
        ("--gates", "FILE", "glitches to cut out: centre, half-width and taper (default: data.gates)"),
    ):
        add_list(flag, metavar=f"DETECTOR={value}", help=meaning)
    parser.add_argument("--threshold", type=float, metavar="SNR", help="fixes the triggers' threshold")
    meaning = "default: bayes; or reweighted, if both --bank and --space are given"
    parser.add_argument("--ranking", choices=ranking_names("rank"), help=meaning)
    meaning = "signals to add to copies of the data: so many from the population, or those in a file"
    parser.add_argument("--injections", type=_count_or_file, metavar="N|FILE", help=meaning)
    meaning = "signals a year with a network SNR above 10, for p_astro (default: inferred)"
    parser.add_argument("--signal-rate", type=float, metavar="PER_YEAR", help=meaning)
    parser.add_argument("--cores", type=number(int, 1), metavar="N", help="jobs to run at once (default: 1)")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--profile", metavar="NAME|DIR", help="local (all cores), slurm, htcondor or a folder")
    where.add_argument("--step", nargs="+", metavar="WORD", help="run one job, such as `triggers 152587 0`")


def data_changes(args: argparse.Namespace) -> dict[str, Any]:
    """The keys of the config's `data` that the user's arguments replace."""
    channels: dict[str, Any] = _by_detector(args.channel)
    for detector, names in channels.items():
        if isinstance(names, list):  # `_by_detector` gives a list only for several different values
            both = " and as ".join(names)
            raise InputError(f"--channel was given twice for {detector}, as {both}; give it once")
    found = [
        (name, path) for name, paths in strain_by_detector(args.paths, channels).items() for path in paths
    ]
    # A flag that was not given is None or {}.
    settings = {
        "strain": _by_detector(found + args.strain),
        "channels": channels,
        "segments": _by_detector(args.segments),
        "vetoes": _by_detector(args.veto),
        "gates": _by_detector(args.gates),
        **dict.fromkeys(("single_threshold", "highest_threshold"), args.threshold),
        "ranking": args.ranking,
        "signal_rate": args.signal_rate,
        "psd": "estimate" if args.psd == "estimate" else "configured" if args.psd or args.asd else None,
    }
    changes = {key: value for key, value in settings.items() if value not in (None, {})}
    if isinstance(args.injections, Path):
        return changes | {"injections": 0, "injection_file": str(args.injections)}
    return changes | (
        {} if args.injections is None else {"injections": args.injections, "injection_file": None}
    )


def _by_detector(pairs: list[tuple[str, str]]) -> dict[str, str | list[str]]:
    """Each detector's distinct values, as the config holds them: a list, or a single value by itself."""
    distinct = {d: list(dict.fromkeys(value for name, value in pairs if name == d)) for d, _ in pairs}
    return {detector: values if len(values) > 1 else values[0] for detector, values in distinct.items()}
