"""JSON outputs, each with its provenance."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from skymax.errors import InputError
from skymax.formats.atomic import write_text
from skymax.formats.provenance import Provenance, require_known_format
from skymax.formats.text import read_text


def plain(value: Any) -> Any:
    """`value` in JSON's own types. NaN and infinity become None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(path: str | Path, content: Any) -> None:
    write_text(path, json.dumps(plain(content), indent=1, allow_nan=False) + "\n")


def write_document(path: str | Path, kind: str, provenance: Provenance, content: dict[str, Any]) -> None:
    write_json(path, {"provenance": {"kind": kind, **provenance.as_dict()}, **content})


def read_document(path: str | Path, kind: str) -> dict[str, Any]:
    try:
        content = json.loads(read_text(path))
        found, version = content["provenance"]["kind"], content["provenance"]["format_version"]
    except (ValueError, KeyError, TypeError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path}: is cut off, or is not a skymax {kind} file") from error
    require_known_format(path, version)
    if found != kind:
        raise InputError(f"{path}: expected a skymax {kind} file, found {found}")
    return content
