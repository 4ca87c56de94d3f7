"""Writing a bank or injections as one LIGO_LW table, with its provenance.

The XML is formatted and written some rows at a time, so that the whole text is never in memory.
"""

import gzip
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from skymax.errors import InputError
from skymax.formats import limits
from skymax.formats.atomic import replacing
from skymax.formats.provenance import Provenance
from skymax.physics.parameters import Array

PROGRAM = "skymax"  # names the writer in the process table, and marks the rows that skymax wrote
_ROWS_PER_WRITE = 10_000


def has_xml_ending(path: str | Path) -> bool:
    return str(path).lower().endswith((".xml", ".xml.gz"))


def write_table(
    path: str | Path,
    table: str,
    columns: Mapping[str, Array],
    provenance: Provenance,
    attributes: Mapping[str, Any] | None = None,
) -> None:
    """Write a LIGO_LW file that holds `columns` as `table`, gzipped if `path` ends in .gz.

    PyCBC needs all of a table's standard columns, so absent ones are filled with zeros or empty strings.

    table: a standard table's name, such as "sngl_inspiral"
    columns: (row,) arrays by name; any that the standard table lacks is left out
    attributes: further values to record, with the provenance, as rows of `process_params`
    """
    params = {**provenance.as_dict(), **(attributes or {})}
    with replacing(path) as partial, partial.open("wb") as raw:
        # Without a name and a time in gzip's header, equal tables give equal files.
        packed = str(path).lower().endswith(".gz")
        with gzip.GzipFile("", "wb", compresslevel=4, fileobj=raw, mtime=0) if packed else raw as stream:
            for text in _document(table, columns, params):
                stream.write(text.encode())
                if stream.tell() > limits.MAX_XML_BYTES:
                    limit = limits.readable_size(limits.MAX_XML_BYTES)
                    raise InputError(f"{path}: would be over the limit of {limit} for XML; write HDF instead")


def _document(table: str, columns: Mapping[str, Array], params: dict[str, Any]) -> Iterator[str]:
    """Yield the file's text: a `process` table, `params` as a `process_params` table, and then `table`."""
    from igwn_ligolw import ligolw

    params = {name: value for name, value in params.items() if value is not None}
    yield f"{ligolw.Header}\n<LIGO_LW>\n"
    process = {"program": np.array([PROGRAM]), "version": np.array([params["skymax_version"]])}
    yield from _table("process", process)
    as_json = json.JSONEncoder(sort_keys=True, default=float).encode
    values = [value if isinstance(value, str) else as_json(value) for value in params.values()]
    types = [{int: "int_8s", float: "real_8"}.get(type(value), "lstring") for value in params.values()]
    process_params = {
        "program": np.full(len(params), PROGRAM),
        "param": np.array([f"--{name.replace('_', '-')}" for name in params]),
        "type": np.array(types),
        "value": np.array(values),
    }
    yield from _table("process_params", process_params)
    yield from _table(table, columns)
    yield "</LIGO_LW>\n"


def _table(name: str, columns: Mapping[str, Array]) -> Iterator[str]:
    """Yield the text of the standard table `name`, with 0 or "" in each column that `columns` lacks."""
    from xml.sax.saxutils import escape

    from igwn_ligolw import lsctables
    from igwn_ligolw.types import string_format_func

    types = lsctables.TableByName[name].validcolumns
    yield f'\t<Table Name="{name}:table">\n'
    yield from (f'\t\t<Column Name="{column}" Type="{kind}"/>\n' for column, kind in types.items())
    yield f'\t\t<Stream Name="{name}:table" Delimiter="," Type="Local">'
    # Numbers keep all their digits even in real_4 columns, so that a round trip loses nothing.
    blanks = {column: '""' if kind == "lstring" else "0" for column, kind in types.items()}
    row_format = "\n\t\t\t" + ",".join("%s" if column in columns else blanks[column] for column in types)
    for first in range(0, len(next(iter(columns.values()))), _ROWS_PER_WRITE):
        cells = []
        for column in filter(columns.__contains__, types):
            values = columns[column][first : first + _ROWS_PER_WRITE].tolist()
            is_text = types[column] == "lstring"
            cells.append([escape(string_format_func(value)) for value in values] if is_text else values)
        yield ("," if first else "") + ",".join(row_format % row for row in zip(*cells, strict=True))
    yield "\n\t\t</Stream>\n\t</Table>\n"
