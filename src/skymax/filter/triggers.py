"""Single-detector triggers."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from skymax.kernels.compiling import kernel
from skymax.physics.parameters import Array, Table


@dataclass(frozen=True, eq=False)
class Triggers(Table):
    """Peaks of the sky-maxed SNR, with what a ranking needs. Columns that were not measured are NaN.

    template_id: the bank's row
    end_time: the merger's GPS time
    complex_snr: (trigger, 2), the data's overlaps with the template's two halves, whose moduli add to
        `snr`; or (trigger, 3), those with its harmonics, which add in quadrature
    sigma: the template's optimal SNR at 1 Mpc, as the rms of those of h+ and h×; if harmonic, face on
    """

    template_id: Array
    end_time: Array
    snr: Array
    complex_snr: Any = None
    sigma: Any = None
    reduced_chisq: Any = None

    def __post_init__(self) -> None:
        if self.complex_snr is None:
            object.__setattr__(self, "complex_snr", np.full((len(self), 2), np.nan, np.complex64))
        self._fill("sigma", np.nan, np.float32)
        self._fill("reduced_chisq", np.nan, np.float32)

    @classmethod
    def join(cls, parts: "list[Self]") -> Self:
        parts = [cls(np.empty(0, np.int32), np.empty(0), np.empty(0, np.float32)), *parts]
        width = max(part.complex_snr.shape[1] for part in parts)
        return super().join(
            [part if part.complex_snr.shape[1] == width else part._blank(width) for part in parts]
        )

    def _blank(self, width: int) -> Self:
        return replace(self, complex_snr=np.full((len(self), width), np.nan, np.complex64))

    @property
    def loudness(self) -> Array:
        """What a trigger adds in quadrature to the ranking of a coincidence."""
        return self.snr

    def clustered(self, window: float) -> Self:
        """Those with no louder trigger of their template within `window` seconds, by template and time."""
        return self[loudest_in_window(self.template_id, self.end_time, self.snr, window)]


def loudest_in_window(label: Array, time: Array, loudness: Array, window: float) -> Array:
    """Rows with nothing louder of the same label within `window`, sorted by label and time."""
    order = np.lexsort((time, label))
    return order[
        _is_loudest(label[order].astype(np.int64), time[order], loudness[order].astype(np.float32), window)
    ]


@kernel
def _is_loudest(label: Array, time: Array, loudness: Array, window: float) -> Array:
    keep = np.ones(len(time), np.bool_)
    for n in range(len(time)):
        # Of two equals, the earlier stays.
        for step in (-1, 1):
            other = n + step
            while (
                keep[n]
                and 0 <= other < len(time)
                and label[other] == label[n]
                and abs(time[other] - time[n]) <= window
            ):
                keep[n] = loudness[other] < loudness[n] or (step > 0 and loudness[other] == loudness[n])
                other += step
    return keep
