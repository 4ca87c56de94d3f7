"""The page and the CSV file of `skymax compare`, which set finished studies side by side."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from skymax.config import Config
from skymax.config.spaces import KINDS
from skymax.formats.provenance import Provenance
from skymax.report.figures import MASS_AXES, beta_colours, draw_map
from skymax.report.finished_study import FinishedStudy
from skymax.report.page import Chapter, Exhibit, Row, write_csv, write_page

Studies = dict[str, FinishedStudy]  # keyed by the labels that the page shows
_AXIS_NAMES = {"mass": MASS_AXES, "angle": ("angle J–L (degrees)", "angle J–N (degrees)")}


def _flat(settings: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each value of nested dictionaries with its dotted key, such as `noise.f_lower`."""
    if isinstance(settings, dict):
        for key, value in settings.items():
            yield from _flat(value, f"{prefix}{key}.")
    else:
        yield prefix[:-1], settings


def _settings(study: FinishedStudy, shared_spaces: set[str]) -> dict[str, Any]:
    """A study's settings by dotted key, with its versions and the content of its noise files.

    A key that is newer than the study has its default. A space that is not among the `shared_spaces` has
    nothing to be compared with, so it is reduced to the word "studied".
    """
    config = Config(**study.config).model_dump(mode="json", exclude={"cluster"})
    config["spaces"] |= {name: "studied" for name in config["spaces"] if name not in shared_spaces}
    provenance = next(iter(study.summary.values()))["provenance"]
    # A noise curve that came from a file is recorded by its content, which can differ under one name.
    curves = {
        f"{key}, by content": value
        for key, value in provenance["settings"].items()
        if key.endswith("curve") and "file" in value
    }
    return dict(_flat(config)) | curves | {key: provenance[key] for key in ("skymax_version", "lal_version")}


def _differences(studies: Studies) -> list[Row]:
    """A row for each setting that differs, with each study's value under its label."""
    names = [name for study in studies.values() for name in study.summary]
    shared = {name for name in names if names.count(name) > 1}
    settings, rows = {label: _settings(study, shared) for label, study in studies.items()}, []
    for key in dict.fromkeys(key for label in studies for key in settings[label]):
        # A space's setting is compared only between the studies that have the space.
        space = key.split(".")[1] if key.startswith("spaces.") and key.count(".") > 1 else None
        compared = [label for label, study in studies.items() if space in (None, *study.summary)]
        values = {label: settings[label].get(key) for label in studies}
        if len({json.dumps(values[label]) for label in compared}) > 1:
            texts = {k: v if v is None or isinstance(v, str) else json.dumps(v) for k, v in values.items()}
            rows.append({"setting": key} | texts)
    return rows


def _quantities(space: dict[str, Any]) -> dict[str, tuple[Any, Any, Any]]:
    """The results in one space of summary.json, by name: each as its value and the ends of its interval."""
    quantities = {
        "β": (space["beta"], *space["beta_interval"]),
        "β with perfect precessing templates": (space["beta_limit"], None, None),
    }
    for kind in KINDS:
        bank = space[kind]
        value, error = bank["effective_fitting_factor"], bank["effective_fitting_factor_error"] or 0
        volume_interval = bank.get("sensitive_volume_interval", (None, None))
        quantities |= {
            f"{kind} templates": (bank["templates"], None, None),
            f"{kind} effective fitting factor, ± a standard error": (value, value - error, value + error),
            f"{kind} threshold": (bank["threshold"], *bank["threshold_interval"]),
            f"{kind} threshold's estimate": (bank["threshold_estimate"], None, None),
            f"{kind} sensitive volume (Gpc³)": (bank.get("sensitive_volume_gpc3"), *volume_interval),
            f"{kind} detections a year": (bank.get("detections_per_year"), None, None),
        }
    return quantities


def _shown(value: Any, low: float | None, high: float | None) -> Any:
    if not isinstance(value, float):
        return value
    return f"{value:.4g}" if low is None or high is None else f"{value:.4g} ({low:.4g} to {high:.4g})"


def _maps(studies: Studies, space: str) -> Exhibit:
    """The maps of β in one space, with a column for each study and a row for each plane."""
    maps = {label: study.maps(space) for label, study in studies.items()}
    figure = Figure((4.8 * len(maps), 7.6), layout="constrained")
    rows_of_axes = figure.subplots(2, len(maps), squeeze=False)
    for row, (plane, names) in zip(rows_of_axes, _AXIS_NAMES.items(), strict=True):
        grids = {label: maps[label][plane] for label in maps}
        style = beta_colours([beta for grid in grids.values() for column in grid["value"] for beta in column])
        for axes, (label, grid) in zip(row, grids.items(), strict=True):
            draw_map(axes, grid, grid["value"], names, "relative sensitivity β", **style)
            axes.set_title(label, parse_math=False)
    return Exhibit(f"{space}-maps", "β over masses and angles. Each row has one colour scale.", [], figure)


def write_comparison(studies: Studies, page: Path, table: Path) -> None:
    """Write the settings that differ and each space's results, as an HTML `page` and as a CSV `table`."""
    differences = _differences(studies)
    text = "The settings that differ." if differences else "These studies have the same settings."
    exhibits = [Exhibit("settings", "A dash marks a setting that is not set.", differences)]
    chapters = [Chapter("Settings", text, exhibits if differences else [])]
    # `rows` are the CSV file's, with one for each study and quantity. The page has a column for each study.
    rows = [
        {"space": "", "quantity": row["setting"], "study": label, "value": row[label]}
        for row in differences
        for label in studies
    ]
    for space in dict.fromkeys(name for study in studies.values() for name in study.summary):
        having = {label: study for label, study in studies.items() if space in study.summary}
        quantities = {label: _quantities(study.summary[space]) for label, study in having.items()}
        shown = []
        for name in next(iter(quantities.values())):
            values = {label: quantities[label][name] for label in having}
            if all(value is None for value, _, _ in values.values()):
                continue
            shown.append({"quantity": name} | {label: _shown(*values[label]) for label in having})
            for label, (value, low, high) in values.items():
                labels = {"space": space, "quantity": name, "study": label}
                rows.append(labels | {"value": value, "low": low, "high": high})
        caption = "Precessing banks include the aligned templates. Intervals are at each study's confidence."
        chapters.append(Chapter(space, "", [Exhibit(space, caption, shown), _maps(having, space)]))
    provenance = Provenance({"studies": {label: str(study.folder) for label, study in studies.items()}})
    write_page(page, None, "Studies side by side", chapters, provenance)
    write_csv(table, rows, ["space", "quantity", "study", "value", "low", "high"])
