"""Any LAL model on any grid, from a few samples that are made once and kept. `smooth_part` has the method."""

import collections
import contextlib
import functools
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from skymax.errors import WaveformError
from skymax.physics.grid import Grid
from skymax.physics.parameters import Array, chirp_mass, chirp_time, isco_frequency, total_mass
from skymax.waveforms.registry import ModelRecord
from skymax.waveforms.smooth_part import Nodes, interpolate, merged, parts_needed, smoothed
from skymax.waveforms.vectorised.harmonics import CELL_START, INVERSE_WIDTH

# The error's share of the power of r, over ln f. The first costs a match or a σ about 0.1% at most. The
# second, for placement, is a tenth of what a fast match errs by.
ERROR_POWER, ROUGH_ERROR_POWER = 4e-6, 2e-4
# Higher modes' ringdowns are narrow, and could hide between fewer nodes.
_FIRST_NODES, _FIRST_ROUGH_NODES, _FIRST_NODES_WITH_MODES = 48, 40, 160
_ROUGH_CORNER_HZ = 150.0  # above this, every detector weighs a signal less than rough nodes do
_MOST_NODES, _MOST_ROUNDS = 1 << 22, 8
# Up to this many frequencies, LAL itself can be quicker than the nodes.
_FEW_FREQUENCIES = 256
_KEPT_BYTES = 200e6
_NODE = np.dtype([("frequency", float), ("smooth", np.float32, 4)])
# One waveform's nodes, packed. Bytes join quickly, and the garbage collector need not look at them.
Own = bytes
_NO_NODES = b""


class Recipe(NamedTuple):
    """All that a waveform's nodes depend on, besides its binary."""

    name: str
    spin_order: int
    error_power: float
    f_lower: float
    f_upper: float


class _Recent:
    """The nodes last used, oldest first: a job samples each waveform on several grids."""

    def __init__(self) -> None:
        self._nodes: collections.OrderedDict[bytes, Own] = collections.OrderedDict()
        self._bytes = 0

    def get(self, record: ModelRecord, recipe: Recipe, binaries: Array, most: int) -> list[Own | None]:
        """Each binary's nodes, or None where they would be more than `most`."""
        label, rows = repr(recipe).encode(), np.ascontiguousarray(binaries).view(f"V{binaries.itemsize}")
        keys = [label + row for row in rows.tolist()]
        found = [self._nodes.pop(key, None) for key in keys]
        if missing := [n for n, own in enumerate(found) if own is None]:
            for n, own in zip(missing, _make_nodes(record, recipe, binaries[missing], most), strict=True):
                found[n], self._bytes = own, self._bytes + _size(own)
        self._nodes.update((key, own) for key, own in zip(keys, found, strict=True) if own)
        while self._bytes > _KEPT_BYTES and len(self._nodes) > 1:
            self._bytes -= _size(self._nodes.popitem(last=False)[1])
        return found


def _size(own: Own | None) -> int:
    return len(own) + 400 if own else 0  # with the Python objects that hold them


_recent = _Recent()


