"""What each job asks of a scheduler: its expected cost from the `Planner`, with margins."""

import getpass
import math
from typing import Any

from skymax.config import ClusterConfig
from skymax.pipeline.cost import Planner
from skymax.pipeline.jobs import JobCosts, Wildcards
from skymax.stages.cost import Cost

# The planner gives the mean job, within a factor of two. One band can hold three times the mean.
_FULLEST_BAND = 3
_FEW_TEMPLATES = 200  # a band may place this many more than its forecast without a warning
# A request is the expected cost times a margin, plus the overhead.
_MARGIN = Cost(seconds=3, memory_mb=2, disk_mb=2)
_BAND_MARGIN = Cost(seconds=6, memory_mb=4, disk_mb=6)
# Compiling the kernels on a slow node, and the two Snakemake processes that start a cluster job.
_OVERHEAD = Cost(seconds=300, memory_mb=900, disk_mb=100)
# These rules compile nothing. Their small jobs would spend far longer in a queue than at work.
_BOOKKEEPING = (
    "bands",
    "merge_bank",
    "injections",
    "cross_check_injections",
    "average_fitting_factors",
    "cross_check",
    "threshold",
    "sensitivity_maps",
    "write_report",
)
# The most that a job on a cluster's login node may cost.
_LIGHT = Cost(seconds=30, memory_mb=600, disk_mb=math.inf)


def request(planner: JobCosts, rule: str, wildcards: Wildcards, attempt: int) -> Cost:
    """The time, memory and disk to ask for one job. The nth attempt asks for n times as much as the first."""
    expected, cluster = planner.cost(rule, wildcards), planner.config.cluster
    margin = _BAND_MARGIN if rule == "fill_band" else _MARGIN
    scale = Cost(cluster.time_scale, cluster.memory_scale, 1)
    terms = zip(expected, margin, _OVERHEAD, scale, strict=True)
    first = [math.ceil(factor * (times * amount + extra)) for amount, times, extra, factor in terms]
    return Cost(*(attempt * amount for amount in first))


def rule_resources(planner: JobCosts, rule: str) -> dict[str, Any]:
    """A rule's Snakemake `resources`. The amounts are functions of a job's wildcards and attempt."""

    def amount(field: str, unit: int = 1) -> Any:
        return lambda wildcards, attempt: math.ceil(
            getattr(request(planner, rule, dict(wildcards), attempt), field) / unit
        )

    return {
        "mem_mb": amount("memory_mb"),
        "disk_mb": amount("disk_mb"),
        "runtime": amount("seconds", 60),
        # The HTCondor plugin ignores the three above.
        "htcondor_request_mem_mb": amount("memory_mb"),
        "htcondor_request_disk_mb": amount("disk_mb"),
        "classad_MaxRuntime": amount("seconds"),
        **_accounting(planner.config.cluster),
    }


def _accounting(cluster: ClusterConfig) -> dict[str, str]:
    """The config's account, partition and accounting group, under the names that the plugins read."""
    names = {"slurm_account": cluster.account, "slurm_partition": cluster.partition}
    if group := cluster.accounting_group:
        # The plugin drops `accounting_group`. These are the attributes that condor_submit makes of it.
        user = cluster.accounting_user or getpass.getuser()
        names["classad_AcctGroup"] = group
        names["classad_AcctGroupUser"] = user
        names["classad_AccountingGroup"] = f"{group}.{user}"
    return {key: name for key, name in names.items() if name}


def most_templates(planner: Planner, space: str, kind: str) -> int:
    """The number of templates above which a band's job warns that it has outgrown the forecast.

    Only balanced bands share a bank about evenly. With any other spacing, one band may hold it all.
    """
    bank, forecast = planner.config.spaces[space].bank(kind), planner.forecasts[space, kind]
    share = min(1.0, _FULLEST_BAND / bank.cells) if bank.band_spacing == "balanced" else 1.0
    return math.ceil(forecast.templates * forecast.spread * share) + _FEW_TEMPLATES


def light_rules(planner: Planner) -> list[str]:
    """The rules whose every job is small enough to run on a cluster's login node."""
    costs = ((rule, planner.cost(rule, each)) for rule, each in planner.jobs() if rule in _BOOKKEEPING)
    heavy = {rule for rule, cost in costs if any(a > most for a, most in zip(cost, _LIGHT, strict=True))}
    return [rule for rule in _BOOKKEEPING if rule not in heavy]
