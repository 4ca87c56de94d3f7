"""Templates held for `fast_match`, with one *entry* for each chirp that can be a template's strongest.

`sketch` defines chirps, sketches and phase space. Which chirp *leads*, or is the strongest, depends on how a
binary is seen. An entry holds all the template's sketched waveforms, shifted so that one such chirp's time is
zero, as 8-bit samples. The rounding changes a match by under 0.001, and makes a sky-maxed entry eight cache
lines long. A store has one of three modes (`waveforms.snr_rule` defines the filters of the first two):

- `SKY_MAXED`: entries hold the two circular polarisations, and are matched with one signal.
- `QUADRATURE`: entries hold the orthonormal filters, on which one signal is projected.
- `WHOLE`: entries hold all the basis waveforms at their relative sizes, and each is matched with the
  corresponding one of another binary. Placement uses this for a basis that *holds for any view*, whose
  templates stand for their masses and spins as seen from any direction (see `waveforms.basis`).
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
# Each of these is a share of the power of a template's strongest chirp.
# In mode `QUADRATURE`, a chirp with `_SEEN_SHARE` gets an entry, since it can lead in some signal.
# In mode `WHOLE`, a chirp needs `_RIVAL_SHARE`, since it must lead in a binary that matches the whole
# template. That mode also leaves out the basis waveforms after the last one that has `_FAINT_SHARE`.
_SEEN_SHARE, _RIVAL_SHARE, _FAINT_SHARE = 0.1, 0.6, 1e-4


class Entries(NamedTuple):
    """A store's entries, as plain arrays that kernels can take.

    samples: (entry, row, sample), int8, with Re and Im of each waveform in adjacent rows
    scale: (entry,), the factor that turns the 8-bit samples back into waveforms
    weak: (entry,), the norm of the weaker circular polarisation, or 0 in the other modes
    coordinates: (entry, dimension), the centred chirp's place in phase space (rad)
    owner: (entry,), the number of the entry's template
    used: (entry,), how many waveforms it holds
    mode: `SKY_MAXED`, `QUADRATURE` or `WHOLE`
    rule: how the templates' basis waveforms become filters
    """

    samples: Array
    scale: Array
    weak: Array
    coordinates: Array
    owner: Array
    used: Array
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
    """A growing set of `entries`, of which the first `count` are in use.

    `is_whole` asks for the mode `WHOLE`. Otherwise the rule of the `basis` sets the mode.
    """

    def __init__(
        self, phase_space: PhaseSpace, basis: TemplateBasis, is_whole: bool, capacity: int = 1024
    ) -> None:
        mode = WHOLE if is_whole else QUADRATURE if basis.rule.in_quadrature else SKY_MAXED
        rows = 2 * (basis.size if is_whole else basis.rule.most_filters)
        self.entries = Entries.empty(capacity, rows, mode, basis.rule)
        self.phase_space, self.count = phase_space, 0

    def reserve(self, extra: int) -> None:
        """Make room for this many `extra` entries. That may replace `entries` by a larger copy."""
        old, needed = self.entries, self.count + extra
        if needed > len(old.owner):
            self.entries = Entries.empty(needed * 3 // 2, old.samples.shape[1], old.mode, old.rule)
            # Every field but the last two, `mode` and `rule`, is an array of entries.
            for source, target in zip(old[:-2], self.entries[:-2], strict=True):
                target[: self.count] = source[: self.count]

    def add(self, sketches: Sketches, owners: Array) -> None:
        """Add entries for every sketch that was made. `owners` gives each sketch's template number."""
        self.reserve(len(owners) * sketches.phases.shape[1])
        self.count = _add_all(sketches, owners, self.phase_space.angular, self.entries, self.count)


@inlined
def chirp_power(amplitudes: Array, k: int, cos_kappa: float, sin_kappa: float) -> float:
    """Return the power of chirp `k` in cos κ h+ + sin κ h×, from one sketch's `amplitudes`, (2, chirp)."""
    amplitude = cos_kappa * amplitudes[0, k] + sin_kappa * amplitudes[1, k]
    return amplitude.real**2 + amplitude.imag**2


@inlined
def leading_chirp(amplitudes: Array, cos_kappa: float, sin_kappa: float) -> int:
    """Return the number of the strongest chirp in cos κ h+ + sin κ h×."""
    best, most = 0, -1.0
    for k in range(amplitudes.shape[1]):
        power = chirp_power(amplitudes, k, cos_kappa, sin_kappa)
        if power > most:
            best, most = k, power
    return best


