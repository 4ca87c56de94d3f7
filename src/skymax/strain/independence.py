"""Two detectors' noise must be their own: one series given for both coincides with itself throughout."""

import numpy as np

from skymax.physics.parameters import Array
from skymax.strain.series import Strain

# A copy correlates this well even if it is scaled, or in single precision. A loud line that two
# detectors share does not.
_COPY = 1 - 1e-7


def shared_seconds(first: Strain, second: Strain) -> int:
    """The seconds in which one is a copy of the other, at the same GPS time or from the start of each."""
    if first.sample_rate != second.sample_rate:
        return 0
    rate, lag = round(first.sample_rate), round((second.start - first.start) * first.sample_rate)
    return max(_copies(first.samples[max(n, 0) :], second.samples[max(-n, 0) :], rate) for n in {0, lag})


def _copies(first: Array, second: Array, rate: int) -> int:
    count = 0
    for start in range(0, min(len(first), len(second)) - rate + 1, rate):
        # Differences, as the rumble below the band is smooth enough to correlate by chance.
        one, other = np.diff(first[start : start + rate]), np.diff(second[start : start + rate])
        count += bool(abs(one @ other) > _COPY * np.linalg.norm(one) * np.linalg.norm(other))
    return count
