"""Any LAL model on any grid, from a few samples that are made once and kept.

With the amplitude f^(-7/6) and the phase Φ of the aligned IMRPhenomD taken out, what is left of a
waveform is smooth, however long the waveform lasts:

    r(f) = h(f) f^(7/6) e^(iΦ)

So r is sampled at nodes, and joined by cubics. The next term of each cubic gives its error, and nodes
are added where that is large. The result therefore does not depend on how close Φ is; only the cost does.
"""

import collections
import functools
from typing import Any, NamedTuple

import numpy as np

from skymax.errors import WaveformError
from skymax.kernels.compiling import kernel
from skymax.kernels.fast_math import F32, cos_sin
from skymax.physics.grid import Grid
from skymax.physics.parameters import (
    BINARY,
    Array,
    chirp_mass,
    chirp_time,
    describe,
    isco_frequency,
    total_mass,
)
from skymax.waveforms.registry import ModelRecord
from skymax.waveforms.vectorised.harmonics import CELL_START, FREQUENCY, INVERSE_WIDTH, PHASE, SHAPE
from skymax.waveforms.vectorised.phenom_d import set_carrier

# The error's share of the power of r, over ln f. It costs a match or a σ about 0.1% at most.
_ERROR_POWER = 4e-6
_FIRST_NODES, _MOST_NODES, _MOST_ROUNDS = 160, 1 << 22, 6
# An interval is cut into at most this many at a time: an unresolved wiggle's error says little of its pace.
_MOST_PARTS = 6
# Up to this many frequencies, LAL itself is quicker than the nodes.
_FEW_FREQUENCIES = 256
_KEPT_BYTES = 200e6
_UNIT = 1e-19  # strain squared underflows float32


class Nodes(NamedTuple):
    """`smooth` is r in units of `_UNIT`: (node, 4), as Re and Im of h+ and of h×."""

    frequencies: Array
    smooth: Array


class _Recent:
    """The nodes last used, oldest first: a job samples each waveform on several grids."""

    def __init__(self) -> None:
        self._nodes: collections.OrderedDict[tuple[Any, ...], Nodes] = collections.OrderedDict()
        self._bytes = 0

    def get(self, *key: Any) -> Nodes:
        if key not in self._nodes:
            self._nodes[key] = made = _make_nodes(*key)
            self._bytes += sum(array.nbytes for array in made)
            while self._bytes > _KEPT_BYTES and len(self._nodes) > 1:
                self._bytes -= sum(array.nbytes for array in self._nodes.popitem(last=False)[1])
        self._nodes.move_to_end(key)
        return self._nodes[key]


_recent = _Recent()


def sample_from_lal(record: ModelRecord, spin_order: int, binary: Any, grid: Grid, wave: Array) -> None:
    """Fill `wave`, (4, frequency), as a kernel would. Raises `WaveformError` if LAL cannot make it."""
    from skymax.waveforms import from_lal

    f_end, frequencies = _last_frequency(record, binary), grid.frequencies
    if len(grid) <= _FEW_FREQUENCIES and from_lal.takes_any_frequencies(record.name):
        strain = from_lal.at_frequencies(record.name, binary, frequencies, spin_order) * grid.whitening
        if f_end < np.inf:
            strain *= np.sqrt(np.clip((f_end - grid.axis[CELL_START]) * grid.axis[INVERSE_WIDTH], 0, 1))
        wave[0::2], wave[1::2] = strain.real, strain.imag
        return
    # Rounding the band lets the grids of one job share their nodes.
    f_lower = 4 * np.floor(frequencies[0] / 4) or frequencies[0]
    f_upper = min(1.02 * 2 ** np.ceil(np.log2(frequencies[-1] / 1.02)), 1.02 * f_end)
    if f_upper > f_lower:
        nodes = _recent.get(record, spin_order, binary.tobytes(), float(f_lower), float(f_upper))
        _interpolate(nodes, np.array([binary])[0], grid.axis, f_end, wave)


