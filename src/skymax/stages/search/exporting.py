"""Hands a finished search's best candidates on, to BAYESTAR or to bilby_pipe."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from skymax.candidates.candidate import Candidate
from skymax.errors import InputError
from skymax.formats.atomic import write_bytes
from skymax.formats.bilby_pipe import AFTER_S, wanted_duration, write_bilby_pipe
from skymax.formats.coinc_xml import coinc_xml
from skymax.formats.strain_index import StrainIndex, SummaryCache
from skymax.report.finished_search import load_search
from skymax.report.search_result import LIKELY, Row
from skymax.stages.search.plan import MEMO_FILE
from skymax.strain.series import Strain

FORMATS = ("coinc-xml", "bilby-pipe")
_SHORTEST_S = 4  # the least data that bilby is given
_MARGIN_S = 1  # of strain beyond each end of that, for bilby_pipe to crop
_log = logging.getLogger(__name__)


def export(folder: Path, form: str, output: Path, top: int | None = None) -> int:
    """Write the best candidates of the search in `folder` into the folder `output`, and return their number.

    top: how many; by default all down to the last that is confident or likely, and at least one
    """
    search = load_search(folder)
    if not (rows := search.candidates):
        raise InputError(f"{folder}: the search has no candidates")
    stored = search.stored
    if top is None:
        top = max(
            (n for n, row in enumerate(rows, 1) if row["confident"] or row["p_astro"] > LIKELY), default=1
        )
    write = _to_coinc_xml if form == FORMATS[0] else _to_bilby_pipe(stored.strain, stored.work)
    for number, row in enumerate(rows[:top]):
        write(output / f"candidate-{number + 1}", stored.candidate(number), row)
    return len(rows[:top])


def _to_coinc_xml(stem: Path, candidate: Candidate, row: Row) -> None:
    write_bytes(stem.with_suffix(".xml"), coinc_xml(candidate, row["far_per_year"]))


def _to_bilby_pipe(sources: dict[str, Any], work: Path) -> Callable[[Path, Candidate, Row], None]:
    """Return the function that writes one candidate. It reads the recorded strain again, as it was."""
    if not all(source["files"] for source in sources.values()):
        raise InputError("this search was given its strain in memory, so there are no files for bilby_pipe")
    memo = SummaryCache(work / MEMO_FILE)
    indices = {
        name: StrainIndex.of_files(s["files"], name, s["channel"], memo) for name, s in sources.items()
    }

    def write(stem: Path, candidate: Candidate, row: Row) -> None:
        wanted, end = wanted_duration(candidate), row["gps_time"] + AFTER_S
        duration = wanted
        while duration > _SHORTEST_S and not _unbroken(indices[candidate.loudest], end, duration):
            duration //= 2
        read = {name: _unbroken(indices[name], end, duration) for name in candidate.times}
        strain = {name: series for name, series in read.items() if series}
        if not strain:
            _log.warning("%s: is left out, since it lies too near a gap in the strain", stem.name)
            return
        if duration < wanted or len(strain) < len(read):
            _log.warning("%s: gaps leave only %d s, in %s", stem.name, duration, ", ".join(strain))
        write_bilby_pipe(stem, candidate, strain, duration)

    return write


def _unbroken(index: StrainIndex, end: float, duration: int) -> Strain | None:
    """Return `duration` seconds of strain up to the GPS time `end`, with margins, unless it has a gap."""
    first, last = np.floor(end - duration) - _MARGIN_S, np.ceil(end) + _MARGIN_S
    strain = index.read(first, last)
    if strain is None or strain.start > end - duration or strain.start + strain.duration < end:
        return None
    return strain if np.isfinite(strain.samples).all() else None
