"""Finds which versions of skymax and LAL made a study's files, for the footer of its report.

An upgrade reruns nothing, so the files of one study can come from several versions.
"""

import json
from collections import Counter
from pathlib import Path
from typing import Any

from skymax.config import Config
from skymax.errors import InputError
from skymax.formats.hdf import as_text, read_hdf
from skymax.formats.output_folder import chunk_ranges
from skymax.formats.provenance import Provenance
from skymax.formats.text import read_text
from skymax.ranking.registry import ranking_statistic
from skymax.waveforms.bank_kinds import BANK_KINDS

# For each stage, a list of the `_KEYS` with the number of "files" that those versions made.
Inputs = dict[str, list[dict[str, Any]]]

_KEYS = ("skymax_version", "lal_version")


def of_writer(provenance: Provenance) -> dict[str, str]:
    """The versions that are writing the report."""
    return {key: getattr(provenance, key) for key in _KEYS}


def of_inputs(config: Config, name: str, outdir: Path) -> Inputs:
    """For each stage of a space, every pair of versions among its files, with a count.

    A stage whose files were deleted has no pairs. A file that cannot be read counts under None.
    """
    folder, space = outdir / name, config.spaces[name]
    stages: dict[str, list[Path]] = {}
    for kind in space.kinds:
        for stage, paths in _bank_files(config, name, kind, folder / kind).items():
            stages[f"{kind}/{stage}"] = paths
    for stage in ("injections", "fitting-factors"):
        stages[stage] = _numbered(folder / stage, space.injections.batches)
    for stage in ("effectualness", "maps", *(["injection-check"] if config.injection_check.count else [])):
        stages[stage] = [folder / f"{stage}.json"]
    for label, check in space.cross_checks.items():
        stage = f"cross-checks/{label}"
        stages[stage] = [folder / f"{stage}.json"]
        for subfolder in ("injections", "fitting-factors", "baseline"):
            stages[stage] += _numbered(folder / stage / subfolder, check.batches)
    if space.searches.signals:
        batches = space.searches.batches
        files = [folder / "searches.json", *_numbered(folder / "searches/fitting-factors", batches)]
        for kind, ranking in space.searches.sub_searches:
            files += _numbered(folder / kind / f"ladders-{ranking}", batches)
            files += [folder / kind / f"sampled-{ranking}.hdf"] * (ranking != "snr")
            files += [folder / kind / "prior.hdf"] * ranking_statistic(ranking).uses_prior
        stages["searches"] = list(dict.fromkeys(files))
    return {stage: _count_versions(paths) for stage, paths in stages.items()}


def _bank_files(config: Config, name: str, kind: str, folder: Path) -> dict[str, list[Path]]:
    """One bank's files, by stage. They follow from the config, since the folder may also hold leftovers."""
    bank = config.spaces[name].bank(kind)
    slices = [folder / "triggers" / f"slice-{number}" for number in range(bank.filter_slices)]
    # A merged bank names the version that merged it, so the files that placement wrote count too.
    placed = [folder / "coarse.hdf", folder / "bands.json", *_numbered(folder / "bands", bank.cells)]
    return ({} if bank.bank else {"placement": placed}) | {
        "bank": [folder / "bank.hdf"],
        "triggers": [
            place / f"chunks-{first}-{last}.hdf"
            for place in slices
            for first, last in chunk_ranges(config, place)
        ],
        "slides": [folder / "slides" / f"{place.name}.hdf" for place in slices],
        "background": [folder / "background.hdf"],
        **({"prediction": [folder / "prediction.hdf"]} if BANK_KINDS[kind].has_prediction else {}),
        "sampled": [folder / "sampled-snr.hdf"],
        "thresholds": [folder / "thresholds.json"],
    }


def _numbered(folder: Path, count: int) -> list[Path]:
    return [folder / f"{number}.hdf" for number in range(count)]


def _count_versions(paths: list[Path]) -> list[dict[str, Any]]:
    counts = Counter(_recorded_versions(path) for path in paths if path.exists())
    return [dict(zip(_KEYS, pair, strict=True)) | {"files": count} for pair, count in counts.items()]


def _recorded_versions(path: Path) -> tuple[str | None, ...]:
    """The versions of skymax and LAL that a JSON or HDF file records, or two Nones if it cannot be read."""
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
