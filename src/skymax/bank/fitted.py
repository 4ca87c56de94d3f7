"""The record of signals' fitting factors, which `fitting` makes and `sensitivity` averages."""

from dataclasses import dataclass
from typing import Any

from skymax.physics.parameters import Array, Table


@dataclass(frozen=True, eq=False)
class FittingFactors(Table):
    """How well each signal matches each bank. A signal that could not be made has NaN throughout.

    by_bank: (signal, bank), the fitting factor in the network
    template_id: (signal, bank), the best template's row, or -1 if there is none
    sigma: (signal,), the network's optimal SNR at 1 Mpc
    overlap: (signal,), the signal's complex <ĥ+|ĥ×> in the first detector's noise
    detector_sigma: (signal, detector), each detector's optimal SNR at 1 Mpc
    detector_match: (signal, bank, detector), the best template's match in each detector

    If the last two are left out, there is one detector, which stands for the whole network.
    """

    by_bank: Array
    template_id: Array
    sigma: Array
    overlap: Array
    detector_sigma: Any = None
    detector_match: Any = None

    def __post_init__(self) -> None:
        if self.detector_sigma is None:
            object.__setattr__(self, "detector_sigma", self.sigma[:, None])
            object.__setattr__(self, "detector_match", self.by_bank[..., None])