def sample_from_lal(
    record: ModelRecord, spin_order: int, error_power: float, binaries: Array, grid: Grid
) -> Array:
    """A batch of waves, as a kernel would make it."""
    from skymax.waveforms import from_lal

    waves, frequencies = np.zeros((len(binaries), 4, len(grid)), np.float32), grid.frequencies
    f_end, direct = _last_frequencies(record, binaries), np.arange(len(binaries))
    is_short = len(grid) <= _FEW_FREQUENCIES and from_lal.takes_any_frequencies(record.name)
    if len(binaries) and not (is_short and (record.higher_modes or error_power == ERROR_POWER)):
        # Rounding the band lets the grids of one job share their nodes.
        f_lower = float(
            4 * np.floor(frequencies[0] / 4)
            if frequencies[0] >= 12
            else np.floor(frequencies[0]) or frequencies[0]
        )
        recipe = Recipe(
            record.name,
            spin_order,
            error_power,
            f_lower,
            1.02 * 2 ** float(np.ceil(np.log2(frequencies[-1] / 1.02))),
        )
        found = _recent.get(record, recipe, binaries, len(grid) if is_short else _MOST_NODES)
        interpolate(_joined([own or _NO_NODES for own in found]), binaries, grid.axis, f_end, waves)
        direct = np.flatnonzero([own is None and is_short for own in found])
    if len(direct):
        starts = len(grid) * np.arange(len(direct) + 1)
        strain = from_lal.at_own_frequencies(
            record.name, binaries[direct], starts, np.tile(frequencies, len(direct)), spin_order
        )
        kept = np.clip((f_end[direct, None] - grid.axis[CELL_START]) * grid.axis[INVERSE_WIDTH], 0, 1)
        strain = (strain.reshape(2, len(direct), -1) * (grid.whitening * np.sqrt(kept))).swapaxes(0, 1)
        waves[direct, 0::2], waves[direct, 1::2] = strain.real, strain.imag
    waves[~np.isfinite(waves.sum(axis=(1, 2)))] = 0
    return waves


def _last_frequencies(record: ModelRecord, binaries: Array) -> Array:
    return isco_frequency(total_mass(binaries)) if record.post_newtonian else np.full(len(binaries), np.inf)


def _joined(found: list[Own]) -> Nodes:
    nodes, starts = np.frombuffer(b"".join(found), _NODE), np.cumsum([0, *map(len, found)]) // _NODE.itemsize
    return Nodes(starts, nodes["frequency"].copy(), nodes["smooth"].copy())


def _packed(nodes: Nodes) -> list[Own]:
    rows = np.empty(len(nodes.frequencies), _NODE)
    rows["frequency"], rows["smooth"] = nodes.frequencies, nodes.smooth
    whole = rows.tobytes()
    return [whole[first:end] for first, end in pairwise((_NODE.itemsize * nodes.starts).tolist())]


def _make_nodes(record: ModelRecord, recipe: Recipe, binaries: Array, most: int) -> list[Own | None]:
    """A waveform that LAL cannot make, or that is too rough to resolve, has no nodes."""
    from skymax.waveforms import from_lal

    f_upper, found = (
        np.minimum(recipe.f_upper, 1.02 * _last_frequencies(record, binaries)),
        list[Own | None]([_NO_NODES]) * len(binaries),
    )
    rows = np.flatnonzero(f_upper > recipe.f_lower)
    placed: list[Own | None] = [None] * len(rows)
    if len(rows) and from_lal.takes_any_frequencies(record.name):
        placed = _placed_nodes(record, recipe, binaries[rows], f_upper[rows], most)
    for row, own in zip(rows.tolist(), placed, strict=True):
        if own is None and most == _MOST_NODES:
            with contextlib.suppress(WaveformError):
                found[row] = _even_nodes(record, recipe, binaries[row : row + 1], f_upper[row])
        else:
            found[row] = own
    return found


def _between_ends(
    record: ModelRecord, recipe: Recipe, binaries: Array, starts: Array, new: Array, f_upper: Array | None
) -> Array:
    """LAL's strain at the `new` frequencies, asked for along with the band's ends unless they hold them.

    Several models take their time, phase or taper from a call's first and last frequencies, or crash on
    a call that has only high ones.
    """
    from skymax.waveforms.from_lal import at_own_frequencies

    if f_upper is None:
        return at_own_frequencies(record.name, binaries, starts, new, recipe.spin_order)
    starts = starts + 2 * np.arange(len(starts))
    asked, is_new = np.empty(starts[-1]), np.ones(starts[-1], bool)
    is_new[starts[:-1]] = is_new[starts[1:] - 1] = False
    asked[starts[:-1]], asked[starts[1:] - 1], asked[is_new] = recipe.f_lower, f_upper, new
    return at_own_frequencies(record.name, binaries, starts, asked, recipe.spin_order).compress(
        is_new, axis=1
    )


