"""Templates held for fast matching: one entry for each harmonic that can dominate a template.

An entry is the template's two halves, shifted in time to centre that harmonic, as 8-bit samples.
That changes a match by under 0.001, and makes an entry eight cache lines long.
"""

from typing import NamedTuple

import numpy as np

from skymax.bank.sketch import DIMENSIONS, SAMPLES, PhaseBasis, Sketches
from skymax.kernels.compiling import inlined, kernel
from skymax.kernels.fast_math import F32, cos_sin
from skymax.physics.halves import split_wave
from skymax.physics.parameters import Array

HARMONICS = 5


class Entries(NamedTuple):
    """`scale` undoes the rounding to 8 bits, `weak` is the weaker half's norm, and `owner` the template."""

    samples: Array
    scale: Array
    weak: Array
    coordinates: Array
    owner: Array

    @classmethod
    def empty(cls, capacity: int) -> "Entries":
        # Aligned to a cache line, or every entry would touch a ninth.
        raw = np.zeros(capacity * 4 * SAMPLES + 64, np.int8)
        samples = raw[-raw.ctypes.data % 64 :][: capacity * 4 * SAMPLES].reshape(capacity, 4, SAMPLES)
        floats = (np.zeros(capacity, F32), np.zeros(capacity, F32), np.zeros((capacity, DIMENSIONS), F32))
        return cls(samples, *floats, np.zeros(capacity, np.int64))


class Store:
    """Entries that grow in number. The first `count` are in use."""

    def __init__(self, basis: PhaseBasis, capacity: int = 1024) -> None:
        self.basis, self.entries, self.count = basis, Entries.empty(capacity), 0

    def reserve(self, templates: int) -> None:
        needed = self.count + HARMONICS * templates
        if needed > len(self.entries.owner):
            old, self.entries = self.entries, Entries.empty(needed * 3 // 2)
            for source, target in zip(old, self.entries, strict=True):
                target[: self.count] = source[: self.count]

    def add(self, sketches: Sketches, owners: Array) -> None:
        """Add every sketch that was made, as the templates `owners`."""
        self.reserve(len(owners))
        self.count = _add_all(sketches, owners, self.basis.angular, self.entries, self.count)


@inlined
def harmonic_power(sidebands: Array, k: int, cos_kappa: float, sin_kappa: float) -> float:
    amplitude = cos_kappa * sidebands[0, k] + sin_kappa * sidebands[1, k]
    return amplitude.real**2 + amplitude.imag**2


@inlined
def leading_harmonic(sidebands: Array, cos_kappa: float, sin_kappa: float) -> int:
    best, most = 0, -1.0
    for k in range(HARMONICS):
        power = harmonic_power(sidebands, k, cos_kappa, sin_kappa)
        if power > most:
            best, most = k, power
    return best


@kernel
def _possible_leaders(sidebands: Array) -> int:
    """A bit for each harmonic that leads somewhere on the sky.

    The sky is stepped through in orthonormal polarisations: a faint h× counts as much as h+.
    """
    plus = cross = overlap = 0.0
    for k in range(HARMONICS):
        plus += abs(sidebands[0, k]) ** 2
        cross += abs(sidebands[1, k]) ** 2
        overlap += (sidebands[0, k] * np.conj(sidebands[1, k])).real
    first, second = 1 / np.sqrt(plus + 1e-100), 1 / np.sqrt(max(cross - overlap**2 / (plus + 1e-100), 1e-100))
    leading = 0
    for step in range(12):
        c, s = cos_sin(step * np.pi / 12)
        leading |= 1 << leading_harmonic(sidebands, c * first - s * second * overlap * first**2, s * second)
    return leading


@kernel
def add_template(sketches: Sketches, n: int, owner: int, angular: Array, entries: Entries, count: int) -> int:
    """Store sketch `n` from entry `count` on, and return the new count."""
    halves = np.empty((4, SAMPLES), F32)
    weak = split_wave(sketches.waves[n], halves)
    largest = F32(0)
    for i in range(SAMPLES):
        largest = max(largest, halves[0, i] ** 2 + halves[1, i] ** 2, halves[2, i] ** 2 + halves[3, i] ** 2)
    gain = F32(127) / np.sqrt(largest)
    leading = _possible_leaders(sketches.sidebands[n])
    for k in range(HARMONICS):
        if not leading & (1 << k):
            continue
        time = sketches.phases[n, 0, 0] + k * sketches.phases[n, 1, 0]
        for i in range(SAMPLES):
            c, s = cos_sin(angular[i] * time)
            for row in (0, 2):
                entries.samples[count, row, i] = np.rint(gain * (halves[row, i] * c - halves[row + 1, i] * s))
                entries.samples[count, row + 1, i] = np.rint(
                    gain * (halves[row, i] * s + halves[row + 1, i] * c)
                )
        for d in range(DIMENSIONS):
            entries.coordinates[count, d] = sketches.phases[n, 0, d + 1] + k * sketches.phases[n, 1, d + 1]
        entries.scale[count], entries.weak[count], entries.owner[count] = 1 / gain, weak, owner
        count += 1
    return count


@kernel
def _add_all(sketches: Sketches, owners: Array, angular: Array, entries: Entries, count: int) -> int:
    for n in range(len(owners)):
        if sketches.made[n]:
            count = add_template(sketches, n, owners[n], angular, entries, count)
    return count
