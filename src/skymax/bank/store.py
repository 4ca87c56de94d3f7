"""Templates held for fast matching: one entry for each harmonic that can dominate a template.

An entry is the template's parts, shifted in time to centre that harmonic, as 8-bit samples. That changes a
match by under 0.001, and makes two halves eight cache lines long. Its number of rows says what it holds:

- `HALVES`, of a template with h+ and h×;
- `FILTERED`, the orthonormal harmonics that a signal is projected on;
- `WHOLE`, all five harmonics with their own sizes, each to meet the same harmonic of another binary.
"""

from typing import NamedTuple

import numpy as np

from skymax.bank.sketch import DIMENSIONS, SAMPLES, PhaseSpace, Sketches
from skymax.kernels.compiling import inlined, kernel
from skymax.kernels.fast_math import F32, cos_sin
from skymax.physics.parameters import Array
from skymax.physics.parts import HARMONICS, holds_harmonics, split_wave, wave_power
from skymax.physics.statistic import FILTERED_HARMONICS

HALVES, FILTERED, WHOLE = 4, 2 * FILTERED_HARMONICS, 2 * HARMONICS
# As shares of the strongest harmonic's power: the least that can lead in a signal, the least that can lead
# in a binary that matches the whole, and the least that is worth matching.
_SEEN_SHARE, _RIVAL_SHARE, _FAINT_SHARE = 0.1, 0.6, 1e-4


class Entries(NamedTuple):
    """`scale` undoes the rounding to 8 bits, `weak` is the weaker half's norm, and `owner` the template.

    The first `parts` pairs of rows are in use.
    """

    samples: Array
    scale: Array
    weak: Array
    coordinates: Array
    owner: Array
    parts: Array

    @classmethod
    def empty(cls, capacity: int, rows: int) -> "Entries":
        # Aligned to a cache line, or every entry would touch a ninth.
        raw = np.zeros(capacity * rows * SAMPLES + 64, np.int8)
        samples = raw[-raw.ctypes.data % 64 :][: capacity * rows * SAMPLES].reshape(capacity, rows, SAMPLES)
        floats = (np.zeros(capacity, F32), np.zeros(capacity, F32), np.zeros((capacity, DIMENSIONS), F32))
        return cls(samples, *floats, np.zeros(capacity, np.int64), np.zeros(capacity, np.int8))


class Store:
    """Entries that grow in number. The first `count` are in use."""

    def __init__(self, phase_space: PhaseSpace, rows: int, capacity: int = 1024) -> None:
        self.phase_space, self.entries, self.count = phase_space, Entries.empty(capacity, rows), 0

    def reserve(self, templates: int) -> None:
        needed = self.count + HARMONICS * templates
        if needed > len(self.entries.owner):
            old, self.entries = self.entries, Entries.empty(needed * 3 // 2, self.entries.samples.shape[1])
            for source, target in zip(old, self.entries, strict=True):
                target[: self.count] = source[: self.count]

    def add(self, sketches: Sketches, owners: Array) -> None:
        """Add every sketch that was made, as the templates `owners`."""
        self.reserve(len(owners))
        self.count = _add_all(sketches, owners, self.phase_space.angular, self.entries, self.count)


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
def _strong(sidebands: Array, share: float) -> int:
    """A bit for each harmonic of a harmonic template that has this share of the strongest one's power."""
    least, strong = share * harmonic_power(sidebands, leading_harmonic(sidebands, 1.0, 0.0), 1.0, 0.0), 0
    for k in range(HARMONICS):
        strong |= int(harmonic_power(sidebands, k, 1.0, 0.0) >= least) << k
    return strong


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
    wave, rows = sketches.waves[n], entries.samples.shape[1]
    parts, used, weak = np.empty((rows, SAMPLES), F32), 0, 0.0
    if rows == WHOLE:
        parts = wave * F32(1 / np.sqrt(wave_power(wave)))
        strong = _strong(sketches.sidebands[n], _FAINT_SHARE)
        while strong >> used:
            used += 1
    else:
        used, weak = split_wave(wave, parts)
    largest = F32(0)
    for row in range(0, rows, 2):
        for i in range(SAMPLES):
            largest = max(largest, parts[row, i] ** 2 + parts[row + 1, i] ** 2)
    gain = F32(127) / np.sqrt(largest)
    if holds_harmonics(wave):
        leading = _strong(sketches.sidebands[n], _RIVAL_SHARE if rows == WHOLE else _SEEN_SHARE)
    else:
        leading = _possible_leaders(sketches.sidebands[n])
    turns = np.empty((2, SAMPLES), F32)
    for k in range(HARMONICS):
        if not leading & (1 << k):
            continue
        time, samples = sketches.phases[n, 0, 0] + k * sketches.phases[n, 1, 0], entries.samples[count]
        for i in range(SAMPLES):
            turns[0, i], turns[1, i] = cos_sin(angular[i] * time)
        for row in range(0, 2 * used, 2):
            for i in range(SAMPLES):
                c, s = gain * turns[0, i], gain * turns[1, i]
                samples[row, i] = np.rint(parts[row, i] * c - parts[row + 1, i] * s)
                samples[row + 1, i] = np.rint(parts[row, i] * s + parts[row + 1, i] * c)
        entries.parts[count] = used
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
