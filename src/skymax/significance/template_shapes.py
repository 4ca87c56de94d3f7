"""How fast each template's SNR moves in noise, which sets its rate of triggers.

Rice's rate of up-crossings is pdf(ρ) times half the mean of |dρ/dt| at that ρ. Write ρ = a R₁ + b R₂, with R
the moduli of the overlaps with the two circular polarisations (see `physics.statistic`), each of unit norm.
Let fⁿ_ij = Σ fⁿ h_i h_j* be their moments.

- Independent polarisations give dρ/dt the variance (2π)² (a² σ₁² + b² σ₂²), with σ² = f²_ii - (f¹_ii)².
- But one is often much like the other's time derivative: the coupling f¹₁₂ is not zero. Given both
  moduli and their relative phase ψ, dρ/dt is still Gaussian. Its variance gains a term in ψ and loses
  |f¹₁₂|², and it gains a mean Im(f¹₁₂ e^(iψ)) y, where y = b R₁ - a R₂.

The bandwidth is the mean modulus of that Gaussian, averaged over ψ and over y at fixed ρ, in the units in
which it is σ for a single polarisation. The coupling slows heavy precessing templates by about a tenth.
`prediction` uses the result.
"""

import numpy as np
from scipy.special import erf

from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import Array
from skymax.waveforms.templates import Templates
from skymax.waveforms.waves import polarisations

_TYPICAL_SNR = 6.0  # the bandwidth hardly depends on the SNR, so it is taken at one


def template_shapes(templates: Templates, band: NoiseBand) -> tuple[Array, Array]:
    """The norm b of each template's weaker circular polarisation, and its bandwidth (Hz).

    Both are (template,). The names and the formulae are those of this module's docstring.
    """
    grid = band.sparse(512)
    circular, weak, _ = templates.proxies().filters(grid)
    # From here on the axes are (template, ψ, y).
    b = np.nan_to_num(weak)[:, None, None]
    a, unit = np.sqrt(1 - b**2), np.nan_to_num(polarisations(circular))
    unit /= np.maximum(np.linalg.norm(unit, axis=2, keepdims=True), 1e-9)

    def moments(first: int, second: int) -> Array:
        products = unit[:, first] * unit[:, second].conj()
        return (np.array([grid.frequencies, grid.frequencies**2]) @ products.T)[..., None, None]

    mean1, square1 = moments(0, 0).real
    mean2, square2 = moments(1, 1).real
    coupling, coupling2 = moments(0, 1)
    # This is e^(iψ), at 12 even values of ψ.
    phase_factor = np.exp(2j * np.pi * np.arange(12) / 12)[:, None]
    variance = a**2 * (square1 - mean1**2) + b**2 * (square2 - mean2**2) - np.abs(coupling) ** 2
    variance = variance + 2 * a * b * ((coupling2 - coupling * (mean1 + mean2)) * phase_factor).real
    y = np.linspace(-4, 4, 33)
    # The density of y at fixed ρ is R₁ R₂ exp(-y²/2).
    r1, r2 = np.maximum(a * _TYPICAL_SNR + b * y, 0), np.maximum(b * _TYPICAL_SNR - a * y, 0)
    weight = r1 * r2 * np.exp(-(y**2) / 2)
    deviation = np.sqrt(np.maximum(variance, 1e-12))
    drift = (coupling * phase_factor).imag * y / (np.sqrt(2) * deviation)
    # This is √(π/2) times the mean modulus of a Gaussian, whose mean is `drift` × √2 × its `deviation`.
    speed = deviation * (np.exp(-(drift**2)) + np.sqrt(np.pi) * drift * erf(drift))
    return b.ravel(), (speed * weight).mean(axis=1).sum(axis=1) / weight.sum(axis=2).ravel()
