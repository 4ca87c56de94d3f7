"""Reading segments and gates from columns of text, for `formats.segments`.

Such files do not say what their columns mean. So each possible *layout* of the columns is tried in turn, and
the first that fits every row is taken.
"""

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
# A layout reads a table of numbers, (row, column), in one way. It returns each row's GPS start, its GPS end,
# and whether the row makes sense when it is read so.
_ColumnLayout = Callable[[Array], tuple[Array, Array, Array]]

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_MISSPELT_TIME = re.compile(r"\d[\d.:/_-]{4}")  # as in 2019-04-01 or 1.238.166.018, which is no heading
_MOST_HEADINGS = 4  # lines, such as a title, names and units
_ROUNDING_S = 0.011  # a printed duration may differ from end - start by this much
_LONGEST_GATE_S = 100  # for a half-width or a taper; the longest of O3's are 1.5 s


class _Row(NamedTuple):
    """One line of data: the detector that starts it, or "", its leading numbers, and its place and text."""

    detector: str
    numbers: list[float]
    line_number: int
    line: str


def text_flags(path: str, text: str, purpose: Purpose) -> Flags:
    """Return the GPS segments in the `text` of the file `path`, by the detector that starts each row.

    If the rows start with no detector, the segments are under "". A mix of both kinds of row is refused.
    `purpose` decides what three columns can mean.
    """
    rows, heading = _rows(text)
    # Rows of one detector and one width make a table, which gets a layout of its own.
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
    """Split a line into its cells, at spaces, commas, semicolons, bars, quotes and brackets."""
    # Beside another separator, a comma between digits is a decimal mark. The first pattern finds a semicolon
    # or a tab between numbers, and the second finds spaces, as in "100,5 200,5".
    if re.search(r"\d\W*[;\t]\W*\d", text) or re.match(r"\s*\d+(,\d{1,8})? +\d+(,\d+)?(\s|$)", text):
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    return [cell for cell in re.findall(r"[^\s,;|\"'\[\]()]+", text) if cell != "..."]


def _rows(text: str) -> tuple[list[_Row], list[str]]:
    """Return the rows of data, and the lower-case words of the last heading or comment above the first row.

    Up to `_MOST_HEADINGS` lines without numbers may come before the data. Any later one becomes a row with no
    numbers, which `_segments` refuses.
    """
    rows, heading, headings = list[_Row](), list[str](), 0
    for line_number, line in enumerate(text.split("\n"), 1):
        cells = _cells(re.split(COMMENT_MARK, line, maxsplit=1)[0])
        is_number = [bool(_NUMBER.fullmatch(cell)) for cell in cells]
        has_numbers = any(is_number) or bool(cells and _MISSPELT_TIME.match(cells[0]))
        # Blank lines, comments and headings are no rows. `headings` counts only the last kind, but above the
        # first row the words of any of them replace `heading`.
        if not cells or not (rows or headings == _MOST_HEADINGS or has_numbers):
            headings += bool(cells)
            heading = heading if rows else re.findall(r"[a-z_]{2,}", line.lower()) or heading
            continue
        detector = cells[0] if cells[0] in KNOWN_DETECTORS else ""
        first = 1 if detector else 0
        end = [*is_number, False].index(False, first)  # the first cell after the numbers
        rows.append(_Row(detector, list(map(float, cells[first:end])), line_number, line))
    return rows, heading


def _start_end(table: Array) -> tuple[Array, Array, Array]:
    """Read the columns as a start and an end. A third column must be the duration. See `_ColumnLayout`."""
    start, end = table[:, 0], table[:, 1]
    duration = table[:, 2] if table.shape[1] > 2 else end - start
    return start, end, (end >= start) & (np.abs(end - start - duration) <= _ROUNDING_S)


def _numbered(table: Array) -> tuple[Array, Array, Array]:
    """Read the columns as segwizard writes them: a row number, a start, an end, and perhaps a duration.

    With no duration to confirm this layout, the row numbers must count up, or be far below a GPS time. See
    `_ColumnLayout` for the result.
    """
    number, (start, end, fits) = table[:, 0], _start_end(table[:, 1:])
    is_counting = table.shape[1] == 4 or (len(table) > 1 and bool((np.diff(number) == 1).all()))
    return start, end, fits & (number == np.round(number)) & (is_counting | (number < start / 1000))


