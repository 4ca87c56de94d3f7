"""Kernels that store a waveform as its smooth part at a few frequencies, and interpolate it onto any grid.

With the amplitude f^(-7/6) and the phase Φ of the aligned-spin IMRPhenomD taken out, what is left of a
waveform is smooth, however long the waveform lasts:

    r(f) = h(f) f^(7/6) e^(iΦ)

So r is sampled at a few frequencies, the *nodes*, and joined by cubics. The next term of each cubic gives its
error, and `waveforms.resampling` adds nodes where that is large. The accuracy therefore does not depend on
how close Φ is to the true phase; only the cost does.
"""

from typing import Any, NamedTuple

import numpy as np

from skymax.kernels.compiling import kernel
from skymax.kernels.fast_math import F32, cos_sin, count_below
from skymax.physics.parameters import Array
from skymax.waveforms.vectorised.harmonics import CELL_START, FREQUENCY, INVERSE_WIDTH, PHASE, SHAPE
from skymax.waveforms.vectorised.phenom_d import set_carrier

# An interval is cut into at most this many in one round. While a wiggle is unresolved, its error says little
# about how many nodes it needs.
_MOST_SUBDIVISIONS = 6
_UNIT = 1e-19  # strain is stored in this unit, because its square would underflow float32


class Nodes(NamedTuple):
    """The nodes of several waveforms, laid end to end.

    starts: (waveform + 1,), such that waveform n has the nodes from `starts[n]` up to `starts[n + 1]`
    frequencies: (node,), in Hz, rising within each waveform
    smooth: float32, (node, 4), the smooth part r in units of `_UNIT`, as Re and Im of h+, then of h×
    """

    starts: Array
    frequencies: Array
    smooth: Array


@kernel
def smoothed(strain: Array, binaries: Array, starts: Array, axis: Array) -> Array:
    """Divide the chirp out of waveforms, and return their smooth part r in the form of `Nodes.smooth`.

    strain: complex, (2, node), h+ and h× at the nodes of all the binaries, end to end
    starts: (binary + 1,), where each binary's nodes begin
    axis: the `Grid.axis` of the nodes' frequencies, with a whitening of 1
    """
    smooth = np.empty((axis.shape[1], 4), F32)
    for n in range(len(binaries)):
        node_axis = axis[:, starts[n] : starts[n + 1]].copy()
        carrier = np.empty((2, node_axis.shape[1]))
        # This gives IMRPhenomD's own Φ: no χ_p, and its usual time zero. Its amplitude is not used.
        set_carrier(binaries[n], 0.0, np.bool_(False), node_axis, carrier)
        for i in range(node_axis.shape[1]):
            c, s = cos_sin(carrier[PHASE, i])
            for p in range(2):
                value = strain[p, starts[n] + i] * complex(c, s) / (_UNIT * node_axis[SHAPE, i])
                smooth[starts[n] + i, 2 * p], smooth[starts[n] + i, 2 * p + 1] = value.real, value.imag
    return smooth


@kernel
def merged(old: Nodes, new: Nodes) -> Nodes:
    """Merge two sets of nodes for the same waveforms, keeping each waveform's in order of frequency."""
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
def subdivisions_needed(nodes: Nodes, error_power: float, open_rows: Array, corner: float) -> Array:
    """Return into how many equal parts the interval after each node should be cut: (node,), 1 for no cut.

    error_power: the share of a waveform's power that the interpolation's error may have
    open_rows: (waveform,), true for the waveforms to examine
    corner: the frequency (Hz) above which power counts less, as 1 / f²

    Cutting an interval in n divides its error's power by n⁸, so the fewest nodes are needed with n ∝
    error^(1/9). The cuts aim at a third of `error_power`.
    """
    subdivisions = np.ones(len(nodes.frequencies), np.int64)
    for n in np.flatnonzero(open_rows):
        first, end = nodes.starts[n], nodes.starts[n + 1]
        errors = _errors(nodes.frequencies[first:end], nodes.smooth[first:end], corner)
        if errors.sum() > error_power:
            # With n = `root` × `scale` parts in each interval, Σ error / n⁸ comes to `error_power` / 3.
            root = errors.astype(F32) ** F32(1 / 9)
            scale = (root.sum() / (error_power / 3)) ** (1 / 8)
            for i in range(len(root)):
                subdivisions[first + i] = min(max(int(np.ceil(root[i] * scale)), 1), _MOST_SUBDIVISIONS)
    return subdivisions


