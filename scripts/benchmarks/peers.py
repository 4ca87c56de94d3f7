"""The peers' side of the benchmarks: sbank and PyCBC, each run as a process on one thread.

Every runner takes `peers`, the environment that scripts/install-peers.sh makes, and `folder`, where it leaves
its inputs, outputs and log. Converting files is never counted in a peer's time.
"""

from peer_files import standard_bank
from peer_filtering import Filtering, inspiral, inspiral_skymax
from peer_fitting import FittingFactors, banksim_skymax, sbank_engine
from peer_placement import W1, W2, W2_SEED, W3, Placement, Workload, brute_bank, sbank
from peer_process import Timing, run_timed

__all__ = [
    "W1",
    "W2",
    "W2_SEED",
    "W3",
    "Filtering",
    "FittingFactors",
    "Placement",
    "Timing",
    "Workload",
    "banksim_skymax",
    "brute_bank",
    "inspiral",
    "inspiral_skymax",
    "run_timed",
    "sbank",
    "sbank_engine",
    "standard_bank",
]
