"""How a template's basis waveforms become filters, and how the filters' outputs give one SNR.

A *filter* is a combination of the basis waveforms that is orthogonal to the template's other filters. Its
*output* is its complex overlap with the data. There are two rules:

- Sky-maxed (the paper's): the filters are the two circular polarisations of `physics.statistic`. Their
  squared norms add up to 1, and the SNR is the sum of the moduli of their outputs. An aligned-spin template
  has only one, and its SNR is then the usual one.
- In quadrature: the filters are the strongest basis waveforms, made orthonormal. The SNR is the root sum of
  squares of their outputs, which is the best that any combination of them can give.

This module has the plain NumPy forms, and `filters` has the kernels.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from skymax.physics.parameters import Array
from skymax.physics.statistic import circular_polarisations


class SnrRule(NamedTuple):
    """One of the two rules. It holds only numbers, so that kernels can take it.

    in_quadrature: whether the outputs add in quadrature; otherwise their moduli add
    most_filters: the largest number of filters that a template gets
    least_share: in quadrature, the share of the template's power that a filter must have
    """

    in_quadrature: bool
    most_filters: int
    least_share: float

    @property
    def has_rate_formula(self) -> bool:
        """Whether `significance.prediction` knows how often noise gives this SNR."""
        return not self.in_quadrature

    def reference_filters(self, waveforms: Array) -> Array:
        """One template's filters, (filter, frequency), from its whitened basis `waveforms`, the plain way."""
        if not self.in_quadrature:
            # An aligned-spin template's second circular polarisation is 0 but for rounding, and is dropped.
            return np.array([row for row in circular_polarisations(*waveforms) if np.linalg.norm(row) > 1e-7])
        from scipy.linalg import qr

        units, triangle, _ = qr(waveforms.T.astype(complex), mode="economic", pivoting=True)
        is_strong = np.abs(np.diag(triangle)) ** 2 > self.least_share * np.sum(np.abs(waveforms) ** 2)
        return units.T[is_strong][: self.most_filters]

    def snr(self, outputs: Array, axis: int) -> Array:
        """The SNR, from complex `outputs` that have the filters along `axis`."""
        return np.linalg.norm(outputs, 2 if self.in_quadrature else 1, axis=axis)

    def best_fit(self, outputs: Array) -> Array:
        """The factor of each filter in the waveform that fits the data best, given the filters' `outputs`."""
        return outputs if self.in_quadrature else np.abs(outputs).sum() * np.exp(1j * np.angle(outputs))

    def sigma(self, waves: Array) -> Array:
        """Each template's optimal SNR at 1 Mpc: the rms of those of h+ and h×, or else that of h+ face on."""
        return np.sqrt(np.einsum("nrf,nrf->n", waves, waves) / (1 if self.in_quadrature else 2))

    def equivalent_threshold(self, threshold: float, filters: Any) -> Any:
        """The SNR that this many `filters` pass in noise as seldom as one filter passes `threshold`.

        The sky-maxed SNR keeps the threshold as it is, as in the paper.

        >>> SnrRule(True, 3, 0.01).equivalent_threshold(5.0, np.arange(1, 4)).round(2).tolist()
        [5.0, 5.53, 5.95]
        """
        half_power = threshold**2 / 2
        for _ in range(12):  # each step cuts the error by about the factor (filters - 1) / half_power
            half_power = threshold**2 / 2 + self._log_trials_factor(half_power, filters)
        return np.sqrt(2 * half_power)

    def equivalent_power(self, snr: Array, filters: Any) -> Array:
        """The ρ² that one filter reaches in noise as seldom as this many `filters` reach `snr`."""
        half_power = snr.astype(float) ** 2 / 2
        return 2 * (half_power - self._log_trials_factor(half_power, filters))

    def _log_trials_factor(self, half_power: Any, filters: Any) -> Any:
        """Return the log of how many times as often noise passes ρ² = 2x with n `filters` as with one.

        x is `half_power`. In quadrature the chance is e^(-x) Σ x^j / j!, for j < n, so the factor is that
        sum. Under the sky-maxed rule no filters are counted, and the result is 0.
        """
        counted = filters * self.in_quadrature
        terms = ((counted > j) * half_power**j / math.factorial(j) for j in range(1, self.most_filters))
        return np.log1p(sum(terms))


SKY_MAXED = SnrRule(in_quadrature=False, most_filters=2, least_share=0.0)
