"""Each mode of a binary, and its precession angles, from LAL at a few frequencies: the *nodes*.

LAL needs a millisecond for a binary, and a job samples each on many grids. So the tables are cached, and
`twisting` interpolates them. The nodes are evenly spaced in f^(-1/3), which follows both the inspiral's
precession and the ringdown.
"""

import functools
from typing import Any

import numpy as np

from skymax.kernels.compiling import kernel
from skymax.kernels.fast_math import F32
from skymax.physics.grid import Grid
from skymax.physics.parameters import BINARY, SOLAR_MASS_S, SPINS, Array, total_mass
from skymax.waveforms.modes.early_part import FADE_RATIO, first_frequency
from skymax.waveforms.modes.wigner import Modes
from skymax.waveforms.vectorised.harmonics import PHASE
from skymax.waveforms.vectorised.phenom_d import set_carrier

NODES = 192
# The rows of a mode's table. Its harmonic n is A f^(-7/6) e^(-iΦ) e^(-i (m - n) α) d^l_nm(β), with A in
# units of `STRAIN_UNIT`. A can be negative, where a mode passes through zero.
MODE_AMPLITUDE, MODE_PHASE, MODE_ALPHA, MODE_BETA = range(4)
STRAIN_UNIT = 1e-19
_LAST_FREQUENCY = 0.3  # times 1 / M: LAL's modes end there
_STEPS_PER_OCTAVE = 16  # the last node is rounded down to such a step, so that binaries share their nodes
_CACHED = 30_000  # tables of five modes then take 460 MB
_INTRINSIC = ["mass1", "mass2", *SPINS, "f_ref"]


def mode_tables(modes: Modes, binaries: Array, grid: Grid) -> tuple[Array, float, Array]:
    """Return tables of the `binaries`' modes that cover the `grid`, and the frequencies (Hz) of their ends.

    The results are the tables, (binary, mode, row, node); the first node's frequency; and each binary's last.
    A binary that LAL cannot make, or that ends below the grid, has a table of zeros.
    """
    # Rounding the band outwards to whole octaves lets the grids of one job share their tables.
    first = 2.0 ** np.floor(np.log2(grid.frequencies[0]))
    top = 1.02 * max(1024, 2.0 ** np.ceil(np.log2(grid.frequencies[-1] / 1.02)))
    steps = np.floor(_STEPS_PER_OCTAVE * np.log2(_LAST_FREQUENCY / (total_mass(binaries) * SOLAR_MASS_S)))
    last = np.clip(2 ** (steps / _STEPS_PER_OCTAVE), 1.01 * first, top)
    tables = np.empty((len(binaries), len(modes), 4, NODES), F32)
    for n, (row, end) in enumerate(zip(binaries[_INTRINSIC].tolist(), last.tolist(), strict=True)):
        tables[n] = _table(modes, row, first, end)
    return tables, first, last


@functools.lru_cache(maxsize=256)
def _nodes(modes: Modes, first: float, last: float) -> tuple[Array, Array]:
    """Return the nodes' frequencies (Hz), and for each mode the `Grid.axis` of those times 2 / m."""
    frequencies = np.linspace(first ** (-1 / 3), last ** (-1 / 3), NODES) ** -3
    return frequencies, np.array([Grid.of(2 / m * frequencies, np.ones(NODES)).axis for _, m in modes])


@functools.lru_cache(maxsize=_CACHED)
def _table(modes: Modes, parameters: tuple[float, ...], first: float, last: float) -> Array:
    """Return one binary's table, (mode, row, node). `parameters` are its values of `_INTRINSIC`."""
    from skymax.waveforms.modes.from_lal import modes_and_angles

    binary, (frequencies, axes) = np.zeros(1, BINARY), _nodes(modes, first, last)
    binary[_INTRINSIC] = parameters
    table, orders = np.zeros((len(modes), 4, NODES)), np.array([m for _, m in modes], float)
    if (made := modes_and_angles(modes, binary[0], frequencies)) is None:
        return table.astype(F32)
    strain, (alpha, beta, gamma) = made
    _set_chirps(binary[0], orders, axes, strain * frequencies ** (7 / 6) / STRAIN_UNIT, table)
    table[:, MODE_PHASE] -= orders[:, None] * (alpha + gamma)
    table[:, MODE_ALPHA], table[:, MODE_BETA] = alpha, beta
    for rows, start in zip(table, first_frequency(binary) * orders / 2, strict=False):
        if start > max(first, binary["f_ref"][0]):
            _fade_in(rows, frequencies, start)
    return (table if np.isfinite(table).all() else np.zeros_like(table)).astype(F32)


def _fade_in(rows: Array, frequencies: Array, start: float) -> None:
    """Drop what lies below `start` (Hz) from one mode's `rows`, in place: see `early_part`."""
    rise = np.clip(np.log(frequencies / start) / np.log(FADE_RATIO), 0, 1)
    rows[MODE_AMPLITUDE] *= np.sin(np.pi / 2 * rise) ** 2
    # A phase's slope is its time, which is how the filter tells a template's length. So below the start the
    # phases go on straight.
    node = min(int(np.searchsorted(frequencies, start)), NODES - 2)
    for row in rows[MODE_PHASE], rows[MODE_ALPHA]:
        slope = (row[node + 1] - row[node]) / (frequencies[node + 1] - frequencies[node])
        row[:node] = row[node] + slope * (frequencies[:node] - frequencies[node])


@kernel
def _set_chirps(binary: Any, orders: Array, axes: Array, strain: Array, table: Array) -> None:
    """Split each mode's complex `strain`, (mode, node), into the amplitude and the phase of its `table`.

    A phase turns many times between nodes. But that of the mode m is near (m / 2) Φ(2f / m), for IMRPhenomD's
    Φ, and the difference is smooth. It is unwrapped by half turns, about the line through the last two nodes.

    orders: (mode,), each one's m
    axes: from `_nodes`
    """
    carrier = np.empty((2, NODES))
    for mode in range(len(orders)):
        set_carrier(binary, 0.0, np.bool_(False), axes[mode], carrier)
        difference = step = 0.0
        for i in range(NODES):
            foreseen = orders[mode] / 2 * carrier[PHASE, i] + difference + step
            turned = strain[mode, i] * complex(np.cos(foreseen), np.sin(foreseen))
            miss = -np.arctan(turned.imag / turned.real) if turned.real != 0 else 0.0
            table[mode, MODE_AMPLITUDE, i] = np.copysign(abs(turned), turned.real)
            table[mode, MODE_PHASE, i] = foreseen + miss
            difference, step = difference + step + miss, (step + miss) * (i > 0)
