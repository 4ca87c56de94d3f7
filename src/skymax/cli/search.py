"""`skymax search`: search recorded strain."""

import argparse
import functools
import logging
import re

from skymax.cli.options import context_of, warn_unused
from skymax.cli.search_options import add_search_options, data_changes
from skymax.errors import InputError
from skymax.formats.config import load_config
from skymax.formats.file_types import one_line
from skymax.ranking.registry import ranking_statistic
from skymax.report.search_result import SearchResult
from skymax.stages.context import Context
from skymax.stages.search.defaults import search_context
from skymax.stages.search.running import run_job, search
from skymax.stages.search.steps import Job

configure = add_search_options


def main(args: argparse.Namespace) -> None:
    changes, args.bank = data_changes(args), args.bank or []
    config = context_of(args, {"data": changes}).config
    context = search_context(config, load_config(args.config), args.space, args.bank, args.ranking)
    data, files = context.config.data, changes.get("strain", {})
    draws = ranking_statistic(data.ranking).uses_prior or data.injections or not args.bank
    if args.seed is not None and not draws:
        warn_unused("--seed", "this command draws nothing from it, and only records it")
    for detector in [name for name in data.strain if files and name not in files]:
        message = "%s: --strain names no file for it, so the config's is used: %s"
        logging.getLogger(__name__).warning(message, detector, ", ".join(data.files(detector)))
    if result := _run(args, context):
        confident = sum(row["confident"] for row in result.candidates)
        logging.getLogger(__name__).info(
            "%d confident; the report is %s", confident, args.output / "report.html"
        )
        print(result)


def _run(args: argparse.Namespace, context: Context) -> SearchResult | None:
    """Run one job, or the whole search: in this process, or through Snakemake for more cores or a profile."""
    if args.step:
        return run_job(context, args.bank, args.output, _job(args.step), args.cores or 1)
    runner = None
    if args.profile or args.cores not in (None, 1):
        from skymax.pipeline.search_run import run_with_snakemake

        runner = functools.partial(run_with_snakemake, args.profile or "local", args.cores)
    return search(context, args.bank, args.output, runner=runner, says_choices=not (args.bank and args.space))


def _job(words: list[str]) -> Job:
    if not all(re.fullmatch("[0-9]{1,18}", word) for word in words[1:]):
        raise InputError(f"--step {one_line(' '.join(words), 40)}: expected a step, and then whole numbers")
    return words[0], tuple(map(int, words[1:]))
