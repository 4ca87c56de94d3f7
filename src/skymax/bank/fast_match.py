"""The fast match of a signal with a stored entry (see `store`), on the few samples of their sketches.

Both are shifted in time to centre one of their chirps, so a good match peaks within a step or two of zero
lag. No Fourier transform is needed: three lags screen a pair, and the few pairs that pass climb to their
peak. `coverage` and `shortlist` call these kernels.

`sketch` defines sketches and chirps, and `store` defines the modes.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from skymax.bank.sketch import SAMPLES, PhaseSpace
from skymax.bank.store import QUADRATURE, SKY_MAXED, WHOLE, Entries
from skymax.kernels.compiling import inlined, kernel
from skymax.kernels.fast_math import F32, cos_sin
from skymax.physics.parameters import Array
from skymax.waveforms.filters import wave_power

# A probe's rows hold the cosine and sine of the phase of a whole lag step from row `_WIDE`, and those of a
# third of a step from row `_NARROW`. Re and Im of the signal start at row `_SIGNAL`. A copy of the signal
# follows, at the lag that `_climb` has reached.
_WIDE, _NARROW, _SIGNAL = 0, 2, 4


class Probe(NamedTuple):
    """Working space that holds the one signal which is being matched. `load_signal` fills it.

    rows: (row, sample), float32, laid out as the comment above says
    angular: (sample,), the sketches' angular frequencies (rad/s)
    lag_step: the spacing (s) of the three lags that screen a pair
    signal_rows: 2 for one signal, or 2 K for all K basis waveforms of a binary (the store's mode `WHOLE`)
    """

    rows: Array
    angular: Array
    lag_step: float
    signal_rows: int

    @classmethod
    def of(cls, phase_space: PhaseSpace, signal_rows: int = 2) -> "Probe":
        """Return a probe for sketches from `phase_space`, with no signal in it yet."""
        size = (_SIGNAL + 2 * signal_rows) * SAMPLES
        raw = np.zeros(size + 16, F32)
        # The rows start on a 64-byte cache line.
        rows = raw[-raw.ctypes.data % 64 // 4 :][:size].reshape(-1, SAMPLES)
        for row, step in ((_WIDE, phase_space.lag_step), (_NARROW, phase_space.lag_step / 3)):
            rows[row], rows[row + 1] = np.cos(phase_space.angular * step), np.sin(phase_space.angular * step)
        return cls(rows, phase_space.angular, float(phase_space.lag_step), signal_rows)

    @property
    def signal(self) -> Array:
        """The loaded signal as complex samples, (sample,)."""
        return self.rows[_SIGNAL] + 1j * self.rows[_SIGNAL + 1]


@intrinsic
def _prefetch(_: Any, address: Any) -> Any:
    """Ask the CPU to start loading the cache line at an address."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        # LLVM's three flags ask for a read (0), kept in the nearest cache (3), of data and not code (1).
        builder.call(function, [builder.inttoptr(arguments[0], pointer), word(0), word(3), word(1)])

    return types.void(types.intp), emit


@inlined
def prefetch_row(rows: Array, row: int) -> None:
    """Start loading `rows[row]` into the CPU's cache, ahead of its use.

    Entries and sketches are met out of order, and waiting for one costs more than matching it.
    """
    for line in range(0, rows.strides[0], 64):
        _prefetch(np.intp(rows.ctypes.data) + row * rows.strides[0] + line)  # type: ignore[call-arg]


@inlined
def _shift(source: Array, count: int, scale: float, angular: Array, time: float, target: Array) -> None:
    """Write the first `count` rows of `source` into `target`, scaled and moved earlier by `time` (s).

    Both are (row, sample), with the real and imaginary parts of each waveform in adjacent rows.
    """
    for row in range(0, count, 2):
        for i in range(SAMPLES):
            c, s = cos_sin(angular[i] * time)
            real, imaginary = F32(scale) * source[row, i], F32(scale) * source[row + 1, i]
            target[row, i], target[row + 1, i] = real * c - imaginary * s, real * s + imaginary * c


@kernel
def _load_whole(probe: Probe, wave: Array, time: float) -> None:
    """Load all of a binary's basis waveforms, with unit power in all, moved earlier by `time` (s)."""
    _shift(wave, len(wave), 1 / np.sqrt(wave_power(wave)), probe.angular, time, probe.rows[_SIGNAL:])


@kernel
def load_signal(probe: Probe, wave: Array, cos_kappa: float, sin_kappa: float, time: float) -> None:
    """Make cos κ h+ + sin κ h× the probe's signal, with unit norm, and moved earlier by `time` (s).

    `wave` is one sketch's samples, (row, sample). A probe that has room for all the basis waveforms takes
    those instead, and ignores κ.
    """
    if probe.signal_rows > 2:
        _load_whole(probe, wave, time)
        return
    rows, angular, plus, cross, power = probe.rows, probe.angular, F32(cos_kappa), F32(sin_kappa), F32(0)
    for i in range(SAMPLES):
        power += (plus * wave[0, i] + cross * wave[2, i]) ** 2 + (plus * wave[1, i] + cross * wave[3, i]) ** 2
    plus, cross = plus / np.sqrt(power), cross / np.sqrt(power)
    for i in range(SAMPLES):
        real, imaginary = plus * wave[0, i] + cross * wave[2, i], plus * wave[1, i] + cross * wave[3, i]
        c, s = cos_sin(angular[i] * time)
        rows[_SIGNAL, i], rows[_SIGNAL + 1, i] = real * c - imaginary * s, real * s + imaginary * c


@inlined
def _three_lags(
    rows: Array, signal: int, lags: int, samples: Array, entry: int, row: int
) -> tuple[Any, Any, Any]:
    """Return |<signal|waveform>| one lag step early, at zero lag, and one step late.

    The two outer lags share their sums, since their phase factors are each other's conjugates.

    rows: a probe's rows
    signal: the first of the signal's two rows in them
    lags: the first of the step's two rows in them, `_WIDE` or `_NARROW`
    samples: the store's samples, in which the waveform has rows `row` and `row + 1` of `entry`
    """
    # With p = signal × conj(waveform), z sums p, c sums p cos(ω step), and s sums p sin(ω step). The letters
    # r and i mark real and imaginary parts.
    zr = zi = cr = ci = sr = si = F32(0)
    for i in range(SAMPLES):
        tr, ti = F32(samples[entry, row, i]), F32(samples[entry, row + 1, i])
        pr = rows[signal, i] * tr + rows[signal + 1, i] * ti
        pi = rows[signal + 1, i] * tr - rows[signal, i] * ti
        zr += pr
        zi += pi
        cr += pr * rows[lags, i]
        ci += pi * rows[lags, i]
        sr += pr * rows[lags + 1, i]
        si += pi * rows[lags + 1, i]
    # These are |c - i s|² and |c + i s|².
    early, late = (cr + si) ** 2 + (ci - sr) ** 2, (cr - si) ** 2 + (ci + sr) ** 2
    return np.sqrt(early), np.sqrt(zr * zr + zi * zi), np.sqrt(late)


@inlined
def _vertex(early: float, middle: float, late: float) -> float:
    """Return where the parabola through three values peaks, in steps from the middle, within ±2."""
    bend = 2 * middle - early - late
    return min(2.0, max(-2.0, (late - early) / (2 * max(bend, 1e-6))))


@inlined
def _heights(
    rows: Array, signal: int, lags: int, samples: Array, entry: int, used: int, mode: int
) -> tuple[Any, Any, Any]:
    """Return the match at three lags, before it is multiplied by the entry's scale.

    It combines the overlaps of the entry's first `used` waveforms as the store's `mode` requires. The other
    arguments are those of `_three_lags`.
    """
    early = middle = late = F32(0)
    for row in range(0, 2 * used, 2):
        # In mode `WHOLE` each waveform meets its counterpart in the probe. Otherwise all meet one signal.
        moduli = _three_lags(rows, signal + row * (mode == WHOLE), lags, samples, entry, row)
        if mode == QUADRATURE:
            moduli = moduli[0] ** 2, moduli[1] ** 2, moduli[2] ** 2
        early, middle, late = early + moduli[0], middle + moduli[1], late + moduli[2]
    if mode == QUADRATURE:
        return np.sqrt(early), np.sqrt(middle), np.sqrt(late)
    return early, middle, late


@kernel
def _climb(
    probe: Probe, samples: Array, entry: int, scale: float, used: int, mode: int, steps: float
) -> float:
    """Return the peak over lags of the match with an entry, starting `steps` lag steps from zero.

    Each of up to four rounds fits a parabola to three lags, a third of a step apart, and moves to its top.
    The climb ends when the top lies among the three. `scale` and `used` are the entry's, and `mode` the
    store's.
    """
    rows, best, count = probe.rows, 0.0, 2 * used if mode == WHOLE else 2
    shifted = _SIGNAL + probe.signal_rows
    for _ in range(4):
        _shift(rows[_SIGNAL:], count, 1.0, probe.angular, steps * probe.lag_step, rows[shifted:])
        early, middle, late = _heights(rows, shifted, _NARROW, samples, entry, used, mode)
        offset = _vertex(early, middle, late)
        if abs(offset) <= 1:
            # This is the height of the parabola's top.
            return max(best, scale * (middle + (late - early) * offset / 4))
        best = max(best, scale * max(early, late))
        steps += offset / 3
    return best


@inlined
def fast_match(probe: Probe, entries: Entries, entry: int, least: float, enough: float) -> float:
    """Return the match of the probe's signal with one entry, maximised over lags near zero.

    Two short cuts avoid the climb to the peak. The result is 0 if the first three lags all fall below
    `least`. If the best of them already reaches `enough`, that is returned, and is a lower bound.
    """
    samples, scale = entries.samples, entries.scale[entry]
    weak, used = entries.weak[entry], entries.used[entry]
    if entries.mode == SKY_MAXED:
        early, middle, late = _three_lags(probe.rows, _SIGNAL, _WIDE, samples, entry, 0)
        strong = scale * max(early, middle, late)
        # The weaker circular polarisation is orthogonal to the stronger, so it can only find the power that
        # is left. Where even that would not reach `least`, its overlap is not computed. The stronger has the
        # squared norm 1 - weak², so it accounts for strong² / (1 - weak²) of the signal's unit power.
        if strong + weak * np.sqrt(max(F32(0), 1 - strong * strong / (1 - weak * weak))) < least:
            return 0.0
        if weak > 0:
            weaker = _three_lags(probe.rows, _SIGNAL, _WIDE, samples, entry, 2)
            early, middle, late = early + weaker[0], middle + weaker[1], late + weaker[2]
    else:
        early, middle, late = _heights(probe.rows, _SIGNAL, _WIDE, samples, entry, used, entries.mode)
    height = np.float64(scale * max(early, middle, late))
    if height < least:
        return 0.0
    if height >= enough:
        return height
    return _climb(probe, samples, entry, scale, used, entries.mode, _vertex(early, middle, late))
