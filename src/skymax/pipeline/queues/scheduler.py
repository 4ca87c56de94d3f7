"""The interface through which `queues.executor` asks a cluster's scheduler about jobs."""

from abc import ABC, abstractmethod
from typing import Literal, NamedTuple

# A lost job will never end in a way that Snakemake's plugin can see, so it counts as a failed attempt.
State = Literal["running", "queued", "held", "lost"]


class Status(NamedTuple):
    """Where one job stands in the queue.

    state: "running", "queued", "held" or "lost"
    news: what the user should be told, if anything. It completes a sentence such as "A filter job …".
    """

    state: State
    news: str = ""


class Scheduler(ABC):
    """A cluster's batch system. Each has one subclass, and names jobs by the ids that it gave them."""

    @abstractmethod
    def statuses(self, ids: list[str]) -> dict[str, Status]:
        """Return the status of each job that has not ended, by id. Raise if the scheduler does not answer."""

    def clear(self, job_id: str) -> str:
        """Remove a job that Snakemake has given up on, if the scheduler would leave it in the queue.

        Returns what to tell the user, as in `Status.news`, or "" if there was nothing to remove.
        """
        return ""

    def explain_refusal(self, error: Exception) -> str:
        """Return a message that says why submitting a job raised `error`, with the cure if it is known."""
        return f"the scheduler took no job: {error}"
