"""The fast sky-maxed match of a signal with a stored entry.

Both are centred on a harmonic, so a good match peaks within a step or two of zero lag. Three lags
screen a pair, and the few that pass climb to their peak.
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

# Rows of a probe: cosine and sine for a whole lag step and for a third of one, and then the signal. After that
# comes the signal again, at the lag that the climb has reached.
_WIDE, _NARROW, _SIGNAL = 0, 2, 4


class Probe(NamedTuple):
    """Working space for one signal at a time."""

    rows: Array
    angular: Array
    lag_step: float
    signal_rows: int

    @classmethod
    def of(cls, phase_space: PhaseSpace, signal_rows: int = 2) -> "Probe":
        """`signal_rows` is 2 for one signal, or 2 K for a binary whose basis waveforms are matched whole."""
        size = (_SIGNAL + 2 * signal_rows) * SAMPLES
        raw = np.zeros(size + 16, F32)
        rows = raw[-raw.ctypes.data % 64 // 4 :][:size].reshape(-1, SAMPLES)
        for row, step in ((_WIDE, phase_space.lag_step), (_NARROW, phase_space.lag_step / 3)):
            rows[row], rows[row + 1] = np.cos(phase_space.angular * step), np.sin(phase_space.angular * step)
        return cls(rows, phase_space.angular, float(phase_space.lag_step), signal_rows)

    @property
    def signal(self) -> Array:
        return self.rows[_SIGNAL] + 1j * self.rows[_SIGNAL + 1]


@intrinsic
def _prefetch(_: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.inttoptr(arguments[0], pointer), word(0), word(3), word(1)])

    return types.void(types.intp), emit


@inlined
def prefetch_row(rows: Array, row: int) -> None:
    """Entries and sketches are met out of order, and waiting for one costs more than matching it."""
    for line in range(0, rows.strides[0], 64):
        _prefetch(np.intp(rows.ctypes.data) + row * rows.strides[0] + line)  # type: ignore[call-arg]


@inlined
def _shift(source: Array, count: int, scale: float, angular: Array, time: float, target: Array) -> None:
    for row in range(0, count, 2):
        for i in range(SAMPLES):
            c, s = cos_sin(angular[i] * time)
            real, imaginary = F32(scale) * source[row, i], F32(scale) * source[row + 1, i]
            target[row, i], target[row + 1, i] = real * c - imaginary * s, real * s + imaginary * c


@kernel
def _load_whole(probe: Probe, wave: Array, time: float) -> None:
    _shift(wave, len(wave), 1 / np.sqrt(wave_power(wave)), probe.angular, time, probe.rows[_SIGNAL:])


@kernel
def load_signal(probe: Probe, wave: Array, cos_kappa: float, sin_kappa: float, time: float) -> None:
    """Make cos κ h+ + sin κ h× the probe's signal, with unit norm, and moved earlier by `time` (s).

    A probe with room for them takes all the basis waveforms instead.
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
    rows: Array, signal: int, lags: int, samples: Array, entry: int, half: int
) -> tuple[Any, Any, Any]:
    """|<signal|half>| one step early, on time, and one step late."""
    zr = zi = cr = ci = sr = si = F32(0)
    for i in range(SAMPLES):
        tr, ti = F32(samples[entry, half, i]), F32(samples[entry, half + 1, i])
        pr = rows[signal, i] * tr + rows[signal + 1, i] * ti
        pi = rows[signal + 1, i] * tr - rows[signal, i] * ti
        zr += pr
        zi += pi
        cr += pr * rows[lags, i]
        ci += pi * rows[lags, i]
        sr += pr * rows[lags + 1, i]
        si += pi * rows[lags + 1, i]
    early, late = (cr + si) ** 2 + (ci - sr) ** 2, (cr - si) ** 2 + (ci + sr) ** 2
    return np.sqrt(early), np.sqrt(zr * zr + zi * zi), np.sqrt(late)


@inlined
def _vertex(early: float, middle: float, late: float) -> float:
    """Where the parabola peaks, in steps, at most two away."""
    bend = 2 * middle - early - late
    return min(2.0, max(-2.0, (late - early) / (2 * max(bend, 1e-6))))


@inlined
def _heights(
    rows: Array, signal: int, lags: int, samples: Array, entry: int, parts: int, mode: int
) -> tuple[Any, Any, Any]:
    """The match at three lags, before the entry's scale."""
    early = middle = late = F32(0)
    for part in range(0, 2 * parts, 2):
        more = _three_lags(rows, signal + part * (mode == WHOLE), lags, samples, entry, part)
        if mode == QUADRATURE:
            more = more[0] ** 2, more[1] ** 2, more[2] ** 2
        early, middle, late = early + more[0], middle + more[1], late + more[2]
    if mode == QUADRATURE:
        return np.sqrt(early), np.sqrt(middle), np.sqrt(late)
    return early, middle, late


@kernel
def _climb(
    probe: Probe, samples: Array, entry: int, scale: float, parts: int, mode: int, steps: float
) -> float:
    rows, best, count = probe.rows, 0.0, 2 * parts if mode == WHOLE else 2
    shifted = _SIGNAL + probe.signal_rows
    for _ in range(4):
        _shift(rows[_SIGNAL:], count, 1.0, probe.angular, steps * probe.lag_step, rows[shifted:])
        early, middle, late = _heights(rows, shifted, _NARROW, samples, entry, parts, mode)
        offset = _vertex(early, middle, late)
        if abs(offset) <= 1:
            return max(best, scale * (middle + (late - early) * offset / 4))
        best = max(best, scale * max(early, late))
        steps += offset / 3
    return best


@inlined
def fast_match(probe: Probe, entries: Entries, entry: int, floor: float, enough: float) -> float:
    """The match: 0 if the three lags all fall below `floor`, and only a lower bound if that is `enough`."""
    samples, scale, weak, parts = (
        entries.samples,
        entries.scale[entry],
        entries.weak[entry],
        entries.parts[entry],
    )
    if entries.mode == SKY_MAXED:
        early, middle, late = _three_lags(probe.rows, _SIGNAL, _WIDE, samples, entry, 0)
        strong = scale * max(early, middle, late)
        # The weaker half is orthogonal to the stronger, so it can only find the power that is left.
        if strong + weak * np.sqrt(max(F32(0), 1 - strong * strong / (1 - weak * weak))) < floor:
            return 0.0
        if weak > 0:
            more = _three_lags(probe.rows, _SIGNAL, _WIDE, samples, entry, 2)
            early, middle, late = early + more[0], middle + more[1], late + more[2]
    else:
        early, middle, late = _heights(probe.rows, _SIGNAL, _WIDE, samples, entry, parts, entries.mode)
    height = np.float64(scale * max(early, middle, late))
    if height < floor:
        return 0.0
    if height >= enough:
        return height
    return _climb(probe, samples, entry, scale, parts, entries.mode, _vertex(early, middle, late))
