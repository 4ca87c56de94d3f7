"""Refuses, before any job starts, a local run whose largest job would not fit in this machine's memory."""

import contextlib
import logging
import os
from collections.abc import Iterable
from pathlib import Path

from skymax.errors import InputError
from skymax.pipeline.jobs import JobCosts, Wildcards

_FORECAST_ERROR = 2  # the forecast of memory holds to this factor
# What to suggest when a job of that rule is too large.
_CURES = {
    "fill_band": "raise that bank's bands",
    "filter": "raise that bank's filter_slices, or lower background.chunks_per_job",
    "slides": "raise that bank's filter_slices",
}


def machine_mb() -> float:
    """The physical memory, or a container's limit if that is less."""
    size = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with contextlib.suppress(OSError, ValueError):
        size = min(size, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return size / 1e6


def require_memory(planner: JobCosts, jobs: Iterable[tuple[str, Wildcards]], available_mb: float) -> None:
    """Refuse a job that cannot fit, and warn of one that may not."""
    sizes = ((planner.cost(rule, wildcards).memory_mb, rule, wildcards) for rule, wildcards in jobs)
    size, rule, wildcards = max(sizes, key=lambda job: job[0], default=(0.0, "", {}))
    size *= planner.config.cluster.memory_scale
    if size <= available_mb:
        return
    subject = " ".join(wildcards[key] for key in ("space", "kind") if key in wildcards) or "this run"
    message = (
        f"a {rule} job of {subject} needs about "
        f"{size / 1000:,.1f} GB of memory, and this machine has {available_mb / 1000:,.1f} GB; "
        f"{_CURES.get(rule, 'narrow the space, or raise noise.f_lower')}"
    )
    if size > _FORECAST_ERROR * available_mb:
        raise InputError(f"{message} (or lower cluster.memory_scale, to try it all the same)")
    logging.getLogger(__name__).warning("%s", message)
