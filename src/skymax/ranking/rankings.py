"""Rankings. Each gives a trigger's loudness, and a coincidence adds its triggers' in quadrature."""

from collections.abc import Callable

import numpy as np

from skymax.filter.triggers import Triggers
from skymax.physics.parameters import Array

Ranking = Callable[[Triggers], Array]
# χ² hardly sees a blip in a short template. So a trigger loses this many times the ρ² by which a wavelet fits
# better, if the wavelet has more than this ρ², which Gaussian noise gives once in about ten minutes.
_WAVELET_COST, _WAVELET_POWER = 2.0, 33.0


def plain_snr(triggers: Triggers) -> Array:
    """This makes the network SNR, by which the paper ranks (its section VI A)."""
    return triggers.snr


def reweighted_snr(triggers: Triggers) -> Array:
    """PyCBC's `newsnr`: the SNR, lowered where the reduced χ² exceeds 1."""
    return (triggers.snr * ((1 + np.maximum(triggers.reduced_chisq, 1) ** 3) / 2) ** (-1 / 6)).astype(
        np.float32
    )


def wavelet_cost(wavelet_power: Array, power: Array) -> Array:
    """What a trigger with that ρ² loses from its re-weighted ρ², beside a wavelet."""
    return _WAVELET_COST * np.maximum(wavelet_power - power, 0) * (wavelet_power > _WAVELET_POWER)


RANKINGS: dict[str, Ranking] = {"snr": plain_snr, "reweighted": reweighted_snr}
