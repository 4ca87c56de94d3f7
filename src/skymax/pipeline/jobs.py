"""Which jobs a config makes. Paths are relative to the output folder."""

from collections.abc import Callable, Iterator
from typing import Any, Protocol

from skymax.config import SEARCH_PARTS, Config
from skymax.config.spaces import BankConfig
from skymax.errors import InputError
from skymax.formats.output_folder import chunk_ranges
from skymax.pipeline.search_rules import RULE_OF
from skymax.ranking.registry import ranking_statistic
from skymax.stages.cost import Cost
from skymax.stages.search.plan import Plan
from skymax.stages.search.steps import STEPS
from skymax.waveforms.bank_kinds import BANK_KINDS

Wildcards = dict[str, Any]
MOST_JOBS = 100_000


class JobCosts(Protocol):
    """What the console and a scheduler need to know of a run's jobs. A study's is its `Planner`."""

    config: Config

    def cost(self, rule: str, wildcards: Wildcards) -> Cost: ...


def earlier_neighbours(bank: BankConfig, cell: int) -> list[int]:
    """The cells whose templates seed `cell`.

    Cells are filled in two rounds, like the colours of a chessboard. The second round sees its
    finished neighbours, and so does not cover their edges again.
    """
    band, split = divmod(cell, bank.mass_ratio_splits)
    if (band + split) % 2 == 0:
        return []
    others = (divmod(other, bank.mass_ratio_splits) for other in range(bank.cells))
    return [n for n, (b, s) in enumerate(others) if (b + s) % 2 == 0 and abs(b - band) <= 1]


def require_few_enough(config: Config) -> None:
    filter_jobs, count = len(chunk_ranges(config)) + 1, 0
    for space in config.spaces.values():
        count += space.injections.batches + sum(2 * check.batches for check in space.cross_checks.values())
        count += sum(
            space.bank(kind).cells + space.bank(kind).filter_slices * filter_jobs for kind in space.kinds
        )
        count += space.searches.batches * (2 + len(SEARCH_PARTS)) * bool(space.searches.signals)
    if count > MOST_JOBS:
        raise InputError(
            f"the config makes over {count} jobs, and the limit is {MOST_JOBS}; "
            "lower filter_slices or bands, or raise background.chunks_per_job"
        )


def _search_jobs(own: Wildcards, batches: int) -> Iterator[tuple[str, Wildcards]]:
    yield from (
        (rule, own) for rule in [*["compared_signals", "compared_fitting_factors"] * batches, "volumes"]
    )
    for kind in dict.fromkeys(
        kind for kind, ranking in SEARCH_PARTS if ranking_statistic(ranking).uses_prior
    ):
        yield "prior", own | {"kind": kind}
    for kind, ranking in SEARCH_PARTS:
        rules = ["ladders"] * batches + ["sample"] * (ranking != "snr")
        yield from ((rule, own | {"kind": kind, "ranking": ranking}) for rule in rules)


def whole_run(config: Config, search: Callable[[str], Plan]) -> Iterator[tuple[str, Wildcards]]:
    """Every job, as its rule and wildcards. `search` gives a space's plan for the config's strain."""
    require_few_enough(config)
    for name, space in config.spaces.items():
        own: Wildcards = {"space": name}
        for kind in space.kinds:
            bank, sub = space.bank(kind), own | {"kind": kind}
            if not bank.bank:
                yield from (
                    ("coarse_bank", sub),
                    ("bands", sub),
                    *[("fill_band", sub)] * bank.cells,
                )
            for _ in range(bank.filter_slices):
                yield from (("filter", sub | {"first": a, "last": b}) for a, b in chunk_ranges(config))
                yield "slides", sub
            yield from ((rule, sub) for rule in ("merge_bank", "background", "threshold"))
            yield from [("predict", sub)] * BANK_KINDS[kind].has_prediction
            yield "sample", sub | {"ranking": "snr"}
        if space.searches.signals:
            yield from _search_jobs(own, space.searches.batches)
        yield from ((rule, own) for rule in ["injections", "fitting_factors"] * space.injections.batches)
        for label, check in space.cross_checks.items():
            rules = [
                "cross_check_injections",
                "cross_check_fitting_factors",
                "cross_check_baseline",
            ] * check.batches
            yield from ((rule, own | {"check": label}) for rule in [*rules, "cross_check"])
        optional = ["injection_check"] * bool(config.injection_check.count)
        yield from ((rule, own) for rule in ["average_fitting_factors", "sensitivity_maps", *optional])
        for step, numbers in search(name).jobs() if config.data.strain else ():
            yield RULE_OF[step], own | dict(zip(STEPS[step].numbers, numbers, strict=True))
    yield "write_report", {}
