"""A template's basis: the K waveforms that it is filtered with, and how their outputs give one SNR.

Placement, the filter, χ² and the Bayes factor take all that they need from a `TemplateBasis`. So a new kind
of template is one more entry in `BASES`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from skymax.errors import InputError
from skymax.physics.grid import Grid
from skymax.physics.parameters import Array, Bank
from skymax.waveforms.modes import wigner
from skymax.waveforms.registry import DOMINANT_MODE, FIVE_MODES, ModelRecord
from skymax.waveforms.snr_rule import SKY_MAXED, SnrRule

# A waveform of the modes (2, ±2) that precesses is a sum of this many plain chirps: its harmonics.
HARMONIC_COUNT = 5


class ChirpSum(NamedTuple):
    """Some templates' basis waveforms, and the plain chirps that they are sums of.

    waves: (template, Re and Im of each basis waveform, frequency), as `waves` describes them
    phases: (template, chirp, row of the projection), each chirp's phase over the grid, times the projection
    amplitudes: (template, 2, chirp), each chirp's complex amplitude in h+ and in h×. In a basis that holds
        for any view, chirp k is basis waveform k: the first row has its rms amplitude, and the second is 0.
    """

    waves: Array
    phases: Array
    amplitudes: Array


@dataclass(frozen=True, eq=False)
class TemplateBasis:
    """One kind of template.

    name: what messages and bank files call it
    size: K, the number of basis waveforms
    rule: how they become filters, and how the filters' outputs give the SNR
    make: `make(model, spin_order, binaries, grid, projection)` gives the `ChirpSum` of some binaries
    coefficients: `coefficients(points)` gives the factors that turn the basis waveforms into a source's h+
        and h×, (view, polarisation, K). A *view* is a polarisation angle, a viewing angle and a precession
        phase. `points`, (3, view), lie in the unit cube, and even points give isotropic views.
    holds_for_any_view: whether a template stands for its masses and spins as seen from any direction. Its
        basis waveforms are then scaled so that their powers are as their mean shares in a signal, and add up
        to the power of h+ face on. Otherwise they are h+ and h× at the template's own inclination.
    modes: the modes (l, m) whose harmonics its waveforms are, if they can be made of LAL's: `waveforms.modes`
    orders: (K,), the m of each waveform, if they are not all alike. The orbital phase φ multiplies a
        waveform's coefficient by e^(i m φ). Without `orders` it is one overall phase, which no SNR can see.
    real_combinations: (K, K), if there are K combinations of the waveforms in which every source has real
        factors, but for one overall phase. The PTF statistic needs them.
    """

    name: str
    size: int
    rule: SnrRule
    make: Callable[[ModelRecord, int, Array, Grid, Array], ChirpSum]
    coefficients: Callable[[Array], Array]
    holds_for_any_view: bool = True
    modes: wigner.Modes = ()
    orders: tuple[int, ...] = ()
    real_combinations: Array | None = None

    def __post_init__(self) -> None:
        # Tables of triggers have room for two outputs at least, and the filter has sixteen SIMD lanes.
        if not 2 <= self.rule.most_filters <= min(self.size, 16):
            raise ValueError("a basis needs room for 2 to 16 filters, and no more than it has waveforms")

    def has_kernel_for(self, model: ModelRecord) -> bool:
        """Whether `make` takes that model."""
        return bool(self.modes and model.separate_modes == self.modes) or bool(
            model.fast_form and not self.orders
        )

    def bank_of(self, binaries: Array, approximant: str, f_lower: float) -> Bank:
        """Those binaries as a bank of this kind. Released files mark the harmonic basis by a flag."""
        bank = Bank.of(binaries, approximant, f_lower, harmonic=self is HARMONICS)
        bank.basis[:] = "" if self in (POLARISATIONS, HARMONICS) else self.name
        return bank

    def chirp_amplitudes(self, factors: Array, amplitudes: Array) -> Array:
        """Each chirp's amplitude in some signals, (signal, chirp).

        factors: (signal, K), which turn the basis waveforms into each signal
        amplitudes: one template's, from its `ChirpSum`
        """
        return factors * amplitudes[0] if self.holds_for_any_view else factors @ amplitudes


def _from_kernel(
    model: ModelRecord, spin_order: int, binaries: Array, grid: Grid, projection: Array, as_harmonics: bool
) -> ChirpSum:
    """Serve as `TemplateBasis.make`, with the five harmonics as the basis waveforms, or else h+ and h×."""
    # Loaded late, so that stages which only handle parameters never load numba.
    from skymax.waveforms.vectorised.batch import make_waves

    waves, angles, amplitudes = make_waves(model, spin_order, binaries, grid, projection, as_harmonics)
    # Harmonic k has the phase Φ + kα, where α is the precession angle.
    phases = angles[:, None, 0] + np.arange(HARMONIC_COUNT)[:, None] * angles[:, None, 1]
    return ChirpSum(waves, phases, amplitudes)


def _from_modes(
    model: ModelRecord, spin_order: int, binaries: Array, grid: Grid, projection: Array
) -> ChirpSum:
    """Serve as `TemplateBasis.make`, with every harmonic of each of the model's `separate_modes`."""
    from skymax.waveforms.modes.twisting import make_harmonics

    return ChirpSum(*make_harmonics(model.separate_modes, binaries, grid, projection))


