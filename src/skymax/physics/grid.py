"""Frequencies at which waveforms are sampled, with the noise folded in.

Each frequency stands for a cell. A whitened sample is h(f) √(4 Δf / S), so that the inner
product, the paper's equation 2, is a plain sum. The noise is averaged over the cell, which keeps
narrow lines from being missed.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skymax.physics.noise_curve import NoiseCurve
from skymax.physics.parameters import Array

_FINE_STEP_HZ = 1 / 32
# Face on and overhead, |h(f)| is this times f^(-7/6): √(5/24) π^(-2/3) ℳ^(5/6) / D, all in seconds.
_BNS_STRAIN_AT_1_MPC = (5 / 24) ** 0.5 * np.pi ** (-2 / 3) * (1.2188 * 4.925491e-6) ** (5 / 6) / 1.029271e14
_HORIZON_OVER_RANGE = 2.2648


@dataclass(frozen=True, eq=False)
class Grid:
    """`axis` holds the powers of frequency that `waveforms.vectorised.harmonics` names."""

    frequencies: Array
    whitening: Array
    axis: Array

    def __len__(self) -> int:
        return len(self.frequencies)

    def scaled(self, gain: float) -> "Grid":
        """For noise whose amplitude is 1 / `gain` times as large."""
        axis = self.axis.copy()
        axis[4] *= gain
        return Grid(self.frequencies, gain * self.whitening, axis)

    @classmethod
    def of(cls, frequencies: Array, whitening: Array, edges: Array | None = None) -> Self:
        """A grid with any whitening. Without cell `edges`, a waveform's end is taken as sharp."""
        root = np.cbrt(frequencies)
        start, width = (
            (frequencies, np.full(len(root), 1e-9)) if edges is None else (edges[:-1], np.diff(edges))
        )
        shape = frequencies ** (-7 / 6) * whitening
        return cls(
            frequencies,
            whitening,
            np.array([frequencies, root, 1 / root, np.log(root), shape, start, 1 / width]),
        )


class NoiseBand:
    """A noise curve between two frequencies (Hz): a search's inner product, equations 1 and 2."""

    def __init__(self, curve: NoiseCurve, f_lower: float = 30.0, f_upper: float = 1024.0) -> None:
        curve.require_band(f_lower, f_upper)
        self.curve, self.f_lower, self.f_upper = curve, f_lower, f_upper
        self._edges = np.linspace(f_lower, f_upper, round((f_upper - f_lower) / _FINE_STEP_HZ) + 1)
        self._centres = (self._edges[1:] + self._edges[:-1]) / 2
        self._inspiral_power = 4 * np.diff(self._edges) * self._centres ** (-7 / 3) / curve(self._centres)
        self._uniform: dict[float, Grid] = {}

    @classmethod
    def white(cls, f_lower: float, f_upper: float) -> Self:
        """For where only the frequencies matter."""
        return cls(
            NoiseCurve("white noise", np.array([f_lower, f_upper]), np.full(2, 1e-46)), f_lower, f_upper
        )

    def uniform(self, step: float) -> Grid:
        """Cells `step` Hz wide."""
        if step not in self._uniform:
            edges = self.f_lower + step * np.arange(np.ceil((self.f_upper - self.f_lower) / step) + 1)
            self._uniform[step] = self._grid(edges[:-1] + step / 2, edges)
        return self._uniform[step]

    def sparse(self, count: int) -> Grid:
        """`count` uneven cells, narrow where an inspiral has its power and its phase turns quickly."""
        density = np.sqrt(self._inspiral_power / self._centres)
        edges = np.interp(np.linspace(0, 1, count + 1), self._running(density) / density.sum(), self._edges)
        return self._grid((edges[1:] + edges[:-1]) / 2, edges)

    def like(self, band: "NoiseBand", step: float) -> Grid:
        """The cells of another band's `uniform`, in this noise. Outside this band the whitening is slight."""
        edges = band.f_lower + step * np.arange(len(band.uniform(step)) + 1)
        frequencies, shape = edges[:-1] + step / 2, np.sqrt(self.inspiral_power(edges))
        return Grid.of(frequencies, np.maximum(shape, 1e-4 * shape.max()) * frequencies ** (7 / 6), edges)

    def inspiral_power(self, edges: Array) -> Array:
        """4 ∫ f^(-7/3) / S df over the part of each cell that lies in the band."""
        return np.diff(np.interp(edges, self._edges, self._running(self._inspiral_power)))

    def inspiral_range(self) -> float:
        """In Mpc: how far two stars of 1.4 solar masses reach an SNR of 8, averaged over all angles."""
        return float(_BNS_STRAIN_AT_1_MPC * np.sqrt(self._inspiral_power.sum()) / 8 / _HORIZON_OVER_RANGE)

    def _grid(self, frequencies: Array, edges: Array) -> Grid:
        return Grid.of(frequencies, np.sqrt(self.inspiral_power(edges)) * frequencies ** (7 / 6), edges)

    @staticmethod
    def _running(values: Array) -> Array:
        return np.concatenate([[0.0], np.cumsum(values)])
