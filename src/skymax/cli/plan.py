"""skymax plan"""

import argparse
from collections import defaultdict
from pathlib import Path

from skymax.config import KINDS
from skymax.formats.config import load_config
from skymax.pipeline.cost import Cost, Planner


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", default="paper", metavar="FILE|PRESET", help="default: paper")
    parser.add_argument(
        "--outdir", type=Path, metavar="DIR", help="use the sizes of the banks already built there"
    )


def _line(name: str, costs: list[Cost]) -> str:
    seconds, memory, disk = zip(*costs, strict=True)
    figures = f"{sum(seconds) / 3600:12.3f}{max(seconds) / 60:18.1f}{max(memory):14.0f}{sum(disk):12.0f}"
    return f"{name:30}{len(costs):7d}{figures}"


def main(args: argparse.Namespace) -> None:
    planner = Planner(load_config(args.config), args.outdir)
    stages = defaultdict(list)
    for rule, wildcards in planner.jobs():
        stages[rule].append(planner.cost(rule, wildcards))
    for space in planner.config.spaces:
        print(
            f"{space}: about "
            + " and ".join(f"{float(f'{planner.templates(space, k):.2g}'):,.0f} {k}" for k in KINDS),
            "templates",
        )
    print(
        f"\n{'stage':30}{'jobs':>7}{'core-hours':>12}"
        f"{'longest job (min)':>18}{'memory (MB)':>14}{'disk (MB)':>12}"
    )
    for rule, costs in stages.items():
        print(_line(rule, costs))
    print(_line("total", [cost for costs in stages.values() for cost in costs]))
