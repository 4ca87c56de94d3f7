"""The HDF files in a search's `work` folder, which pass between its steps.

The `data` step writes a `ConditionedBatch`. The later steps write named tables, with some *facts* as JSON. In
the files, "cell" is a chunk's number, "spans" are its segments, and "blips" are its wavelets' triggers.
"""

import contextlib
import json
import os
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from skymax.errors import InputError
from skymax.filter.chunks import ChunkData
from skymax.filter.triggers import Triggers
from skymax.formats.hdf import read_hdf, write_hdf
from skymax.formats.provenance import Provenance
from skymax.formats.records import get, put, recorded_settings
from skymax.formats.triggers import put_triggers
from skymax.physics.grid import NoiseBand
from skymax.physics.noise_curve import NoiseCurve
from skymax.physics.parameters import Array
from skymax.strain.series import HardwareInjection, Strain
from skymax.strain.whitened import Whitened

_SAMPLE = np.dtype("<f4")
# The arrays of `Whitened`, by their names in a file.
_ARRAYS = {"spans": "segments", "gates": "gates", "variance": "variance"}


class ConditionedBatch(NamedTuple):
    """The whitened strain of one batch of chunks, and the times that were left out before cleaning.

    stretches: each detector's `ChunkData`, in order of time
    failures: rows of a detector, a GPS start and end, and the error that stopped their conditioning
    bad_data: rows of a detector, a GPS start and end, and the cause for which those data count as bad
    """

    stretches: dict[str, list[ChunkData]]
    failures: list[tuple[str, float, float, str]]
    bad_data: list[tuple[str, float, float, str]]


class _OnDisk:
    """An array of samples that is read only when it is sliced, so that days of strain need no memory.

    It reads the bytes directly, so the dataset must be contiguous and uncompressed.
    """

    def __init__(self, path: Path, dataset: h5py.Dataset) -> None:
        self._path, self._offset, self._count = path, dataset.id.get_offset(), len(dataset)

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, rows: slice) -> Array:
        first, end, _ = rows.indices(self._count)
        samples = np.empty(max(end - first, 0), _SAMPLE)
        with self._path.open("rb", buffering=0) as file:
            if (
                os.preadv(file.fileno(), [samples.data], self._offset + _SAMPLE.itemsize * first)
                < samples.nbytes
            ):
                raise InputError(f"{self._path}: is cut off; delete it, and search again")
        return samples


def is_current(path: Path, settings: dict[str, Any]) -> bool:
    """Whether the file is there, whole, and was made with just these settings."""
    with contextlib.suppress(InputError), read_hdf(path) as file:
        return recorded_settings(file) == json.loads(json.dumps(settings))
    return False


def write_batch(path: Path, batch: ConditionedBatch, provenance: Provenance) -> None:
    with write_hdf(path, "conditioned strain", provenance) as file:
        file.update(failures=json.dumps(batch.failures), bad_data=json.dumps(batch.bad_data))
        for detector, chunks in batch.stretches.items():
            for number, chunk_data in enumerate(chunks):
                _put_chunk(file.create_group(f"{detector}/{number}"), chunk_data)


def _put_chunk(group: h5py.Group, chunk_data: ChunkData) -> None:
    whitened = chunk_data.whitened
    series, band, curve = whitened.series, whitened.band, whitened.band.curve
    group.attrs.update(cell=chunk_data.chunk, start=series.start, rate=series.sample_rate)
    group.attrs.update(noiseless=whitened.noiseless, band=(band.f_lower, band.f_upper), curve=curve.name)
    # Only the PSD within the band is stored, with a point beyond each end for interpolation.
    first, last = np.searchsorted(curve.frequencies, [band.f_lower, band.f_upper])
    kept = slice(max(first - 1, 0), last + 1)
    group.update({stored: getattr(whitened, name) for stored, name in _ARRAYS.items()})
    group.update(frequencies=curve.frequencies[kept], psd=curve.psd[kept])
    group["samples"] = series.samples.astype(_SAMPLE)
    group["hardware_injections"] = json.dumps(series.hardware_injections)
    group.create_group("removed").update(chunk_data.removed)
    put_triggers(group.create_group("blips"), chunk_data.wavelets)
    put_triggers(group.create_group("glitches"), chunk_data.glitches)


def read_batch(path: Path, chunks: Collection[int] | None = None) -> ConditionedBatch:
    """Read a batch, or only the data of the `chunks` with these numbers. The samples stay on disk."""
    with read_hdf(path, "conditioned strain") as file:
        by_detector = {}
        for detector, entry in file.items():
            if isinstance(entry, h5py.Group):
                groups = [entry[str(number)] for number in range(len(entry))]
                wanted = [group for group in groups if chunks is None or group.attrs["cell"] in chunks]
                by_detector[detector] = [_get_chunk(path, group) for group in wanted]
        failures = json.loads(file["failures"][()])
        # Format 2 kept the bad data among each chunk's removed segments.
        bad_data = json.loads(file["bad_data"][()]) if "bad_data" in file else []
        return ConditionedBatch(by_detector, list(map(tuple, failures)), list(map(tuple, bad_data)))


def _get_chunk(path: Path, group: h5py.Group) -> ChunkData:
    facts, samples = group.attrs, _OnDisk(path, group["samples"])
    injections = tuple(HardwareInjection(*row) for row in json.loads(group["hardware_injections"][()]))
    series = Strain(samples, float(facts["start"]), float(facts["rate"]), injections)  # type: ignore[arg-type]
    curve = NoiseCurve(facts["curve"], group["frequencies"][()], group["psd"][()])
    band = NoiseBand(curve, *facts["band"].tolist())
    arrays = {name: group[stored][()] for stored, name in _ARRAYS.items()}
    whitened = Whitened(series, band, noiseless=bool(facts["noiseless"]), **arrays)
    removed = {cause: segments[()] for cause, segments in group["removed"].items()}
    # Format 2 kept no glitches.
    glitches = get(group["glitches"], Triggers) if "glitches" in group else Triggers.join([])
    return ChunkData(int(facts["cell"]), whitened, get(group["blips"], Triggers), glitches, removed)


def in_memory(chunk_data: ChunkData) -> ChunkData:
    """A copy of a chunk from `read_batch`, with its samples loaded into an ordinary array."""
    series = replace(chunk_data.whitened.series, samples=np.array(chunk_data.whitened.series.samples[:]))
    return replace(chunk_data, whitened=replace(chunk_data.whitened, series=series))


def write_tables(path: Path, kind: str, tables: dict[str, Any], provenance: Provenance, **facts: Any) -> None:
    """Write a step's file: the records in `tables` by their names, and `facts` as JSON.

    kind: the label of this kind of file, which its readers check
    """
    with write_hdf(path, kind, provenance) as file:
        file["facts"] = json.dumps(facts)
        for name, table in tables.items():
            (put_triggers if isinstance(table, Triggers) else put)(file.create_group(name), table)


def read_facts(path: Path, kind: str) -> dict[str, Any]:
    with read_hdf(path, kind) as file:
        return dict(json.loads(file["facts"][()]))


def read_tables(path: Path, kind: str, record: Any, names: Collection[str]) -> dict[str, Any]:
    """Read the tables of these `names`, each as the class `record`. Missing tables are left out."""
    with read_hdf(path, kind) as file:
        return {name: get(file[name], record) for name in names if name in file}
