"""Keeps each space's pilot (see `pilot`) in the output folder, so that it runs only once."""

import contextlib
import json
from pathlib import Path

import skymax
from skymax.config import Config
from skymax.formats.documents import write_json
from skymax.formats.identity import digest
from skymax.pipeline.forecast import Pilot
from skymax.stages import dependencies


def pilots(config: Config, outdir: Path | None = None, is_checked: bool = False) -> dict[str, Pilot]:
    """Each space's pilot: read from `outdir` if it has one for these settings, and otherwise run now.

    is_checked: whether the config has already passed `preflight`, whose checks a pilot needs
    """
    return {space: _pilot(config, space, outdir, is_checked) for space in config.spaces}


def _pilot(config: Config, space: str, outdir: Path | None, is_checked: bool) -> Pilot:
    name = digest([dependencies.piloting(config, space), skymax.__version__])
    path = outdir and outdir / "settings" / "pilots" / f"{name}.json"
    if path:
        with contextlib.suppress(OSError, ValueError, TypeError, KeyError):
            return Pilot.from_json(json.loads(path.read_text()))
    # These imports are slow, and a pilot that was kept does not need them.
    from skymax.pipeline import preflight
    from skymax.pipeline.pilot import measure
    from skymax.stages.context import Context

    if not is_checked:
        preflight.check_space(config, space)
    pilot = measure(Context(config, space))
    if path:
        write_json(path, pilot)
    return pilot
