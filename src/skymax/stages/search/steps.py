"""The steps of a search, each declared once: its jobs, its inputs, its settings and its cost.

A *job* is a step with some numbers, such as `triggers 152587 0`. Each job writes one file into the search's
`work` folder, except for that of the last step, which writes the results. The plain loop in `running` and
Snakemake's rules in `workflow/rules/search.smk` both follow `STEPS`.
"""

import importlib
import math
from collections.abc import Callable
from typing import Any, NamedTuple

from skymax.config import Config
from skymax.stages import dependencies
from skymax.stages.cost import Cost, screening_mb

Job = tuple[str, tuple[int, ...]]  # a step's name, and its numbers
_CHUNKS_PER_EVENTS_JOB = 96  # a day and a little more, so that a day's slides reach across all of it
_INJECTIONS_PER_JOB, _CHUNKS_PER_INJECTIONS_JOB = 1000, 12  # for drawn signals, and for a file of them


class Workload(NamedTuple):
    """The size of what a job looks at: one batch of chunks, or else the whole search.

    chunks, seconds, triggers: summed over the detectors
    filter_s: the CPU seconds to filter it with the whole bank
    ranking_s: the CPU seconds to rank its candidates and its sample of slides
    conditioning: the CPU seconds and the MB to read and condition it
    jobs: how many of the step's jobs share it
    """

    config: Config
    detectors: int
    templates: float
    chunks: int
    seconds: float
    triggers: float
    filter_s: float
    ranking_s: float
    conditioning: tuple[float, float]
    jobs: int

    @property
    def bank_mb(self) -> float:
        """The memory that a job needs for the bank."""
        return 100 + 5e-4 * self.templates

    @property
    def chunk_mb(self) -> float:
        """The memory for the triggers of one chunk in one detector."""
        return 2e-4 * self.triggers / self.chunks


class Step(NamedTuple):
    """One step of a search.

    work: the module of this folder, and its function, that does a job: `function(search, *numbers)`
    needs: the steps whose files it reads; a job of one batch of chunks reads only that batch's
    settings: `settings(config, space)`, what it depends on besides the settings of the steps that it needs
    cost: of one job, beyond starting Python; see docs/clusters.md
    is_by_batch: whether each batch of chunks has jobs of its own, whose first number is the batch's
    parts: `parts(config, chunks)`, into how many jobs the work is cut; a job's last number counts them
    can_share_cores: whether one job can keep several cores busy
    """

    work: str
    needs: tuple[str, ...]
    settings: Callable[[Config, str], dict[str, Any]]
    cost: Callable[[Workload], Cost]
    is_by_batch: bool = False
    parts: Callable[[Config, int], int] | None = None
    can_share_cores: bool = False

    @property
    def numbers(self) -> list[str]:
        """The names of a job's numbers, which are also its rule's wildcards."""
        return [name for name, is_used in (("batch", self.is_by_batch), ("part", self.parts)) if is_used]

    def function(self) -> Callable[..., Any]:
        """Import and return the function that does a job. It loads late, so planning needs no kernels."""
        module, name = self.work.split(".")
        return getattr(importlib.import_module(f"{__package__}.{module}"), name)


def _injection_jobs(config: Config, chunks: int) -> int:
    if config.data.injection_file:
        return math.ceil(chunks / _CHUNKS_PER_INJECTIONS_JOB)
    return math.ceil(config.data.injections / _INJECTIONS_PER_JOB)


# The bare numbers in each `Cost(seconds, memory_mb, disk_mb)` are seconds or MB for each trigger, template,
# chunk or second of data that they multiply. `w` is the job's `Workload`.
STEPS = {
    "data": Step(
        "data.condition_batch",
        needs=(),
        settings=lambda *_: {},
        cost=lambda w: Cost(
            w.conditioning[0], w.bank_mb + w.conditioning[1] + 0.02 * w.seconds, 0.01 * w.seconds
        ),
        is_by_batch=True,
    ),
    "triggers": Step(
        "triggers.filter_batch",
        needs=("data",),
        settings=dependencies.triggering,
        cost=lambda w: Cost(
            w.filter_s / w.jobs,
            w.bank_mb + screening_mb(w.templates / w.jobs) + 1e-4 * w.triggers / w.jobs,
            3.6e-5 * w.triggers / w.jobs,
        ),
        is_by_batch=True,
        parts=lambda config, _: config.data.bank_slices,
    ),
    "singles": Step(
        "triggers.find_batch_singles",
        needs=("data", "triggers"),
        settings=lambda config, _: {"chisq_bins": config.data.chisq_bins},
        cost=lambda w: Cost(1e-6 * w.triggers + 3e-4 * w.seconds, w.bank_mb + w.chunk_mb, 5e-5 * w.seconds),
        is_by_batch=True,
    ),
    "noise": Step(
        "noise.sum_up_noise",
        needs=("data", "triggers", "singles"),
        settings=dependencies.search,
        cost=lambda w: Cost(0.02 * w.chunks + 5e-4 * w.templates, 3 * w.bank_mb, 1),
    ),
    "events": Step(
        "events.rank_chunks",
        needs=("data", "triggers", "singles", "noise"),
        settings=lambda *_: {},
        cost=lambda w: Cost(
            (8e-6 * w.triggers + w.ranking_s) / w.jobs,
            2 * w.bank_mb + max(w.chunk_mb, min(2e-4 * w.triggers, 1800)),
            2,
        ),
        parts=lambda _, chunks: math.ceil(chunks / _CHUNKS_PER_EVENTS_JOB),
        can_share_cores=True,
    ),
    "injections": Step(
        "campaign.inject_and_search",
        needs=("data", "noise"),
        settings=lambda config, space: (
            dependencies.campaign(config, space) if config.data.has_injections else {}
        ),
        # Each signal has 12 s of each detector's data filtered again. A file may have one every 12 s.
        cost=lambda w: Cost(
            (w.config.data.injections or w.seconds / 12)
            * (0.1 + w.filter_s / w.seconds * 12 * w.detectors)
            / w.jobs,
            2 * w.bank_mb + w.chunk_mb,
            0.1,
        ),
        parts=_injection_jobs,
    ),
    "results": Step(
        "results.gather",
        needs=("data", "noise", "events", "injections"),
        settings=dependencies.p_astro,
        cost=lambda w: Cost(6 + 0.002 * w.chunks, 200 + w.bank_mb, 3),
    ),
}
LAST_STEP = "results"


def settings_of(step: str, config: Config, space: str) -> dict[str, Any]:
    """The part of the config that a step depends on, itself or through the steps that it needs."""
    settings: dict[str, Any] = {}
    for earlier in STEPS[step].needs:
        settings |= settings_of(earlier, config, space)
    return settings | STEPS[step].settings(config, space)


def in_words(job: Job) -> str:
    """A job as `--step` takes it."""
    return " ".join(map(str, (job[0], *job[1])))
