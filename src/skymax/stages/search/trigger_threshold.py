"""The SNR from which a search keeps triggers, from `data.single_threshold` up to `data.highest_threshold`.

An event that ranks high has a loud trigger in some detector, and the others are then followed up. So the
threshold can be high, which makes the filter quick. It is as high as it can be for the events that noise
gives less than once in a few batches of data. A template with a smaller share of the prior needs a louder
event to reach that rate, and so has a higher threshold. This module loads no kernels, so that planning can
use it.
"""

import numpy as np

from skymax.config.data import DataConfig
from skymax.physics.parameters import Array
from skymax.strain.chunks import CHUNK_S, CHUNKS_PER_BATCH

# Two detectors' noise gives an event of this prerank (see `candidates.prerank`) about once in five whole
# batches. Each further detector adds `_PRERANK_PER_DETECTOR`.
_RARE_PRERANK, _PRERANK_PER_DETECTOR = 45.0, 5.0
# Two detectors can share a signal's ρ² equally. More are seldom so alike that the loudest has under this
# share.
_LOUDEST_SHARE = 0.5, 0.44
_SHARED_WITHIN = 0.25  # in SNR


def automatic_threshold(config: DataConfig, log_share: Array | float, detectors: int, live_s: float) -> Array:
    """Return the threshold for templates that each have the share e^`log_share` of the prior.

    live_s: the live time of the batch. In less time a rare event is quieter, so the threshold is lower.
    """
    prerank = _RARE_PRERANK + _PRERANK_PER_DETECTOR * (detectors - 2)
    prerank += 2 * np.log(max(live_s, 1) / (CHUNK_S * CHUNKS_PER_BATCH))
    power = _LOUDEST_SHARE[detectors > 2] * (prerank - 2 * np.asarray(log_share))
    return (
        np.sqrt(np.maximum(power, 0))
        .round(2)
        .clip(config.single_threshold, max(config.single_threshold, config.highest_threshold))
    )


def shared_thresholds(thresholds: Array) -> Array:
    """Lower each threshold to any that is just below it, so that those regions can be filtered together."""
    shared = thresholds.copy()
    for threshold in np.sort(thresholds):
        if threshold in shared:
            shared[(shared > threshold) & (shared <= threshold + _SHARED_WITHIN)] = threshold
    return shared
