"""Reads config files into the `Config` that `skymax.config` defines.

It handles presets, `extends` and relative paths, and its errors name the key and its line.
"""

import copy
import difflib
import json
import re
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from skymax.config import Config, NoiseConfig
from skymax.config.data import DataConfig
from skymax.config.spaces import ALL_KINDS, PAPER_SPACES, SEARCH_SPACES, built_in_space
from skymax.errors import InputError
from skymax.formats.atomic import write_text
from skymax.formats.identity import digest
from skymax.formats.package_files import ROOT
from skymax.formats.yaml_file import read_yaml
from skymax.physics.grid import NoiseBand
from skymax.physics.noise_curve import NoiseCurve
from skymax.ranking.registry import ranking_names

PRESETS = ("demo", "laptop", "paper", "o4", "best", "modes")
Lines = dict[tuple[str, ...], int]  # the line in the file of each key, by its path of nested keys
_MOST_PARENTS = 8  # a deeper chain of `extends` is taken for a loop


def load_config(source: str | Path = "paper") -> Config:
    """Read and validate a config, given a preset's name or a file's path."""
    path = _locate(source, Path())
    raw, lines = read_yaml(path)
    return resolve(raw, path.parent, str(path), lines)


def resolve(raw: dict[str, Any], folder: Path, label: str = "config", lines: Lines | None = None) -> Config:
    """Turn the content of a config file into a validated `Config`.

    The paper's spaces are studied unless `raw` chooses others. A space with one of their names starts from
    the paper's settings, and a space that is set to false is left out.

    folder: where its relative paths start
    label, lines: the file's name and its keys' lines, for error messages
    """
    merged = _with_parents(raw, folder, depth=0)
    spaces = merged.setdefault("spaces", {name: {} for name in PAPER_SPACES})
    if isinstance(spaces, dict):
        if _only_leaves_out(spaces):
            spaces = {name: {} for name in PAPER_SPACES} | spaces
        chosen = {name: space for name, space in spaces.items() if space is not False}
        merged["spaces"] = {
            name: _merge(built_in_space(name, space), space) for name, space in chosen.items()
        }
    try:
        config = Config.model_validate({key: value for key, value in merged.items() if value is not None})
    except ValidationError as error:
        raise InputError(_explain(error.errors()[0], label, lines or {})) from None
    name = config.data.ranking
    # Asking what a statistic can do loads the kernels, so the default is taken on trust.
    if name != DataConfig().ranking and name not in (names := ranking_names("rank")):
        wrong = {"loc": ("data", "ranking"), "type": "", "msg": f"should be one of {', '.join(names)}"}
        raise InputError(_explain(wrong | {"input": name}, label, lines or {}))
    return config


def override(config: Config, changes: dict[str, Any], given_as: Mapping[str, str] | None = None) -> Config:
    """`config` with some keys replaced.

    given_as: by dotted key, the flag or argument that the user typed, which an error names in its place
    """
    try:
        return resolve(_merge(config.model_dump(mode="json"), changes), Path(), "")
    except InputError as error:
        # Each word or dotted key of the message is looked up in `given_as`, and stays if it is not there.
        message = re.sub(r"[\w.]+", lambda key: (given_as or {}).get(key[0], key[0]), str(error))
        raise InputError(message) from None


def with_space(config: Config, name: str | None) -> Config:
    """`config` with the space of that `name` added, if it is one of the `SEARCH_SPACES` and is missing."""
    is_missing = name in SEARCH_SPACES and name not in config.spaces
    return override(config, {"spaces": {name: {}}}) if is_missing else config


def save_resolved(config: Config, outdir: Path) -> str:
    """Write the whole config under a name made from its content, and return that name within `outdir`."""
    content = config.model_dump(mode="json")
    # `digest` ignores the order of keys, so the order of the spaces is given apart.
    name = f"settings/{digest([content, list(config.spaces)])}.json"
    if not (outdir / name).exists():
        write_text(outdir / name, json.dumps(content, indent=1) + "\n")
    return name


def load_band(noise: NoiseConfig, detector: str) -> NoiseBand:
    """A detector's noise curve, from a file or from LAL, with the band of frequencies that is searched."""
    name, amplitude = noise.source(detector)
    if amplitude or _names_a_file(name, Path()):
        from skymax.formats.noise_curve import read_noise_curve

        limits = (noise.f_lower, noise.f_upper)
        curve = read_noise_curve(name, amplitude=amplitude, band=limits, detector=detector)
    else:
        curve = NoiseCurve.from_lal(name, noise.f_upper)
    return NoiseBand(curve, noise.f_lower, noise.f_upper)


def _locate(source: str | Path, folder: Path) -> Path:
    """The file of a preset, or else the path `source` as seen from `folder`."""
    if source in PRESETS:
        return ROOT / "config" / f"{source}.yaml"
    path = folder / Path(source).expanduser()
    if not path.exists():
        raise InputError(f"{path}: no such file, and not one of the presets {', '.join(PRESETS)}")
    return path


