"""Reading two columns of numbers (or one), from text as programs and spreadsheets write it, or from .npy.

Noise curves (frequency and noise) and strain (time and strain, or strain alone) are read with this. Text may
have titles, comments, quotes, decimal commas and any usual separator. Strain files can take gigabytes, so the
text is streamed, and lines of bare numbers go to NumPy's fast parser.
"""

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
from skymax.formats.file_types import first_lines, one_line, text_encoding, unpacked_bytes
from skymax.formats.text import COMMENT_MARK
from skymax.physics.parameters import Array

_COMMENT = re.compile(rf"{COMMENT_MARK}|//|^\s*!")
# A cell is in double quotes, in single quotes, or bare. `_cells` deals with commas.
_CELL = re.compile(r""""([^"]*)"|'([^']*)'|([^\s;|"']+)""")
# How programs and spreadsheets write a missing value, in lower case.
_NO_VALUE = {"na", "n/a", "#n/a", "#num!", "#div/0!", "#value!", "null", "none", "-"}
# Typeset dashes become "-", and invisible characters go: joined files carry byte-order marks in the middle.
_LOOKALIKES = str.maketrans("\N{MINUS SIGN}\N{EN DASH}", "--", "\N{ZERO WIDTH SPACE}\ufeff")
_FORTRAN_EXPONENT = str.maketrans("dD", "ee")  # as in 1.0D-23
_LARGEST_NOISE = 1e-15  # a nonzero number smaller than this is taken for data, and not for part of a title


def read_text_columns(
    path: str | Path,
    meaning: str = "frequency and noise",
    columns: int = 2,
    max_bytes: int = limits.MAX_TEXT_BYTES,
    max_ratio: float = limits.MAX_GZIP_RATIO,
) -> Array:
    """Return the numbers in a text file of one or two columns, as (row, column). A missing value is NaN.

    meaning: what the columns should hold, in words, for error messages
    columns: how many columns the file must have, 1 or 2, not counting a row index from pandas or R
    max_bytes, max_ratio: the limits on the unpacked size, as in `file_types.unpacked_bytes`
    """
    table = _Table(path, meaning, columns)
    for text in _whole_lines(path, unpacked_bytes(path, max_bytes, max_ratio)):
        if not table.add_plain_lines(text):
            for line in io.StringIO(_plain_characters(text)):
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
    """Return the text above a file's first row of numbers, and up to `count` rows, of any width.

    Only the file's start is read, so that the caller can see what it holds before parsing all of it.
    """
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
    """Collects a file's numbers as its lines are fed in order. The arguments are as in `read_text_columns`.

    numbers: the values so far, row after row
    expected: what a row should hold, in words, for error messages
    first_line_with: for each decimal mark ("." or ","), the first line that used it
    """

    def __init__(self, path: str | Path, meaning: str, columns: int) -> None:
        self._path, self._meaning, self._columns = path, meaning, columns
        self.expected = "two numbers" if columns == 2 else "one number"
        self.numbers = array.array("d")
        self._line_number = 0
        self.first_line_with: dict[str, int] = {}
        self._header: list[str] = []
        self._is_indexed = False  # whether each row begins with a row index, which is dropped

    def add_plain_lines(self, text: str) -> bool:
        """Try to add many whole lines at once with NumPy's parser, which is far faster than `add_line`.

        Returns False, having added nothing, unless they are bare numbers and the first row is already in. The
        caller must then pass each line to `add_line`.
        """
        if not self.numbers or not text.isascii() or text.isspace():
            return False
        if "." in text and "." not in self.first_line_with:  # the line of the first point must be noted
            return False
        try:
            separator = next((mark for mark in ",;" if mark in text), None)
            rows = np.loadtxt(text.split("\n"), delimiter=separator, comments=None, ndmin=2)
        except ValueError:
            return False
        if rows.shape[1] != self._columns + self._is_indexed:
            return False
        self.numbers.frombytes(rows[:, -self._columns :].tobytes())
        self._line_number += text.count("\n")
        return True

    def add_line(self, whole_line: str) -> None:
        """Add one line's numbers, or refuse the line with its number and what is wrong.

        Comments, empty lines, titles and headings above the first row, and repeats of the heading are
        skipped.
        """
        self._line_number += 1
        line = _without_comment(whole_line)
        # In a file of one column a comma is a decimal mark. The added ";" stops `_cells` splitting at it.
        cells = _cells(line if self._columns == 2 else line + ";")
        if not cells:
            return
        row = _numbers(cells)
        if not self.numbers:
            # No row is in yet, so this line may be a title or a heading.
            if _is_header(cells, row) if self._columns == 2 else row is None:
                # pandas and R write the row index first, under an empty heading.
                has_index = bool(re.match(r'("")?[,;\t]', whole_line)) and len(cells) == self._columns
                self._header, self._is_indexed = cells, has_index
                return
            # The first row must bear out the heading by having one more cell.
            self._is_indexed = self._is_indexed and len(cells) == self._columns + 1
        place = f"{self._path}: line {self._line_number}"
        if row is None:
            if cells == self._header:  # files joined end to end
                return
            raise InputError(f"{place}: expected {self.expected}, found {one_line(line, 60)!r}")
        if len(row) == self._columns - 1 and line[-1] in ',;|"':
            row.append(math.nan)  # the last cell is empty
        if len(row) != self._columns + self._is_indexed:
            has_commas = len(row) > 2 and "." not in line and "," in line
            wanted = "2 columns" if self._columns == 2 else "1 column"
            hint = "; decimal commas need another separator" if has_commas else ""
            raise InputError(f"{place}: expected {wanted} ({self._meaning}), found {len(row)}{hint}")
        self.numbers.extend(row[-self._columns :])
        for mark in ".,":
            if mark not in self.first_line_with and any(mark in cell for cell in cells):
                self.first_line_with[mark] = self._line_number


