"""Two columns of numbers (or one), from text as programs and spreadsheets write it, or from .npy."""

import array
import codecs
import io
import itertools
import math
import re
import tokenize
import unicodedata
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from skymax.errors import InputError
from skymax.formats import limits
from skymax.formats.file_types import first_lines, one_line, text_encoding, unpacked_blocks
from skymax.formats.text import COMMENT_MARK
from skymax.physics.parameters import Array

_COMMENT = re.compile(rf"{COMMENT_MARK}|//|^\s*!")
_CELL = re.compile(r""""([^"]*)"|'([^']*)'|([^\s;|"']+)""")
_NO_VALUE = {"na", "n/a", "#n/a", "#num!", "#div/0!", "#value!", "null", "none", "-"}
# Files that were joined carry byte-order marks in the middle.
_LOOKALIKES = str.maketrans("\N{MINUS SIGN}\N{EN DASH}", "--", "\N{ZERO WIDTH SPACE}\ufeff")
_FORTRAN_EXPONENT = str.maketrans("dD", "ee")
_LARGEST_NOISE = 1e-15


def read_text_columns(
    path: str | Path,
    meaning: str = "frequency and noise",
    columns: int = 2,
    max_bytes: int = limits.MAX_TEXT_BYTES,
    max_ratio: float = limits.MAX_GZIP_RATIO,
) -> Array:
    """The rows of a text file of one or two columns, with shape (rows, columns). A missing value is NaN."""
    table = _Table(path, meaning, columns)
    for block in _whole_lines(path, unpacked_blocks(path, max_bytes, max_ratio)):
        if not table.add_plain_lines(block):
            for line in io.StringIO(_plain_characters(block)):
                table.add_line(line)
        limits.require_size(path, "the table", 8 * len(table.numbers), limits.MAX_ARRAY_BYTES)
    if len(marks := table.first_line_with) == 2:
        raise InputError(
            f"{path}: line {marks[',']} has a comma inside a number and "
            f"line {marks['.']} a point; use one decimal mark, and no thousands separator"
        )
    if not table.numbers:
        raise InputError(f"{path}: has no rows of {table.expected} ({meaning})")
    return np.frombuffer(table.numbers).reshape(-1, columns)


def leading_rows(path: str | Path, count: int = 64) -> tuple[str, list[list[float]]]:
    """The text above a file's first row of numbers, and its first rows, of any width."""
    heading, rows = list[str](), list[list[float]]()
    for line in map(_plain_characters, first_lines(path)):
        if row := _numbers(_cells(_without_comment(line))):
            rows.append(row)
        elif not rows:
            heading.append(line)
        if len(rows) == count:
            break
    return "\n".join(heading), rows


class _Table:
    """The numbers of the lines so far."""

    def __init__(self, path: str | Path, meaning: str, columns: int) -> None:
        self._path, self._meaning, self._columns = path, meaning, columns
        self.expected = "two numbers" if columns == 2 else "one number"
        self.numbers, self._line_number = array.array("d"), 0
        self.first_line_with: dict[str, int] = {}  # for each decimal mark
        self._header: list[str] = []
        self._is_indexed = False

    def add_plain_lines(self, block: str) -> bool:
        """Take lines of bare numbers with NumPy's parser, which is far faster. False if they are not that."""
        if not self.numbers or not block.isascii() or block.isspace():
            return False
        if "." in block and "." not in self.first_line_with:  # the line of the first point must be noted
            return False
        try:
            separator = next((mark for mark in ",;" if mark in block), None)
            rows = np.loadtxt(block.split("\n"), delimiter=separator, comments=None, ndmin=2)
        except ValueError:
            return False
        if rows.shape[1] != self._columns + self._is_indexed:
            return False
        self.numbers.frombytes(rows[:, -self._columns :].tobytes())
        self._line_number += block.count("\n")
        return True

    def add_line(self, whole_line: str) -> None:
        self._line_number += 1
        line = _without_comment(whole_line)
        cells = _cells(line if self._columns == 2 else line + ";")  # in one column, a comma is a decimal mark
        if not cells:
            return
        row = _numbers(cells)
        if not self.numbers:
            if _is_header(cells, row) if self._columns == 2 else row is None:
                # pandas and R write the row index first, under an empty heading.
                has_index = bool(re.match(r'("")?[,;\t]', whole_line)) and len(cells) == self._columns
                self._header, self._is_indexed = cells, has_index
                return
            self._is_indexed = self._is_indexed and len(cells) == self._columns + 1
        place = f"{self._path}: line {self._line_number}"
        if row is None:
            if cells == self._header:  # files joined end to end
                return
            raise InputError(f"{place}: expected {self.expected}, found {one_line(line, 60)!r}")
        if len(row) == self._columns - 1 and line[-1] in ',;|"':
            row.append(math.nan)
        if len(row) != self._columns + self._is_indexed:
            has_commas = len(row) > 2 and "." not in line and "," in line
            raise InputError(
                f"{place}: expected {self._columns} column{'s' * (self._columns - 1)} ({self._meaning}), "
                f"found {len(row)}{'; decimal commas need another separator' * has_commas}"
            )
        self.numbers.extend(row[-self._columns :])
        for mark in ".,":
            if mark not in self.first_line_with and any(mark in cell for cell in cells):
                self.first_line_with[mark] = self._line_number