def _with_parents(raw: dict[str, Any], folder: Path, depth: int) -> dict[str, Any]:
    """`raw` with its paths made absolute, merged over the config that it `extends`, and so on upwards."""
    child = copy.deepcopy(raw)
    _anchor_paths(child, folder)
    if (parent := child.pop("extends", None)) is None:
        return child
    if not isinstance(parent, str) or depth > _MOST_PARENTS:
        raise InputError("extends: expected a preset or a file that does not lead back to this one")
    path = _locate(parent, folder)
    base = _with_parents(read_yaml(path)[0], path.parent, depth + 1)
    # A curve replaces the parent's, whichever of psd and asd that one is.
    if isinstance(child.get("noise"), dict) and {"psd", "asd"} & set(child["noise"]):
        child["noise"] = {"psd": None, "asd": None, **child["noise"]}
    merged = _merge(base, child)
    # Leaving out all that the parent chose leaves nothing, and not the paper's other space.
    if _only_leaves_out(merged.get("spaces")) and base.get("spaces") and not _only_leaves_out(base["spaces"]):
        merged["spaces"] = {}
    return merged


def _only_leaves_out(spaces: Any) -> bool:
    """Whether `spaces` chooses none, and only turns off some of the paper's."""
    return (
        isinstance(spaces, dict)
        and bool(spaces)
        and all(name in PAPER_SPACES and space is False for name, space in spaces.items())
    )


def _merge(base: Any, changes: Any) -> Any:
    """`base` with `changes` applied, section by section. A section that is None changes nothing."""
    if isinstance(base, dict) and changes is None:
        return base
    if not (isinstance(base, dict) and isinstance(changes, dict)):
        return changes
    return base | {key: _merge(base.get(key), value) for key, value in changes.items()}


def _names_a_file(name: str, folder: Path) -> bool:
    """Whether a `psd` setting names a file, rather than one of LAL's noise curves."""
    return not name.isidentifier() or (folder / name).is_file()


def _anchor_paths(raw: dict[str, Any], folder: Path) -> None:
    """Make every path in `raw` absolute, in place, taking relative ones from `folder`.

    `raw` has not been validated yet, so anything of the wrong type is passed over.
    """

    def section(parent: Any, key: str) -> dict[str, Any]:
        child = parent.get(key) if isinstance(parent, dict) else None
        return child if isinstance(child, dict) else {}

    noise = section(raw, "noise")
    curves = [noise, *(section(section(noise, "detectors"), name) for name in section(noise, "detectors"))]
    # Each place is a dictionary or a list, with the key or index in it that may hold a path.
    places: list[tuple[Any, Any]] = [(curve, key) for curve in curves for key in ("psd", "asd")]
    for files in (section(section(raw, "data"), key) for key in ("strain", "segments", "vetoes", "gates")):
        for detector, names in files.items():
            is_list = isinstance(names, list)
            places += [(names, n) for n in range(len(names))] if is_list else [(files, detector)]
    places.append((section(raw, "data"), "injection_file"))
    for space in section(raw, "spaces").values():
        places += [(section(space, kind), key) for kind in ALL_KINDS for key in ("bank", "seed_bank")]
        places += [(section(space, key), "file") for key in ("injections", "population")]
    for holder, key in places:
        name = holder[key] if isinstance(holder, list) else holder.get(key)
        if isinstance(name, str) and (key != "psd" or _names_a_file(name, folder)):
            holder[key] = str((folder / Path(name).expanduser()).resolve())


def _explain(error: Any, label: str, lines: Lines) -> str:
    """One of pydantic's errors as a message: the file and its line, the dotted key, and the cause."""
    where = tuple(str(part) for part in error["loc"] if part != "[key]")
    # A key that is not in the file gets the line of the nearest section above it that is.
    line = next((f", line {lines[where[:n]]}" for n in range(len(where), 0, -1) if where[:n] in lines), "")
    if error["type"] == "extra_forbidden":
        close = difflib.get_close_matches(where[-1], _keys_under(where[:-1]), 1)
        cause = "unknown key" + (f"; did you mean {close[0]}?" if close else "")
    elif error["type"] == "missing":
        cause = "a range needs two numbers, [low, high]" if where[-1].isdigit() else "this key is required"
    elif error["type"] == "value_error":
        cause = str(error["ctx"]["error"])
    else:
        expected = {"tuple_type": "expected a range, [low, high]", "model_type": "expected keys and values"}
        wanted = expected.get(error["type"], error["msg"].replace("Input should", "should"))
        cause = f"{wanted}, found {error['input']!r:.60}"
    key = ".".join(part for part in where if not part.isdigit())
    return ": ".join(filter(None, (label + line, key, cause)))


def _keys_under(where: tuple[str, ...]) -> list[str]:
    """The keys that the config allows in the section at the path `where`, to suggest for a misspelt one."""
    kind: Any = Config
    for part in where:
        is_section = isinstance(kind, type) and issubclass(kind, BaseModel)
        # What is no section is a dict of sections, such as `spaces`, so the type of its values is taken.
        kind = kind.model_fields[part].annotation if is_section else typing.get_args(kind)[1]
    return list(kind.model_fields)
