"""The rate of false alarms in Gaussian noise, predicted without filtering.

Each template's triggers follow Rice's formula, and two detectors' triggers meet by chance. Of the
coincidences that correlated templates raise together only the loudest survives clustering:
`results.correlation` measures the share that does.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import erf

from skymax.physics.distribution import crossing_rate
from skymax.physics.grid import Band
from skymax.physics.halves import split_waves
from skymax.physics.parameters import Array
from skymax.physics.templates import Templates
from skymax.physics.waveforms import polarisations
from skymax.search.background import YEAR_S

_CLASSES = 48
# The bandwidth hardly depends on the SNR, so it is taken at one.
_TYPICAL_SNR = 6.0
_POWER_STEP = 0.05
_POWER_RANGE = 200


def template_shapes(templates: Templates, band: Band) -> tuple[Array, Array]:
    """Each template's weaker half's norm, and the bandwidth (Hz) to use in Rice's formula.

    That is √(a² σ_L² + b² σ_R²) if the halves are independent. But one half is often much like the
    other's time derivative, and then ρ moves more slowly. Given both halves' moduli R and relative
    phase ψ, dρ/dt is Gaussian, so its mean modulus is an average over ψ and y = b R1 - a R2.
    """
    grid = band.sparse(512)
    halves, weak = split_waves(templates.guides().sample(grid))
    b = np.nan_to_num(weak)[:, None, None]
    a, unit = np.sqrt(1 - b**2), np.nan_to_num(polarisations(halves))
    unit /= np.maximum(np.linalg.norm(unit, axis=2, keepdims=True), 1e-9)

    def moments(first: int, second: int) -> Array:
        products = unit[:, first] * unit[:, second].conj()
        return (np.array([grid.frequencies, grid.frequencies**2]) @ products.T)[..., None, None]

    (mean1, square1), (mean2, square2), (coupling, coupling2) = (
        moments(0, 0).real,
        moments(1, 1).real,
        moments(0, 1),
    )
    turn = np.exp(2j * np.pi * np.arange(12) / 12)[:, None]
    variance = a**2 * (square1 - mean1**2) + b**2 * (square2 - mean2**2) - np.abs(coupling) ** 2
    variance = variance + 2 * a * b * ((coupling2 - coupling * (mean1 + mean2)) * turn).real
    y = np.linspace(-4, 4, 33)
    weight = (
        np.maximum(a * _TYPICAL_SNR + b * y, 0)
        * np.maximum(b * _TYPICAL_SNR - a * y, 0)
        * np.exp(-(y**2) / 2)
    )
    deviation = np.sqrt(np.maximum(variance, 1e-12))
    drift = (coupling * turn).imag * y / (np.sqrt(2) * deviation)
    speed = deviation * (np.exp(-(drift**2)) + np.sqrt(np.pi) * drift * erf(drift))
    return b.ravel(), (speed * weight).mean(axis=1).sum(axis=1) / weight.sum(axis=2).ravel()


@dataclass(frozen=True, eq=False)
class Prediction:
    """A sample that stands for a bank of `templates`.

    `weak` and `bandwidth` have a row for each detector. `survival[n, j]` is the chance that a
    coincidence of network SNR `levels[j]` in the nth tested template is the loudest of its cluster.
    The windows are in seconds.
    """

    templates: float
    weak: Array
    bandwidth: Array
    levels: Array
    survival: Array
    single_threshold: float
    trigger_window: float
    coincidence_window: float
    cluster_window: float

    @property
    def is_silent(self) -> bool:
        """Whether no template has any power in the band."""
        return not self.templates or bool(self.bandwidth.max() < 1e-3)

    def surviving_share(self, snr: Array) -> Array:
        """For each tested template, interpolated to `snr`."""
        return np.array([np.interp(snr, self.levels, row) for row in self.survival])

    def rate(self, snr: Array, loudest_singles: tuple[float, float] = (np.inf, np.inf)) -> Array:
        """Clustered coincidences a year above each network `snr`, among triggers up to `loudest_singles`."""
        power, pairs = self._pair_rates(loudest_singles)
        share = np.interp(np.sqrt(power), self.levels, self.survival.mean(axis=0))
        above = np.cumsum((share * pairs)[::-1])[::-1]
        rate = np.exp(np.interp(np.square(snr), power - _POWER_STEP / 2, np.log(above + 1e-300)))
        # Unrelated events hide each other too, once they are frequent.
        dead = 2 * self.cluster_window
        return YEAR_S * (-np.expm1(-dead * rate) / dead if dead else rate)

    def _pair_rates(self, loudest_singles: tuple[float, float]) -> tuple[Array, Array]:
        """Squared network SNRs in even steps, and the rate (Hz) of coincidences at each, before
        clustering.
        """
        edges = self.single_threshold**2 + _POWER_STEP * np.arange(round(_POWER_RANGE / _POWER_STEP) + 1)
        classes = np.rint(np.sqrt(self.weak.mean(axis=0) * np.sqrt(2)) * _CLASSES)
        pairs = np.zeros(len(edges) - 1)
        for rows in (classes == value for value in np.unique(classes)):
            singles = []
            for weak, bandwidth, loudest in zip(
                self.weak[:, rows], self.bandwidth[:, rows], loudest_singles, strict=True
            ):
                per_hertz = crossing_rate(np.sqrt(edges), weak.mean(), 1.0)
                unhidden = np.exp(-2 * self.trigger_window * bandwidth.mean() * per_hertz[1:])
                singles.append(-np.diff(per_hertz) * unhidden * (edges[:-1] <= loudest**2))
            pairs += self.bandwidth[:, rows].prod(axis=0).sum() * np.convolve(*singles)[: len(pairs)]
        scale = 2 * self.coincidence_window * self.templates / self.weak.shape[1]
        return edges[0] + edges[1:], scale * pairs
