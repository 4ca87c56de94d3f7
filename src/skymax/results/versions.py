"""Which skymax and LAL made each of a report's inputs. An upgrade reruns nothing, so they can differ."""

import json
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from skymax.config import KINDS
from skymax.errors import InputError
from skymax.formats.hdf import as_text, read_hdf
from skymax.formats.provenance import Provenance
from skymax.formats.text import read_text

Inputs = dict[str, list[dict[str, Any]]]

_KEYS = ("skymax_version", "lal_version")
# A merged bank names the version that merged it, so the files that placement wrote are listed too.
_OF_A_BANK = {
    "placement": ("coarse.hdf", "bands.json", "bands/*.hdf"),
    "bank": ("bank.hdf",),
    "triggers": ("triggers/*/*.hdf",),
    "slides": ("slides/*.hdf",),
    "background": ("background.hdf",),
    "prediction": ("prediction.hdf",),
    "thresholds": ("thresholds.json",),
}
_OF_A_SPACE = {
    "injections": ("injections/*.hdf",),
    "fitting-factors": ("fitting-factors/*.hdf",),
    "effectualness": ("effectualness.json",),
    "maps": ("maps.json",),
}


def of_writer(provenance: Provenance) -> dict[str, str]:
    return {key: getattr(provenance, key) for key in _KEYS}


def of_inputs(folder: Path, cross_checks: Iterable[str]) -> Inputs:
    """For each stage of a space, every pair of versions among its files, with a count.

    A stage whose files were deleted has no pairs. A file that cannot be read counts under None.
    """
    stages: dict[str, tuple[str, ...]] = {
        f"{kind}/{stage}": tuple(f"{kind}/{pattern}" for pattern in patterns)
        for kind in KINDS
        for stage, patterns in _OF_A_BANK.items()
    }
    stages |= _OF_A_SPACE
    for check in (f"cross-checks/{name}" for name in cross_checks):
        stages[check] = (f"{check}.json", f"{check}/*/*.hdf")
    if (folder / "injection-check.json").exists():
        stages["injection-check"] = ("injection-check.json",)
    return {stage: _counted(folder, patterns) for stage, patterns in stages.items()}


def _counted(folder: Path, patterns: tuple[str, ...]) -> list[dict[str, Any]]:
    # Hidden files are half-written ones.
    paths = sorted(path for pattern in patterns for path in folder.glob(pattern) if path.name[0] != ".")
    counts = Counter(map(_recorded, paths))
    return [dict(zip(_KEYS, pair, strict=True)) | {"files": count} for pair, count in counts.items()]


def _recorded(path: Path) -> tuple[str | None, ...]:
    try:
        if path.suffix == ".json":
            provenance = json.loads(read_text(path))["provenance"]
            return tuple(str(provenance[key]) for key in _KEYS)
        with read_hdf(path) as file:
            return tuple(as_text(file.attrs[key]) for key in _KEYS)
    except (InputError, ValueError, KeyError, TypeError):  # the report needs nothing else from this file
        return None, None


def table(spaces: dict[str, Inputs]) -> list[dict[str, Any]]:
    """A row for each space and pair of versions, naming the stages that have such files."""
    stages: dict[tuple[str, str, str], list[str]] = {}
    for space, inputs in spaces.items():
        for stage, pairs in inputs.items():
            labels = [(pair[_KEYS[0]] or "unreadable", pair[_KEYS[1]] or "unreadable") for pair in pairs]
            for skymax, lal in labels or [("no files", "no files")]:
                stages.setdefault((space, skymax, lal), []).append(stage)
    return [
        {"space": space, "skymax": skymax, "LALSuite": lal, "inputs": ", ".join(names)}
        for (space, skymax, lal), names in stages.items()
    ]
