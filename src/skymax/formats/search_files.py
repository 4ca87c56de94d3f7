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
from skymax.filter.blocks import Block
from skymax.filter.triggers import Triggers
from skymax.formats.hdf import read_hdf, write_hdf
from skymax.formats.provenance import Provenance
from skymax.formats.records import get, put, recorded_settings
from skymax.formats.triggers import put_triggers
from skymax.physics.grid import NoiseBand
from skymax.physics.noise_curve import NoiseCurve
from skymax.physics.parameters import Array
from skymax.strain.segment import Whitened
from skymax.strain.series import HardwareInjection, Strain

_SAMPLE = np.dtype("<f4")
_PLAIN = ("spans", "gates", "variance")


class Piece(NamedTuple):
    """Each detector's blocks, and the spans that were left out before cleaning.

    Those are rows of a detector, a GPS start and end, and the error that stopped conditioning, or the cause.
    """

    blocks: dict[str, list[Block]]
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


def write_piece(path: Path, piece: Piece, provenance: Provenance) -> None:
    with write_hdf(path, "conditioned strain", provenance) as file:
        file.update(failures=json.dumps(piece.failures), bad_data=json.dumps(piece.bad_data))
        for detector, blocks in piece.blocks.items():
            for number, block in enumerate(blocks):
                _put_block(file.create_group(f"{detector}/{number}"), block)


def _put_block(group: h5py.Group, block: Block) -> None:
    own = block.whitened
    series, band, curve = own.series, own.band, own.band.curve
    group.attrs.update(cell=block.cell, start=series.start, rate=series.sample_rate, noiseless=own.noiseless)
    group.attrs.update(band=(band.f_lower, band.f_upper), curve=curve.name)
    first, last = np.searchsorted(curve.frequencies, [band.f_lower, band.f_upper])
    kept = slice(max(first - 1, 0), last + 1)
    group.update(
        {name: getattr(own, name) for name in _PLAIN},
        frequencies=curve.frequencies[kept],
        psd=curve.psd[kept],
    )
    group.update(
        samples=series.samples.astype(_SAMPLE), hardware_injections=json.dumps(series.hardware_injections)
    )
    group.create_group("removed").update(block.removed)
    put_triggers(group.create_group("blips"), block.wavelets)
    put_triggers(group.create_group("glitches"), block.glitches)


def read_piece(path: Path, cells: Collection[int] | None = None) -> Piece:
    """With only the blocks of these `cells`."""
    with read_hdf(path, "conditioned strain") as file:
        blocks = {
            detector: [
                _block(path, group)
                for group in _in_order(own)
                if cells is None or group.attrs["cell"] in cells
            ]
            for detector, own in file.items()
            if isinstance(own, h5py.Group)
        }
        # Format 2 kept the bad data among each block's removed spans.
        bad_data = json.loads(file["bad_data"][()]) if "bad_data" in file else []
        return Piece(
            blocks, *([tuple(row) for row in rows] for rows in (json.loads(file["failures"][()]), bad_data))
        )


def _in_order(parent: h5py.Group) -> Iterator[h5py.Group]:
    return (parent[str(number)] for number in range(len(parent)))


def _block(path: Path, group: h5py.Group) -> Block:
    facts, samples = group.attrs, _OnDisk(path, group["samples"])
    injections = tuple(HardwareInjection(*row) for row in json.loads(group["hardware_injections"][()]))
    series = Strain(samples, float(facts["start"]), float(facts["rate"]), injections)  # type: ignore[arg-type]
    band = NoiseBand(
        NoiseCurve(facts["curve"], group["frequencies"][()], group["psd"][()]), *facts["band"].tolist()
    )
    whitened = Whitened(series, band, noiseless=bool(facts["noiseless"]), **{n: group[n][()] for n in _PLAIN})
    removed = {cause: spans[()] for cause, spans in group["removed"].items()}
    # Format 2 kept no glitches.
    glitches = get(group["glitches"], Triggers) if "glitches" in group else Triggers.join([])
    return Block(int(facts["cell"]), whitened, get(group["blips"], Triggers), glitches, removed)


def in_memory(block: Block) -> Block:
    series = replace(block.whitened.series, samples=np.array(block.whitened.series.samples[:]))
    return replace(block, whitened=replace(block.whitened, series=series))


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
