"""What is known of a set of signals once they have met the banks."""

from dataclasses import dataclass
from typing import Any

from skymax.physics.parameters import Array, Table


@dataclass(frozen=True, eq=False)
class FittingFactors(Table):
    """`by_bank` and `template_id` have a column for each bank. `sigma` is the optimal SNR at 1 Mpc.

    `overlap` is the signal's <ĥ+|ĥ×>. A signal that could not be made has NaN.

    Matches and σ are the network's. `detector_sigma`, (signal, detector), and `detector_match`, (signal,
    bank, detector), are their parts. Where there is one detector, it stands for all.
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
