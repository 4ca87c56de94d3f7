"""A guide, leant toward the aligned-spin model that it stands in for.

Neighbours in a bank can be far apart in their masses and spins, and a model and its guide disagree on which
such pairs match. Most of that is a difference of phase which is smooth in the masses and spins.
A polynomial, fitted to a few hundred of the model's waveforms, takes it out.
"""

from itertools import combinations_with_replacement

import numpy as np

from skymax.bank.sketch import SAMPLES, PhaseSpace, Sketches, phase_differences
from skymax.kernels.compiling import kernel
from skymax.kernels.fast_math import F32, cos_sin
from skymax.physics.parameters import Array, chirp_mass, mass_ratio
from skymax.waveforms.model import Model
from skymax.waveforms.waves import was_made

_DEGREE, _VARIABLES = 4, 4
_EXAMPLES_PER_TERM = 4
# Each term is an earlier one times a variable.
_TERMS = [own for n in range(_DEGREE + 1) for own in combinations_with_replacement(range(_VARIABLES), n)]
_STEPS = np.array([(_TERMS.index(own[:-1]), own[-1]) for own in _TERMS[1:]])


def _variables(binaries: Array) -> Array:
    q = mass_ratio(binaries)
    return np.array([np.log(chirp_mass(binaries)), np.log(q), binaries["spin1z"], binaries["spin2z"]])


class CorrectedPhaseSpace(PhaseSpace):
    """`phase_space`, whose sketches of guides take on the phase of `model`. `examples` span the region."""

    def __init__(self, phase_space: PhaseSpace, model: Model, examples: Array) -> None:
        vars(self).update(vars(phase_space))
        self._phases, values = np.zeros((len(_TERMS), SAMPLES), F32), _variables(examples)
        self._low, self._high = values.min(axis=1, keepdims=True), values.max(axis=1, keepdims=True)
        waves = model.sample(examples, self.grid)
        proxies = model.proxy.sample(model.proxy.adopt(examples, model.name), self.grid)
        made = was_made(waves) & was_made(proxies)
        if made.sum() >= _EXAMPLES_PER_TERM * len(_TERMS):
            differences = phase_differences(waves[made], proxies[made], self.angular) @ self.residual.T
            self._phases[:] = np.linalg.lstsq(self._terms(examples[made]), differences, rcond=1e-4)[0]

    def _terms(self, binaries: Array) -> Array:
        """A polynomial runs wild beyond its examples, so there it is held at their edge."""
        scaled = (2 * _variables(binaries) - self._low - self._high) / (self._high - self._low + 1e-9)
        scaled, terms = np.clip(scaled, -1.1, 1.1).astype(F32), np.ones((len(_TERMS), len(binaries)), F32)
        for n, (earlier, variable) in enumerate(_STEPS.tolist(), 1):
            np.multiply(terms[earlier], scaled[variable], out=terms[n])
        return terms.T

    def sketch(self, model: Model, binaries: Array) -> Sketches:
        sketches, differences = super().sketch(model, binaries), self._terms(binaries) @ self._phases
        _advance(sketches.waves, differences)
        sketches.phases[:] += (differences @ self.projection.T.astype(F32))[:, None]
        return sketches


@kernel
def _advance(waves: Array, phases: Array) -> None:
    for n in range(len(waves)):
        wave = waves[n]
        for i in range(SAMPLES):
            c, s = cos_sin(phases[n, i])
            wave[0, i], wave[1, i] = wave[0, i] * c + wave[1, i] * s, wave[1, i] * c - wave[0, i] * s
            wave[2, i], wave[3, i] = wave[2, i] * c + wave[3, i] * s, wave[3, i] * c - wave[2, i] * s