def _whole_lines(path: str | Path, blocks: Iterator[bytes]) -> Iterator[str]:
    """Decode a file's `blocks` of bytes, and yield text of many whole lines at a time, ended by newlines."""
    first, unfinished = next(blocks, b""), ""
    characters = codecs.getincrementaldecoder(text_encoding(first))("replace")
    decoder = io.IncrementalNewlineDecoder(characters, translate=True)
    # The first text is kept short, as it holds the heading and so is parsed slowly, line by line.
    for block in itertools.chain([first[:4096], first[4096:]], blocks):
        lines, ending, unfinished = (unfinished + decoder.decode(block)).rpartition("\n")
        limits.require_size(path, "a line", len(unfinished), limits.MAX_TEXT_BYTES)
        if ending:
            yield lines + ending
    # Old DOS tools end a file with Ctrl-Z.
    if unfinished := (unfinished + decoder.decode(b"", final=True)).rstrip("\x1a"):
        yield unfinished


def _plain_characters(text: str) -> str:
    """Return `text` with Unicode lookalikes of digits, spaces and minus signs replaced by the ASCII ones."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_LOOKALIKES)


def _without_comment(line: str) -> str:
    return _COMMENT.split(line, maxsplit=1)[0].strip()


def _is_header(cells: list[str], row: list[float] | None) -> bool:
    """Return whether a line above the data of a two-column file is a title or heading, to be skipped.

    A first row with a fault in it must be refused, not skipped. So a line that is not all numbers still
    counts as data if its second (or only) cell is as small as a noise value, provided that it has at most two
    cells or begins with a number. `row` is the `cells` as numbers, or None if any is not a number.
    """
    if row is not None and len(row) > 1 and not math.isnan(row[0]):
        return False
    value = _numbers(cells[1:2] or cells[:1])
    has_noise_value = value is not None and 0 < abs(value[0]) < _LARGEST_NOISE
    return not (has_noise_value and (len(cells) <= 2 or _numbers(cells[:1]) is not None))


def _cells(line: str) -> list[str]:
    """Split a line into its non-empty cells, at white space, semicolons, bars and quotes.

    A comma may be a decimal mark. So it separates cells only at a cell's edge ("1, 2"), or where nothing else
    does ("1,2"): "1,5 2,5" is two cells.
    """
    cells, is_bare = [], False
    for double_quoted, single_quoted, bare in _CELL.findall(line):
        if cell := (double_quoted or single_quoted or bare.strip(",")).strip():
            cells.append(cell)
            is_bare = bool(bare)
    if len(cells) == 1 and is_bare and not line.endswith((";", "|")):
        return [cell for cell in cells[0].split(",") if cell]
    return cells


def _numbers(cells: list[str]) -> list[float] | None:
    """Return the cells as floats, with NaN for a missing value, or None if any cell is not a number."""
    cells = ["nan" if cell.lower() in _NO_VALUE else cell for cell in cells]
    try:
        return [float(cell.replace(",", ".").translate(_FORTRAN_EXPONENT)) for cell in cells]
    except ValueError:
        return None


def read_npy_columns(
    path: str | Path, max_bytes: int = limits.MAX_TEXT_BYTES, other_array_error: type[InputError] = InputError
) -> Array:
    """Return the two columns of a .npy file as float64, (row, 2).

    The file may hold an array of shape (row, 2) or (2, row), or records with two fields. A sound file with
    any other array raises `other_array_error`, so that a caller can tell it from a damaged one.
    """
    stream = io.BytesIO(b"".join(unpacked_bytes(path, max_bytes)))
    # The header is read apart, because np.load allocates whatever shape it declares.
    try:
        with warnings.catch_warnings(action="ignore"):
            npy = np.lib.format
            is_version_1 = npy.read_magic(stream) == (1, 0)
            read_header = npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0
            shape, fortran_order, dtype = read_header(stream)
    except (ValueError, TypeError, SyntaxError, tokenize.TokenError) as error:
        raise InputError(f"{path}: is a damaged or cut-off .npy file: {one_line(error)}") from error
    fields = dtype.names or ()
    is_real = all(field_type.kind in "fiu" for field_type in [dtype[name] for name in fields] or [dtype])
    is_pair = (len(shape), len(fields)) == (1, 2) if fields else len(shape) == 2 and 2 in shape
    if not (is_real and is_pair and min(shape) > 0):
        raise other_array_error(f"{path}: expected 2 columns of real numbers, found {dtype} of shape {shape}")
    content = stream.read()
    if len(content) < math.prod(shape) * dtype.itemsize:
        raise InputError(f"{path}: is cut off: it is too short for its declared shape {shape}")
    stored = np.frombuffer(content, dtype, math.prod(shape))
    stored = stored.reshape(shape, order="F" if fortran_order else "C")
    if fields:
        stored = np.column_stack([stored[name] for name in fields])
    return (stored if stored.shape[1] == 2 else stored.T).astype(np.float64)
