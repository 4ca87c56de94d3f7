"""The table of single-detector triggers that the filter gives, and clustering in time."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from skymax.kernels.compiling import kernel
from skymax.physics.parameters import Array, Table


@dataclass(frozen=True, eq=False)
class Triggers(Table):
    """Peaks of templates' SNRs in one detector. Columns that were not measured are NaN.

    template_id: the bank's row
    end_time: the merger's GPS time
    snr: by the bank's rule: see `waveforms.snr_rule`
    complex_snr: (trigger, filter), the filters' outputs. For two circular polarisations their moduli add to
        `snr`, and for harmonics they add in quadrature.
    sigma: the template's optimal SNR at 1 Mpc, as the rms of those of h+ and h×; if harmonic, face on
    reduced_chisq: from `chisq`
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
        """Join any number of tables, or none.

        A table whose `complex_snr` has fewer columns than the widest, or fewer than two, gets NaN in all.
        """
        parts = [cls(np.empty(0, np.int32), np.empty(0), np.empty(0, np.float32)), *parts]
        width = max(table.complex_snr.shape[1] for table in parts)
        for n, table in enumerate(parts):
            if table.complex_snr.shape[1] != width:
                parts[n] = replace(table, complex_snr=np.full((len(table), width), np.nan, np.complex64))
        return super().join(parts)

    def clustered(self, window: float) -> Self:
        """Return the triggers that are their template's loudest within `window` s, by template and time."""
        return self[loudest_in_window(self.template_id, self.end_time, self.snr, window)]


def loudest_in_window(label: Array, time: Array, loudness: Array, window: float) -> Array:
    """Cluster in time: return the rows that have nothing louder with the same `label` within `window`.

    The rows come sorted by label and time. A row that is itself dropped still drops its quieter neighbours.
    `loudness` is compared in single precision, and of two equals the earlier stays.
    """
    order = np.lexsort((time, label))
    sorted_columns = label[order].astype(np.int64), time[order], loudness[order].astype(np.float32)
    return order[_is_loudest(*sorted_columns, window)]


@kernel
def _is_loudest(label: Array, time: Array, loudness: Array, window: float) -> Array:
    """Return whether each row survives `loudest_in_window`. The rows must be sorted by label and time.

    Each row looks backward and then forward, until it meets a louder one or leaves its window or label.
    """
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
