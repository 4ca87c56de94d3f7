"""Segments and gates as columns of text."""

import re
from collections import defaultdict
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from skymax.errors import InputError
from skymax.formats.file_types import one_line
from skymax.formats.segment_flags import Flags
from skymax.formats.text import COMMENT_MARK
from skymax.physics.network import KNOWN_DETECTORS
from skymax.physics.parameters import Array

Purpose = Literal["segments", "vetoes", "gates"]
# Reads a table of numbers in one way: each row's start and end, and whether the row can be meant so.
SnrRule = Callable[[Array], tuple[Array, Array, Array]]

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_MISSPELT_TIME = re.compile(r"\d[\d.:/_-]{4}")  # as in 2019-04-01 or 1.238.166.018, which is no heading
_MOST_HEADINGS = 4  # lines, such as a title, names and units
_ROUNDING_S = 0.011  # of a printed duration
_LONGEST_GATE_S = 100  # for a half-width or a taper; the longest of O3's are 1.5 s


class _Row(NamedTuple):
    detector: str
    numbers: list[float]
    line_number: int
    line: str


def text_flags(path: str, text: str, purpose: Purpose) -> Flags:
    """The spans of each detector that starts a row. Rows that start with none are under ""."""
    rows, heading = _rows(text)
    tables = defaultdict(list)
    for row in rows:
        tables[row.detector, len(row.numbers)].append(row)
    flags: Flags = {}
    for (detector, width), table in tables.items():
        segments = _segments(path, table, _layouts(width, heading, purpose), purpose)
        flags[detector] = np.concatenate([flags.get(detector, np.zeros((0, 2))), segments])
    if "" in flags and len(flags) > 1:
        raise _refusal(path, next(row for row in rows if not row.detector), "expected a detector first")
    return flags


def _cells(text: str) -> list[str]:
    # Beside another separator, a comma between digits is a decimal mark.
    if re.search(r"\d\W*[;\t]\W*\d", text) or re.match(r"\s*\d+(,\d{1,8})? +\d+(,\d+)?(\s|$)", text):
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    return [cell for cell in re.findall(r"[^\s,;|\"'\[\]()]+", text) if cell != "..."]


def _rows(text: str) -> tuple[list[_Row], list[str]]:
    """The rows, each with its leading numbers. And the words of the last heading or comment above them."""
    rows, heading, headings = list[_Row](), list[str](), 0
    for line_number, line in enumerate(text.split("\n"), 1):
        cells = _cells(re.split(COMMENT_MARK, line, maxsplit=1)[0])
        is_number = [bool(_NUMBER.fullmatch(cell)) for cell in cells]
        has_numbers = any(is_number) or bool(cells and _MISSPELT_TIME.match(cells[0]))
        if not cells or not (rows or headings == _MOST_HEADINGS or has_numbers):
            headings += bool(cells)
            heading = heading if rows else re.findall(r"[a-z_]{2,}", line.lower()) or heading
            continue
        first = int(cells[0] in KNOWN_DETECTORS)
        numbers = list(map(float, cells[first : [*is_number, False].index(False, first)]))
        rows.append(_Row(cells[0] * first, numbers, line_number, line))
    return rows, heading


def _start_end(table: Array) -> tuple[Array, Array, Array]:
    """With or without a duration after them."""
    start, end = table[:, 0], table[:, 1]
    duration = table[:, 2] if table.shape[1] > 2 else end - start
    return start, end, (end >= start) & (np.abs(end - start - duration) <= _ROUNDING_S)


def _numbered(table: Array) -> tuple[Array, Array, Array]:
    """As segwizard writes them. A row's number is far below a GPS time, or else the numbers count up."""
    number, (start, end, fits) = table[:, 0], _start_end(table[:, 1:])
    is_counting = table.shape[1] == 4 or (len(table) > 1 and bool((np.diff(number) == 1).all()))
    return start, end, fits & (number == np.round(number)) & (is_counting | (number < start / 1000))


def _start_duration(table: Array) -> tuple[Array, Array, Array]:
    return table[:, 0], table[:, 0] + table[:, 1], table[:, 1] >= 0


def _gate(table: Array) -> tuple[Array, Array, Array]:
    """PyCBC's centre, half-width and taper. The gate changes the data out to the ends of its tapers."""
    centre, lengths = table[:, 0], table[:, 1:]
    fits = (lengths.min(axis=1) >= 0) & (lengths.max(axis=1) <= _LONGEST_GATE_S)
    return centre - lengths.sum(axis=1), centre + lengths.sum(axis=1), fits


def _gate_unlike_a_span(table: Array) -> tuple[Array, Array, Array]:
    start, end, fits = _gate(table)
    return start, end, fits & (table[:, 1] < table[:, 0])


def _layouts(width: int, heading: list[str], purpose: Purpose) -> list[SnrRule]:
    """What rows of this many numbers can mean, the likeliest first."""
    if width == 2:
        return [_start_duration if re.fullmatch(r"\w*start\w* dur\w*", " ".join(heading)) else _start_end]
    if width == 3 and purpose == "gates":
        return [_gate, _start_end, _numbered]
    if width == 3:
        return [_start_end, _numbered, *([_gate_unlike_a_span] if purpose == "vetoes" else [])]
    return [_numbered] if width == 4 else []


def _segments(path: str, rows: list[_Row], layouts: list[SnrRule], purpose: Purpose) -> Array:
    """By the first layout that fits every row, so that one mistyped row is not read in another way."""
    table = np.array([row.numbers for row in rows])
    is_finite = np.isfinite(table).all(axis=1)
    if not layouts or not is_finite.all():
        raise _refusal(path, rows[int(np.argmin(is_finite))], "expected a GPS start and end")
    fitting_rows = []
    for layout in layouts:
        with np.errstate(over="ignore", invalid="ignore"):
            start, end, fits = layout(table)
        if fits.all():
            return np.column_stack([start, end])
        fitting_rows.append(int(np.argmin(fits)))
    row = rows[max(fitting_rows)]
    raise _refusal(path, row, _fault(row.numbers, layouts[int(np.argmax(fitting_rows))], purpose))


def _fault(numbers: list[float], layout: SnrRule, purpose: Purpose) -> str:
    if purpose == "segments" and len(numbers) == 3 and _gate_unlike_a_span(np.array([numbers]))[2][0]:
        return "expected good times, but this is a gate (centre, half-width and taper); use --gates"
    if layout in (_gate, _gate_unlike_a_span) and not _start_end(np.array([numbers[:2]]))[2][0]:
        return f"expected a GPS start and end, or a centre, half-width and taper (up to {_LONGEST_GATE_S} s)"
    start, end, *duration = numbers[1:] if layout is _numbered else numbers
    if end < start:
        return f"the span ends at {end:.15g}, before its start; give two GPS times"
    if duration and abs(end - start - duration[0]) > _ROUNDING_S:
        return f"the last column should be the duration, {end - start:g} s"
    return "expected a GPS start and end, in the same columns as in the other rows"


def _refusal(path: str, row: _Row, fault: str) -> InputError:
    return InputError(f"{path}: line {row.line_number}: {fault}; found {one_line(row.line, 60)!r}")
