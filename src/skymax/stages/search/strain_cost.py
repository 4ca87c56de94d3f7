"""Forecast what a search's `data` step costs, from the strain's file format and sample rate."""

from collections.abc import Iterable

import numpy as np

from skymax.formats.file_types import Kind
from skymax.formats.strain_index import StrainIndex
from skymax.physics.parameters import Array
from skymax.strain.chunks import CHUNK_S

# CPU seconds. These were measured at 1,024 to 16,384 Hz on a busy machine, and rounded.
_PER_SECOND, _PER_SAMPLE = 4e-4, 3e-7  # conditioning works in part at its own rate, and in part at the file's
_DECODING_PER_SAMPLE = {Kind.HDF.name: 8e-8, Kind.GWF.name: 2e-7, Kind.NPY.name: 1e-7, Kind.TEXT.name: 1.5e-6}
_PER_SERIES = 3e-3  # to open one frame or dataset
_CONDITIONING_BYTES = 60  # for each sample of one detector's chunk, in the filters' working copies
_MARGIN_S = 100  # the strain beyond a job's chunks that it usually reads


def conditioning_cost(indices: Iterable[StrainIndex], segments: Array) -> tuple[float, float]:
    """The CPU seconds and the MB of memory of one job, which conditions the strain in the GPS `segments`.

    indices: each detector's index of its files. The detectors' strain is all held at once, but they are
        filtered in turn, so only the largest working copy counts.
    """
    cpu_s, working_bytes, held_bytes = 0.0, 0.0, 0.0
    for index in indices:
        entries = {e for start, end in segments for e in index.between(start - _MARGIN_S, end + _MARGIN_S)}
        seconds, rate, decoded_bytes = 0.0, 0.0, [0.0]
        # An entry is one file. `inside` is the seconds of it that the job conditions, and `read` adds those
        # that must be decoded with them. A decoded sample takes 8 bytes.
        for entry in (entry for entry in entries if entry.rate):
            inside = np.diff(np.clip(segments, entry.start, entry.end)).sum()
            # All but HDF5 are decoded a whole frame or file at a time, and kept.
            is_whole = entry.kind != Kind.HDF.name
            read = min(inside + 2 * (entry.longest_s if is_whole else _MARGIN_S), entry.end - entry.start)
            cpu_s += inside * (_PER_SECOND + _PER_SAMPLE * entry.rate)
            cpu_s += read * (_DECODING_PER_SAMPLE[entry.kind] * entry.rate + _PER_SERIES / entry.longest_s)
            seconds, rate = seconds + inside, max(rate, entry.rate)
            decoded_bytes.append(8 * entry.rate * read * is_whole)
        chunk_samples = rate * min(seconds, CHUNK_S + _MARGIN_S)
        working_bytes = max(working_bytes, _CONDITIONING_BYTES * chunk_samples)
        # Two long files are open where they meet, or else the short frames of about two chunks.
        kept = max(sum(sorted(decoded_bytes)[-2:]), min(sum(decoded_bytes), 16 * chunk_samples))
        held_bytes += 8 * chunk_samples + kept
    return float(cpu_s), float(working_bytes + held_bytes) / 1e6
