"""The SNR of the physical template family (PTF), for simulated events: Pan et al. 2004 (gr-qc/0310034).

A precessing signal is e^(iφ) Σ P_I Q_I, for five waveforms Q_I and five real numbers P_I. PTF maximises over
φ and over all P_I, without asking whether a source could give them. With x + iy = <Q|s> and B = Re <Q|Q>,

    ρ² = the larger eigenvalue of the 2 × 2 matrix of xᵀB⁻¹x, xᵀB⁻¹y and yᵀB⁻¹y.

Here the Q_I are first combined so that B is the identity. If their outputs are w, the two eigenvalues are
(Σ |w|² ± |Σ w²|) / 2. The paper's sky-maxed SNR is the same formula, for the two waveforms h+ and h×.
"""

import functools

import numpy as np
from scipy.special import logsumexp

from skymax.physics.parameters import Array
from skymax.ranking.network_snr import NetworkSnr
from skymax.ranking.snr_series import Filters, SnrSeries
from skymax.ranking.snr_trials import TABLE_MODULI, SnrTrials, log_ratio_on_sphere
from skymax.waveforms.basis import TemplateBasis

# PTF gives a harmonic its full say however weak it is, so only those that float32 cannot hold are left out.
_LEAST_SHARE = 1e-10
_DEPENDENT = 1e-6  # an eigenvalue of B, for Q_I of unit norm, below which it is only rounding
_PHASES = 64  # in a quarter turn, for the mean over φ; at ρ = 20 its peak is two of these steps wide


def real_orthonormal(mixing: Array, combinations: Array) -> tuple[Array, Array]:
    """Return the combinations of the Q_I for which B is the identity, and how many there are.

    mixing: (…, filter, basis waveform), as in `Filters`
    combinations: the basis's `real_combinations`

    The first result is (…, combination, filter), in a template's unit filters. Its spare rows are 0.
    """
    waveforms = np.einsum("ik,...jk->...ij", combinations, mixing)
    waveforms /= np.linalg.norm(waveforms, axis=-1, keepdims=True) + 1e-300
    values, vectors = np.linalg.eigh(np.einsum("...ij,...kj->...ik", waveforms, waveforms.conj()).real)
    # The largest come first, so that those in use are the first few.
    values, vectors = values[..., ::-1], vectors[..., ::-1]
    scale = (values > _DEPENDENT) / np.sqrt(np.maximum(values, _DEPENDENT))
    return np.einsum("...ki,...i,...kj->...ij", vectors, scale, waveforms), (values > _DEPENDENT).sum(axis=-1)


class PtfSnr(NetworkSnr):
    """Takes the loudest coincidence, as `NetworkSnr` does, of triggers in the PTF SNR."""

    def __init__(self, windows: Array, threshold: float, bonus: Array, basis: TemplateBasis) -> None:
        super().__init__(
            windows, threshold, bonus, basis.rule._replace(most_filters=basis.size, least_share=_LEAST_SHARE)
        )
        self.combinations: Array = basis.real_combinations  # type: ignore[assignment]

    def prepared(self, snr_series: SnrSeries) -> SnrSeries:
        """Return the outputs w, in place of those of the unit filters."""
        units, counts = real_orthonormal(snr_series.mixing, self.combinations)
        series = snr_series.series[..., 0, :] + 1j * snr_series.series[..., 1, :]
        outputs = units.conj().astype(np.complex64) @ series
        series = np.ascontiguousarray(np.stack([outputs.real, outputs.imag], axis=-2))
        return snr_series._replace(series=series, filter_count=counts, has_one_phase=True)

    def thresholds(self, snr_series: SnrSeries) -> Array:
        """A trigger needs the same SNR as a sky-maxed one, although noise reaches it more often."""
        return np.full(snr_series.filter_count.shape, float(self.threshold))


class PtfTrials(SnrTrials):
    """Trials whose signal in each detector has a random phase φ, and P_I that point in a random direction."""

    ranking: PtfSnr

    def direction(self, rng: np.random.Generator, filters: Filters) -> Array:
        units, count = real_orthonormal(filters.mixing[0], self.ranking.combinations)
        factors = rng.standard_normal(count)
        return (np.exp(2j * np.pi * rng.random()) * factors / np.linalg.norm(factors) @ units[:count])[
            : filters.starts[1]
        ]

    def ratio_tables(self) -> Array:
        return _ratio_tables(self.least_amplitude, len(self.ranking.combinations))


@functools.cache
def _ratio_tables(least: float, most: int) -> Array:
    """Return tables like those of `snr_trials`, of which number n is for n real combinations.

    The two moduli are half the sum and half the difference of the roots of the two eigenvalues. At the phase
    φ, the data's projection on the combinations has the length √(λ₁ cos² φ + λ₂ sin² φ).
    """
    first, second = TABLE_MODULI[:, None, None], TABLE_MODULI[:, None]
    phase = np.pi / 2 * (np.arange(_PHASES) + 0.5) / _PHASES
    length = np.hypot((first + second) * np.cos(phase), (first - second) * np.sin(phase))
    known = np.linspace(1e-6, length.max(), 400)
    tables = np.zeros((most + 1, len(TABLE_MODULI), len(TABLE_MODULI)))
    for count in range(1, most + 1):
        at_phase = np.interp(length, known, log_ratio_on_sphere(known, count, least))
        tables[count] = logsumexp(at_phase + (length**2 - (first + second) ** 2) / 2, axis=2) - np.log(
            _PHASES
        )
    return tables
