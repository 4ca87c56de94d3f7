"""Reading a text table of numbers under a line of headings, as programs and spreadsheets write it.

`population` reads a user's samples with it. `two_columns` reads tables whose columns are known by position.
"""

import csv
import re
import unicodedata
from collections.abc import Callable
from pathlib import Path

import numpy as np

from skymax.errors import InputError
from skymax.formats import limits
from skymax.formats.file_types import one_line
from skymax.formats.text import COMMENT_MARK, read_lenient_text
from skymax.physics.parameters import Array


def read_named_columns(
    path: str | Path, is_wanted: Callable[[str], bool]
) -> tuple[dict[str, Array], list[str]]:
    """Return the wanted columns, each (row,), by their headings, and a list of the other headings.

    The headings are the first line that has two or more for which `is_wanted` is true, so titles and comments
    may stand above them. They are put in lower case, with "_" for spaces and hyphens. That line also fixes
    the separator: a semicolon, a tab, a bar, a comma, or else spaces. Below it, comments, empty lines and
    repeats of the headings are skipped. The decimal mark may be a point or a comma, but not both in one file.
    """
    text = read_lenient_text(path, limits.MAX_TEXT_BYTES)
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    headings: list[str] = []
    rows, separator, decimal_marks = [], "", set()
    for line_number, line in enumerate(text.split("\n"), 1):
        if not headings:
            separator = next((mark for mark in ";\t|," if mark in line), "")
            names = _as_names(_cells(line.lstrip("#% "), separator))
            headings = names if sum(map(is_wanted, names)) >= 2 else []
            continue
        cells = _cells(line, separator)
        is_comment = re.match(COMMENT_MARK, line.lstrip())
        if is_comment or not any(cells) or _as_names(cells) == headings:
            continue
        place = f"{path}: line {line_number}"
        # Either the row or the headings may have extra cells at the end, if those are empty.
        if len(cells) < _length(headings) or _length(cells) > len(headings):
            raise InputError(f"{place}: has {len(cells)} columns, under {len(headings)} headings")
        chosen = [(name, cell) for name, cell in zip(headings, cells, strict=False) if is_wanted(name)]
        decimal_marks |= {mark for _, cell in chosen for mark in ".," if mark in cell}
        if len(decimal_marks) == 2:
            raise InputError(f"{place}: use one decimal mark, and no thousands separator")
        rows.append([_number(place, name, cell) for name, cell in chosen])
    wanted = list(filter(is_wanted, headings))
    if not rows:
        raise InputError(f"{path}: has no rows of numbers under a line of known headings")
    if repeated := [name for name in wanted if wanted.count(name) > 1]:
        raise InputError(f"{path}: has two columns named {repeated[0]}")
    other_headings = [name for name in headings if name and not is_wanted(name)]
    return dict(zip(wanted, np.array(rows).T, strict=True)), other_headings


def _as_names(cells: list[str]) -> list[str]:
    return [re.sub(r"[\s-]+", "_", cell.lower()) for cell in cells]


def _cells(line: str, separator: str) -> list[str]:
    """Split a line at `separator`, or at white space if that is "". Cells lose outer spaces and quotes."""
    if separator:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    else:
        cells = line.split()
    return [cell.strip().strip("\"'").strip() for cell in cells]


def _length(cells: list[str]) -> int:
    """Return the number of cells, not counting the empty ones that spreadsheets add at the end of a line."""
    return max((n + 1 for n, cell in enumerate(cells) if cell), default=0)


def _number(place: str, name: str, cell: str) -> float:
    """Return a cell as a float, allowing a decimal comma. `place` is its file and line, for the error."""
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        raise InputError(f"{place}, column {name}: expected a number, found {one_line(cell, 40)!r}") from None