def _whole_lines(path: str | Path, blocks: Iterator[bytes]) -> Iterator[str]:
    """The text in pieces that end with a line, whatever its encoding and its line endings."""
    first, rest = next(blocks, b""), ""
    characters = codecs.getincrementaldecoder(text_encoding(first))("replace")
    decoder = io.IncrementalNewlineDecoder(characters, translate=True)
    # The first piece is short, as it holds the heading and so is parsed line by line.
    for block in itertools.chain([first[:4096], first[4096:]], blocks):
        lines, ending, rest = (rest + decoder.decode(block)).rpartition("\n")
        limits.require_size(path, "a line", len(rest), limits.MAX_TEXT_BYTES)
        if ending:
            yield lines + ending
    # Old DOS tools end a file with Ctrl-Z.
    if rest := (rest + decoder.decode(b"", final=True)).rstrip("\x1a"):
        yield rest


def _plain_characters(text: str) -> str:
    return text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_LOOKALIKES)


def _without_comment(line: str) -> str:
    return _COMMENT.split(line, maxsplit=1)[0].strip()


def _is_header(cells: list[str], row: list[float] | None) -> bool:
    """Whether a line above the data is a title or heading, and not a first row, sound or faulty."""
    if row is not None and len(row) > 1 and not math.isnan(row[0]):
        return False
    value = _numbers(cells[:2][-1:])
    has_noise_value = value is not None and 0 < abs(value[0]) < _LARGEST_NOISE
    return not (has_noise_value and (len(cells) <= 2 or _numbers(cells[:1]) is not None))


def _cells(line: str) -> list[str]:
    """Split a line. A comma separates cells only at a cell's edge, or where nothing else does."""
    found = [
        (double or single or bare.strip(","), bool(bare)) for double, single, bare in _CELL.findall(line)
    ]
    found = [(cell.strip(), is_bare) for cell, is_bare in found if cell.strip()]
    if len(found) == 1 and found[0][1] and not line.endswith((";", "|")):
        return [cell for cell in found[0][0].split(",") if cell]
    return [cell for cell, _ in found]


def _numbers(cells: list[str]) -> list[float] | None:
    try:
        return [
            math.nan
            if cell.lower() in _NO_VALUE
            else float(cell.replace(",", ".").translate(_FORTRAN_EXPONENT))
            for cell in cells
        ]
    except ValueError:
        return None


def read_npy_columns(
    path: str | Path, max_bytes: int = limits.MAX_TEXT_BYTES, other_array_error: type[InputError] = InputError
) -> Array:
    """The rows of an array of shape (rows, 2) or (2, rows), or of records with two fields."""
    stream = io.BytesIO(b"".join(unpacked_blocks(path, max_bytes)))
    # The header is read apart, because np.load allocates whatever shape it declares.
    try:
        with warnings.catch_warnings(action="ignore"):
            old = np.lib.format.read_magic(stream) == (1, 0)
            read_header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
            shape, fortran_order, dtype = read_header(stream)
    except (ValueError, TypeError, SyntaxError, tokenize.TokenError) as error:
        raise InputError(f"{path}: is a damaged or cut-off .npy file: {one_line(error)}") from error
    fields = dtype.names or ()
    is_real = all(part.kind in "fiu" for part in [dtype[name] for name in fields] or [dtype])
    is_pair = (len(shape), len(fields)) == (1, 2) if fields else len(shape) == 2 and 2 in shape
    if not (is_real and is_pair and min(shape) > 0):
        raise other_array_error(f"{path}: expected 2 columns of real numbers, found {dtype} of shape {shape}")
    content = stream.read()
    if len(content) < math.prod(shape) * dtype.itemsize:
        raise InputError(f"{path}: is cut off: it is too short for its declared shape {shape}")
    stored = np.frombuffer(content, dtype, math.prod(shape)).reshape(
        shape, order="F" if fortran_order else "C"
    )
    if fields:
        stored = np.column_stack([stored[name] for name in fields])
    return (stored if stored.shape[1] == 2 else stored.T).astype(np.float64)
