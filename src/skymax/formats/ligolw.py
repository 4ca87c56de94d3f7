"""Reading LIGO_LW XML of any age: tables as columns, and frequency series.

Banks, injections, segments and noise curves in XML are all read through this module. igwn-ligolw's loader
rejects the old `ilwd:char` ids, expands entities, and keeps an object for every row. So expat walks the
document here, the library's tokenizer splits a table into cells, and only the wanted columns are converted.
"""

import base64
import itertools
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.parsers import expat

import numpy as np

from skymax.errors import InputError
from skymax.formats import limits
from skymax.formats.file_types import one_line, text_encoding, unpacked_bytes
from skymax.physics.parameters import Array

_MAX_DEPTH = 64  # of nested elements; also the most elements that one frequency series may have
_DISTINCT_VALUES = 16  # sampling of an unread column stops once it has shown this many values
# expat's errors that mean that the file was cut off.
_ENDS_EARLY = {
    expat.errors.XML_ERROR_NO_ELEMENTS,
    expat.errors.XML_ERROR_UNCLOSED_TOKEN,
    expat.errors.XML_ERROR_PARTIAL_CHAR,
}


class MissingTableError(InputError):
    """The file lacks the wanted table. The keys of `tables` name the tables that it has."""

    def __init__(self, message: str, tables: Mapping[str, None]) -> None:
        super().__init__(message)
        self.tables = tables


@dataclass(frozen=True, eq=False)
class FrequencySeries:
    """A real spectrum as a file holds it, before any checks.

    detector: as the file names it, or "" where it names none
    frequencies: (frequency,), in Hz
    values: (frequency,), a PSD or an ASD
    """

    detector: str
    frequencies: Array
    values: Array


def read_table(
    path: str | Path,
    table: str,
    types: Mapping[str, type],
    watched: Callable[[str], bool],
    zero_if_empty: Collection[str] = (),
) -> tuple[dict[str, Array], dict[str, set[str]]]:
    """Return a table's wanted columns, each (row,), and some distinct values of its watched columns.

    Both results are by column name, and leave out columns that the table lacks. Several tables of the same
    name are joined. An empty cell becomes NaN, or "" in a column of text.

    table: the bare name, such as "sngl_inspiral"
    types: `float` or `str` for each wanted column
    watched: says from its name whether to sample the values of a column that is not wanted (see `unused`)
    zero_if_empty: the columns in which an empty cell is 0
    """
    reader = _TableReader(path, table, types, watched, zero_if_empty)
    reader.parse()
    if table not in reader.tables:
        others = one_line(", ".join(reader.tables)) or "none"
        raise MissingTableError(f"{path}: has no {table} table (its tables: {others})", reader.tables)
    return {name: np.concatenate(arrays) for name, arrays in reader.converted.items()}, reader.samples


def read_frequency_series(path: str | Path) -> list[FrequencySeries]:
    """Return every real frequency series in the file, which is how LAL writes noise curves."""
    reader = _SeriesReader(path)
    reader.parse()
    return reader.series


def _bare_name(attributes: dict[str, str]) -> str:
    """Return an element's Name undecorated: "sim_inspiralgroup:sim_inspiral:table" gives "sim_inspiral"."""
    return attributes.get("Name", "").removesuffix(":table").removesuffix(":param").rpartition(":")[2]


