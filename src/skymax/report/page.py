"""Writes a report's chapters of figures and tables as one HTML page, and as CSV, PNG and PDF files."""

import base64
import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import jinja2
from matplotlib.figure import Figure

from skymax.formats.atomic import write_bytes, write_text
from skymax.formats.documents import plain
from skymax.formats.package_files import ROOT
from skymax.formats.provenance import Provenance
from skymax.report import credit

Row = dict[str, Any]


class Estimate(str):
    """A table's cell that the page shows as `text`, and a CSV file as `numbers` in columns of their own.

    numbers: by the word that is added to the column's heading, such as "low"; "" is the value itself
    """

    numbers: dict[str, float | None]

    def __new__(cls, text: str, numbers: dict[str, float | None]) -> Self:
        cell = super().__new__(cls, text)
        cell.numbers = numbers
        return cell

    @classmethod
    def with_interval(cls, value: float, low: float | None, high: float | None, form: str) -> Self:
        """A value and its interval, in the format `form`. A missing end reads "open"."""
        ends = ("open" if end is None else format(end, form) for end in (low, high))
        return cls("{} ({} to {})".format(format(value, form), *ends), {"": value, "low": low, "high": high})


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
    # Each heading gets the words of all its column's estimates, so that an empty cell moves no column.
    words: dict[str, dict[str, Any]] = {heading: {} for heading in columns or (rows[0] if rows else [])}
    for heading, cell in (item for row in rows for item in row.items() if isinstance(item[1], Estimate)):
        words[heading] |= cell.numbers
    places = [(heading, word) for heading in words for word in words[heading] or [""]]
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(f"{heading} {word}".rstrip() for heading, word in places)
    for row in rows:
        cells = {key: cell.numbers if isinstance(cell, Estimate) else {"": cell} for key, cell in row.items()}
        writer.writerow(plain([cells.get(heading, {}).get(word) for heading, word in places]))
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
    cited: Sequence[str] = (),
    with_tables: bool = True,
) -> None:
    """Write a report as one HTML page at `path`. Its images are embedded, so it needs no other file.

    files: a folder in which each figure is also saved as PNG and PDF, or None
    cited: what a paper should cite, besides what every report lists
    with_tables: whether each exhibit's rows go into `files` too, as CSV
    inputs: a table for the footer, of the versions that made the report's inputs
    """
    images = {}
    for exhibit in (exhibit for chapter in chapters for exhibit in chapter.exhibits):
        if files and with_tables:
            write_csv(files / f"{exhibit.name}.csv", exhibit.rows)
        if exhibit.figure:
            image = io.BytesIO()
            metadata = {"Software": f"skymax {provenance.skymax_version}"}
            exhibit.figure.savefig(image, format="png", dpi=110, metadata=metadata)
            images[exhibit.name] = base64.b64encode(image.getvalue()).decode()
            if files:
                write_bytes(files / f"{exhibit.name}.png", image.getvalue())
                # The first drawing has laid the figure out. With no date, equal figures give equal files.
                exhibit.figure.set_layout_engine("none")
                exhibit.figure.savefig(
                    pdf := io.BytesIO(), format="pdf", dpi=200, metadata={"CreationDate": None}
                )
                write_bytes(files / f"{exhibit.name}.pdf", pdf.getvalue())
    loader = jinja2.FileSystemLoader(ROOT / "workflow" / "report")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters |= {"cell": _cell, "filled_columns": _filled_columns}
    render = environment.get_template("page.html").render
    footer = {"inputs": inputs, "cited": [credit.PAPER, credit.LALSUITE, *cited], "commit": credit.commit()}
    page = render(title=title, chapters=chapters, images=images, provenance=provenance, **footer)
    write_text(path, page)
