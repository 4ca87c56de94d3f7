"""Lists the jobs that a study's config makes, without asking Snakemake, so that they can be costed.

The list must be kept in step with the rules in `workflow/rules`.
"""

from collections.abc import Callable, Iterator
from typing import Any, Protocol

from skymax.config import Config
from skymax.config.spaces import BankConfig, SearchesConfig
from skymax.errors import InputError
from skymax.formats.output_folder import chunk_ranges
from skymax.pipeline.search_rules import RULE_OF
from skymax.ranking.registry import ranking_statistic
from skymax.stages.cost import Cost
from skymax.stages.search.plan import Plan
from skymax.stages.search.steps import STEPS
from skymax.waveforms.bank_kinds import BANK_KINDS

Wildcards = dict[str, Any]  # the values that tell a job from the others of its rule
MOST_JOBS = 100_000


class JobCosts(Protocol):
    """What the console and a scheduler need to know of a run's jobs. For a study, `cost.Planner` gives it."""

    config: Config

    def cost(self, rule: str, wildcards: Wildcards) -> Cost: ...


def earlier_neighbours(bank: BankConfig, cell: int) -> list[int]:
    """The numbers of the cells whose templates seed the placement of `cell`.

    A bank is placed on a grid of cells, with one job each: bands of chirp mass, split by mass ratio. The
    cells are filled in two rounds, like the colours of a chessboard. The second round sees the finished cells
    of its own and the adjacent bands, and so does not cover their edges again. It sees every mass ratio,
    since spin lets a template match binaries of quite another mass ratio, but not of another chirp mass.
    """
    band, split = divmod(cell, bank.mass_ratio_splits)
    if (band + split) % 2 == 0:
        return []
    others = (divmod(other, bank.mass_ratio_splits) for other in range(bank.cells))
    return [n for n, (b, s) in enumerate(others) if (b + s) % 2 == 0 and abs(b - band) <= 1]


def require_few_enough(config: Config) -> None:
    """Refuse a config that makes more than `MOST_JOBS` jobs, by a rough count that does not list them."""
    # Each slice of a bank has a filter job for each range of chunks, and one job for its slides.
    filter_jobs, count = len(chunk_ranges(config)) + 1, 0
    for space in config.spaces.values():
        count += space.injections.batches + sum(2 * check.batches for check in space.cross_checks.values())
        count += sum(bank.cells + bank.filter_slices * filter_jobs for bank in map(space.bank, space.kinds))
        if space.searches.signals:
            count += space.searches.batches * (2 + len(space.searches.sub_searches))
    if count > MOST_JOBS:
        raise InputError(
            f"the config makes over {count} jobs, and the limit is {MOST_JOBS}; "
            "lower filter_slices or bands, or raise background.chunks_per_job"
        )


def _bank_jobs(config: Config, space: str, kind: str) -> Iterator[tuple[str, Wildcards]]:
    """The jobs that place one bank, and find its thresholds."""
    bank, wildcards = config.spaces[space].bank(kind), {"space": space, "kind": kind}
    if not bank.bank:
        yield from ((rule, wildcards) for rule in ["coarse_bank", "bands", *["fill_band"] * bank.cells])
    for _ in range(bank.filter_slices):
        yield from (("filter", wildcards | {"first": a, "last": b}) for a, b in chunk_ranges(config))
        yield "slides", wildcards
    yield from ((rule, wildcards) for rule in ("merge_bank", "background", "threshold"))
    if BANK_KINDS[kind].has_prediction:
        yield "predict", wildcards
    yield "sample", wildcards | {"ranking": "snr"}


def _comparison_jobs(space: str, searches: SearchesConfig) -> Iterator[tuple[str, Wildcards]]:
    """The jobs that compare the searches' sensitive volumes."""
    batches = searches.batches
    for rule in [*["compared_signals", "compared_fitting_factors"] * batches, "volumes"]:
        yield rule, {"space": space}
    with_prior = [kind for kind, ranking in searches.sub_searches if ranking_statistic(ranking).uses_prior]
    yield from (("prior", {"space": space, "kind": kind}) for kind in dict.fromkeys(with_prior))
    for kind, ranking in searches.sub_searches:
        # `_bank_jobs` has the job that samples the threshold in SNR.
        rules = ["ladders"] * batches + ([] if ranking == "snr" else ["sample"])
        yield from ((rule, {"space": space, "kind": kind, "ranking": ranking}) for rule in rules)


def whole_run(config: Config, search: Callable[[str], Plan]) -> Iterator[tuple[str, Wildcards]]:
    """Yield every job of a study, as its rule and those of its wildcards that bear on its cost.

    search: gives a space's plan for searching the config's recorded strain
    """
    require_few_enough(config)
    for name, space in config.spaces.items():
        wildcards: Wildcards = {"space": name}
        for kind in space.kinds:
            yield from _bank_jobs(config, name, kind)
        if space.searches.signals:
            yield from _comparison_jobs(name, space.searches)
        yield from [("injections", wildcards), ("fitting_factors", wildcards)] * space.injections.batches
        for label, check in space.cross_checks.items():
            rules = ["cross_check_injections", "cross_check_fitting_factors", "cross_check_baseline"]
            for rule in [*rules * check.batches, "cross_check"]:
                yield rule, wildcards | {"check": label}
        yield from ((rule, wildcards) for rule in ("average_fitting_factors", "sensitivity_maps"))
        if config.injection_check.count:
            yield "injection_check", wildcards
        for step, numbers in search(name).jobs() if config.data.strain else ():
            yield RULE_OF[step], wildcards | dict(zip(STEPS[step].numbers, numbers, strict=True))
    yield "write_report", {}
