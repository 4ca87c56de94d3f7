"""What Snakemake's rules for a search need to know of its steps.

`workflow/rules/search.smk` has the rules.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from skymax.formats.identity import digest
from skymax.ranking.registry import ranking_statistic
from skymax.stages.cost import Cost
from skymax.stages.search.plan import Plan
from skymax.stages.search.steps import LAST_STEP, STEPS, Workload
from skymax.stages.search.strain_cost import conditioning_cost
from skymax.stages.search.trigger_threshold import automatic_threshold
from skymax.strain.chunks import chunk_segment
from skymax.strain.segments import merged, seconds_in, shared
from skymax.waveforms.bank_kinds import BANK_KINDS

RULE_OF = {step: "search" if step == LAST_STEP else f"search_{step}" for step in STEPS}
STEP_OF = {rule: step for step, rule in RULE_OF.items()}
_RESULTS = ("candidates.csv", "background.csv", "report.html")


class SearchRules(NamedTuple):
    """Where a run keeps its searches. The paths are from Snakemake's working folder, and may hold `{space}`.

    plan: gives the plan of a space's search
    banks: gives the bank files of a rule's wildcards
    output, work: the search's folder, and the `work` folder in it
    logs: the folder for its jobs' logs
    space: its space's name in a command
    """

    plan: Callable[[str], Plan]
    banks: Callable[[Any], list[str]]
    output: str
    work: str
    logs: str
    space: str

    def outputs(self, step: str) -> list[str]:
        if step == LAST_STEP:
            return [f"{self.output}/{name}" for name in _RESULTS]
        return [f"{self.work}{_job_pattern(step)}.hdf"]

    def log(self, step: str) -> str:
        return f"{self.logs}.log" if step == LAST_STEP else f"{self.logs}/{_job_pattern(step)}.log"

    def earlier(self, step: str) -> Callable[[Any], list[str]]:
        """The input function that gives the files which a job of the `step` reads."""

        def files(wildcards: Any) -> list[str]:
            plan, work = self._plan(wildcards), self.work.format(**wildcards)
            return [
                work + plan.path(name, *each).name
                for name, each in plan.needs(step, *_numbers(step, wildcards))
            ]

        return files

    def fingerprint(self, step: str) -> Callable[[Any], str]:
        """The rule parameter that changes when a job's settings do."""
        return lambda wildcards: digest(self._plan(wildcards).settings(step, *_numbers(step, wildcards)))

    def threads(self, step: str, workflow: Any) -> Callable[[Any], int]:
        """On this machine, a step with fewer jobs than cores shares the cores out, if it can use them."""

        def count(wildcards: Any) -> int:
            # Snakemake knows where the jobs run only once it has read the rules.
            if not (STEPS[step].can_share_cores and workflow.is_main_process and workflow.local_exec):
                return 1
            return max((workflow.resource_settings.cores or 1) // len(self._plan(wildcards).numbers(step)), 1)

        return count

    def arguments(self, step: str) -> str:
        """The arguments of `skymax search` that name a job, with wildcards for Snakemake to fill."""
        numbers = (f"{{{name}}}" for name in STEPS[step].numbers)
        return " ".join(["--space", self.space, "--output", self.output, "--step", step, *numbers])

    def _plan(self, wildcards: Any) -> Plan:
        return self.plan(self.space.format(**wildcards))


def _job_pattern(step: str) -> str:
    return "-".join([step, *(f"{{{name}}}" for name in STEPS[step].numbers)])


def _numbers(step: str, wildcards: Mapping[str, Any]) -> list[int]:
    return [int(wildcards[name]) for name in STEPS[step].numbers]


def search_cost(
    plan: Plan, step: str, wildcards: Mapping[str, Any], templates: Mapping[str, float],
    filter_seconds: Callable[[str, float, int, float], float],
) -> Cost:  # fmt: skip
    """What one job of a search costs, beyond starting Python.

    templates: how many there are of each kind of bank
    filter_seconds: `filter_seconds(kind, seconds, chunks, threshold)`, the CPU time for one template to
        filter that much
    """
    config, is_by_batch = plan.context.config, STEPS[step].is_by_batch
    chunks = plan.chunks_in(int(wildcards["batch"])) if is_by_batch else plan.chunks
    segments, count = merged([chunk_segment(chunk)[0] for chunk in chunks]), len(chunks) * len(plan.strain)
    seconds = sum(seconds_in(shared([index.segments, segments])) for index in plan.strain.values())
    statistic, even_share = ranking_statistic(config.data.ranking), -math.log(max(sum(templates.values()), 1))
    batch_s = seconds / len(plan.strain) / (1 if is_by_batch else len(plan.batches))
    threshold = float(automatic_threshold(config.data, even_share, len(plan.strain), batch_s))
    # `ranking_s` reckons on 30 events ranked in full for each of `slide_events`, and one more for each 100 s
    # of data.
    workload = Workload(
        config, len(plan.strain), sum(templates.values()), count, seconds,
        triggers=sum(n * seconds * trigger_rate(kind, threshold) for kind, n in templates.items()),
        filter_s=sum(n * filter_seconds(kind, seconds, count, threshold) for kind, n in templates.items()),
        ranking_s=statistic.recorded_cpu_s * (30 * config.data.slide_events + seconds / 100),
        conditioning=conditioning_cost(plan.strain.values(), segments),
        jobs=max(len(plan.numbers(step)) // (len(plan.batches) if is_by_batch else 1), 1),
    )  # fmt: skip
    return STEPS[step].cost(workload)


def trigger_rate(kind: str, threshold: float) -> float:
    """The rate (Hz) of one template's triggers in one detector, for that kind of bank and SNR threshold."""
    # `trigger_hz` is the rate at an SNR of 5, and Gaussian noise's tail falls as exp(-ρ²/2).
    return BANK_KINDS[kind].trigger_hz * math.exp((25 - threshold**2) / 2)