def _last_frequency(record: ModelRecord, binary: Any) -> float:
    return float(isco_frequency(total_mass(binary))) if record.post_newtonian else np.inf


def _make_nodes(record: ModelRecord, spin_order: int, packed: bytes, f_lower: float, f_upper: float) -> Nodes:
    from skymax.waveforms import from_lal

    binary = np.frombuffer(bytearray(packed), BINARY)[0]
    job = (record, spin_order, binary, f_lower, f_upper)
    nodes = (from_lal.takes_any_frequencies(record.name) and _placed_nodes(*job)) or _even_nodes(*job)
    if nodes is None:
        raise WaveformError(f"LAL's {record.name} is too rough to resolve for {describe(binary)}")
    return nodes


def _placed_nodes(
    record: ModelRecord, spin_order: int, binary: Any, f_lower: float, f_upper: float
) -> Nodes | None:
    from skymax.waveforms.from_lal import at_frequencies

    new, nodes = _first_frequencies(f_lower, f_upper), Nodes(np.empty(0), np.empty((0, 4), F32))
    for _ in range(_MOST_ROUNDS):
        strain = at_frequencies(record.name, binary, new, spin_order)
        smooth = _smoothed(strain, binary, Grid.of(new, np.ones(len(new))).axis)
        frequencies = np.concatenate([nodes.frequencies, new])
        order = np.argsort(frequencies, kind="stable")
        nodes = Nodes(frequencies[order], np.concatenate([nodes.smooth, smooth])[order])
        errors = _errors(nodes)
        if not errors.sum() > _ERROR_POWER:
            return nodes
        new = _more_frequencies(nodes.frequencies, errors)
    return None


@functools.cache
def _first_frequencies(f_lower: float, f_upper: float) -> Array:
    """Precession turns as 1 / f, and the merger's features are even in ln f."""
    fine = np.geomspace(f_lower, f_upper, 1000)
    measure = np.log(fine) - 3 * f_lower / fine
    return np.interp(np.linspace(measure[0], measure[-1], _FIRST_NODES), measure, fine)


def _even_nodes(
    record: ModelRecord, spin_order: int, binary: Any, f_lower: float, f_upper: float
) -> Nodes | None:
    """For models that LAL makes only on an even grid, or in time."""
    from skymax.waveforms.from_lal import uncut_spectrum

    step = 2.0 ** -np.ceil(np.log2(8 + chirp_time(chirp_mass(binary), f_lower * 2 / record.highest_m)))
    while f_upper / step < _MOST_NODES:
        first = max(1, int(f_lower / step) - 1)
        strain = uncut_spectrum(record.name, binary, step, first * step, f_upper + 4 * step, spin_order)[
            :, first:
        ]
        axis = _even_axis(step, first, 2 ** int(np.ceil(np.log2(strain.shape[1]))))[
            :, : strain.shape[1]
        ].copy()
        nodes = Nodes(axis[FREQUENCY].copy(), _smoothed(strain, binary, axis))
        if not _errors(nodes).sum() > _ERROR_POWER:
            return nodes
        step /= 4
    return None


@functools.lru_cache(maxsize=4)
def _even_axis(step: float, first: int, count: int) -> Array:
    return Grid.of(step * np.arange(first, first + count), np.ones(count)).axis


@kernel
def _smoothed(strain: Array, binary: Any, axis: Array) -> Array:
    parts, smooth = np.empty((2, axis.shape[1])), np.empty((axis.shape[1], 4), F32)
    set_carrier(binary, 0.0, np.bool_(False), axis, parts)
    for i in range(axis.shape[1]):
        c, s = cos_sin(parts[PHASE, i])
        for p in range(2):
            value = strain[p, i] * complex(c, s) / (_UNIT * axis[SHAPE, i])
            smooth[i, 2 * p], smooth[i, 2 * p + 1] = value.real, value.imag
    return smooth


