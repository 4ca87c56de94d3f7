"""Choosing the minimal match at each chirp mass, for a bank that follows a population (see `placement`).

Suppose that a stretch of chirp mass holds the share W of the detections, and the share V of the space's
volume in the match's metric. With mismatch μ it needs V μ^(-D/2) templates, and loses 3 W μ of the
detections. For a given number of templates the loss is least where μ ∝ (V / W)^(2 / (D + 2)). The bank's
dimension D is about 4.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skymax.physics.parameters import Array, chirp_mass
from skymax.physics.randomness import stream
from skymax.physics.spaces import Space

_POWER = 1 / 3  # 2 / (D + 2)
_FINEST = 0.004  # the least mismatch; fast matches are good to a quarter of this
# `_COARSEST` is the largest mismatch that is used. A stretch whose mismatch would be above `_PRUNED` gets no
# templates at all, which loses hardly any signal.
_COARSEST, _PRUNED = 0.15, 0.4
# The volume V is measured by `_VOLUME_DRAWS` draws, in bins that span the factor `_BIN_RATIO` in chirp mass.
_BIN_RATIO, _VOLUME_DRAWS = 1.15, 100_000


@dataclass(frozen=True, eq=False)
class Fineness:
    """The mismatch that a bank should allow, as a function of chirp mass.

    chirp_masses: (bin,), the bins' centres in solar masses, rising
    mismatch: (bin,), one minus the minimal match
    """

    chirp_masses: Array
    mismatch: Array

    @classmethod
    def of(cls, space: Space, sources: Array, weight: Array, mean_mismatch: float) -> Self:
        """Share out the mismatch so that its mean over a population's detections is `mean_mismatch`.

        sources: binaries drawn from the population
        weight: (source,), the detections that each stands for
        """
        low, high = space.extent()["chirp_mass"]
        edges = np.geomspace(low, high * (1 + 1e-9), 2 + int(np.log(high / low) / np.log(_BIN_RATIO)))
        # Draws that are uniform in τ0 and τ3 are about even in the metric, so their counts measure V.
        even = space.draw(stream(0, "volume"), _VOLUME_DRAWS, precessing=False, chirp_times=True, f_ref=30.0)
        share = np.histogram(chirp_mass(sources), edges, weights=weight / weight.sum())[0]
        # `share` is W. The half draw keeps an empty bin's V above 0. A bin with no detections gets a huge
        # mismatch, which is capped at 1 below.
        shape = ((np.histogram(chirp_mass(even), edges)[0] + 0.5) / (share + 1e-30)) ** _POWER
        mismatch = shape * mean_mismatch / (share @ shape)
        return cls(np.sqrt(edges[1:] * edges[:-1]), np.minimum(mismatch, 1))

    def minimal_match(self, masses: tuple[float, float]) -> float | None:
        """Return the minimal match for a range of chirp mass, or None if it is not worth any templates."""
        points = np.log(np.geomspace(*masses, 9))
        # A harmonic mean favours the finer side, so that an edge of the population is not lost.
        mismatch = np.mean(np.interp(points, np.log(self.chirp_masses), 1 / self.mismatch)) ** -1
        return None if mismatch > _PRUNED else 1 - float(np.clip(mismatch, _FINEST, _COARSEST))

    def equivalent_minimal_match(self, masses: tuple[float, float]) -> float:
        """Return the one minimal match that would need about as many templates over a range of chirp mass."""
        # The space's volume is about even in chirp time, and a template's goes as its mismatch to the 3/2.
        # That power takes the dimension D as 3, whereas `_POWER` takes it as 4.
        points = np.linspace(masses[0] ** (-5 / 3), masses[1] ** (-5 / 3), 200) ** (-3 / 5)
        mismatch = np.interp(points, self.chirp_masses, self.mismatch).clip(_FINEST, _COARSEST)
        return 1 - float(np.mean(mismatch**-1.5) ** (-1 / 1.5))
