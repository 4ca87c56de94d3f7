"""Rankings. Each gives a trigger's loudness, and a coincidence adds its triggers' in quadrature."""

from collections.abc import Callable

import numpy as np

from skymax.filter.triggers import Triggers
from skymax.physics.parameters import Array

Ranking = Callable[[Triggers], Array]


def plain_snr(triggers: Triggers) -> Array:
    """This makes the network SNR, by which the paper ranks (its section VI A)."""
    return triggers.snr


def reweighted_snr(triggers: Triggers) -> Array:
    """PyCBC's `newsnr`: the SNR, lowered where the reduced χ² exceeds 1."""
    return (triggers.snr * ((1 + np.maximum(triggers.reduced_chisq, 1) ** 3) / 2) ** (-1 / 6)).astype(
        np.float32
    )


RANKINGS: dict[str, Ranking] = {"snr": plain_snr, "reweighted": reweighted_snr}
