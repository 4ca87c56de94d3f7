"""What is known of a set of signals once they have met the banks."""

from dataclasses import dataclass

from skymax.physics.parameters import Array, Table


@dataclass(frozen=True, eq=False)
class FittingFactors(Table):
    """`by_bank` and `template_id` have a column for each bank. `sigma` is the optimal SNR at 1 Mpc.

    `overlap` is the signal's <ĥ+|ĥ×>. A signal that could not be made has NaN.
    """

    by_bank: Array
    template_id: Array
    sigma: Array
    overlap: Array