@kernel
def _strong_chirp_mask(amplitudes: Array, share: float) -> int:
    """Return a bit mask of the chirps that have at least `share` of the strongest one's power.

    Bit k stands for chirp k. `amplitudes` is one sketch's, (2, chirp), in a basis that holds for any view.
    Row 0 then has each chirp's rms amplitude, and cos κ = 1 and sin κ = 0 below only serve to pick that row.
    """
    least, strong = share * chirp_power(amplitudes, leading_chirp(amplitudes, 1.0, 0.0), 1.0, 0.0), 0
    for k in range(amplitudes.shape[1]):
        strong |= int(chirp_power(amplitudes, k, 1.0, 0.0) >= least) << k
    return strong


@kernel
def _possible_leaders(amplitudes: Array) -> int:
    """Return a bit mask of the chirps that are the strongest at some angle κ. Bit k stands for chirp k.

    `amplitudes` is one sketch's, (2, chirp). Twelve angles are tried, evenly spaced between h+ and h× once
    those are made orthonormal, so that a faint h× counts as much as h+.
    """
    plus = cross = overlap = 0.0
    for k in range(amplitudes.shape[1]):
        plus += abs(amplitudes[0, k]) ** 2
        cross += abs(amplitudes[1, k]) ** 2
        overlap += (amplitudes[0, k] * np.conj(amplitudes[1, k])).real
    # By Gram–Schmidt, e1 = `first` h+ and e2 = `second` (h× - `overlap` `first`² h+) are orthonormal.
    first, second = 1 / np.sqrt(plus + 1e-100), 1 / np.sqrt(max(cross - overlap**2 / (plus + 1e-100), 1e-100))
    leading = 0
    for step in range(12):
        c, s = cos_sin(step * np.pi / 12)
        # The two factors are those of h+ and h× in c e1 + s e2.
        leading |= 1 << leading_chirp(amplitudes, c * first - s * second * overlap * first**2, s * second)
    return leading


@kernel
def add_template(sketches: Sketches, n: int, owner: int, angular: Array, entries: Entries, count: int) -> int:
    """Write the entries of sketch `n`, from entry `count` on, and return the new number of entries.

    A sketch is a template's waveform at a few frequencies, and an entry is its 8-bit copy in the index.
    A precessing template is a sum of chirps, and a proposal's strongest chirp may resemble any of the strong
    ones. So the template gets one entry for each of those. All its entries hold the same waveforms, and
    differ only in their time shift and their coordinates.

    owner: the template's number in the bank
    angular: (sample,), the sketches' angular frequencies (rad/s)
    entries: must have room for one entry for each chirp
    """
    wave, rows = sketches.waves[n], entries.samples.shape[1]
    stored, used, weak = np.empty((rows, SAMPLES), F32), 0, 0.0
    # The waveforms to be stored go into `stored`, (row, sample), and the first `used` of them count.
    if entries.mode == WHOLE:
        stored = wave * F32(1 / np.sqrt(wave_power(wave)))
        strong = _strong_chirp_mask(sketches.amplitudes[n], _FAINT_SHARE)
        # Chirp k is basis waveform k here, so this counts up to the last waveform that is not faint.
        while strong >> used:
            used += 1
    else:
        used, weak = fill_filters(wave, entries.rule, stored)
    # The gain takes the largest modulus to 127, so the samples fit in 8 bits after any time shift.
    largest = F32(0)
    for row in range(0, rows, 2):
        for i in range(SAMPLES):
            largest = max(largest, stored[row, i] ** 2 + stored[row + 1, i] ** 2)
    gain = F32(127) / np.sqrt(largest)
    # Bit k of `leading` is set if chirp k gets an entry.
    if entries.mode != SKY_MAXED:
        leading = _strong_chirp_mask(
            sketches.amplitudes[n], _RIVAL_SHARE if entries.mode == WHOLE else _SEEN_SHARE
        )
    else:
        leading = _possible_leaders(sketches.amplitudes[n])
    # Each entry is the waveforms times e^(iωt), which moves them earlier by its chirp's time t.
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
                samples[row, i] = np.rint(stored[row, i] * c - stored[row + 1, i] * s)
                samples[row + 1, i] = np.rint(stored[row, i] * s + stored[row + 1, i] * c)
        entries.used[count] = used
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