class _Reader:
    """One streaming pass over a LIGO_LW document.

    `parse` calls `start` at each opening tag, `text` with the text between tags (which may come in several
    calls), and `end` at each closing tag. A subclass defines these three to keep what it needs.
    """

    def __init__(self, path: str | Path) -> None:
        self.path = path
        self._depth = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        raise NotImplementedError

    def text(self, content: str) -> None:
        raise NotImplementedError

    def end(self, tag: str) -> None:
        raise NotImplementedError

    def parse(self) -> None:
        """Feed the whole file to expat. A subclass's ValueError or LookupError becomes an `InputError`."""
        blocks = unpacked_bytes(self.path, limits.MAX_XML_BYTES)
        first = next(blocks, b"")
        # An editor that saves as UTF-16 leaves the declaration saying UTF-8.
        parser = expat.ParserCreate("UTF-16" if text_encoding(first).startswith("utf-16") else None)
        parser.buffer_text, parser.buffer_size = True, limits.MIB
        parser.EntityDeclHandler = self._refuse_entity
        parser.StartElementHandler = self._enter
        parser.CharacterDataHandler = self.text
        parser.EndElementHandler = self._leave
        try:
            for block in itertools.chain([first], blocks):
                parser.Parse(block, False)
            parser.Parse(b"", True)
        except expat.ExpatError as error:
            cause = expat.errors.messages[error.code]
            if cause in _ENDS_EARLY:
                raise InputError(f"{self.path}: is cut off: the XML ends at line {error.lineno}") from error
            raise InputError(f"{self.path}: line {error.lineno}: is not valid XML: {cause}") from error
        except InputError:
            raise
        except (ValueError, LookupError) as error:
            raise InputError(f"{self.path}: is not valid LIGO_LW: {one_line(error)}") from error

    def _refuse_entity(self, name: str, *_: object) -> None:
        """Refuse any entity declaration, since nested entities can expand a tiny file to fill the memory."""
        entity = one_line(name, 40)
        raise InputError(f"{self.path}: declares the XML entity {entity}; entity expansion is not allowed")

    def _enter(self, tag: str, attributes: dict[str, str]) -> None:
        if self._depth == 0 and tag != "LIGO_LW":
            raise InputError(f"{self.path}: expected LIGO_LW XML, found a <{one_line(tag, 40)}> document")
        self._depth += 1
        if self._depth > _MAX_DEPTH:
            raise InputError(f"{self.path}: is nested deeper than the limit of {_MAX_DEPTH}")
        self.start(tag, attributes)

    def _leave(self, tag: str) -> None:
        self._depth -= 1
        self.end(tag)


class _TableReader(_Reader):
    """Collects one table's columns for `read_table`, which describes the arguments.

    converted: for each wanted column, the arrays converted so far, which are to be joined
    samples: some distinct values of each watched column
    tables: its keys are the names of all the document's tables, in order
    """

    def __init__(
        self,
        path: str | Path,
        table: str,
        types: Mapping[str, type],
        watched: Callable[[str], bool],
        zero_if_empty: Collection[str],
    ) -> None:
        super().__init__(path)
        self.samples: dict[str, set[str]] = {}
        self._watched, self._zero_if_empty = watched, zero_if_empty
        self.tables: dict[str, None] = {}
        self.converted: dict[str, list[Array]] = {}
        self._table, self._types = table, types
        self._in_table = False
        self._columns: list[str] = []
        self._tokenizer: Any = None  # set only inside the wanted table's <Stream>
        self._delimiter = ","
        self._last_character = ""
        self._pending: list[str | None] = []  # cells that do not yet make a whole row
        self._rows = 0  # converted so far

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        """Note a table or a column, or prepare to split the wanted table's <Stream> into cells."""
        name = _bare_name(attributes)
        if tag == "Table":
            self._in_table = name == self._table
            self._columns = []
            self.tables[name] = None
        elif tag == "Column" and self._in_table:
            if name in self._columns and name in self._types:
                raise InputError(f"{self.path}: the {self._table} table has the column {name} twice")
            self._columns.append(name)
            if name in self._types:
                # An empty array comes first, so that a table with no rows still has the column.
                self.converted.setdefault(name, [self._convert(name, [])])
            elif self._watched(name):
                self.samples.setdefault(name, set())
        elif tag == "Stream" and self._in_table and self._columns:
            from igwn_ligolw.tokenizer import Tokenizer

            self._delimiter, self._last_character = attributes.get("Delimiter", ","), ""
            self._tokenizer = Tokenizer(self._delimiter)

    def text(self, content: str) -> None:
        """Split more of the <Stream> into cells, which come row by row, and convert the whole rows."""
        if self._tokenizer is None:
            return
        self._last_character = content.rstrip()[-1:] or self._last_character
        self._pending.extend(self._tokenizer.append(content))
        width = len(self._columns)
        rows = len(self._pending) // width
        limits.require_rows(self.path, f"the {self._table} table", self._rows + rows)
        for index, name in enumerate(self._columns):
            if name in self._types:
                self.converted[name].append(self._convert(name, self._pending[index : rows * width : width]))
            elif name in self.samples and len(self.samples[name]) < _DISTINCT_VALUES:
                self.samples[name] |= {token or "" for token in self._pending[index : rows * width : width]}
        del self._pending[: rows * width]
        self._rows += rows

    def end(self, tag: str) -> None:
        """At the end of the wanted table's <Stream>, take its last cell and refuse an unfinished row.

        This is called at every closing tag. Of the others only </Table> matters, which ends the table.
        """
        if tag == "Table":
            self._in_table = False
        if tag != "Stream" or self._tokenizer is None:
            return
        # The tokenizer holds the last value back until it sees a delimiter, so one is fed to it. If the text
        # ends in a delimiter part way through a row, that gives the row an empty last cell. None is fed if
        # the stream is blank, or ends in a delimiter after a whole row, since it would start another row.
        if self._pending or self._last_character not in ("", self._delimiter):
            self.text(self._delimiter)
        # Any cells left over, or text that the tokenizer could not split, are an unfinished row.
        if self._pending or self._tokenizer.data.strip():
            raise InputError(
                f"{self.path}: the {self._table} table ends inside row {self._rows}: "
                f"its values do not fill its {len(self._columns)} columns"
            )
        self._tokenizer = None

    def _convert(self, name: str, tokens: list[str | None]) -> Array:
        """Return a column's cells, from row `_rows` on, as an array of its type. An empty cell is None."""
        if self._types[name] is str:
            return np.array([token or "" for token in tokens], object)
        numbers = np.empty(len(tokens))
        empty = "0" if name in self._zero_if_empty else "nan"
        for row, token in enumerate(tokens):
            try:
                numbers[row] = float(token or empty)
            except ValueError:
                place = f"{self.path}: row {self._rows + row}, column {name}"
                raise InputError(f"{place}: {one_line(token, 40)!r} is not a number") from None
        return numbers


