"""The record of how an output was made, which `hdf`, `documents` and `ligolw_writer` store in it.

Later stages compare the recorded settings with theirs, so that files of different runs are not mixed.
"""

from dataclasses import asdict, dataclass, field
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from skymax import __version__
from skymax.errors import InputError

FORMAT_VERSION = 3  # of the layout of skymax's outputs; older files are read, and newer ones refused


def _lal_version() -> str:
    try:
        return version("lalsuite")
    except PackageNotFoundError:  # conda ships LAL as separate packages
        import lal

        return str(lal.__version__)


@dataclass(frozen=True)
class Provenance:
    """How an output was made.

    settings: the settings that the stage used, in types that JSON can hold
    seed: the seed of the random numbers, if there is one
    format_version: the version of the file's layout
    skymax_version, lal_version: the versions of the software
    """

    settings: dict[str, Any] = field(default_factory=dict)
    seed: int | None = None
    format_version: int = FORMAT_VERSION
    skymax_version: str = __version__
    lal_version: str = field(default_factory=_lal_version)

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)


def require_known_format(path: str | Path, format_version: int) -> None:
    """Refuse a file that a later skymax wrote in a newer format."""
    if format_version > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format version {format_version}, but this skymax reads up to {FORMAT_VERSION}; "
            "upgrade skymax"
        )