@kernel
def _errors(nodes: Nodes) -> Array:
    """Each interval's share of the error's power: the fourth divided difference, at the interval's middle."""
    x, y = nodes
    errors, total = np.empty(len(x) - 1), 1e-300
    for i in range(len(x) - 1):
        start, middle = min(max(i - 1, 0), len(x) - 4), (x[i] + x[i + 1]) / 2
        product = (
            (middle - x[start]) * (middle - x[start + 1]) * (middle - x[start + 2]) * (middle - x[start + 3])
        )
        start = min(start, len(x) - 5)
        a = b = c = d = 0.0
        for j in range(start, start + 5):
            gaps = 1.0
            for k in range(start, start + 5):
                gaps *= x[j] - x[k] if k != j else 1.0
            weight = product / gaps
            a, b, c, d = (
                a + weight * y[j, 0],
                b + weight * y[j, 1],
                c + weight * y[j, 2],
                d + weight * y[j, 3],
            )
        width = (x[i + 1] - x[i]) / middle
        # Over the interval, the error's mean square is about half of that at its middle.
        errors[i] = (a * a + b * b + c * c + d * d) * width / 2
        total += (np.float64(y[i, 0]) ** 2 + y[i, 1] ** 2 + y[i, 2] ** 2 + y[i, 3] ** 2) * width
    return errors / total


def _more_frequencies(frequencies: Array, errors: Array) -> Array:
    """Cutting an interval in n divides its error's power by n⁸, so the cheapest cure has n ∝ error^(1/9)."""
    root = errors ** (1 / 9)
    parts = np.ceil(root * (root.sum() / (_ERROR_POWER / 3)) ** (1 / 8)).clip(1, _MOST_PARTS).astype(int)
    interval = np.repeat(np.arange(len(parts)), parts - 1)
    place = np.arange(len(interval)) + 1 - np.repeat(np.cumsum(parts - 1) - (parts - 1), parts - 1)
    return frequencies[interval] + np.diff(frequencies)[interval] * place / parts[interval]


@kernel
def _interpolate(nodes: Nodes, binary: Any, axis: Array, f_end: float, wave: Array) -> None:
    x, y = nodes
    count, parts = np.searchsorted(axis[CELL_START], f_end), np.empty((2, axis.shape[1]))
    first = interval = 0
    while first < count:
        while interval < len(x) - 2 and x[interval + 1] <= axis[FREQUENCY, first]:
            interval += 1
        last = first + 1
        while last < count and (axis[FREQUENCY, last] < x[interval + 1] or interval == len(x) - 2):
            last += 1
        # Newton's form of the cubic through the four nearest nodes.
        j = min(max(interval - 1, 0), len(x) - 4)
        x1, x2, x3 = F32(x[j + 1] - x[j]), F32(x[j + 2] - x[j]), F32(x[j + 3] - x[j])
        for row in range(4):
            value = y[j, row]
            slope, middle = (y[j + 1, row] - value) / x1, (y[j + 2, row] - y[j + 1, row]) / (x2 - x1)
            bend = (middle - slope) / x2
            twist = (((y[j + 3, row] - y[j + 2, row]) / (x3 - x2) - middle) / (x3 - x1) - bend) / x3
            for i in range(np.uint64(first), np.uint64(last)):
                t = F32(min(axis[FREQUENCY, i], x[-1]) - x[j])
                wave[row, i] = value + t * (slope + (t - x1) * (bend + (t - x2) * twist))
        first = last
    set_carrier(binary, 0.0, np.bool_(False), axis, parts)
    for i in range(count):
        # The cell in which the waveform ends keeps its share of the power.
        share = F32(min((f_end - axis[CELL_START, i]) * axis[INVERSE_WIDTH, i], 1.0))
        amplitude = F32(_UNIT * axis[SHAPE, i]) * np.sqrt(share)
        c, s = cos_sin(parts[PHASE, i])
        c, s = amplitude * c, amplitude * s
        wave[0, i], wave[1, i] = wave[0, i] * c + wave[1, i] * s, wave[1, i] * c - wave[0, i] * s
        wave[2, i], wave[3, i] = wave[2, i] * c + wave[3, i] * s, wave[3, i] * c - wave[2, i] * s
