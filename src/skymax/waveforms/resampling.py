"""Any LAL model on any frequency grid, interpolated from a few samples that are made once and cached.

Calling LAL at every frequency of every grid would be too slow. With a plain chirp divided out, a waveform is
smooth, so its values at a few frequencies, the *nodes*, are enough. This module chooses the nodes, gets their
values from LAL and caches them. `waveforms.smooth_part` has the method and its kernels. `Model.sample` comes
here for every model that has no vectorised kernel.
"""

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
from skymax.waveforms.smooth_part import Nodes, interpolate, merged, smoothed, subdivisions_needed
from skymax.waveforms.vectorised.harmonics import CELL_START, INVERSE_WIDTH

# The power of the interpolation's error, as a share of that of the waveform's smooth part, both summed over
# ln f. `ERROR_POWER` costs a match or a σ about 0.1% at most. `ROUGH_ERROR_POWER` gives the fewer, *rough*
# nodes that placement uses, and is a tenth of the error of placement's fast match.
ERROR_POWER, ROUGH_ERROR_POWER = 4e-6, 2e-4
# The number of nodes in the first round of `_adaptive_nodes`. `_FIRST_NODES_WITH_MODES` is larger because
# higher modes' ringdowns are narrow, and could hide between fewer.
_FIRST_NODES, _FIRST_ROUGH_NODES, _FIRST_NODES_WITH_MODES = 48, 40, 160
# For rough nodes, errors above this frequency count less, as 1 / f². Every detector weighs a signal there
# less still.
_ROUGH_CORNER_HZ = 150.0
# The limits on one waveform's nodes, and on the rounds in which they are added.
_MOST_NODES, _MOST_ROUNDS = 1 << 22, 8
# On a grid of up to this many frequencies, calling LAL directly can be quicker than making nodes.
_FEW_FREQUENCIES = 256
_KEPT_BYTES = 200e6  # the size of the cache
_NODE = np.dtype([("frequency", float), ("smooth", np.float32, 4)])
# One waveform's nodes, as the bytes of an array of `_NODE`. Bytes are quick to join, and the garbage
# collector need not look at them.
PackedNodes = bytes
_NO_NODES = b""


class Recipe(NamedTuple):
    """Everything that a waveform's nodes depend on, besides its binary. It is part of the cache's key.

    name: LAL's name for the model
    spin_order: twice the highest post-Newtonian order of the spin terms, or -1 for all
    error_power: the share of the power that the interpolation's error may have
    f_lower, f_upper: the band that the nodes cover, in Hz
    """

    name: str
    spin_order: int
    error_power: float
    f_lower: float
    f_upper: float


class _NodeCache:
    """A cache of the most recently used nodes, since a job samples each waveform on several grids."""

    def __init__(self) -> None:
        self._nodes: collections.OrderedDict[bytes, PackedNodes] = collections.OrderedDict()
        self._bytes = 0

    def get(
        self, record: ModelRecord, recipe: Recipe, binaries: Array, most_nodes: int
    ) -> list[PackedNodes | None]:
        """Return each binary's nodes, making and caching those that are not in the cache.

        An entry is `_NO_NODES` if the waveform cannot be made, and None if it would need more than
        `most_nodes`. Neither of those is cached.
        """
        rows = np.ascontiguousarray(binaries).view(f"V{binaries.itemsize}").tolist()  # each row's bytes
        label = repr(recipe).encode()
        keys = [label + row for row in rows]
        # Entries are taken out and put back, which moves them to the recent end.
        packed = [self._nodes.pop(key, None) for key in keys]
        self._bytes -= sum(map(_size, packed))
        if missing := [n for n, nodes in enumerate(packed) if nodes is None]:
            new_nodes = _make_nodes(record, recipe, binaries[missing], most_nodes)
            for n, nodes in zip(missing, new_nodes, strict=True):
                packed[n] = nodes
        kept = {key: nodes for key, nodes in zip(keys, packed, strict=True) if nodes}
        self._nodes.update(kept)
        self._bytes += sum(map(_size, kept.values()))
        while self._bytes > _KEPT_BYTES and len(self._nodes) > 1:
            self._bytes -= _size(self._nodes.popitem(last=False)[1])
        return packed


def _size(nodes: PackedNodes | None) -> int:
    """Return the bytes that one entry takes in the cache."""
    return len(nodes) + 400 if nodes else 0  # 400 allows for the Python objects that hold them


_cache = _NodeCache()


