"""A user's list of GPS spans: two columns, segwizard's four, or with anything after them."""

import logging
import re
from pathlib import Path

import numpy as np

from skymax.errors import InputError
from skymax.formats import limits
from skymax.formats.file_types import Kind, identify, one_line
from skymax.formats.text import COMMENT_MARK, read_lenient_text
from skymax.physics.parameters import Array
from skymax.strain.spans import merged

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_MOST_HEADINGS = 4  # lines, such as a title, names and units
_ROUNDING_S = 0.011  # of a printed duration


def read_segments(path: str | Path) -> Array:
    """The spans, joined where they overlap. A file with no rows holds none."""
    is_empty = Path(path).is_file() and not Path(path).stat().st_size
    spans = [] if is_empty else _spans(path)
    if not spans:
        logging.getLogger(__name__).warning("%s: holds no spans, so it leaves nothing out", path)
    return merged(spans)


def _spans(path: str | Path) -> list[tuple[float, float]]:
    identify(path, "GPS spans in text", Kind.TEXT)
    spans: list[tuple[float, float]] = []
    headings = 0
    for number, line in enumerate(read_lenient_text(path, limits.MAX_TEXT_BYTES).split("\n"), 1):
        text = re.split(COMMENT_MARK, line, maxsplit=1)[0]
        # Beside another separator, a comma between digits is a decimal mark.
        text = re.sub(r"(?<=\d),(?=\d)", ".", text) if re.search(r"\d\W*[;\t]\W*\d", text) else text
        cells = re.findall(r"[^\s,;|\"'\[\]()]+", text)
        is_number = [bool(_NUMBER.fullmatch(cell)) for cell in cells]
        if not cells:
            continue
        if not (spans or headings == _MOST_HEADINGS or any(is_number)):
            headings += 1
            continue
        row = list(map(float, cells[: [*is_number, False].index(False)]))
        spans.append(_span(row, f"{path}: line {number}", one_line(line, 60)))
    return spans


def _span(row: list[float], where: str, shown: str) -> tuple[float, float]:
    if len(row) in (3, 4) and row[0] < row[1] / 1000:  # it starts with the row's number
        row = row[1:]
    if len(row) not in (2, 3) or not np.isfinite(row).all():
        raise InputError(f"{where}: expected a GPS start and end, found {shown!r}")
    start, end, *duration = row
    if end < start:
        raise InputError(f"{where}: the span ends at {end:.15g}, before its start; give two GPS times")
    if duration and abs(end - start - duration[0]) > _ROUNDING_S:
        raise InputError(f"{where}: the third column should be the duration, {end - start:g} s, in {shown!r}")
    return start, end
