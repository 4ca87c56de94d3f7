"""The smooth part of a waveform, held at a few nodes.

With the amplitude f^(-7/6) and the phase Φ of the aligned IMRPhenomD taken out, what is left of a
waveform is smooth, however long the waveform lasts:

    r(f) = h(f) f^(7/6) e^(iΦ)

So r is sampled at nodes, and joined by cubics. The next term of each cubic gives its error, and nodes
are added where that is large. The result therefore does not depend on how close Φ is; only the cost does.
"""

from typing import Any, NamedTuple

import numpy as np

from skymax.kernels.compiling import kernel
from skymax.kernels.fast_math import F32, cos_sin, count_below
from skymax.physics.parameters import Array
from skymax.waveforms.vectorised.harmonics import CELL_START, FREQUENCY, INVERSE_WIDTH, PHASE, SHAPE
from skymax.waveforms.vectorised.phenom_d import set_carrier

# An interval is cut into at most this many at a time: an unresolved wiggle's error says little of its pace.
_MOST_PARTS = 6
_UNIT = 1e-19  # strain squared underflows float32


class Nodes(NamedTuple):
    """Several waveforms' nodes, end to end: waveform n has those from `starts[n]` to `starts[n + 1]`.

    `smooth` is r in units of `_UNIT`: (node, 4), as Re and Im of h+ and of h×.
    """

    starts: Array
    frequencies: Array
    smooth: Array


@kernel
def smoothed(strain: Array, binaries: Array, starts: Array, axis: Array) -> Array:
    """r at the nodes, from h+ and h× there: (2, node). `axis` is that of an unwhitened grid of the nodes."""
    smooth = np.empty((axis.shape[1], 4), F32)
    for n in range(len(binaries)):
        own = axis[:, starts[n] : starts[n + 1]].copy()
        parts = np.empty((2, own.shape[1]))
        set_carrier(binaries[n], 0.0, np.bool_(False), own, parts)
        for i in range(own.shape[1]):
            c, s = cos_sin(parts[PHASE, i])
            for p in range(2):
                value = strain[p, starts[n] + i] * complex(c, s) / (_UNIT * own[SHAPE, i])
                smooth[starts[n] + i, 2 * p], smooth[starts[n] + i, 2 * p + 1] = value.real, value.imag
    return smooth


@kernel
def merged(old: Nodes, new: Nodes) -> Nodes:
    """Each waveform's nodes from both, by frequency."""
    starts = old.starts + new.starts
    frequencies, smooth = np.empty(starts[-1]), np.empty((starts[-1], 4), F32)
    for n in range(len(starts) - 1):
        i, j = old.starts[n], new.starts[n]
        for k in range(starts[n], starts[n + 1]):
            if j == new.starts[n + 1] or (i < old.starts[n + 1] and old.frequencies[i] < new.frequencies[j]):
                frequencies[k] = old.frequencies[i]
                for row in range(4):
                    smooth[k, row] = old.smooth[i, row]
                i += 1
            else:
                frequencies[k] = new.frequencies[j]
                for row in range(4):
                    smooth[k, row] = new.smooth[j, row]
                j += 1
    return Nodes(starts, frequencies, smooth)


@kernel
def parts_needed(nodes: Nodes, error_power: float, open_rows: Array, corner: float) -> Array:
    """Into how many to cut the interval after each node, for the error to have that share of the power.

    Cutting an interval in n divides its error's power by n⁸, so the cheapest cure has n ∝ error^(1/9).
    Power above `corner` (Hz) counts less, as 1/f².
    """
    parts = np.ones(len(nodes.frequencies), np.int64)
    for n in np.flatnonzero(open_rows):
        first, end = nodes.starts[n], nodes.starts[n + 1]
        errors = _errors(nodes.frequencies[first:end], nodes.smooth[first:end], corner)
        if errors.sum() > error_power:
            root = errors.astype(F32) ** F32(1 / 9)
            scale = (root.sum() / (error_power / 3)) ** (1 / 8)
            for i in range(len(root)):
                parts[first + i] = min(max(int(np.ceil(root[i] * scale)), 1), _MOST_PARTS)
    return parts


@kernel
def _errors(x: Array, y: Array, corner: float) -> Array:
    """Each interval's share of the error's power: the fourth divided difference, at the interval's middle."""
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
        width = (x[i + 1] - x[i]) / middle / (1 + (middle / corner) ** 2)
        # Over the interval, the error's mean square is about half of that at its middle.
        errors[i] = (a * a + b * b + c * c + d * d) * width / 2
        total += (np.float64(y[i, 0]) ** 2 + y[i, 1] ** 2 + y[i, 2] ** 2 + y[i, 3] ** 2) * width
    return errors / total


@kernel
def interpolate(nodes: Nodes, binaries: Array, axis: Array, f_end: Array, waves: Array) -> None:
    """Fill `waves` up to each one's `f_end`, but for those that have no nodes."""
    for n in range(len(binaries)):
        first, end = nodes.starts[n], nodes.starts[n + 1]
        if end > first:
            _interpolate(
                nodes.frequencies[first:end], nodes.smooth[first:end], binaries[n], axis, f_end[n], waves[n]
            )


@kernel
def _interpolate(x: Array, y: Array, binary: Any, axis: Array, f_end: float, wave: Array) -> None:
    count, parts = count_below(axis[CELL_START], f_end), np.empty((2, axis.shape[1]))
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
