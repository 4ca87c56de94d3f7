"""Each signal's part of the sensitive volume, given how far away it would be found.

A signal has redshifted masses m, and its SNR falls as 1 over the luminosity distance. So it stands for
the sources of masses m / (1 + z) at every redshift z within its reach:

    V = mean over signals of  weight × ∫ p(m, z) dU(z),    from 0 to the reach

dU is `Universe.volume_within`. For a mass model p is the area of the space times its density at
m / (1 + z), over (1 + z)². For a file's draws it is the blur about the redshift that the signal was given:
a Gaussian in ln(1 + z), of the width `MASS_BLUR`.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from skymax.config.population import PopulationConfig
from skymax.physics.parameters import Array, Injections, chirp_mass
from skymax.physics.sources import MASS_BLUR
from skymax.physics.spaces import Space

# Takes each signal's *reach*, the distance (Mpc) out to which it is found, and gives its share of the
# sensitive volume (Gpc³). The volume is their sum.
Volume = Callable[[Array], Array]
# Steps in ln(1 + z) out to each signal's farthest reach. Even at z = 20 they are finer than `MASS_BLUR`.
_CELLS = 192
_ROWS_AT_ONCE = 8192  # bounds the memory
# A network SNR. Averages weight a signal by its volume at this one, which matters only with redshift.
TYPICAL_THRESHOLD = 10.0


def volume_of(
    injections: Injections, config: PopulationConfig, space: Space, exponent: float, farthest: Array
) -> Volume:
    """The `Volume` function of some signals, for whichever population the `config` describes.

    exponent: of the chirp mass, in the weights of the paper's population
    farthest: (signal,), the greatest reach (Mpc) that the function will be given
    """
    if config.is_cosmological:
        return Cosmological(injections, config, space, farthest)
    return euclidean(injections, exponent)


def euclidean(injections: Injections, exponent: float) -> Volume:
    """The `Volume` function of the paper's population: no redshift, and masses weighted by ℳ^`exponent`."""
    share = injections.weight * chirp_mass(injections.binaries) ** exponent
    return lambda reach: 4 / 3 * np.pi * (reach / 1e3) ** 3 * share / share.sum()


class Cosmological:
    """The `Volume` function of a population with redshift.

    It tabulates the module's integral for each signal, in cells of ln(1 + z) out to `farthest` (Mpc), and a
    call interpolates in that table.
    """

    def __init__(
        self, injections: Injections, config: PopulationConfig, space: Space, farthest: Array
    ) -> None:
        self._universe, self._model, self._space = config.universe(), config.mass_model(space), space
        # `_cell` is the width of each signal's cells, and `_running` is its integral up to each of their
        # edges.
        self._cell = np.log1p(self._universe.redshift(farthest)) / _CELLS
        self._running = np.zeros((len(injections), _CELLS + 1), np.float32)
        self._scale = injections.weight / len(injections)
        for first in range(0, len(injections), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            edges = self._cell[rows, None] * np.arange(_CELLS + 1)
            density = self._density(injections[rows], (edges[:, 1:] + edges[:, :-1]) / 2)
            self._running[rows, 1:] = np.cumsum(density * np.diff(self._within(edges)), axis=1)

    def _within(self, log_scale: Array) -> Array:
        """The volume U out to each `log_scale`, which is ln(1 + z)."""
        return self._universe.volume_within(np.expm1(log_scale))

    def _density(self, injections: Injections, log_scale: Array) -> Array:
        """The density p of the module's formula, at each ln(1 + z) in `log_scale`: (signal, cell)."""
        if self._model:
            masses = (injections.binaries[name][:, None] * np.exp(-log_scale) for name in ("mass1", "mass2"))
            return self._space.mass_area() * self._model.density(*masses) * np.exp(-2 * log_scale)
        # A signal may have been drawn beyond the universe's `farthest`, so its redshift is read from a wider
        # one.
        wider = replace(self._universe, farthest=2 * self._universe.farthest + 1)
        drawn_at = np.log1p(wider.redshift(injections.distance))[:, None]
        # The blur is mirrored at z = 0, where no signal was drawn beyond.
        blur = sum(np.exp(-(((drawn_at + sign * log_scale) / MASS_BLUR) ** 2) / 2) for sign in (-1, 1))
        return np.asarray(blur) / (np.sqrt(2 * np.pi) * MASS_BLUR)

    def __call__(self, reach: Array) -> Array:
        log_scale, rows = np.log1p(self._universe.redshift(reach)), np.arange(len(reach))
        # A NaN is sent to cell 0 only so that it can be an index. Within a cell, the integral is straight in
        # U.
        cell = np.minimum(np.nan_to_num(log_scale / self._cell), _CELLS - 1).astype(int)
        start, end = self._within(cell * self._cell), self._within((cell + 1) * self._cell)
        share = np.clip((self._within(log_scale) - start) / (end - start + 1e-300), 0, 1)
        return self._scale * ((1 - share) * self._running[rows, cell] + share * self._running[rows, cell + 1])