def sample_from_lal(
    record: ModelRecord, spin_order: int, error_power: float, binaries: Array, grid: Grid
) -> Array:
    """Return the whitened waveforms of `binaries` on `grid`, in the form that a vectorised kernel gives.

    record: the LAL model
    spin_order: twice the highest post-Newtonian order of the spin terms, or -1 for all
    error_power: the interpolation's accuracy, `ERROR_POWER` or `ROUGH_ERROR_POWER`

    The result is float32, (binary, 4, frequency): Re h+, Im h+, Re h× and Im h× at 1 Mpc. A waveform that
    cannot be made is all zeros. Waveforms are interpolated from nodes, except on a grid so short that calling
    LAL at its frequencies is quicker.
    """
    from skymax.waveforms import from_lal

    waves, frequencies = np.zeros((len(binaries), 4, len(grid)), np.float32), grid.frequencies
    f_end = _last_frequencies(record, binaries)
    direct = np.arange(len(binaries))  # the rows that LAL evaluates on the grid itself
    is_short = len(grid) <= _FEW_FREQUENCIES and from_lal.takes_any_frequencies(record.name)
    # On a short grid, only rough nodes of a model without higher modes are tried, and a waveform that needs
    # more nodes than the grid has frequencies is evaluated directly after all.
    if len(binaries) and not (is_short and (record.higher_modes or error_power == ERROR_POWER)):
        # Rounding the band outwards lets the grids of one job share their nodes. Its start goes down to a
        # multiple of 4 Hz (of 1 Hz below 12 Hz, but never to 0), and its end up to 2% above a power of two.
        lowest = frequencies[0]
        f_lower = float(4 * np.floor(lowest / 4) if lowest >= 12 else np.floor(lowest) or lowest)
        f_upper = 1.02 * 2 ** float(np.ceil(np.log2(frequencies[-1] / 1.02)))
        recipe = Recipe(record.name, spin_order, error_power, f_lower, f_upper)
        packed = _cache.get(record, recipe, binaries, len(grid) if is_short else _MOST_NODES)
        interpolate(_joined([nodes or _NO_NODES for nodes in packed]), binaries, grid.axis, f_end, waves)
        direct = np.flatnonzero([nodes is None and is_short for nodes in packed])
    if len(direct):
        starts = len(grid) * np.arange(len(direct) + 1)
        strain = from_lal.at_frequencies(
            record.name, binaries[direct], starts, np.tile(frequencies, len(direct)), spin_order
        )
        # The cell in which a waveform ends keeps its share of the power.
        share = np.clip((f_end[direct, None] - grid.axis[CELL_START]) * grid.axis[INVERSE_WIDTH], 0, 1)
        strain = (strain.reshape(2, len(direct), -1) * (grid.whitening * np.sqrt(share))).swapaxes(0, 1)
        waves[direct, 0::2], waves[direct, 1::2] = strain.real, strain.imag
    # A waveform with any NaN or infinity counts as one that cannot be made.
    waves[~np.isfinite(waves.sum(axis=(1, 2)))] = 0
    return waves


def _last_frequencies(record: ModelRecord, binaries: Array) -> Array:
    """Return where (Hz) each waveform is cut: at the last stable orbit if post-Newtonian, else nowhere."""
    return isco_frequency(total_mass(binaries)) if record.post_newtonian else np.full(len(binaries), np.inf)


def _joined(packed: list[PackedNodes]) -> Nodes:
    """Unpack several waveforms' nodes into one `Nodes`, for the kernels. `_packed` does the reverse."""
    nodes = np.frombuffer(b"".join(packed), _NODE)
    starts = np.cumsum([0, *map(len, packed)]) // _NODE.itemsize
    return Nodes(starts, nodes["frequency"].copy(), nodes["smooth"].copy())


def _packed(nodes: Nodes) -> list[PackedNodes]:
    rows = np.empty(len(nodes.frequencies), _NODE)
    rows["frequency"], rows["smooth"] = nodes.frequencies, nodes.smooth
    all_bytes = rows.tobytes()
    return [all_bytes[first:end] for first, end in pairwise((_NODE.itemsize * nodes.starts).tolist())]


