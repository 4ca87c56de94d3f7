"""skymax's JSON outputs.

A document is a JSON object whose key "provenance" says what kind of output it is and how it was made.
"""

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
    """Return `value` with NumPy's types and tuples turned into JSON's. NaN and infinity become None."""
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
    """Write `content` as JSON, with the provenance and the `kind` that `read_document` will ask for."""
    write_json(path, {"provenance": {"kind": kind, **provenance.as_dict()}, **content})


def read_document(path: str | Path, kind: str) -> dict[str, Any]:
    """Return a document's content and provenance, refusing one of another `kind` or of a newer format."""
    try:
        content = json.loads(read_text(path))
        stored_kind, version = content["provenance"]["kind"], content["provenance"]["format_version"]
    except (ValueError, KeyError, TypeError) as error:
        # An `InputError` is a ValueError too, but already has its message.
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path}: is cut off, or is not a skymax {kind} file") from error
    require_known_format(path, version)
    if stored_kind != kind:
        raise InputError(f"{path}: expected a skymax {kind} file, found {stored_kind}")
    return content