def _harmonics(model: ModelRecord, *arguments: Any) -> ChirpSum:
    """Serve as `TemplateBasis.make` for the five harmonics of the dominant mode, by either kind of model."""
    return (partial(_from_kernel, as_harmonics=True) if model.fast_form else _from_modes)(model, *arguments)


def _harmonic_coefficients(points: Array) -> Array:
    """Serve as `TemplateBasis.coefficients` for the five harmonics: (view, polarisation, harmonic)."""
    from skymax.waveforms.vectorised.harmonics import WEIGHTS, set_view

    factors = np.zeros((points.shape[1], 2, HARMONIC_COUNT), complex)
    for view, cos_theta, psi in zip(factors, 2 * points[1] - 1, math.pi * points[0], strict=True):
        set_view(view, cos_theta, psi)
    precession = np.exp(-2j * np.pi * points[2, :, None] * np.arange(HARMONIC_COUNT))
    # The basis waveforms already include `WEIGHTS`, so those are divided out.
    return factors * (precession / WEIGHTS)[:, None]


def _aligned_coefficients(points: Array) -> Array:
    """An aligned-spin template's h+ is its first harmonic, and it has no other, so h× is not needed."""
    return _harmonic_coefficients(points)[..., :2] * [1, 0]


# h+ and h×, under the paper's sky-maxed SNR. Aligned-spin and precessing templates can share a bank.
POLARISATIONS = TemplateBasis(
    "sky-maxed", 2, SKY_MAXED, partial(_from_kernel, as_harmonics=False), _aligned_coefficients, False
)
# The five harmonics of precession. A harmonic with 1% of the power adds 1 to ρ² at an SNR of 10, and
# hardly any template has more than three that are as strong.
HARMONICS = TemplateBasis(
    "harmonic",
    HARMONIC_COUNT,
    SnrRule(in_quadrature=True, most_filters=3, least_share=0.01),
    _harmonics,
    _harmonic_coefficients,
    modes=DOMINANT_MODE,
    # In every source, harmonic 4 - k has the conjugate of harmonic k's coefficient, times (-1)^k.
    real_combinations=np.array(
        [[1, 0, 0, 0, 1], [1j, 0, 0, 0, -1j], [0, 1, 0, -1, 0], [0, 1j, 0, 1j, 0], [0, 0, 1, 0, 0]]
    ),
)
# The 33 harmonics of five modes. The filter keeps each template's strongest, down to the same share. Three
# templates of five filters fill the SIMD lanes, where a sixth filter would leave room for only two.
MODES = TemplateBasis(
    "modes",
    len(wigner.pairs_of(FIVE_MODES)),
    SnrRule(in_quadrature=True, most_filters=5, least_share=0.01),
    _from_modes,
    partial(wigner.coefficients, FIVE_MODES),
    modes=FIVE_MODES,
    orders=tuple(pair.m for pair in wigner.pairs_of(FIVE_MODES)),
)
BASES = {basis.name: basis for basis in (POLARISATIONS, HARMONICS, MODES)}


def basis_of(bank: Bank, if_empty: TemplateBasis = POLARISATIONS) -> TemplateBasis:
    """The basis that all of a bank's templates have. An unknown one, or a mix, raises an `InputError`."""
    # A row that names no basis has the one that its `harmonic` flag gives.
    by_flag = np.unique(bank.harmonic[bank.basis == ""])
    names = set(bank.basis) - {""} | {(HARMONICS if flag else POLARISATIONS).name for flag in by_flag}
    if unknown := names - set(BASES):
        raise InputError(f"the bank's basis {unknown.pop()} is none of {', '.join(BASES)}")
    if len(names) > 1:
        name = min(names - {POLARISATIONS.name})
        raise InputError(f"a {name} bank stands alone, and cannot be joined with other templates")
    return BASES[names.pop()] if names else if_empty
