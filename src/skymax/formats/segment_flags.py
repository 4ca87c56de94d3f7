"""Reading segments from JSON, LIGO_LW XML and HDF5, for `formats.segments`.

Such a file can hold several named lists of segments, which the field calls *flags*.
"""

import json
import re
from collections.abc import Collection, Mapping
from typing import Any

import h5py
import numpy as np

from skymax.errors import InputError
from skymax.formats.file_types import one_line
from skymax.formats.hdf import as_text, read_columns, read_dataset, read_foreign_hdf, refuse_other_output
from skymax.formats.ligolw import MissingTableError, read_table
from skymax.physics.parameters import Array

# Each flag's GPS starts and ends, of shape (n, 2), by its name. A list with no name is under "".
Flags = dict[str, Array]

# The names that the columns of starts and ends may have, in order of preference.
_COLUMN_PAIRS = (("start_time", "end_time"), ("start", "end"), ("start", "stop"))
_TIME_COLUMNS = ("start_time", "start_time_ns", "end_time", "end_time_ns", "start", "end", "stop")
# Where JSON keeps a flag's segments: gwpy and DQSEGDB; GWOSC's timeline; GWOSC's second API.
_JSON_KEYS = ("active", "segments", "results")


def json_flags(path: str, text: str) -> Flags | None:
    """Return the flags in the JSON `text` of the file `path`, or None if the text is not meant as JSON.

    The text may hold one flag, a bare list of segments, or several of those. Columns of numbers in brackets,
    as NumPy prints them, are not JSON: they give None, and are left to the reader of text.
    """
    # JSON that holds segments begins with {, [[, [{ or [].
    if not re.match(r"\s*(\{|\[\s*[\[\]{])", text):
        return None
    try:
        content = json.loads(text, parse_int=float)
    except (json.JSONDecodeError, RecursionError) as error:
        # Nested brackets that all close, or that have NumPy's "...", are a printed array, not cut-off JSON.
        if re.match(r"\s*\[\s*\[", text) and ("..." in text or text.count("[") == text.count("]")):
            return None
        raise InputError(f"{path}: is cut off, or is not valid JSON: {one_line(error)}") from None
    if isinstance(content, dict) and content.get("next"):
        raise InputError(f"{path}: is only one page of a longer list; download the whole list")
    # Each entry is a key, or "", with one flag or one bare list of segments.
    if _is_flag(content) or (isinstance(content, list) and not any(map(_is_flag, content))):
        entries = [("", content)]
    else:
        entries = list(content.items()) if isinstance(content, dict) else [("", flag) for flag in content]
    flags: Flags = {}
    for key, entry in entries:
        name, rows = _json_flag(entry) if _is_flag(entry) else ("", entry)
        _add(flags, path, name or key, _json_segments(path, rows))
    return flags


def _is_flag(content: Any) -> bool:
    """Whether a JSON value is an object that has a list under one of `_JSON_KEYS`."""
    return isinstance(content, dict) and any(isinstance(content.get(key), list) for key in _JSON_KEYS)


def _json_flag(flag: dict[str, Any]) -> tuple[str, list[Any]]:
    """Return the full name of a flag in JSON, and its list of segments, still unchecked."""
    name = _flag_name(flag.get("ifo"), flag.get("name") or flag.get("id"), flag.get("version"))
    return name, next(flag[key] for key in _JSON_KEYS if isinstance(flag.get(key), list))


def _json_segments(path: str, rows: Any) -> Array:
    """Convert a JSON list of [start, end] pairs, or of objects with those keys, to GPS segments, (n, 2)."""
    if not isinstance(rows, list):
        raise InputError(f"{path}: expected a list of [start, end], alone or under `segments` or `active`")
    segments = np.empty((len(rows), 2))
    for number, row in enumerate(rows):
        pair = _start_and_end(row) if isinstance(row, dict) else row
        try:
            if not isinstance(pair, list) or len(pair) != 2 or any(isinstance(time, bool) for time in pair):
                raise TypeError
            segments[number] = [float(time) for time in pair]
        except (TypeError, ValueError):
            raise InputError(
                f"{path}: segment {number}: expected a GPS start and end, found {one_line(row, 60)}"
            ) from None
    return segments


def xml_flags(path: str) -> Flags:
    """Return the flags in a LIGO_LW file: the times from its table `segment`, named by `segment_definer`.

    Ids are matched as text, so that both integer and `ilwd:char` ids work.
    """
    types: dict[str, type] = dict.fromkeys(_TIME_COLUMNS, float) | {"segment_def_id": str}
    try:
        by_definition = read_table(path, "segment", types, lambda _: False)[0]
    except MissingTableError as error:
        if "veto_definer" in error.tables:
            raise InputError(
                f"{path}: is a veto definer, which names flags but holds no times; give the flags' segments"
            ) from None
        raise
    if (segments := _segments_of(by_definition)) is None:
        raise InputError(f"{path}: its segment table lacks the column start_time or end_time")
    ids = by_definition.get("segment_def_id", np.full(len(segments), ""))
    names = dict.fromkeys(ids, "") | _defined_names(path)
    flags: Flags = {}
    for flag_id, name in names.items():
        # A flag without a name goes by its id, unless it is the only one.
        _add(flags, path, name or (flag_id if len(names) > 1 else ""), segments[ids == flag_id])
    return flags


