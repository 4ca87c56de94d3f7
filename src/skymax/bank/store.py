"""Templates held for fast matching: one entry for each harmonic that can dominate a template.

An entry is the template's parts, shifted in time to centre that harmonic, as 8-bit samples. That changes a
match by under 0.001, and makes two halves eight cache lines long. A store has one of three modes:

- `SKY_MAXED`: entries hold the two circular polarisations, and are matched with one signal;
- `QUADRATURE`: they hold the orthonormal filters that one signal is projected on;
- `WHOLE`: they hold all the basis waveforms with their own sizes, each to meet the same one of another binary.
"""

from typing import NamedTuple

import numpy as np

from skymax.bank.sketch import DIMENSIONS, SAMPLES, PhaseSpace, Sketches
from skymax.kernels.compiling import inlined, kernel
from skymax.kernels.fast_math import F32, cos_sin
from skymax.physics.parameters import Array
from skymax.waveforms.basis import TemplateBasis
from skymax.waveforms.filters import fill_filters, wave_power
from skymax.waveforms.snr_rule import SnrRule

SKY_MAXED, QUADRATURE, WHOLE = range(3)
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
    mode: int
    rule: SnrRule

    @classmethod
    def empty(cls, capacity: int, rows: int, mode: int, rule: SnrRule) -> "Entries":
        # Aligned to a cache line, or every entry would touch a ninth.
        raw = np.zeros(capacity * rows * SAMPLES + 64, np.int8)
        samples = raw[-raw.ctypes.data % 64 :][: capacity * rows * SAMPLES].reshape(capacity, rows, SAMPLES)
        floats = (np.zeros(capacity, F32), np.zeros(capacity, F32), np.zeros((capacity, DIMENSIONS), F32))
        return cls(samples, *floats, np.zeros(capacity, np.int64), np.zeros(capacity, np.int8), mode, rule)


class Store:
    """Entries that grow in number. The first `count` are in use."""

    def __init__(
        self, phase_space: PhaseSpace, basis: TemplateBasis, is_whole: bool, capacity: int = 1024
    ) -> None:
        mode = WHOLE if is_whole else QUADRATURE if basis.rule.in_quadrature else SKY_MAXED
        rows = 2 * (basis.size if is_whole else basis.rule.most_filters)
        self.phase_space, self.entries, self.count = (
            phase_space,
            Entries.empty(capacity, rows, mode, basis.rule),
            0,
        )

    def reserve(self, more: int) -> None:
        """Make room for that many `more` entries."""
        old, needed = self.entries, self.count + more
        if needed > len(old.owner):
            self.entries = Entries.empty(needed * 3 // 2, old.samples.shape[1], old.mode, old.rule)
            for source, target in zip(old[:-2], self.entries[:-2], strict=True):
                target[: self.count] = source[: self.count]

    def add(self, sketches: Sketches, owners: Array) -> None:
        """Add every sketch that was made, as the templates `owners`."""
        self.reserve(len(owners) * sketches.phases.shape[1])
        self.count = _add_all(sketches, owners, self.phase_space.angular, self.entries, self.count)


@inlined
def chirp_power(amplitudes: Array, k: int, cos_kappa: float, sin_kappa: float) -> float:
    amplitude = cos_kappa * amplitudes[0, k] + sin_kappa * amplitudes[1, k]
    return amplitude.real**2 + amplitude.imag**2


@inlined
def leading_chirp(amplitudes: Array, cos_kappa: float, sin_kappa: float) -> int:
    best, most = 0, -1.0
    for k in range(amplitudes.shape[1]):
        power = chirp_power(amplitudes, k, cos_kappa, sin_kappa)
        if power > most:
            best, most = k, power
    return best


@kernel
def _strong(amplitudes: Array, share: float) -> int:
    """A bit for each harmonic of a harmonic template that has this share of the strongest one's power."""
    least, strong = share * chirp_power(amplitudes, leading_chirp(amplitudes, 1.0, 0.0), 1.0, 0.0), 0
    for k in range(amplitudes.shape[1]):
        strong |= int(chirp_power(amplitudes, k, 1.0, 0.0) >= least) << k
    return strong


@kernel
def _possible_leaders(amplitudes: Array) -> int:
    """A bit for each harmonic that leads somewhere on the sky.

    The sky is stepped through in orthonormal polarisations: a faint h× counts as much as h+.
    """
    plus = cross = overlap = 0.0
    for k in range(amplitudes.shape[1]):
        plus += abs(amplitudes[0, k]) ** 2
        cross += abs(amplitudes[1, k]) ** 2
        overlap += (amplitudes[0, k] * np.conj(amplitudes[1, k])).real
    first, second = 1 / np.sqrt(plus + 1e-100), 1 / np.sqrt(max(cross - overlap**2 / (plus + 1e-100), 1e-100))
    leading = 0
    for step in range(12):
        c, s = cos_sin(step * np.pi / 12)
        leading |= 1 << leading_chirp(amplitudes, c * first - s * second * overlap * first**2, s * second)
    return leading


@kernel
def add_template(sketches: Sketches, n: int, owner: int, angular: Array, entries: Entries, count: int) -> int:
    """Store sketch `n` from entry `count` on, and return the new count."""
    wave, rows = sketches.waves[n], entries.samples.shape[1]
    parts, used, weak = np.empty((rows, SAMPLES), F32), 0, 0.0
    if entries.mode == WHOLE:
        parts = wave * F32(1 / np.sqrt(wave_power(wave)))
        strong = _strong(sketches.amplitudes[n], _FAINT_SHARE)
        while strong >> used:
            used += 1
    else:
        used, weak = fill_filters(wave, entries.rule, parts)
    largest = F32(0)
    for row in range(0, rows, 2):
        for i in range(SAMPLES):
            largest = max(largest, parts[row, i] ** 2 + parts[row + 1, i] ** 2)
    gain = F32(127) / np.sqrt(largest)
    if entries.mode != SKY_MAXED:
        leading = _strong(sketches.amplitudes[n], _RIVAL_SHARE if entries.mode == WHOLE else _SEEN_SHARE)
    else:
        leading = _possible_leaders(sketches.amplitudes[n])
    turns = np.empty((2, SAMPLES), F32)
    for k in range(sketches.phases.shape[1]):
        if not leading & (1 << k):
            continue
        time, samples = sketches.phases[n, k, 0], entries.samples[count]
        for i in range(SAMPLES):
            turns[0, i], turns[1, i] = cos_sin(angular[i] * time)
        for row in range(0, 2 * used, 2):
            for i in range(SAMPLES):
                c, s = gain * turns[0, i], gain * turns[1, i]
                samples[row, i] = np.rint(parts[row, i] * c - parts[row + 1, i] * s)
                samples[row + 1, i] = np.rint(parts[row, i] * s + parts[row + 1, i] * c)
        entries.parts[count] = used
        for d in range(DIMENSIONS):
            entries.coordinates[count, d] = sketches.phases[n, k, d + 1]
        entries.scale[count], entries.weak[count], entries.owner[count] = 1 / gain, weak, owner
        count += 1
    return count


@kernel
def _add_all(sketches: Sketches, owners: Array, angular: Array, entries: Entries, count: int) -> int:
    for n in range(len(owners)):
        if sketches.made[n]:
            count = add_template(sketches, n, owners[n], angular, entries, count)
    return count
