"""Two columns of numbers, from text as programs and spreadsheets write it, or from .npy."""

import array
import io
import math
import re
import tokenize
import unicodedata
import warnings
from pathlib import Path

import numpy as np

from skymax.errors import InputError
from skymax.formats import limits
from skymax.formats.file_types import one_line, unpacked_blocks
from skymax.formats.text import COMMENT_MARK, read_lenient_text
from skymax.physics.parameters import Array

_COMMENT = re.compile(rf"{COMMENT_MARK}|//|^\s*!")
_CELL = re.compile(r""""([^"]*)"|'([^']*)'|([^\s;|"']+)""")
_NO_VALUE = {"na", "n/a", "#n/a", "#num!", "#div/0!", "#value!", "null", "none", "-"}
_LOOKALIKES = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{ZERO WIDTH SPACE}": None})
_FORTRAN_EXPONENT = str.maketrans("dD", "ee")
_LARGEST_NOISE = 1e-15


def read_text_columns(path: str | Path, meaning: str = "frequency and noise") -> Array:
    """The rows of a text file, with shape (rows, 2). A missing value is NaN."""
    text = unicodedata.normalize("NFKC", read_lenient_text(path, limits.MAX_TEXT_BYTES)).translate(
        _LOOKALIKES
    )
    numbers = array.array("d")
    header: list[str] = []
    first_line_with: dict[str, int] = {}  # for each decimal mark
    indexed = False
    for number, whole_line in enumerate(io.StringIO(text), 1):
        line = _COMMENT.split(whole_line, maxsplit=1)[0].strip()
        cells = _cells(line)
        if not cells:
            continue
        row = _numbers(cells)
        if not numbers:
            if _is_header(cells, row):
                # pandas and R write the row index first, under an empty heading.
                header, indexed = cells, bool(re.match(r'("")?[,;\t]', whole_line)) and len(cells) == 2
                continue
            indexed = indexed and len(cells) == 3
        if row is None:
            if cells == header:  # files joined end to end
                continue
            raise InputError(f"{path}: line {number}: expected two numbers, found {one_line(line, 60)!r}")
        if len(row) == 1 and line[-1] in ',;|"':
            row.append(math.nan)
        if len(row) != 2 + indexed:
            hint = "; decimal commas need another separator" if len(row) > 2 and "." not in line else ""
            raise InputError(
                f"{path}: line {number}: expected 2 columns ({meaning}), found {len(row)}"
                f"{hint if ',' in line else ''}"
            )
        numbers.extend(row[-2:])
        for mark in ".,":
            if mark not in first_line_with and any(mark in cell for cell in cells):
                first_line_with[mark] = number
    if len(first_line_with) == 2:
        raise InputError(
            f"{path}: line {first_line_with[',']} has a comma inside a number and "
            f"line {first_line_with['.']} a point; use one decimal mark, and no thousands separator"
        )
    if not numbers:
        raise InputError(f"{path}: has no rows of two numbers ({meaning})")
    return np.array(numbers).reshape(-1, 2)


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


def read_npy_columns(path: str | Path) -> Array:
    """The rows of an array of shape (rows, 2) or (2, rows), or of records with two fields."""
    stream = io.BytesIO(b"".join(unpacked_blocks(path, limits.MAX_TEXT_BYTES)))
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
        raise InputError(f"{path}: expected 2 columns of real numbers, found {dtype} of shape {shape}")
    content = stream.read()
    if len(content) < math.prod(shape) * dtype.itemsize:
        raise InputError(f"{path}: is cut off: it is too short for its declared shape {shape}")
    stored = np.frombuffer(content, dtype, math.prod(shape)).reshape(
        shape, order="F" if fortran_order else "C"
    )
    if fields:
        stored = np.column_stack([stored[name] for name in fields])
    return (stored if stored.shape[1] == 2 else stored.T).astype(np.float64)
