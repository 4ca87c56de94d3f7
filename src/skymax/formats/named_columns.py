"""A table of numbers under a line of headings, as programs and spreadsheets write it."""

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
    """The wanted columns by their lower-case headings, and the other headings.

    The headings are the first line that has a wanted one, so titles and comments may stand above them.
    """
    text = unicodedata.normalize("NFKC", read_lenient_text(path, limits.MAX_TEXT_BYTES)).replace(
        "\N{MINUS SIGN}", "-"
    )
    headings: list[str] = []
    rows, separator, marks = [], "", set()
    for number, line in enumerate(text.split("\n"), 1):
        if not headings:
            separator = next((mark for mark in ";\t|," if mark in line), "")
            names = [re.sub(r"[\s-]+", "_", cell.lower()) for cell in _cells(line.lstrip("#% "), separator)]
            headings = names if sum(map(is_wanted, names)) >= 2 else []
            continue
        cells = _cells(line, separator)
        if (
            re.match(COMMENT_MARK, line.lstrip())
            or not any(cells)
            or [cell.lower() for cell in cells] == headings
        ):
            continue
        if len(cells) < _length(headings) or _length(cells) > len(headings):
            raise InputError(
                f"{path}: line {number}: has {len(cells)} columns, under {len(headings)} headings"
            )
        chosen = [(name, cell) for name, cell in zip(headings, cells, strict=False) if is_wanted(name)]
        marks |= {mark for _, cell in chosen for mark in ".," if mark in cell}
        if len(marks) == 2:
            raise InputError(f"{path}: line {number}: use one decimal mark, and no thousands separator")
        rows.append([_number(path, number, name, cell) for name, cell in chosen])
    wanted = list(filter(is_wanted, headings))
    if not rows:
        raise InputError(f"{path}: has no rows of numbers under a line of known headings")
    if repeated := [name for name in wanted if wanted.count(name) > 1]:
        raise InputError(f"{path}: has two columns named {repeated[0]}")
    return dict(zip(wanted, np.array(rows).T, strict=True)), [
        name for name in headings if name and not is_wanted(name)
    ]


def _cells(line: str, separator: str) -> list[str]:
    cells = (
        next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        if separator
        else line.split()
    )
    return [cell.strip().strip("\"'").strip() for cell in cells]


def _length(cells: list[str]) -> int:
    """Without the empty cells that spreadsheets add at the end."""
    return max((n + 1 for n, cell in enumerate(cells) if cell), default=0)


def _number(path: str | Path, line: int, name: str, cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        raise InputError(
            f"{path}: line {line}, column {name}: expected a number, found {one_line(cell, 40)!r}"
        ) from None
