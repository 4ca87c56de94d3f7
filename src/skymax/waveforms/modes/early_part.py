"""Where a template's higher modes start.

From one frequency, the modes of order m = 3 and 4 last 2.9 and 6.3 times as long as the dominant one. For a
light binary that is minutes, which would slow the filter several times, for a few tenths of a per cent of
the power. So they start no earlier than the dominant mode does at `f_ref`, or than `_KEPT_S` before the
merger if that is longer.
"""

import numpy as np

from skymax.physics.parameters import Array, chirp_mass, chirp_time

_KEPT_S = 8.0  # from 20 Hz, this keeps the modes whole for chirp masses above 20
FADE_RATIO = 1.15  # a mode that starts within the band fades in over this factor in frequency


def first_frequency(binaries: Array) -> Array:
    """Return the dominant mode's frequency (Hz) when each binary's higher modes start."""
    return np.minimum(binaries["f_ref"], (chirp_time(chirp_mass(binaries), 1.0) / _KEPT_S) ** (3 / 8))