def _start_duration(table: Array) -> tuple[Array, Array, Array]:
    """Read the columns as a start and a duration. See `_ColumnLayout`."""
    return table[:, 0], table[:, 0] + table[:, 1], table[:, 1] >= 0


def _gate(table: Array) -> tuple[Array, Array, Array]:
    """Read the columns as PyCBC's gates: a centre, a half-width and a taper. See `_ColumnLayout`.

    The segment reaches to the ends of the tapers, since the gate changes the data that far.
    """
    centre, lengths = table[:, 0], table[:, 1:]
    fits = (lengths.min(axis=1) >= 0) & (lengths.max(axis=1) <= _LONGEST_GATE_S)
    return centre - lengths.sum(axis=1), centre + lengths.sum(axis=1), fits


def _unambiguous_gate(table: Array) -> tuple[Array, Array, Array]:
    """Read the columns as `_gate` does, but accept only rows that cannot be a start and a later end."""
    start, end, fits = _gate(table)
    return start, end, fits & (table[:, 1] < table[:, 0])


def _layouts(width: int, heading: list[str], purpose: Purpose) -> list[_ColumnLayout]:
    """Return the layouts that rows of `width` numbers can have, the likeliest first.

    Two columns are a start and a duration only if the words of the `heading` say so.
    """
    if width == 2:
        return [_start_duration if re.fullmatch(r"\w*start\w* dur\w*", " ".join(heading)) else _start_end]
    if width == 3 and purpose == "gates":
        return [_gate, _start_end, _numbered]
    if width == 3:
        return [_start_end, _numbered, *([_unambiguous_gate] if purpose == "vetoes" else [])]
    return [_numbered] if width == 4 else []


def _segments(path: str, rows: list[_Row], layouts: list[_ColumnLayout], purpose: Purpose) -> Array:
    """Return the rows as GPS segments, (n, 2), read by the first of the `layouts` that fits them all.

    One mistyped row is thus refused, and not read in another way. The error names the first bad row of the
    layout that got furthest.
    """
    table = np.array([row.numbers for row in rows])
    is_finite = np.isfinite(table).all(axis=1)
    if not layouts or not is_finite.all():
        raise _refusal(path, rows[int(np.argmin(is_finite))], "expected a GPS start and end")
    first_misfits = []
    for layout in layouts:
        with np.errstate(over="ignore", invalid="ignore"):
            start, end, fits = layout(table)
        if fits.all():
            return np.column_stack([start, end])
        first_misfits.append(int(np.argmin(fits)))
    row = rows[max(first_misfits)]
    raise _refusal(path, row, _fault(row.numbers, layouts[int(np.argmax(first_misfits))], purpose))


def _fault(numbers: list[float], layout: _ColumnLayout, purpose: Purpose) -> str:
    """Explain to the user why a row of these `numbers` does not fit `layout`."""
    if purpose == "segments" and len(numbers) == 3 and _unambiguous_gate(np.array([numbers]))[2][0]:
        return "expected good times, but this is a gate (centre, half-width and taper); use --gates"
    if layout in (_gate, _unambiguous_gate) and not _start_end(np.array([numbers[:2]]))[2][0]:
        return f"expected a GPS start and end, or a centre, half-width and taper (up to {_LONGEST_GATE_S} s)"
    start, end, *duration = numbers[1:] if layout is _numbered else numbers
    if end < start:
        return f"the span ends at {end:.15g}, before its start; give two GPS times"
    if duration and abs(end - start - duration[0]) > _ROUNDING_S:
        return f"the last column should be the duration, {end - start:g} s"
    return "expected a GPS start and end, in the same columns as in the other rows"


def _refusal(path: str, row: _Row, fault: str) -> InputError:
    return InputError(f"{path}: line {row.line_number}: {fault}; found {one_line(row.line, 60)!r}")
