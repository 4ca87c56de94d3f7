"""Writes a report, given as chapters of figures and tables, as one HTML page and as CSV and PNG files."""

import base64
import csv
import io
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from skymax.formats.atomic import write_bytes, write_text
from skymax.formats.documents import plain
from skymax.formats.package_files import ROOT
from skymax.formats.provenance import Provenance

Row = dict[str, Any]


@dataclass(frozen=True)
class Exhibit:
    """One figure or table of a report.

    name: its anchor in the page, and the stem of its files
    rows: the table, or the numbers behind the figure; each row maps a column's heading to a value
    figure: None for a table
    """

    name: str
    caption: str
    rows: list[Row]
    figure: Figure | None = None


@dataclass(frozen=True)
class Chapter:
    """A section of a report: a heading, one paragraph of text, and then figures and tables."""

    title: str
    text: str
    exhibits: list[Exhibit] = field(default_factory=list)


def write_csv(path: Path, rows: list[Row], columns: list[str] | None = None) -> None:
    """Write `rows` under the headings `columns`, which by default are the first row's keys."""
    text = io.StringIO()
    writer = csv.DictWriter(text, columns or list(rows[0] if rows else []), lineterminator="\n")
    writer.writeheader()
    writer.writerows(plain(rows))
    write_text(path, text.getvalue())


def _cell(value: Any) -> str:
    """A value as a cell of the page's tables shows it."""
    if value is None:
        return "–"
    if isinstance(value, int):
        return f"{value:,}"
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _filled_columns(rows: list[Row]) -> list[Row]:
    """The rows without the columns that have no value in any row. The CSV file keeps those columns."""
    filled = {key for row in rows for key, value in row.items() if value is not None}
    return [{key: value for key, value in row.items() if key in filled} for row in rows]


def write_page(
    path: Path,
    files: Path | None,
    title: str,
    chapters: list[Chapter],
    provenance: Provenance,
    inputs: list[Row] | None = None,
) -> None:
    """Write a report as one HTML page at `path`. Its images are embedded, so it needs no other file.

    files: a folder in which each exhibit is also saved as CSV and PNG, or None
    inputs: a table for the footer, of the versions that made the report's inputs
    """
    images = {}
    for exhibit in (exhibit for chapter in chapters for exhibit in chapter.exhibits):
        if files:
            write_csv(files / f"{exhibit.name}.csv", exhibit.rows)
        if exhibit.figure:
            image = io.BytesIO()
            metadata = {"Software": f"skymax {provenance.skymax_version}"}
            exhibit.figure.savefig(image, format="png", dpi=110, metadata=metadata)
            images[exhibit.name] = base64.b64encode(image.getvalue()).decode()
            if files:
                write_bytes(files / f"{exhibit.name}.png", image.getvalue())
    loader = jinja2.FileSystemLoader(ROOT / "workflow" / "report")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters |= {"cell": _cell, "filled_columns": _filled_columns}
    render = environment.get_template("page.html").render
    page = render(title=title, chapters=chapters, images=images, provenance=provenance, inputs=inputs)
    write_text(path, page)