@kernel
def _errors(x: Array, y: Array, corner: float) -> Array:
    """Estimate the power of the cubic's error in each interval, as a share of one waveform's whole power.

    x: (node,), the frequencies in Hz
    y: (node, 4), the smooth part there
    corner: the frequency (Hz) above which power counts less, as 1 / f²; power is otherwise summed over ln f

    The error at an interval's middle is the next term of Newton's interpolation formula: the fourth divided
    difference of five nodes, times the product of the distances to the cubic's four.
    """
    # `total` starts just above 0, so that a waveform of zeros has no error, and not NaN.
    errors, total = np.empty(len(x) - 1), 1e-300
    for i in range(len(x) - 1):
        # The cubic's four nodes begin one before the interval, except at the ends of the band.
        start, middle = min(max(i - 1, 0), len(x) - 4), (x[i] + x[i + 1]) / 2
        product = (
            (middle - x[start]) * (middle - x[start + 1]) * (middle - x[start + 2]) * (middle - x[start + 3])
        )
        # The fifth node is the next one up, or at the top of the band the next one down.
        start = min(start, len(x) - 5)
        a = b = c = d = 0.0  # the errors in the four columns of y
        for j in range(start, start + 5):
            gaps = 1.0
            for k in range(start, start + 5):
                gaps *= x[j] - x[k] if k != j else 1.0
            weight = product / gaps
            a += weight * y[j, 0]
            b += weight * y[j, 1]
            c += weight * y[j, 2]
            d += weight * y[j, 3]
        width = (x[i + 1] - x[i]) / middle / (1 + (middle / corner) ** 2)
        # Over the interval, the error's mean square is about half of that at its middle.
        errors[i] = (a * a + b * b + c * c + d * d) * width / 2
        total += (np.float64(y[i, 0]) ** 2 + y[i, 1] ** 2 + y[i, 2] ** 2 + y[i, 3] ** 2) * width
    return errors / total


@kernel
def interpolate(nodes: Nodes, binaries: Array, axis: Array, f_end: Array, waves: Array) -> None:
    """Rebuild whitened waveforms on a grid from their nodes. A waveform with no nodes is left untouched.

    axis: the grid's `Grid.axis`
    f_end: (binary,), the frequency (Hz) at which each waveform is cut
    waves: (binary, 4, frequency), filled below `f_end` with Re h+, Im h+, Re h× and Im h×
    """
    for n in range(len(binaries)):
        first, end = nodes.starts[n], nodes.starts[n + 1]
        if end > first:
            _interpolate(
                nodes.frequencies[first:end], nodes.smooth[first:end], binaries[n], axis, f_end[n], waves[n]
            )


@kernel
def _interpolate(x: Array, y: Array, binary: Any, axis: Array, f_end: float, wave: Array) -> None:
    """Fill one `wave` below `f_end` (Hz): interpolate its smooth part, and then put the chirp back.

    x: (node,), the nodes' frequencies in Hz
    y: (node, 4), the smooth part there
    axis: the grid's `Grid.axis`
    wave: (4, frequency), filled with the whitened Re h+, Im h+, Re h× and Im h×
    """
    count, carrier = count_below(axis[CELL_START], f_end), np.empty((2, axis.shape[1]))
    first = interval = 0
    # Each pass fills the grid's frequencies `first:last`, which lie in one interval between nodes.
    while first < count:
        while interval < len(x) - 2 and x[interval + 1] <= axis[FREQUENCY, first]:
            interval += 1
        last = first + 1
        while last < count and (axis[FREQUENCY, last] < x[interval + 1] or interval == len(x) - 2):
            last += 1
        # This is Newton's form of the cubic through the four nearest nodes. `slope`, `second` and `third` are
        # its divided differences.
        j = min(max(interval - 1, 0), len(x) - 4)
        x1, x2, x3 = F32(x[j + 1] - x[j]), F32(x[j + 2] - x[j]), F32(x[j + 3] - x[j])
        for row in range(4):
            value = y[j, row]
            slope, next_slope = (y[j + 1, row] - value) / x1, (y[j + 2, row] - y[j + 1, row]) / (x2 - x1)
            second = (next_slope - slope) / x2
            third = (((y[j + 3, row] - y[j + 2, row]) / (x3 - x2) - next_slope) / (x3 - x1) - second) / x3
            for i in range(np.uint64(first), np.uint64(last)):
                t = F32(min(axis[FREQUENCY, i], x[-1]) - x[j])
                wave[row, i] = value + t * (slope + (t - x1) * (second + (t - x2) * third))
        first = last
    # Multiply by the whitened f^(-7/6) e^(-iΦ), with the same Φ that `smoothed` took out.
    set_carrier(binary, 0.0, np.bool_(False), axis, carrier)
    for i in range(count):
        # The cell in which the waveform ends keeps its share of the power.
        share = F32(min((f_end - axis[CELL_START, i]) * axis[INVERSE_WIDTH, i], 1.0))
        amplitude = F32(_UNIT * axis[SHAPE, i]) * np.sqrt(share)
        c, s = cos_sin(carrier[PHASE, i])
        c, s = amplitude * c, amplitude * s
        wave[0, i], wave[1, i] = wave[0, i] * c + wave[1, i] * s, wave[1, i] * c - wave[0, i] * s
        wave[2, i], wave[3, i] = wave[2, i] * c + wave[3, i] * s, wave[3, i] * c - wave[2, i] * s
