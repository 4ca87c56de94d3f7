"""`skymax search`: search recorded strain."""

import argparse
import functools
import logging
import re

from skymax.cli.options import add_file_option, add_options, context_of, number, warn_unused
from skymax.errors import InputError
from skymax.formats.file_types import one_line
from skymax.physics.network import KNOWN_DETECTORS
from skymax.ranking.registry import ranking_names, ranking_statistic
from skymax.report.search_result import SearchResult
from skymax.stages.context import Context
from skymax.stages.search.running import run_job, search
from skymax.stages.search.steps import Job


def _detector_and_value(text: str) -> tuple[str, str]:
    detector, _, value = text.partition("=")
    if detector not in KNOWN_DETECTORS or not value:
        known = ", ".join(KNOWN_DETECTORS)
        raise argparse.ArgumentTypeError(f"expected DETECTOR=… for one of {known}, found {text}")
    return detector, value


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser, output="DIR")
    add_file_option(parser, "--bank", "several banks are searched as one", action="extend", nargs="+")
    add_list = functools.partial(parser.add_argument, action="append", default=[], type=_detector_and_value)
    for flag, value, meaning in (
        ("--strain", "PATH", "a file or a folder; repeat it as often as needed (default: data.strain)"),
        ("--channel", "NAME", "for files with several"),
        ("--segments", "FILE[#FLAG]", "good times; only these are searched (default: data.segments)"),
        ("--veto", "FILE[#FLAG]", "times to leave out (default: data.vetoes)"),
        ("--gates", "FILE", "glitches to cut out: centre, half-width and taper (default: data.gates)"),
    ):
        add_list(flag, metavar=f"DETECTOR={value}", help=meaning)
    parser.add_argument("--threshold", type=float, metavar="SNR", help="fixes the triggers' threshold")
    parser.add_argument("--ranking", choices=ranking_names("rank"), help="replaces data.ranking")
    parser.add_argument("--injections", type=number(int, 0), metavar="N", help="replaces data.injections")
    parser.add_argument("--cores", type=number(int, 1), metavar="N", help="jobs to run at once (default: 1)")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--profile", metavar="NAME|DIR", help="local (all cores), slurm, htcondor or a folder")
    where.add_argument("--step", nargs="+", metavar="WORD", help="run one job, such as `triggers 152587 0`")


def main(args: argparse.Namespace) -> None:
    files, channels = _by_detector(args.strain), _by_detector(args.channel)
    for detector, names in channels.items():
        if isinstance(names, list):  # `_by_detector` gives a list only for several different values
            both = " and as ".join(names)
            raise InputError(f"--channel was given twice for {detector}, as {both}; give it once")
    # These flags replace keys of the config's `data`. A flag that was not given is None or {}.
    settings = {
        "strain": files,
        "channels": channels,
        "segments": _by_detector(args.segments),
        "vetoes": _by_detector(args.veto),
        "gates": _by_detector(args.gates),
        **dict.fromkeys(("single_threshold", "highest_threshold"), args.threshold),
        "ranking": args.ranking,
        "injections": args.injections,
        "psd": "estimate" if args.psd == "estimate" else "configured" if args.psd or args.asd else None,
    }
    changes = {key: value for key, value in settings.items() if value not in (None, {})}
    context = context_of(args, {"data": changes})
    data = context.config.data
    if args.seed is not None and not ranking_statistic(data.ranking).uses_prior and not data.injections:
        warn_unused("--seed", "this command draws nothing from it, and only records it")
    for detector in [name for name in data.strain if files and name not in files]:
        message = "%s: --strain names no file for it, so the config's is used: %s"
        logging.getLogger(__name__).warning(message, detector, ", ".join(data.files(detector)))
    if result := _run(args, context):
        print(result)


def _run(args: argparse.Namespace, context: Context) -> SearchResult | None:
    """Run one job, or the whole search: in this process, or through Snakemake for more cores or a profile."""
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


def _by_detector(pairs: list[tuple[str, str]]) -> dict[str, str | list[str]]:
    """Each detector's distinct values, as the config holds them: a list, or a single value by itself."""
    distinct = {d: list(dict.fromkeys(value for name, value in pairs if name == d)) for d, _ in pairs}
    return {detector: values if len(values) > 1 else values[0] for detector, values in distinct.items()}
