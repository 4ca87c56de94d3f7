"""Counting the waveforms that could not be made, so that a job skips a few but stops if many fail."""

import logging

from skymax.errors import WaveformError
from skymax.physics.parameters import Array, describe

_log = logging.getLogger(__name__)
# Early in a job a few failures say little about their share, so it takes this many to stop it part way.
_FEWEST_TO_STOP_EARLY = 20


class Failures:
    """One job's count of the waveforms that it has tried to make, and of those that failed.

    `allowed_share` is the share that may fail: the config's `max_waveform_failures`.
    """

    def __init__(self, allowed_share: float) -> None:
        self.allowed_share, self.tried, self.failed = allowed_share, 0, 0
        self.expected = 0  # how many the job will try, where that is known

    def record(self, model: str, binaries: Array, was_made: Array) -> None:
        """Count a batch of `binaries`, log each one that failed, and raise if too many have failed already.

        model: the name by which the log calls the waveform model
        was_made: (binary,), true where the waveform was made
        """
        self.tried += len(binaries)
        for binary in binaries[~was_made]:
            self.failed += 1
            _log.warning("no %s waveform in the band for %s", model, describe(binary))
            if self.failed >= _FEWEST_TO_STOP_EARLY and self.failed > self.allowed_share * self.expected:
                self.check()

    def check(self) -> None:
        """Raise a `WaveformError` if more than the allowed share of the waveforms so far have failed."""
        if self.failed > self.allowed_share * self.tried:
            raise WaveformError(
                f"{self.failed} of {self.tried} waveforms could not be made, which is more than "
                f"max_waveform_failures = {self.allowed_share:g}; their parameters are logged above"
            )
