"""`skymax plan`: print the forecast of a study's templates, jobs, time, memory and disk."""

import argparse
from collections import defaultdict
from pathlib import Path

from skymax.config.spaces import KINDS
from skymax.formats.config import load_config
from skymax.pipeline.cost import Planner
from skymax.pipeline.jobs import require_few_enough
from skymax.pipeline.pilot_cache import pilots
from skymax.stages.cost import Cost


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", default="paper", metavar="FILE|PRESET", help="default: paper")
    parser.add_argument("--outdir", type=Path, metavar="DIR", help="use the sizes of the banks already there")


def _rounded(count: float) -> str:
    """A count to two significant figures."""
    return f"{float(f'{count:.2g}'):,.0f}"


def _line(name: str, costs: list[Cost]) -> str:
    """One line of the table: the jobs' number, total hours, longest time, greatest memory and total disk."""
    seconds, memory, disk = zip(*costs, strict=True)
    figures = f"{sum(seconds) / 3600:12.3f}{max(seconds) / 60:18.1f}{max(memory):14.0f}{sum(disk):12.0f}"
    return f"{name:30}{len(costs):7d}{figures}"


def main(args: argparse.Namespace) -> None:
    config = load_config(args.config)
    require_few_enough(config)
    planner = Planner(config, pilots(config), args.outdir)
    stages = defaultdict(list)
    for rule, wildcards in planner.jobs():
        stages[rule].append(planner.cost(rule, wildcards))
    for space in config.spaces:
        banks = {kind: planner.bank(space, kind) for kind in KINDS}
        counts = " and ".join(f"{_rounded(bank.templates)} {kind}" for kind, bank in banks.items())
        ranges = (
            f"{_rounded(bank.templates / bank.spread)} to {_rounded(bank.templates * bank.spread)} {kind}"
            for kind, bank in banks.items()
            if bank.spread > 1
        )
        print(f"{space}: about {counts} templates", *(f"  likely {text}" for text in ranges), sep="\n")
        # These are the banks that follow the population, whose forecasts borrow the aligned bank's constants.
        for kind in config.spaces[space].kinds[len(KINDS) :]:
            print(f"  and roughly {_rounded(planner.templates(space, kind))} in the {kind} bank")
    print(
        f"\n{'stage':30}{'jobs':>7}{'core-hours':>12}"
        f"{'longest job (min)':>18}{'memory (MB)':>14}{'disk (MB)':>12}"
    )
    for rule, costs in stages.items():
        print(_line(rule, costs))
    print(_line("total", all_costs := [cost for costs in stages.values() for cost in costs]))
    # The forecast holds to a factor of two either way, and the memory is turned from MB into GB.
    hours, memory = sum(cost.seconds for cost in all_costs) / 3600, max(cost.memory_mb for cost in all_costs)
    print(
        f"\nAt this machine's pace, expect {hours / 2:,.2f} to {2 * hours:,.2f} core-hours, "
        f"and {memory / 2000:.1f} to {memory / 500:.1f} GB in the largest job."
    )
