"""Assembles the harmonics of `waveforms.modes` on a grid, from the tables of a binary's modes."""

import functools
from typing import NamedTuple

import numpy as np

from skymax.kernels.compiling import kernel
from skymax.kernels.fast_math import F32, cos_sin, count_below
from skymax.physics.grid import Grid
from skymax.physics.parameters import Array
from skymax.waveforms.modes.tables import (
    MODE_ALPHA,
    MODE_AMPLITUDE,
    MODE_BETA,
    MODE_PHASE,
    NODES,
    STRAIN_UNIT,
    mode_tables,
)
from skymax.waveforms.modes.wigner import Modes, Pair, pairs_of, wigner_terms
from skymax.waveforms.vectorised.harmonics import FREQUENCY, INVERSE_ROOT, SHAPE

_AT_ONCE = 256  # binaries, which bounds the memory of their tables
_MOST_TERMS = 2  # in a Wigner matrix of a mode whose m is l or l - 1


class _Layout(NamedTuple):
    """Where each mode's harmonics go, and their Wigner matrices. The second axis is l - n, from 0 to 2l.

    degree, order: (mode,), its l and m
    place: (mode, harmonic), the number of its basis waveform
    factor, power: (mode, harmonic, term), the a and p of `wigner_terms`; a spare term has a = 0
    """

    degree: Array
    order: Array
    place: Array
    factor: Array
    power: Array


@functools.cache
def _layout(modes: Modes) -> _Layout:
    degree, order = np.array(modes).T.copy()
    shape = (len(modes), 2 * degree.max() + 1, _MOST_TERMS)
    layout = _Layout(degree, order, np.zeros(shape[:2], int), np.zeros(shape, F32), np.zeros(shape, int))
    for mode, (ell, m) in enumerate(modes):
        for j, n in enumerate(range(ell, -ell - 1, -1)):
            layout.place[mode, j] = pairs_of(modes).index(Pair(ell, m, n))
            for term, (factor, power) in enumerate(wigner_terms(ell, n, m)):
                layout.factor[mode, j, term], layout.power[mode, j, term] = factor, power
    return layout


def make_harmonics(
    modes: Modes, binaries: Array, grid: Grid, projection: Array
) -> tuple[Array, Array, Array]:
    """Return the fields of a `basis.ChirpSum` whose chirps are all the `pairs_of` these `modes`.

    projection: (row, frequency), which reduces each phase to a few numbers; it may have no rows
    """
    count, size = len(binaries), len(pairs_of(modes))
    waves, phases = np.empty((count, 2 * size, len(grid)), F32), np.zeros((count, size, len(projection)))
    for start in range(0, count, _AT_ONCE):
        rows = slice(start, start + _AT_ONCE)
        tables = mode_tables(modes, binaries[rows], grid)
        _assemble(*tables, _layout(modes), grid.axis, projection, waves[rows], phases[rows])
    amplitudes = np.zeros((count, 2, size), complex)
    if len(projection):
        amplitudes[:, 0] = np.linalg.norm(waves.reshape(count, size, 2 * len(grid)), axis=2)
    return waves, phases, amplitudes


@kernel
def _assemble(
    tables: Array, first: float, last: Array, layout: _Layout, axis: Array, projection: Array, waves: Array,
    phases: Array,
) -> None:  # fmt: skip
    """Fill the `waves` and the `phases` of `make_harmonics`. The first three come from `mode_tables`."""
    size = axis.shape[1]
    node, weights, values = np.empty(size, np.uint32), np.empty((4, size)), np.empty((4, size))
    for n in range(len(tables)):
        _set_weights(axis, first, last[n], node, weights)
        count = count_below(axis[FREQUENCY], last[n])
        for mode in range(len(layout.degree)):
            # The phases are wanted even beyond the waveform's end.
            for row in range(4):
                known = tables[n, mode, row]
                for i in range(size if len(projection) else count):
                    values[row, i] = (
                        weights[0, i] * known[node[i]]
                        + weights[1, i] * known[node[i] + 1]
                        + weights[2, i] * known[node[i] + 2]
                        + weights[3, i] * known[node[i] + 3]
                    )
            _twist(values, count, layout, mode, axis, waves[n])
            for row in range(len(projection)):
                carrier = precession = 0.0
                for i in range(size):
                    carrier += projection[row, i] * values[MODE_PHASE, i]
                    precession += projection[row, i] * values[MODE_ALPHA, i]
                for j in range(2 * layout.degree[mode] + 1):
                    m_less_n = layout.order[mode] - layout.degree[mode] + j
                    phases[n, layout.place[mode, j], row] = carrier + m_less_n * precession


