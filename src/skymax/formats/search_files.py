"""The files that pass between a search's steps."""

import contextlib
import json
from collections.abc import Collection, Iterator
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
    """Each detector's blocks, and the spans that were left out before cleaning.

    Those are rows of a detector, a GPS start and end, and the error that stopped conditioning, or the cause.
    """

    parts: dict[str, list[ChunkData]]
    failures: list[tuple[str, float, float, str]]
    bad_data: list[tuple[str, float, float, str]]


class _OnDisk:
    """Samples that are read when they are sliced, so that days of them need no memory."""

    def __init__(self, path: Path, dataset: h5py.Dataset) -> None:
        self._path, self._offset, self._count = path, dataset.id.get_offset(), len(dataset)

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, rows: slice) -> Array:
        first, end, _ = rows.indices(self._count)
        return np.fromfile(
            self._path, _SAMPLE, max(end - first, 0), offset=self._offset + _SAMPLE.itemsize * first
        )


def is_current(path: Path, settings: dict[str, Any]) -> bool:
    """Whether the file is there, whole, and was made with just these settings."""
    with contextlib.suppress(InputError), read_hdf(path) as file:
        return recorded_settings(file) == json.loads(json.dumps(settings))
    return False


def write_batch(path: Path, batch: ConditionedBatch, provenance: Provenance) -> None:
    with write_hdf(path, "conditioned strain", provenance) as file:
        file.update(failures=json.dumps(batch.failures), bad_data=json.dumps(batch.bad_data))
        for detector, parts in batch.parts.items():
            for number, chunk_data in enumerate(parts):
                _put_chunk(file.create_group(f"{detector}/{number}"), chunk_data)


def _put_chunk(group: h5py.Group, chunk_data: ChunkData) -> None:
    own = chunk_data.whitened
    series, band, curve = own.series, own.band, own.band.curve
    group.attrs.update(
        cell=chunk_data.chunk, start=series.start, rate=series.sample_rate, noiseless=own.noiseless
    )
    group.attrs.update(band=(band.f_lower, band.f_upper), curve=curve.name)
    first, last = np.searchsorted(curve.frequencies, [band.f_lower, band.f_upper])
    kept = slice(max(first - 1, 0), last + 1)
    group.update(
        {stored: getattr(own, name) for stored, name in _ARRAYS.items()},
        frequencies=curve.frequencies[kept],
        psd=curve.psd[kept],
    )
    group.update(
        samples=series.samples.astype(_SAMPLE), hardware_injections=json.dumps(series.hardware_injections)
    )
    group.create_group("removed").update(chunk_data.removed)
    put_triggers(group.create_group("blips"), chunk_data.wavelets)
    put_triggers(group.create_group("glitches"), chunk_data.glitches)


def read_batch(path: Path, chunks: Collection[int] | None = None) -> ConditionedBatch:
    """With only the blocks of these `chunks`."""
    with read_hdf(path, "conditioned strain") as file:
        parts = {
            detector: [
                _chunk_data(path, group)
                for group in _in_order(own)
                if chunks is None or group.attrs["cell"] in chunks
            ]
            for detector, own in file.items()
            if isinstance(own, h5py.Group)
        }
        # Format 2 kept the bad data among each block's removed spans.
        bad_data = json.loads(file["bad_data"][()]) if "bad_data" in file else []
        return ConditionedBatch(
            parts, *([tuple(row) for row in rows] for rows in (json.loads(file["failures"][()]), bad_data))
        )


def _in_order(parent: h5py.Group) -> Iterator[h5py.Group]:
    return (parent[str(number)] for number in range(len(parent)))


def _chunk_data(path: Path, group: h5py.Group) -> ChunkData:
    facts, samples = group.attrs, _OnDisk(path, group["samples"])
    injections = tuple(HardwareInjection(*row) for row in json.loads(group["hardware_injections"][()]))
    series = Strain(samples, float(facts["start"]), float(facts["rate"]), injections)  # type: ignore[arg-type]
    band = NoiseBand(
        NoiseCurve(facts["curve"], group["frequencies"][()], group["psd"][()]), *facts["band"].tolist()
    )
    whitened = Whitened(
        series,
        band,
        noiseless=bool(facts["noiseless"]),
        **{name: group[stored][()] for stored, name in _ARRAYS.items()},
    )
    removed = {cause: segments[()] for cause, segments in group["removed"].items()}
    # Format 2 kept no glitches.
    glitches = get(group["glitches"], Triggers) if "glitches" in group else Triggers.join([])
    return ChunkData(int(facts["cell"]), whitened, get(group["blips"], Triggers), glitches, removed)


def in_memory(chunk_data: ChunkData) -> ChunkData:
    series = replace(chunk_data.whitened.series, samples=np.array(chunk_data.whitened.series.samples[:]))
    return replace(chunk_data, whitened=replace(chunk_data.whitened, series=series))


def write_tables(path: Path, kind: str, tables: dict[str, Any], provenance: Provenance, **facts: Any) -> None:
    """Records by name, and `facts` that JSON can hold."""
    with write_hdf(path, kind, provenance) as file:
        file["facts"] = json.dumps(facts)
        for name, table in tables.items():
            (put_triggers if isinstance(table, Triggers) else put)(file.create_group(name), table)


def read_facts(path: Path, kind: str) -> dict[str, Any]:
    with read_hdf(path, kind) as file:
        return dict(json.loads(file["facts"][()]))


def read_tables(path: Path, kind: str, record: Any, names: Collection[str]) -> dict[str, Any]:
    """Those of the `names` that the file has."""
    with read_hdf(path, kind) as file:
        return {name: get(file[name], record) for name in names if name in file}
