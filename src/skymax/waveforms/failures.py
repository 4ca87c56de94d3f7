"""Counting the waveforms that could not be made."""

import logging

from skymax.errors import WaveformError
from skymax.physics.parameters import Array, describe

_log = logging.getLogger(__name__)


class Failures:
    """Counts and logs the waveforms that could not be made, and stops the job if there are too many."""

    def __init__(self, allowed_share: float) -> None:
        self.allowed_share, self.tried, self.failed = allowed_share, 0, 0
        self.expected = 0  # how many the job will try, where that is known

    def record(self, model: str, binaries: Array, made: Array) -> None:
        self.tried += len(binaries)
        for binary in binaries[~made]:
            self.failed += 1
            _log.warning("no %s waveform in the band for %s", model, describe(binary))
            # Early in a job a single failure says little about the share.
            if self.failed >= 20 and self.failed > self.allowed_share * self.expected:
                self.check()

    def check(self) -> None:
        if self.failed > self.allowed_share * self.tried:
            raise WaveformError(
                f"{self.failed} of {self.tried} waveforms could not be made, which is more than "
                f"max_waveform_failures = {self.allowed_share:g}; their parameters are logged above"
            )