@kernel
def _set_weights(axis: Array, first: float, last: float, node: Array, weights: Array) -> None:
    """For each frequency of the grid, find the first of its four nearest nodes, and their weights.

    Beyond the `last` node (Hz), everything keeps its value there.
    """
    origin = first ** (-1 / 3)
    per_step = (NODES - 1) / (last ** (-1 / 3) - origin)
    for i in range(axis.shape[1]):
        place = min((axis[INVERSE_ROOT, i] - origin) * per_step, NODES - 1.0)
        start = min(max(np.floor(place) - 1, 0.0), NODES - 4.0)
        node[i], x = start, place - start
        weights[0, i], weights[1, i] = (1 - x) * (x - 2) * (x - 3) / 6, x * (x - 2) * (x - 3) / 2
        weights[2, i], weights[3, i] = x * (1 - x) * (x - 3) / 2, x * (x - 1) * (x - 2) / 6


@kernel
def _twist(values: Array, count: int, layout: _Layout, mode: int, axis: Array, wave: Array) -> None:
    """Write one mode's harmonics into their rows of `wave`, at the first `count` frequencies, and 0 beyond.

    values: (row, frequency), the mode's table on the grid
    """
    degree, lead = layout.degree[mode], layout.degree[mode] - layout.order[mode]
    # `chirp` is the harmonic without its Wigner matrix, and each next one is the last times `turn`.
    chirp, turn = np.empty((2, count), F32), np.empty((2, count), F32)
    cosines, sines = np.ones((2 * degree + 1, count), F32), np.ones((2 * degree + 1, count), F32)
    for i in range(count):
        amplitude = F32(STRAIN_UNIT * values[MODE_AMPLITUDE, i] * axis[SHAPE, i])
        c, s = cos_sin(lead * values[MODE_ALPHA, i] - values[MODE_PHASE, i])
        chirp[0, i], chirp[1, i] = amplitude * c, amplitude * s
    for i in range(count):
        turn[0, i], turn[1, i] = cos_sin(-values[MODE_ALPHA, i])
    # These become the powers of cos (β/2) and sin (β/2). Subnormal numbers are slow, so tiny ones are cut.
    for i in range(count):
        cosines[1, i], sines[1, i] = cos_sin(values[MODE_BETA, i] / 2)
    for powers in (cosines, sines):
        for p in range(2, len(powers)):
            for i in range(count):
                product = powers[p - 1, i] * powers[1, i]
                powers[p, i] = product if abs(product) > F32(1e-8) else F32(0)
    for j in range(2 * degree + 1):
        real, imaginary = wave[2 * layout.place[mode, j]], wave[2 * layout.place[mode, j] + 1]
        (a, b), (p, q) = layout.factor[mode, j], layout.power[mode, j]
        for i in range(count):
            d = a * cosines[2 * degree - p, i] * sines[p, i] + b * cosines[2 * degree - q, i] * sines[q, i]
            real[i], imaginary[i] = d * chirp[0, i], d * chirp[1, i]
        for i in range(count):
            x, y = chirp[0, i], chirp[1, i]
            chirp[0, i], chirp[1, i] = x * turn[0, i] - y * turn[1, i], x * turn[1, i] + y * turn[0, i]
        real[count:] = 0
        imaginary[count:] = 0