def _make_nodes(
    record: ModelRecord, recipe: Recipe, binaries: Array, most_nodes: int
) -> list[PackedNodes | None]:
    """Make each binary's nodes: adaptively where LAL allows it, and otherwise on an even grid.

    A waveform that is outside the band or cannot be resolved gets `_NO_NODES`. One that LAL cannot make
    gets that too, or nodes that are all zero. If the caller has set `most_nodes` below `_MOST_NODES`, no even
    grid is tried. A waveform that needs more nodes then gets None, and the caller evaluates it directly.
    """
    from skymax.waveforms import from_lal

    # The nodes reach 2% past the frequency at which a waveform is cut.
    f_upper = np.minimum(recipe.f_upper, 1.02 * _last_frequencies(record, binaries))
    packed: list[PackedNodes | None] = [_NO_NODES] * len(binaries)
    rows = np.flatnonzero(f_upper > recipe.f_lower)
    adaptive: list[PackedNodes | None] = [None] * len(rows)
    if len(rows) and from_lal.takes_any_frequencies(record.name):
        adaptive = _adaptive_nodes(record, recipe, binaries[rows], f_upper[rows], most_nodes)
    for row, nodes in zip(rows.tolist(), adaptive, strict=True):
        if nodes is None and most_nodes == _MOST_NODES:
            with contextlib.suppress(WaveformError):
                packed[row] = _even_nodes(record, recipe, binaries[row : row + 1], f_upper[row])
        else:
            packed[row] = nodes
    return packed


def _strain_at_new_nodes(
    record: ModelRecord, recipe: Recipe, binaries: Array, starts: Array, new: Array, f_upper: Array | None
) -> Array:
    """Return LAL's h+ and h× at each binary's `new` frequencies: complex, (2, frequency).

    Several models take their time, phase or taper from the first and last frequencies of a call, or crash on
    a call that has only high ones. So every call includes both ends of the band, and their values are
    dropped.

    starts: (binary + 1,), where each binary's frequencies begin in `new`
    new: the frequencies (Hz) of all the binaries, end to end
    f_upper: (binary,), the upper end of each band in Hz; None if `new` includes the ends already
    """
    from skymax.waveforms.from_lal import at_frequencies

    if f_upper is None:
        return at_frequencies(record.name, binaries, starts, new, recipe.spin_order)
    # Each binary gets two more places in `asked`, its first and its last, for the ends of its band.
    starts = starts + 2 * np.arange(len(starts))
    asked, is_new = np.empty(starts[-1]), np.ones(starts[-1], bool)
    is_new[starts[:-1]] = is_new[starts[1:] - 1] = False
    asked[starts[:-1]], asked[starts[1:] - 1], asked[is_new] = recipe.f_lower, f_upper, new
    strain = at_frequencies(record.name, binaries, starts, asked, recipe.spin_order)
    return strain.compress(is_new, axis=1)


def _adaptive_nodes(
    record: ModelRecord, recipe: Recipe, binaries: Array, f_upper: Array, most_nodes: int
) -> list[PackedNodes | None]:
    """Place nodes adaptively, for a model that LAL can evaluate at any frequencies.

    Each round gets LAL's values at the new nodes of all the unfinished binaries, estimates the
    interpolation's error, and subdivides the intervals where that is too large.

    f_upper: (binary,), the last node's frequency in Hz

    Returns each binary's nodes, or None if it needs more than `most_nodes` nodes or `_MOST_ROUNDS` rounds.
    The binaries have different numbers of nodes, so their arrays are laid end to end, as in `Nodes`.
    """
    is_fine = recipe.error_power == ERROR_POWER
    corner = np.inf if is_fine else _ROUGH_CORNER_HZ
    count = _FIRST_NODES if is_fine else _FIRST_ROUGH_NODES
    count = _FIRST_NODES_WITH_MODES if record.higher_modes else count
    # Binaries whose bands end at the same frequency share their first round's frequencies.
    ends, which = np.unique(f_upper, return_inverse=True)
    # `new` holds the frequencies to add in this round, for all binaries end to end, and `starts` says where
    # each binary's begin. `nodes` holds all those of earlier rounds. A binary is open while it needs more.
    new = np.array([_first_frequencies(recipe.f_lower, end, count) for end in ends.tolist()])[which].ravel()
    starts, nodes = count * np.arange(len(binaries) + 1), _joined([_NO_NODES] * len(binaries))
    is_open, is_given_up = np.ones(len(binaries), bool), np.zeros(len(binaries), bool)
    for _ in range(_MOST_ROUNDS):
        # Evaluate the new nodes, and merge them in. Closed binaries have none, so their starts can be
        # dropped. The first round's nodes include the ends of the band, and later rounds must be told them.
        open_starts = np.append(starts[:-1][is_open], starts[-1])
        band_ends = f_upper[is_open] if len(nodes.frequencies) else None
        strain = _strain_at_new_nodes(record, recipe, binaries[is_open], open_starts, new, band_ends)
        smooth = smoothed(strain, binaries[is_open], open_starts, Grid.of(new, np.ones(len(new))).axis)
        nodes = merged(nodes, Nodes(starts, new, smooth))
        # Decide which binaries go on. `added`, (node,), is the number of nodes to insert between each node
        # and the next, which is 0 after a binary's last. `counts`, (binary,), is its sum over each binary.
        added = subdivisions_needed(nodes, recipe.error_power, is_open, corner) - 1
        counts = np.add.reduceat(added, nodes.starts[:-1])
        is_given_up |= counts + np.diff(nodes.starts) > most_nodes
        is_open = (counts > 0) & ~is_given_up
        if not is_open.any():
            break
        # Lay out the next round's frequencies, with none for the binaries that were given up.
        added *= np.repeat(is_open, np.diff(nodes.starts))
        starts = np.append(0, np.cumsum(counts * is_open))
        # The new nodes divide their interval evenly. For each, `interval` is the old node before it, and
        # `place` counts from 1 after that node: added = [2, 0, 1] gives [0, 0, 2] and [1, 2, 1].
        interval = np.repeat(np.arange(len(added)), added)
        place = np.arange(len(interval)) + 1 - (np.cumsum(added) - added)[interval]
        offset = np.diff(nodes.frequencies)[interval] * place / (added[interval] + 1)
        new = nodes.frequencies[interval] + offset
    has_failed = (is_open | is_given_up).tolist()
    return [None if failed else packed for failed, packed in zip(has_failed, _packed(nodes), strict=True)]


