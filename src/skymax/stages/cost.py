"""What a job needs of a machine. The planner forecasts with these, and a cluster reserves by them."""

from typing import NamedTuple


class Cost(NamedTuple):
    seconds: float  # of CPU time
    memory_mb: float  # at its peak
    disk_mb: float  # of output

    def plus(self, other: "Cost") -> "Cost":
        return Cost(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))


# What any job costs to start and to log: with LAL and the compiled kernels, and without them.
START_WITH_KERNELS, PLAIN_START = Cost(0.9, 200, 0.02), Cost(0.6, 90, 0.02)


def screening_mb(templates: float) -> float:
    """The memory that `filter.screening` can take for a bank. It holds up to 4,096 templates at a time."""
    return 0.04 * min(templates, 4096)
