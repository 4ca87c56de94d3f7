"""Two or more finished studies side by side."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colors
from matplotlib.figure import Figure

from skymax.config import Config
from skymax.config.spaces import KINDS
from skymax.formats.provenance import Provenance
from skymax.report.figures import MASS_AXES, draw_map
from skymax.report.finished_study import FinishedStudy
from skymax.report.page import Chapter, Exhibit, Row, write_csv, write_page

Studies = dict[str, FinishedStudy]
_ANGLE_AXES = ("angle J–L (degrees)", "angle J–N (degrees)")


def _flat(settings: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(settings, dict):
        for key, value in settings.items():
            yield from _flat(value, f"{prefix}{key}.")
    else:
        yield prefix[:-1], settings


def _settings(study: FinishedStudy, shared_spaces: set[str]) -> dict[str, Any]:
    """With today's defaults for keys that are newer than the study, and files by their content too."""
    config = Config(**study.config).model_dump(mode="json", exclude={"cluster"})
    config["spaces"] = {
        name: own if name in shared_spaces else "studied" for name, own in config["spaces"].items()
    }
    provenance = next(iter(study.summary.values()))["provenance"]
    curves = {
        f"{key}, by content": value
        for key, value in provenance["settings"].items()
        if key.endswith("curve") and "file" in value
    }
    return dict(_flat(config)) | curves | {key: provenance[key] for key in ("skymax_version", "lal_version")}


def _differences(studies: Studies) -> list[Row]:
    names = [name for study in studies.values() for name in study.summary]
    shared = {name for name in names if names.count(name) > 1}
    settings, rows = {label: _settings(study, shared) for label, study in studies.items()}, []
    for key in dict.fromkeys(key for own in settings.values() for key in own):
        space = key.split(".")[1] if key.startswith("spaces.") and key.count(".") > 1 else None
        values = {label: own.get(key) for label, own in settings.items()}
        if (
            len(
                {
                    json.dumps(values[label])
                    for label, study in studies.items()
                    if space in (None, *study.summary)
                }
            )
            > 1
        ):
            rows.append(
                {"setting": key}
                | {k: v if v is None or isinstance(v, str) else json.dumps(v) for k, v in values.items()}
            )
    return rows


def _figures(space: dict[str, Any]) -> dict[str, tuple[Any, Any, Any]]:
    """Each quantity's value and the ends of its interval."""
    found = {
        "β": (space["beta"], *space["beta_interval"]),
        "β with perfect precessing templates": (space["beta_limit"], None, None),
    }
    for kind in KINDS:
        own = space[kind]
        value, error = own["effective_fitting_factor"], own["effective_fitting_factor_error"] or 0
        found |= {
            f"{kind} templates": (own["templates"], None, None),
            f"{kind} effective fitting factor, ± a standard error": (value, value - error, value + error),
            f"{kind} threshold": (own["threshold"], *own["threshold_interval"]),
            f"{kind} threshold's estimate": (own["threshold_estimate"], None, None),
            f"{kind} sensitive volume (Gpc³)": (
                own.get("sensitive_volume_gpc3"),
                *own.get("sensitive_volume_interval", (None, None)),
            ),
            f"{kind} detections a year": (own.get("detections_per_year"), None, None),
        }
    return found


def _shown(value: Any, low: float | None, high: float | None) -> Any:
    if not isinstance(value, float):
        return value
    return f"{value:.4g}" if low is None or high is None else f"{value:.4g} ({low:.4g} to {high:.4g})"


def _maps(studies: Studies, space: str) -> Exhibit:
    maps = {label: study.maps(space) for label, study in studies.items()}
    figure = Figure((4.8 * len(maps), 7.6), layout="constrained")
    for row, (plane, names) in zip(
        figure.subplots(2, len(maps), squeeze=False),
        (("mass", MASS_AXES), ("angle", _ANGLE_AXES)),
        strict=True,
    ):
        values = np.concatenate([np.array(own[plane]["value"], float).ravel() for own in maps.values()])
        norm = colors.TwoSlopeNorm(1, np.nanmin(values, initial=0.95), np.nanmax(values, initial=1.05))
        for axes, (label, own) in zip(row, maps.items(), strict=True):
            draw_map(
                axes,
                own[plane],
                own[plane]["value"],
                names,
                "relative sensitivity β",
                norm=norm,
                cmap="RdBu_r",
            )
            axes.set_title(label, parse_math=False)
    return Exhibit(f"{space}-maps", "β over masses and angles. Each row has one colour scale.", [], figure)


def write_comparison(studies: Studies, page: Path, table: Path) -> None:
    """`studies` are keyed by their labels."""
    differences = _differences(studies)
    text = "The settings that differ." if differences else "These studies have the same settings."
    chapters = [
        Chapter(
            "Settings",
            text,
            [Exhibit("settings", "A dash marks one that is not set.", differences)] * bool(differences),
        )
    ]
    rows = [
        {"space": "", "quantity": row["setting"], "study": label, "value": row[label]}
        for row in differences
        for label in studies
    ]
    for space in dict.fromkeys(name for study in studies.values() for name in study.summary):
        having = {label: study for label, study in studies.items() if space in study.summary}
        found = {label: _figures(study.summary[space]) for label, study in having.items()}
        known = [
            name
            for name in next(iter(found.values()))
            if any(own[name][0] is not None for own in found.values())
        ]
        rows += [
            {
                "space": space,
                "quantity": name,
                "study": label,
                **dict(zip(("value", "low", "high"), own[name], strict=True)),
            }
            for name in known
            for label, own in found.items()
        ]
        shown = [
            {"quantity": name} | {label: _shown(*own[name]) for label, own in found.items()} for name in known
        ]
        caption = "Precessing figures include the aligned seed. Intervals are at each study's own confidence."
        chapters.append(Chapter(space, "", [Exhibit(space, caption, shown), _maps(having, space)]))
    provenance = Provenance({"studies": {label: str(study.folder) for label, study in studies.items()}})
    write_page(page, None, "Studies side by side", chapters, provenance)
    write_csv(table, rows, ["space", "quantity", "study", "value", "low", "high"])
