"""A report's parts, and writing them as one HTML page and as separate files."""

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
    """A figure with the numbers behind it, or, with no figure, a table. `name` names its files."""

    name: str
    caption: str
    rows: list[Row]
    figure: Figure | None = None


@dataclass(frozen=True)
class Chapter:
    title: str
    text: str
    exhibits: list[Exhibit] = field(default_factory=list)


def write_csv(path: Path, rows: list[Row], columns: list[str] | None = None) -> None:
    text = io.StringIO()
    writer = csv.DictWriter(text, columns or list(rows[0] if rows else []), lineterminator="\n")
    writer.writeheader()
    writer.writerows(plain(rows))
    write_text(path, text.getvalue())


def _cell(value: Any) -> str:
    if value is None:
        return "–"
    if isinstance(value, int):
        return f"{value:,}"
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _filled_columns(rows: list[Row]) -> list[Row]:
    """A column with no value in any row is left off the page. The CSV file keeps it."""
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
    """Write the page, which needs no other file.

    With `files`, each exhibit also goes there as CSV and PNG. `inputs` is a table for the footer.
    """
    images = {}
    for exhibit in (exhibit for chapter in chapters for exhibit in chapter.exhibits):
        if files:
            write_csv(files / f"{exhibit.name}.csv", exhibit.rows)
        if exhibit.figure:
            image = io.BytesIO()
            exhibit.figure.savefig(
                image, format="png", dpi=110, metadata={"Software": f"skymax {provenance.skymax_version}"}
            )
            images[exhibit.name] = base64.b64encode(image.getvalue()).decode()
            if files:
                write_bytes(files / f"{exhibit.name}.png", image.getvalue())
    loader = jinja2.FileSystemLoader(ROOT / "workflow" / "report")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters |= {"cell": _cell, "filled_columns": _filled_columns}
    template = environment.get_template("page.html")
    page = template.render(
        title=title, chapters=chapters, images=images, provenance=provenance, inputs=inputs
    )
    write_text(path, page)
