"""Time matchedfilter's hierarchical kernel alone, on filters that skymax has made. `screening` runs this.

    matchedfilter_kernel.py FILTERS.npz THRESHOLD RESULT.json

Each array in the file is one group's de-chirped filters, (template, bin), for one size of block at 1,024 Hz.
Its name is "GROUP LENGTH SIZE", where LENGTH is the samples that the filters last. Each group gets its best
size, its best chain of screening bands and its best run. The result is the CPU seconds for a second of data.
"""

import json
import sys
import time
from pathlib import Path
from typing import Any

import matchedfilter
import numpy as np

_RATE_HZ, _BLOCKS, _RUNS = 1024, 128, 4
# The peer's own choice of bands is often not its best, so these are tried too.
_CHAINS_HZ = ((256,), (256, 512), (128, 256, 512))


def _plan(filters: np.ndarray, count: int, threshold: float, bands: Any = None) -> Any:
    """Return the peer's plan for `count` templates like these `filters`, with its noise loaded."""
    size = filters.shape[1]
    chain = bands and tuple(band * size // _RATE_HZ for band in bands)
    peer = matchedfilter.HierarchicalFilter(size, _BLOCKS, count, threshold, 0.01, chain)
    peer.set_reference((np.abs(filters) ** 2).mean(axis=0))
    noise = np.random.default_rng(size).standard_normal((_BLOCKS, 2 * size), np.float32)
    peer.set_data(noise.view(np.complex64))
    return peer


def _seconds(peer: Any, count: int, filters: np.ndarray, length: int, threshold: float) -> float:
    """Time a plan for `count` templates, with the `filters` repeated to fill it. The result is for them."""
    size, best = filters.shape[1], np.inf
    peer.set_templates(filters[np.arange(count) % len(filters)])
    for _ in range(_RUNS):
        start = time.process_time()
        peer.run(binsize=_RATE_HZ, threshold=threshold, window=(length, size), raw=True)
        best = min(best, time.process_time() - start)
    return best * len(filters) / count / (_BLOCKS * (size - length) / _RATE_HZ)


def main() -> None:
    arrays, threshold = dict(np.load(sys.argv[1])), float(sys.argv[2])
    # The peer takes many seconds to choose its bands, so it does that once for each size of block.
    count, chosen = max(map(len, arrays.values())), {}
    for size in {filters.shape[1] for filters in arrays.values()}:
        alike = np.concatenate([filters for filters in arrays.values() if filters.shape[1] == size])
        chosen[size] = _plan(alike, count, threshold)
    by_group: dict[int, float] = {}
    for name, filters in arrays.items():
        group, length, size = map(int, name.split())
        plans = [chosen[size], *(_plan(filters, count, threshold, bands) for bands in _CHAINS_HZ)]
        times = [_seconds(peer, count, filters, length, threshold) for peer in plans]
        by_group[group] = min(by_group.get(group, np.inf), *times)
    Path(sys.argv[3]).write_text(
        json.dumps({"seconds": sum(by_group.values()), "simd": matchedfilter.backend()})
    )


if __name__ == "__main__":
    main()
