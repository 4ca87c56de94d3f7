"""skymax search"""

import argparse
import functools
import logging
import re
from pathlib import Path

from skymax.cli.options import add_options, context_of, number, warn_unused
from skymax.errors import InputError
from skymax.formats.file_types import one_line
from skymax.physics.network import KNOWN_DETECTORS
from skymax.ranking.registry import ranking_names, ranking_statistic
from skymax.report.search_result import SearchResult
from skymax.stages.context import Context
from skymax.stages.search.running import run_job, search
from skymax.stages.search.steps import Job


def _assignment(text: str) -> tuple[str, str]:
    detector, _, value = text.partition("=")
    if detector not in KNOWN_DETECTORS or not value:
        raise argparse.ArgumentTypeError(
            f"expected DETECTOR=… for one of {', '.join(KNOWN_DETECTORS)}, found {text}"
        )
    return detector, value


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser, output="DIR")
    banks = {"action": "extend", "nargs": "+", "help": "several banks are searched as one"}
    parser.add_argument("--bank", required=True, type=Path, metavar="FILE", **banks)  # type: ignore[arg-type]
    for flag, value, words in (
        ("--strain", "PATH", "a file or a folder; repeat it as often as needed (default: data.strain)"),
        ("--channel", "NAME", "for files with several"),
        ("--segments", "FILE[#FLAG]", "good times; only these are searched (default: data.segments)"),
        ("--veto", "FILE[#FLAG]", "times to leave out (default: data.vetoes)"),
        ("--gates", "FILE", "glitches to cut out: centre, half-width and taper (default: data.gates)"),
    ):
        parser.add_argument(
            flag, action="append", default=[], type=_assignment, metavar=f"DETECTOR={value}", help=words
        )
    parser.add_argument("--threshold", type=float, metavar="SNR", help="replaces data.single_threshold")
    parser.add_argument("--ranking", choices=ranking_names("rank"), help="replaces data.ranking")
    parser.add_argument("--injections", type=number(int, 0), metavar="N", help="replaces data.injections")
    parser.add_argument("--cores", type=number(int, 1), metavar="N", help="jobs to run at once (default: 1)")
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--profile", metavar="NAME|DIR", help="local (all cores), slurm, htcondor, or a folder"
    )
    where.add_argument(
        "--step", nargs="+", metavar="WORD", help="run only this job, such as `triggers 152587 0`"
    )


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
        "segments": _by_detector(args.segments),
        "vetoes": _by_detector(args.veto),
        "gates": _by_detector(args.gates),
        "single_threshold": args.threshold,
        "ranking": args.ranking,
        "injections": args.injections,
        "psd": "estimate" if args.psd == "estimate" else "configured" if args.psd or args.asd else None,
    }
    context = context_of(
        args, {"data": {key: value for key, value in given.items() if value not in (None, {})}}
    )
    data = context.config.data
    if args.seed is not None and not ranking_statistic(data.ranking).uses_prior and not data.injections:
        warn_unused("--seed", "this command draws nothing from it, and only records it")
    for detector in [name for name in data.strain if files and name not in files]:
        logging.getLogger(__name__).warning(
            "%s: --strain names no file for it, so the config's is used: %s",
            detector,
            ", ".join(data.files(detector)),
        )
    if result := _run(args, context):
        print(result)


def _run(args: argparse.Namespace, context: Context) -> SearchResult | None:
    if args.step:
        return run_job(context, args.bank, args.output, _job(args.step), args.cores or 1)
    if not args.profile and args.cores in (None, 1):
        return search(context, args.bank, args.output)
    from skymax.pipeline.search_run import run_with_snakemake

    runner = functools.partial(run_with_snakemake, args.bank, args.profile or "local", args.cores)
    return search(context, args.bank, args.output, runner=runner)


def _job(words: list[str]) -> Job:
    if not all(re.fullmatch("[0-9]{1,18}", word) for word in words[1:]):
        raise InputError(f"--step {one_line(' '.join(words), 40)}: expected a step, and then whole numbers")
    return words[0], tuple(map(int, words[1:]))


def _by_detector(assignments: list[tuple[str, str]]) -> dict[str, str | list[str]]:
    """Each detector's distinct values, as the config holds them: one alone is no list."""
    values = {d: list(dict.fromkeys(v for own, v in assignments if own == d)) for d, _ in assignments}
    return {detector: own if own[1:] else own[0] for detector, own in values.items()}
