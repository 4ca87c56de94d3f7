"""A growing index that finds the entries of a `Store` near a point in phase space (see `sketch`).

`coverage` uses it. Entries fall into square cells of the first two coordinates, which carry most of the
spread. A cell is a chain of *buckets*, newest first. Each holds the coordinates of `_BUCKET` entries side by
side, so that their distances are computed together in vector registers.
"""

from typing import NamedTuple

import numpy as np

from skymax.bank.sketch import DIMENSIONS
from skymax.kernels.compiling import inlined, kernel
from skymax.kernels.fast_math import F32
from skymax.physics.parameters import Array

_BUCKET = 32  # entries in a bucket
_TABLE_BITS = 18  # cells are hashed into a table of 2**18 slots
_CELL_RAD = 0.7  # a cell's width; narrower cells mean fewer entries to test, but more cells to visit
_DISTANCE_STEPS = 32  # a look-up sorts its entries into this many steps of squared distance


class Index(NamedTuple):
    """A hash table of cells, as plain arrays that kernels can take.

    head: (slot,), the newest bucket of the cells that hash to each slot, or -1
    previous: (bucket,), the next older bucket in the chain, or -1
    filled: (bucket,), how many entries it holds
    members: (bucket, place), those entries' numbers in the store, rising
    coordinates: (bucket, dimension, place), their coordinates (rad)
    used: (1,), the number of buckets in use
    """

    head: Array
    previous: Array
    filled: Array
    members: Array
    coordinates: Array
    used: Array

    @classmethod
    def empty(cls, buckets: int = 1024) -> "Index":
        return cls(
            np.full(1 << _TABLE_BITS, -1, np.int32),
            np.zeros(buckets, np.int32),
            np.zeros(buckets, np.int32),
            np.zeros((buckets, _BUCKET), np.int32),
            np.zeros((buckets, DIMENSIONS, _BUCKET), F32),
            np.zeros(1, np.int64),
        )

    def with_room(self, entries: int) -> "Index":
        """Return this index, or a larger copy, such that this many more `entries` are sure to fit."""
        used = int(self.used[0])
        # At worst, every new entry starts a bucket.
        if used + entries <= len(self.filled):
            return self
        larger = Index.empty(2 * (used + entries))
        # These four fields have one row for each bucket.
        for source, target in zip(self[1:5], larger[1:5], strict=True):
            target[:used] = source[:used]
        return larger._replace(head=self.head, used=self.used)


@inlined
def _slot(column: int, row: int) -> int:
    """Return the place in `Index.head` of the cell at this column and row.

    Cells that share a slot share a chain. That is harmless, since every entry's distance is tested.
    """
    return (column * 1021 + row) & ((1 << _TABLE_BITS) - 1)


@inlined
def _cell(coordinate: float) -> int:
    return int(np.floor(coordinate / _CELL_RAD))


@kernel
def insert(index: Index, coordinates: Array, first: int, last: int) -> None:
    """Index the entries from `first` up to `last`, given the store's `coordinates`, (entry, dimension).

    The index must have room for them: see `Index.with_room`.
    """
    for entry in range(first, last):
        slot = _slot(_cell(coordinates[entry, 0]), _cell(coordinates[entry, 1]))
        bucket = index.head[slot]
        if bucket < 0 or index.filled[bucket] == _BUCKET:
            # A new bucket goes at the head of the chain.
            index.previous[index.used[0]] = bucket
            bucket = index.head[slot] = index.used[0]
            index.used[0] += 1
        place = index.filled[bucket]
        index.members[bucket, place] = entry
        for d in range(DIMENSIONS):
            index.coordinates[bucket, d, place] = coordinates[entry, d]
        index.filled[bucket] += 1


@kernel
def entries_in_shell(
    index: Index, point: Array, inner: float, outer: float, oldest: int, listed: Array
) -> int:
    """List the entries that lie between two distances from a point, roughly nearest first.

    point: (dimension,), in phase space
    inner, outer: the distances (rad)
    oldest: entries with a lower number are left out
    listed: (3, room). Row 0 gets the entries' numbers, and the other two are working space. Entries for which
        there is no room are left out.
    Returns how many were listed.
    """
    head, previous, filled, members, coordinates = index[:5]
    room = listed.shape[1]
    squared, starts, count = np.empty(_BUCKET, F32), np.zeros(_DISTANCE_STEPS + 1, np.int64), 0
    # `to_shell` turns a squared distance into one of the `_DISTANCE_STEPS` steps by which entries are sorted.
    # The 0.01 keeps `outer` itself in the last step.
    low, high, to_shell = F32(inner * inner), F32(outer * outer), F32((_DISTANCE_STEPS - 0.01) / outer**2)
    # Rows 1 and 2 of `listed` gather the entries' numbers and their steps, in no order.
    for column in range(_cell(point[0] - outer), _cell(point[0] + outer) + 1):
        for row in range(_cell(point[1] - outer), _cell(point[1] + outer) + 1):
            bucket = head[_slot(column, row)]
            # Chains run from new to old, so the walk ends at a bucket whose newest entry is too old.
            while bucket >= 0 and members[bucket, filled[bucket] - 1] >= oldest and count + _BUCKET < room:
                for i in range(_BUCKET):
                    total = F32(0)
                    for d in range(DIMENSIONS):
                        total += (coordinates[bucket, d, i] - point[d]) ** 2
                    squared[i] = total
                for i in range(filled[bucket]):
                    # Always written and only sometimes kept: a branch here would be unpredictable.
                    listed[1, count] = members[bucket, i]
                    listed[2, count] = np.int32(min(squared[i], high) * to_shell)
                    count += (squared[i] >= low) & (squared[i] < high) & (members[bucket, i] >= oldest)
                bucket = previous[bucket]
    # A counting sort by step fills row 0. `starts[step]` is where that step's next entry goes.
    for n in range(count):
        starts[listed[2, n] + 1] += 1
    for shell in range(_DISTANCE_STEPS):
        starts[shell + 1] += starts[shell]
    for n in range(count):
        listed[0, starts[listed[2, n]]] = listed[1, n]
        starts[listed[2, n]] += 1
    return count