def _defined_names(path: str) -> dict[str, str]:
    """Return each flag's full name by its id, from the table `segment_definer` if the XML file has one."""
    columns = ("segment_def_id", "ifos", "name", "version")
    try:
        table = read_table(path, "segment_definer", dict.fromkeys(columns, str), lambda _: False)[0]
    except MissingTableError:
        return {}
    return {
        flag_id: _flag_name(*(table[column][row] if column in table else None for column in columns[1:]))
        for row, flag_id in enumerate(table.get("segment_def_id", ()))
    }


def hdf_flags(path: str) -> Flags:
    """Return the flags in an HDF5 file, named as gwpy stored them or else by their paths in the file.

    This reads gwpy's flags and lists, PyCBC's groups with `start` and `end`, and arrays of shape (n, 2).
    """
    flags: Flags = {}
    with read_foreign_hdf(path) as file:
        refuse_other_output(path, file, "segment")
        items = [file]
        file.visititems(lambda _, item: items.append(item))
        for item in items:
            place, _, last = as_text(item.name).strip("/").rpartition("/")
            # gwpy keeps the times at which a flag was defined beside those at which it was on.
            if last == "known" and "active" in item.parent:
                continue
            if (segments := _hdf_segments(path, item)) is not None:
                # gwpy stores a flag's segments as `active`, in a group that has the flag's name.
                stored_name = as_text(item.parent.attrs.get("name", "")) or place
                name = stored_name if last == "active" else as_text(item.name).strip("/")
                _add(flags, path, name, segments)
    if not flags:
        raise InputError(f"{path}: holds no segments: expected a table, or datasets, of starts and ends")
    return flags


def _hdf_segments(path: str, item: h5py.Group | h5py.Dataset) -> Array | None:
    """Return the GPS segments, (n, 2), that one HDF5 group or dataset holds, or None if it holds none.

    They may be a group's datasets of starts and ends, a table with such columns, or an array of two columns.
    """
    if isinstance(item, h5py.Group):
        names = [name for name in _TIME_COLUMNS if isinstance(item.get(name), h5py.Dataset)]
        return _segments_of(read_columns(path, item, names)) if _has_start_and_end(names) else None
    if not isinstance(item, h5py.Dataset) or item.shape is None:  # an empty dataset has no shape
        return None
    if _has_start_and_end(item.dtype.names or ()):
        table = np.atleast_1d(read_dataset(path, item))
        return _segments_of({name: table[name] for name in item.dtype.names})
    is_two_numbers = item.shape[1:] == (2,) and item.dtype.kind in "iuf"
    return read_dataset(path, item).astype(float) if is_two_numbers else None


def _has_start_and_end(names: Collection[str]) -> bool:
    return any(set(pair) <= set(names) for pair in _COLUMN_PAIRS)


def _start_and_end(columns: Mapping[str, Any]) -> list[Any] | None:
    """Return the values under the first of `_COLUMN_PAIRS` that `columns` has, or None if it has none."""
    pair = next((pair for pair in _COLUMN_PAIRS if set(pair) <= set(columns)), None)
    return [columns[name] for name in pair] if pair else None


def _segments_of(columns: Mapping[str, Array]) -> Array | None:
    """Return GPS segments, (n, 2), from a table's columns, or None if it has no starts and ends.

    LIGO's tables keep a time's nanoseconds in a separate column, which may be absent or empty.
    """
    if not (pair := _start_and_end(columns)):
        return None
    segments = np.column_stack(pair).astype(float)
    for side, name in enumerate(("start_time_ns", "end_time_ns")):
        segments[:, side] += np.nan_to_num(columns.get(name, 0.0)) / 1e9
    return segments


def _flag_name(detector: Any, name: Any, version: Any) -> str:
    """Join a flag's detector, name and version, as in H1:DMT-ANALYSIS_READY:1. Any of them may be None."""
    detector = None if str(name).startswith(f"{detector}:") else detector
    version = f"{version:g}" if isinstance(version, float) else version
    return ":".join(str(part) for part in (detector, name, version) if part)


def _add(flags: Flags, path: str, name: str, segments: Array) -> None:
    """Append `segments` to the flag `name` in `flags`, so that lists of the same name become one flag.

    A segment that is not finite, or that ends before it starts, raises an InputError that names `path`.
    """
    if (bad := np.flatnonzero(~np.isfinite(segments).all(axis=1) | (segments[:, 1] < segments[:, 0]))).size:
        start, end = segments[bad[0]]
        raise InputError(
            f"{path}: {name and one_line(name) + ', '}segment {bad[0]}: "
            f"expected a GPS start and a later end, found {start:.15g} and {end:.15g}"
        )
    flags[name] = np.concatenate([flags.get(name, np.zeros((0, 2))), segments])