@dataclass
class _Element:
    """An XML element of a frequency series. `texts` is its text, in the fragments that expat delivered."""

    tag: str
    attributes: dict[str, str]
    texts: list[str] = field(default_factory=list)

    @property
    def content(self) -> str:
        return "".join(self.texts).strip()


class _SeriesReader(_Reader):
    """Collects the document's real frequency series in `series`, for `read_frequency_series`."""

    def __init__(self, path: str | Path) -> None:
        super().__init__(path)
        self.series: list[FrequencySeries] = []
        self._elements: list[_Element] = []  # of the series that is open, if any
        self._characters = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if self._elements or attributes.get("Name") in ("REAL8FrequencySeries", "REAL4FrequencySeries"):
            self._elements.append(_Element(tag, attributes))
            if len(self._elements) > _MAX_DEPTH:
                raise ValueError("a frequency series has too many elements")

    def text(self, content: str) -> None:
        if self._elements:
            self._characters += len(content)
            limits.require_size(self.path, "the frequency series", self._characters, limits.MAX_TEXT_BYTES)
            self._elements[-1].texts.append(content)

    def end(self, tag: str) -> None:
        # Each series is a <LIGO_LW> element of its own, inside the document's.
        if tag == "LIGO_LW" and self._elements:
            self.series.append(self._assemble())
            self._elements = []

    def _first(self, tag: str) -> _Element:
        """Return the first element with this `tag` in the series that is being read."""
        for element in self._elements:
            if element.tag == tag:
                return element
        raise ValueError(f"a frequency series has no <{tag}>")

    def _assemble(self) -> FrequencySeries:
        """Return the series whose elements have just been collected.

        The first <Dim> gives the number of frequencies and their step in Hz (Scale), and the <Param>s give
        the first frequency and the detector. The <Stream> holds two columns, frequency and value, as text or
        base64.
        """
        params = {_bare_name(e.attributes): e.content for e in self._elements if e.tag == "Param"}
        axis, stream = self._first("Dim"), self._first("Stream")
        encoding = stream.attributes.get("Encoding", "")
        if "base64" in encoding:
            order = ">" if "BigEndian" in encoding else "<"
            width = 4 if self._first("Array").attributes.get("Type") in ("real_4", "float") else 8
            numbers = np.frombuffer(base64.b64decode(stream.content), f"{order}f{width}").astype(float)
        else:
            delimiter = stream.attributes.get("Delimiter", " ")
            numbers = np.array(stream.content.replace(delimiter, " ").split(), float)
        length = int(axis.content)
        if len(numbers) != 2 * length:
            raise ValueError(f"a frequency series declares {length} rows, but holds {len(numbers)} numbers")
        if "Scale" not in axis.attributes:
            raise ValueError("a frequency series has no frequency step (Scale)")
        # Binary streams hold one column after the other, and text streams one row after the other.
        values = numbers[length:] if "base64" in encoding else numbers[1::2]
        # The stored frequency column leaves out f0, so LAL ignores it too.
        start = float(params.get("f0", axis.attributes.get("Start", 0)))
        frequencies = start + float(axis.attributes["Scale"]) * np.arange(length)
        return FrequencySeries(one_line(params.get("instrument", "").strip('"')), frequencies, values)
