"""Correcting a proxy model's phase towards the aligned-spin model that it stands for, for `proxy_coverage`.

Neighbours in a bank can be far apart in their masses and spins, and a model and its proxy disagree on which
such pairs match. Most of that is a difference of phase which is smooth in the masses and spins. A polynomial,
fitted to a few hundred of the model's waveforms, takes it out.

`waveforms.model` defines proxy models, and `sketch` defines sketches and phase space.
"""

from itertools import combinations_with_replacement

import numpy as np

from skymax.bank.sketch import SAMPLES, PhaseSpace, Sketches, phase_differences
from skymax.kernels.compiling import kernel
from skymax.kernels.fast_math import F32, cos_sin
from skymax.physics.parameters import Array, chirp_mass, mass_ratio
from skymax.waveforms.model import Model
from skymax.waveforms.waves import was_made

_DEGREE, _VARIABLES = 4, 4  # a quartic in the four `_variables`
_EXAMPLES_PER_TERM = 4  # with fewer, no correction is fitted
# The polynomial's terms, each as the numbers of the variables that it multiplies.
_TERMS = [term for n in range(_DEGREE + 1) for term in combinations_with_replacement(range(_VARIABLES), n)]
# Each term after the constant is an earlier term times a variable: these are the numbers of the two.
_STEPS = np.array([(_TERMS.index(term[:-1]), term[-1]) for term in _TERMS[1:]])


def _variables(binaries: Array) -> Array:
    q = mass_ratio(binaries)
    return np.array([np.log(chirp_mass(binaries)), np.log(q), binaries["spin1z"], binaries["spin2z"]])


class CorrectedPhaseSpace(PhaseSpace):
    """A copy of `phase_space` whose sketches of the proxy model take on the phase of `model`.

    At each of the sketches' frequencies, the phase difference is fitted as a polynomial over the binaries
    `examples`, which should span the region. Differences of overall phase and time are left out of it.
    If too few of the examples can be made, the correction is zero.
    """

    def __init__(self, phase_space: PhaseSpace, model: Model, examples: Array) -> None:
        # The coordinates are copied and not fitted again, so the base class's `__init__` is not called.
        vars(self).update(vars(phase_space))
        self._coefficients, values = np.zeros((len(_TERMS), SAMPLES), F32), _variables(examples)
        self._low, self._high = values.min(axis=1, keepdims=True), values.max(axis=1, keepdims=True)
        waves = model.sample(examples, self.grid)
        proxies = model.proxy.sample(model.proxy.adopt(examples, model.name), self.grid)
        usable = was_made(waves) & was_made(proxies)
        if usable.sum() >= _EXAMPLES_PER_TERM * len(_TERMS):
            differences = phase_differences(waves[usable], proxies[usable], self.angular) @ self.residual.T
            self._coefficients[:] = np.linalg.lstsq(self._terms(examples[usable]), differences, rcond=1e-4)[0]

    def _terms(self, binaries: Array) -> Array:
        """Return the value of each of the polynomial's terms, (binary, term).

        A polynomial runs wild beyond its examples, so the variables are clipped just outside their range.
        """
        scaled = (2 * _variables(binaries) - self._low - self._high) / (self._high - self._low + 1e-9)
        scaled, terms = np.clip(scaled, -1.1, 1.1).astype(F32), np.ones((len(_TERMS), len(binaries)), F32)
        for n, (earlier, variable) in enumerate(_STEPS.tolist(), 1):
            np.multiply(terms[earlier], scaled[variable], out=terms[n])
        return terms.T

    def sketch(self, model: Model, binaries: Array) -> Sketches:
        """Return the sketches of the proxy `model`, with both samples and coordinates corrected."""
        sketches, differences = super().sketch(model, binaries), self._terms(binaries) @ self._coefficients
        _advance(sketches.waves, differences)
        sketches.phases[:] += (differences @ self.projection.T.astype(F32))[:, None]
        return sketches


@kernel
def _advance(waves: Array, phases: Array) -> None:
    """Add `phases` to the phase Φ of both polarisations in `waves`, in place, where h ∝ e^(-iΦ).

    waves: (binary, 4, frequency sample); the four rows are Re h+, Im h+, Re h× and Im h×
    phases: (binary, frequency sample), in radians
    """
    for n in range(len(waves)):
        wave = waves[n]
        for i in range(SAMPLES):
            c, s = cos_sin(phases[n, i])
            wave[0, i], wave[1, i] = wave[0, i] * c + wave[1, i] * s, wave[1, i] * c - wave[0, i] * s
            wave[2, i], wave[3, i] = wave[2, i] * c + wave[3, i] * s, wave[3, i] * c - wave[2, i] * s
