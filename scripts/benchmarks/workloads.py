"""The regions that the benchmarks place banks in."""

from dataclasses import dataclass, replace
from typing import Self


@dataclass(frozen=True)
class Workload:
    """A band of one of the paper's spaces, in chirp mass or total mass, and the match to cover it at."""

    name: str
    space: str
    approximant: str
    mchirp: tuple[float, float] | None
    minimal_match: float
    total_mass: tuple[float, float] | None = None

    @property
    def precessing(self) -> bool:
        return self.approximant == "IMRPhenomPv2"

    def narrowed(self) -> Self:
        """Return a workload that takes only seconds: heavy BBH, or a sliver of the NSBH band."""
        if self.total_mass:
            return replace(self, total_mass=(50.0, 55.0))
        return replace(self, mchirp=(24.0, 26.0) if self.space == "bbh" else (2.99, 3.0))


W1 = Workload("w1", "bbh", "IMRPhenomD", (5.0, 8.0), 0.97)
W2_SEED = Workload("w2-seed", "bbh", "IMRPhenomD", (7.0, 8.0), 0.97)
W2 = Workload("w2", "bbh", "IMRPhenomPv2", (7.0, 8.0), 0.90)
W3 = Workload("w3", "nsbh", "TaylorF2", (2.9, 3.0), 0.97)
W6 = Workload("w6", "nsbh", "TaylorF2", (2.5, 3.0), 0.97)
W7 = Workload("w7", "bbh", "IMRPhenomPv2", None, 0.90, total_mass=(16.0, 22.0))
