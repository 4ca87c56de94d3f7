"""What every output says about how it was made."""

from dataclasses import asdict, dataclass, field
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from skymax import __version__
from skymax.errors import InputError

FORMAT_VERSION = 3


def _lal_version() -> str:
    try:
        return version("lalsuite")
    except PackageNotFoundError:  # conda ships LAL as separate packages
        import lal

        return str(lal.__version__)


@dataclass(frozen=True)
class Provenance:
    """`settings` are the JSON-ready settings that the stage used."""

    settings: dict[str, Any] = field(default_factory=dict)
    seed: int | None = None
    format_version: int = FORMAT_VERSION
    skymax_version: str = __version__
    lal_version: str = field(default_factory=_lal_version)

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)


def require_known_format(path: str | Path, format_version: int) -> None:
    if format_version > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format version {format_version}, but this skymax reads up to {FORMAT_VERSION}; "
            "upgrade skymax"
        )
