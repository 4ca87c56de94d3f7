"""What a run needs from a cluster's scheduler. Each scheduler has one subclass."""

from abc import ABC, abstractmethod
from typing import Literal, NamedTuple

# A lost job will never end in a way that the plugin can see, so it counts as a failed attempt.
State = Literal["running", "queued", "held", "lost"]


class Status(NamedTuple):
    state: State
    # What the user should be told, as the rest of a sentence that begins "A filter job".
    news: str = ""


class Scheduler(ABC):
    """Jobs are named by the scheduler's ids."""

    @abstractmethod
    def statuses(self, ids: list[str]) -> dict[str, Status]:
        """The status of those jobs that have not ended. It raises if the scheduler does not answer."""

    def clear(self, job_id: str) -> str:
        """Take a job that Snakemake has given up on out of the queue. Returns news, if it was still there."""
        return ""

    def explain_refusal(self, error: Exception) -> str:
        """Why a job could not be submitted, and the cure if it is known."""
        return f"the scheduler took no job: {error}"
