"""A growing index of entries by their phase coordinates.

Entries fall into square cells of the first two coordinates, which carry most of the spread. A cell
is a chain of blocks, each holding the coordinates of `_BLOCK` entries side by side.
"""

from typing import NamedTuple

import numpy as np

from skymax.bank.sketch import DIMENSIONS
from skymax.kernels.compiling import inlined, kernel
from skymax.kernels.fast_math import F32
from skymax.physics.parameters import Array

_BLOCK = 32
_TABLE_BITS = 18
_CELL_RAD = 0.7
_SHELLS = 32


class Index(NamedTuple):
    """`head` maps a hashed cell to its newest block, and `used[0]` counts the blocks."""

    head: Array
    previous: Array
    filled: Array
    members: Array
    coordinates: Array
    used: Array

    @classmethod
    def empty(cls, blocks: int = 1024) -> "Index":
        return cls(
            np.full(1 << _TABLE_BITS, -1, np.int32),
            np.zeros(blocks, np.int32),
            np.zeros(blocks, np.int32),
            np.zeros((blocks, _BLOCK), np.int32),
            np.zeros((blocks, DIMENSIONS, _BLOCK), F32),
            np.zeros(1, np.int64),
        )

    def with_room(self, entries: int) -> "Index":
        """This index, or a larger copy, such that `entries` more will fit."""
        used = int(self.used[0])
        if used + entries <= len(self.filled):
            return self
        larger = Index.empty(2 * (used + entries))
        for source, target in zip(self[1:5], larger[1:5], strict=True):
            target[:used] = source[:used]
        return larger._replace(head=self.head, used=self.used)


@inlined
def _slot(column: int, row: int) -> int:
    return (column * 1021 + row) & ((1 << _TABLE_BITS) - 1)


@inlined
def _cell(coordinate: float) -> int:
    return int(np.floor(coordinate / _CELL_RAD))


@kernel
def insert(index: Index, coordinates: Array, first: int, last: int) -> None:
    """Add the entries from `first` up to `last`."""
    for entry in range(first, last):
        slot = _slot(_cell(coordinates[entry, 0]), _cell(coordinates[entry, 1]))
        block = index.head[slot]
        if block < 0 or index.filled[block] == _BLOCK:
            index.previous[index.used[0]] = block
            block = index.head[slot] = index.used[0]
            index.used[0] += 1
        place = index.filled[block]
        index.members[block, place] = entry
        for d in range(DIMENSIONS):
            index.coordinates[block, d, place] = coordinates[entry, d]
        index.filled[block] += 1


@kernel
def entries_in_shell(
    index: Index, point: Array, inner: float, outer: float, oldest: int, found: Array
) -> int:
    """List the entries from `oldest` on that lie between two distances, roughly nearest first.

    They go into `found[0]`, whose other two rows are working space. Returns how many there are.
    """
    head, previous, filled, members, coordinates = index[:5]
    squared, starts, count = np.empty(_BLOCK, F32), np.zeros(_SHELLS + 1, np.int64), 0
    low, high, to_shell = F32(inner * inner), F32(outer * outer), F32((_SHELLS - 0.01) / outer**2)
    for column in range(_cell(point[0] - outer), _cell(point[0] + outer) + 1):
        for row in range(_cell(point[1] - outer), _cell(point[1] + outer) + 1):
            block = head[_slot(column, row)]
            while (
                block >= 0 and members[block, filled[block] - 1] >= oldest and count + _BLOCK < found.shape[1]
            ):
                for i in range(_BLOCK):
                    total = F32(0)
                    for d in range(DIMENSIONS):
                        total += (coordinates[block, d, i] - point[d]) ** 2
                    squared[i] = total
                for i in range(filled[block]):
                    # Always written and only sometimes kept: a branch here would be unpredictable.
                    found[1, count], found[2, count] = (
                        members[block, i],
                        np.int32(min(squared[i], high) * to_shell),
                    )
                    count += (squared[i] >= low) & (squared[i] < high) & (members[block, i] >= oldest)
                block = previous[block]
    for n in range(count):
        starts[found[2, n] + 1] += 1
    for shell in range(_SHELLS):
        starts[shell + 1] += starts[shell]
    for n in range(count):
        found[0, starts[found[2, n]]] = found[1, n]
        starts[found[2, n]] += 1
    return count