def _placed_nodes(
    record: ModelRecord, recipe: Recipe, binaries: Array, f_upper: Array, most: int
) -> list[Own | None]:
    is_fine = recipe.error_power == ERROR_POWER
    count = _FIRST_NODES if is_fine else _FIRST_ROUGH_NODES
    count = _FIRST_NODES_WITH_MODES if record.higher_modes else count
    ends, which = np.unique(f_upper, return_inverse=True)
    new = np.array([_first_frequencies(recipe.f_lower, end, count) for end in ends.tolist()])[which].ravel()
    starts, nodes = count * np.arange(len(binaries) + 1), _joined([_NO_NODES] * len(binaries))
    is_open, is_given_up = np.ones(len(binaries), bool), np.zeros(len(binaries), bool)
    for _ in range(_MOST_ROUNDS):
        own_starts = np.append(starts[:-1][is_open], starts[-1])
        last = f_upper[is_open] if len(nodes.frequencies) else None
        strain = _between_ends(record, recipe, binaries[is_open], own_starts, new, last)
        smooth = smoothed(strain, binaries[is_open], own_starts, Grid.of(new, np.ones(len(new))).axis)
        nodes = merged(nodes, Nodes(starts, new, smooth))
        added = parts_needed(nodes, recipe.error_power, is_open, np.inf if is_fine else _ROUGH_CORNER_HZ) - 1
        counts = np.add.reduceat(added, nodes.starts[:-1])
        is_given_up |= counts + np.diff(nodes.starts) > most
        is_open = (counts > 0) & ~is_given_up
        if not is_open.any():
            break
        added *= np.repeat(is_open, np.diff(nodes.starts))
        interval, starts = np.repeat(np.arange(len(added)), added), np.append(0, np.cumsum(counts * is_open))
        place = np.arange(len(interval)) + 1 - (np.cumsum(added) - added)[interval]
        new = nodes.frequencies[interval] + np.diff(nodes.frequencies)[interval] * place / (
            added[interval] + 1
        )
    is_rough = (is_open | is_given_up).tolist()
    return [None if rough else own for rough, own in zip(is_rough, _packed(nodes), strict=True)]


@functools.lru_cache(maxsize=64)
def _first_frequencies(f_lower: float, f_upper: float, count: int) -> Array:
    """Precession turns as 1 / f, and the merger's features are even in ln f."""
    fine = np.geomspace(f_lower, f_upper, 200)
    measure = np.log(fine) - 3 * f_lower / fine
    return np.interp(np.linspace(measure[0], measure[-1], count), measure, fine)


def _even_nodes(record: ModelRecord, recipe: Recipe, binary: Any, f_upper: float) -> Own:
    """For models that LAL makes only on an even grid, or in time. `binary` is an array of one."""
    from skymax.waveforms.from_lal import uncut_spectrum

    step = 2.0 ** -np.ceil(
        np.log2(8 + chirp_time(chirp_mass(binary)[0], recipe.f_lower * 2 / record.highest_m))
    )
    while f_upper / step < _MOST_NODES:
        first = max(1, int(recipe.f_lower / step) - 1)
        strain = uncut_spectrum(
            record.name, binary[0], step, first * step, f_upper + 4 * step, recipe.spin_order
        )
        strain, starts = strain[:, first:].copy(), np.array([0, strain.shape[1] - first])
        axis = _even_axis(step, first, 2 ** int(np.ceil(np.log2(starts[1]))))[:, : starts[1]].copy()
        nodes = Nodes(
            starts, step * np.arange(first, first + starts[1]), smoothed(strain, binary, starts, axis)
        )
        if parts_needed(nodes, recipe.error_power, np.ones(1, bool), np.inf).max() == 1:
            return _packed(nodes)[0]
        step /= 4
    return _NO_NODES


@functools.lru_cache(maxsize=4)
def _even_axis(step: float, first: int, count: int) -> Array:
    return Grid.of(step * np.arange(first, first + count), np.ones(count)).axis
