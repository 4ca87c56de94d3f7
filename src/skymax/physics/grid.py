"""The frequencies at which waveforms are sampled, and the noise weighting that makes an overlap a plain sum.

A `NoiseBand` is a noise curve between two frequencies. It makes `Grid`s, on which the waveform models write
their output. Each frequency of a grid stands for a cell of width Δf. A whitened sample is h(f) √(4 Δf / S),
so the inner product (the paper's equation 2) is the sum of the samples' products. The noise is averaged over
each cell, which keeps narrow lines from being missed.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skymax.physics.noise_curve import NoiseCurve
from skymax.physics.parameters import Array

# The width of the fine cells on which a band integrates its noise curve.
_FINE_STEP_HZ = 1 / 32
# For two stars of 1.4 solar masses, face on and overhead, |h(f)| is this times f^(-7/6). It is √(5/24)
# π^(-2/3) ℳ^(5/6) / D, with ℳ and D in seconds.
_BNS_STRAIN_AT_1_MPC = (5 / 24) ** 0.5 * np.pi ** (-2 / 3) * (1.2188 * 4.925491e-6) ** (5 / 6) / 1.029271e14
# The distance to which the best-placed source is seen, over the average for all directions and orientations.
_HORIZON_OVER_RANGE = 2.2648


@dataclass(frozen=True, eq=False)
class Grid:
    """A set of frequencies, with the factors that whiten a waveform there.

    frequencies: (frequency,), in Hz, rising
    whitening: (frequency,), the factor that turns h(f) into a whitened sample, usually √(4 Δf / S)
    axis: (7, frequency), what the waveform kernels need at each frequency, worked out once. Its rows are f,
        f^(1/3), f^(-1/3), ln f^(1/3), f^(-7/6) times the whitening, and the cell's lower edge and inverse
        width. `waveforms.vectorised.harmonics` names them.
    """

    frequencies: Array
    whitening: Array
    axis: Array

    def __len__(self) -> int:
        return len(self.frequencies)

    def scaled(self, gain: float) -> "Grid":
        """Return this grid with its whitening multiplied by `gain`, for noise with 1 / `gain` of the ASD."""
        axis = self.axis.copy()
        axis[4] *= gain  # the only row that holds the whitening
        return Grid(self.frequencies, gain * self.whitening, axis)

    @classmethod
    def of(cls, frequencies: Array, whitening: Array, edges: Array | None = None) -> Self:
        """Build a grid from its frequencies (Hz) and any whitening.

        `edges` are the cells' edges in Hz, (frequency + 1,). With them, the cell in which a waveform ends
        keeps its share of the power. Without them the cells have no width, so the waveform ends sharply.
        """
        root = np.cbrt(frequencies)
        start = frequencies if edges is None else edges[:-1]
        width = np.full(len(root), 1e-9) if edges is None else np.diff(edges)
        shape = frequencies ** (-7 / 6) * whitening
        axis = np.array([frequencies, root, 1 / root, np.log(root), shape, start, 1 / width])
        return cls(frequencies, whitening, axis)


class NoiseBand:
    """A noise curve between two frequencies (Hz), which defines a search's inner product: equations 1 and 2.

    It tabulates the power that a Newtonian inspiral has in each of many fine cells. A grid of any coarseness
    takes its whitening from that table, and so gives such an inspiral its exact norm.
    """

    def __init__(self, curve: NoiseCurve, f_lower: float = 30.0, f_upper: float = 1024.0) -> None:
        curve.require_band(f_lower, f_upper)
        self.curve, self.f_lower, self.f_upper = curve, f_lower, f_upper
        self._edges = np.linspace(f_lower, f_upper, round((f_upper - f_lower) / _FINE_STEP_HZ) + 1)
        self._centres = (self._edges[1:] + self._edges[:-1]) / 2
        self._inspiral_power = 4 * np.diff(self._edges) * self._centres ** (-7 / 3) / curve(self._centres)
        self._uniform, self._sparse = dict[float, Grid](), dict[int, Grid]()

    @classmethod
    def white(cls, f_lower: float, f_upper: float) -> Self:
        """Return a band with a flat PSD, for callers that need its frequencies but not its noise."""
        curve = NoiseCurve("white noise", np.array([f_lower, f_upper]), np.full(2, 1e-46))
        return cls(curve, f_lower, f_upper)

    def uniform(self, step: float) -> Grid:
        """Return a grid of equal cells, `step` Hz wide, that covers the band. It is cached."""
        if step not in self._uniform:
            edges = self.f_lower + step * np.arange(np.ceil((self.f_upper - self.f_lower) / step) + 1)
            self._uniform[step] = self._grid(edges[:-1] + step / 2, edges)
        return self._uniform[step]

    def sparse(self, count: int) -> Grid:
        """Return a coarse grid of `count` uneven cells, for cheap estimates of norms and matches.

        The cells are narrow where an inspiral has its power and its phase turns quickly. It is cached.
        """
        if count not in self._sparse:
            # Each cell gets an equal share of this density.
            density = np.sqrt(self._inspiral_power / self._centres)
            quantiles = self._cumulative(density) / density.sum()
            edges = np.interp(np.linspace(0, 1, count + 1), quantiles, self._edges)
            self._sparse[count] = self._grid((edges[1:] + edges[:-1]) / 2, edges)
        return self._sparse[count]

    def on_cells_of(self, band: "NoiseBand", step: float) -> Grid:
        """Return a grid with the cells of `band.uniform(step)`, but whitened by this band's noise.

        Detectors with different bands can then share one set of frequencies. Cells outside this band get a
        slight whitening, and not zero.
        """
        edges = band.f_lower + step * np.arange(len(band.uniform(step)) + 1)
        frequencies = edges[:-1] + step / 2
        shape = np.sqrt(self.inspiral_power(edges))
        return Grid.of(frequencies, np.maximum(shape, 1e-4 * shape.max()) * frequencies ** (7 / 6), edges)

    def inspiral_power(self, edges: Array) -> Array:
        """Return 4 ∫ f^(-7/3) / S df over each cell, given the cells' `edges` (Hz).

        This is each cell's contribution to the squared SNR of |h| = f^(-7/6). Only frequencies inside the
        band count.
        """
        return np.diff(np.interp(edges, self._edges, self._cumulative(self._inspiral_power)))

    def inspiral_range(self) -> float:
        """Return the range (Mpc) at which two stars of 1.4 solar masses give SNR 8, averaged over angles."""
        return float(_BNS_STRAIN_AT_1_MPC * np.sqrt(self._inspiral_power.sum()) / 8 / _HORIZON_OVER_RANGE)

    def _grid(self, frequencies: Array, edges: Array) -> Grid:
        """Return a grid whose whitening gives |h| = f^(-7/6) its exact power in each cell."""
        return Grid.of(frequencies, np.sqrt(self.inspiral_power(edges)) * frequencies ** (7 / 6), edges)

    @staticmethod
    def _cumulative(values: Array) -> Array:
        return np.concatenate([[0.0], np.cumsum(values)])
