"""Why a search missed a signal that was added to its data."""

import enum

import numpy as np

from skymax.physics.parameters import Array

# A bank has missed a signal if its loudest trigger has under `_LEAST_MATCH` of the optimal SNR, less
# `_NOISE_SNR` for bad luck. That shows only from `_TELLING_SNR` up, since quieter triggers are not kept.
_LEAST_MATCH, _NOISE_SNR, _TELLING_SNR = 0.85, 1.5, 8.5
_HELPFUL_SNR = 4.0  # a detector with less hardly confirms a signal
_POOR_CHISQ, _HIGH_PENALTY = 2.0, 3.0


class Loss(enum.IntEnum):
    """The causes, in the order in which they are tried. The numbers are stored."""

    NO_DATA = 0
    GATED = 1
    MISMATCH = 2
    ONE_DETECTOR = 3
    CHISQ = 4
    PENALTY = 5
    NOISE = 6

    @property
    def words(self) -> str:
        return (
            "its time was not analysed",
            "it was gated as a glitch, or lay beside one",
            "no template matches it",
            "only one detector saw it",
            "its chi-squared was poor",
            "it was penalised as a likely glitch",
            "noise gives events as loud",
        )[self]


def likely_losses(optimal: Array, recovered: Array, is_gated: Array, penalty: Array, chisq: Array) -> Array:
    """Return for each signal the `Loss` that would best explain a miss.

    optimal, recovered: (signal, detector), its optimal SNR, and that of the loudest trigger at its time, or 0
    is_gated: (signal, detector), whether a gate lies at its merger
    penalty, chisq: (signal,), its candidate's whole penalty and worst reduced χ², or 0 if it has none
    """
    is_helpful = optimal > _HELPFUL_SNR
    is_unmatched = (optimal > _TELLING_SNR) & (recovered < _LEAST_MATCH * optimal - _NOISE_SNR)
    tests = {
        Loss.GATED: (is_gated & is_helpful).any(axis=1),
        Loss.MISMATCH: is_unmatched.any(axis=1),
        Loss.ONE_DETECTOR: is_helpful.sum(axis=1) == 1,
        Loss.CHISQ: chisq > _POOR_CHISQ,
        Loss.PENALTY: penalty > _HIGH_PENALTY,
    }
    return np.select(list(tests.values()), list(map(int, tests)), int(Loss.NOISE))