@functools.lru_cache(maxsize=64)
def _first_frequencies(f_lower: float, f_upper: float, count: int) -> Array:
    """Return the `count` frequencies (Hz) of the first round's nodes, from `f_lower` to `f_upper`.

    The precession angle goes as 1 / f, and the merger's features are evenly spread in ln f, so the nodes are
    evenly spaced in a sum of the two.
    """
    # The sum is tabulated at 200 frequencies, and inverted by interpolation. The 3 is the weight of 1 / f.
    fine = np.geomspace(f_lower, f_upper, 200)
    measure = np.log(fine) - 3 * f_lower / fine
    return np.interp(np.linspace(measure[0], measure[-1], count), measure, fine)


def _even_nodes(record: ModelRecord, recipe: Recipe, binary: Any, f_upper: float) -> PackedNodes:
    """Return one waveform's nodes on an even grid, which is made finer until the error is small enough.

    This serves models that LAL makes only on an even grid or in time, and waveforms on which adaptive nodes
    fail. `binary` is an array of one row, and the nodes reach `f_upper` (Hz). The result is `_NO_NODES` if
    `_MOST_NODES` are too few.
    """
    from skymax.waveforms.from_lal import uncut_spectrum

    # The first step resolves the waveform's duration, from where its highest mode enters the band, plus 8 s.
    duration = chirp_time(chirp_mass(binary)[0], recipe.f_lower * 2 / record.highest_m)
    step = 2.0 ** -np.ceil(np.log2(8 + duration))
    while f_upper / step < _MOST_NODES:
        # The nodes start at `first` × `step`, and run a few steps past each end of the band.
        first = max(1, int(recipe.f_lower / step) - 1)
        strain = uncut_spectrum(
            record.name, binary[0], step, first * step, f_upper + 4 * step, recipe.spin_order
        )
        strain, starts = strain[:, first:].copy(), np.array([0, strain.shape[1] - first])
        # The length is rounded up to a power of two, so that waveforms can share a cached axis.
        axis = _even_axis(step, first, 2 ** int(np.ceil(np.log2(starts[1]))))[:, : starts[1]].copy()
        frequencies = step * np.arange(first, first + starts[1])
        nodes = Nodes(starts, frequencies, smoothed(strain, binary, starts, axis))
        # The grid is fine enough if no interval needs cutting, with all frequencies' errors counted in full.
        if subdivisions_needed(nodes, recipe.error_power, np.ones(1, bool), np.inf).max() == 1:
            return _packed(nodes)[0]
        step /= 4
    return _NO_NODES


@functools.lru_cache(maxsize=4)
def _even_axis(step: float, first: int, count: int) -> Array:
    """Return the unwhitened `Grid.axis` of `count` frequencies, `step` Hz apart from `first` × `step`."""
    return Grid.of(step * np.arange(first, first + count), np.ones(count)).axis
