"""`skymax.load_search`: a finished search's tables and candidates, for notebooks."""

import csv
import functools
import io
import math
import numbers
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from skymax.candidates.candidate import Candidate
from skymax.errors import InputError
from skymax.formats.documents import read_document
from skymax.formats.search_candidates import StoredCandidates
from skymax.formats.search_folder import SUMMARY
from skymax.formats.text import read_text
from skymax.physics.parameters import Array
from skymax.report.search_result import Row
from skymax.strain.series import Strain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TEXTS = {"far_kind", "approximant", "hardware_injection", "name", "utc", "detectors", "known_event"}
_TEXTS |= {"detector", "cause", "lost_because"}
_WHOLE_NUMBERS = {"template_id", "confident", "found"}
_SERIES_RATE_HZ, _BEFORE_S, _AFTER_S = 4096, 1.0, 0.5  # of an SNR series
_STRAIN_BEFORE_S, _STRAIN_AFTER_S = 8, 2
_PSD_STEP_HZ = 0.25
_TO_RESTORE = "move the file away, and give the search's command again"  # a search keeps an edited file


def load_search(folder: str | Path) -> "FinishedSearch":
    """Read the results of a search.

    folder: the `--output` of `skymax search`

    Returns a `FinishedSearch`.
    """
    if not (Path(folder) / SUMMARY).exists():
        raise InputError(f"{folder}: holds no finished search, since it has no {SUMMARY}")
    return FinishedSearch(Path(folder))


class FinishedSearch:
    """A search's results. Each table is a list of rows, which `pandas.DataFrame` and astropy's `Table` take.

    candidates, background, vetoed, injections, sensitivity: the CSV files of those names. A missing number is
        NaN, and a file that the search did not write has no rows.
    live_time, background_time: in seconds
    summary: all of search.json
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self.summary = folder, read_document(folder / SUMMARY, "search")
        self.live_time, self.background_time = self.summary["live_time_s"], self.summary["background_time_s"]
        self.candidates, self.background = (
            _table(folder / "candidates.csv"),
            _table(folder / "background.csv"),
        )
        self.vetoed, self.injections, self.sensitivity = (
            _table(path) if (path := folder / f"{name}.csv").exists() else []
            for name in ("vetoed", "injections", "sensitivity")
        )

    def __repr__(self) -> str:
        return (
            f"a search of {self.live_time:,.0f} s, with {len(self.candidates):,} candidates, in {self.folder}"
        )

    @functools.cached_property
    def stored(self) -> StoredCandidates:
        stored = StoredCandidates.read(self.folder / "work")
        if not np.array_equal(stored.events.time, [row["gps_time"] for row in self.candidates]):
            raise InputError(f"{self.folder / 'candidates.csv'}: has been changed; {_TO_RESTORE}")
        return stored

    def candidate(self, which: int | str = 0) -> "LoadedCandidate":
        """Load one candidate with its data, from the search's `work` folder.

        which: its row in `candidates`, counted from 0, or its `name` or `known_event`
        """
        if isinstance(which, numbers.Integral):
            places = [int(which)] if 0 <= which < len(self.candidates) else []
        else:
            names = [(row.get("name"), row.get("known_event")) for row in self.candidates]
            places = [n for n, its_names in enumerate(names) if which and which in its_names]
        if not places:
            raise InputError(f"none of the {len(self.candidates)} candidates is {which!r}")
        return LoadedCandidate(self.candidates[places[0]], self.stored.candidate(places[0]))


class LoadedCandidate:
    """One candidate with its data.

    row: its row of candidates.csv
    detectors: those that were live
    """

    def __init__(self, row: Row, candidate: Candidate) -> None:
        self.row, self.detectors, self._candidate = row, list(candidate.times), candidate

    def __repr__(self) -> str:
        return f"{self.row['name']}, in {self.row['detectors']}, with p_astro {self.row['p_astro']:.2f}"

    def _time_in(self, detector: str) -> float:
        if detector not in self.detectors:
            raise InputError(
                f"{self.row['name']} has data only in {', '.join(self.detectors)}, not {detector!r}"
            )
        return self._candidate.times[detector]

    def snr_series(self, detector: str) -> tuple[Array, Array]:
        """Return GPS times from 1 s before the candidate to 0.5 s after, and the complex SNR at each."""
        times = self._time_in(detector) + np.arange(-_BEFORE_S, _AFTER_S, 1 / _SERIES_RATE_HZ)
        return times, self._candidate.complex_snr(detector, times)

    def whitened_strain(self, detector: str) -> Strain:
        """Return the cleaned, whitened strain from 8 s before to 2 s after. Its noise has unit variance."""
        time = self._time_in(detector)
        return self._candidate.strain[detector].series.cropped(
            time - _STRAIN_BEFORE_S, time + _STRAIN_AFTER_S
        )

    def psd(self, detector: str) -> tuple[Array, Array]:
        """Return frequencies (Hz) across the searched band, and the PSD (1/Hz) at the candidate's time."""
        self._time_in(detector)
        band = self._candidate.strain[detector].band
        frequencies = np.arange(band.f_lower, band.f_upper, _PSD_STEP_HZ)
        return frequencies, self._candidate.psd(detector, frequencies)

    def plot(self) -> "Figure":
        """Return the report's picture of the candidate, as a matplotlib figure."""
        from skymax.report.search_figures import candidate_figure

        return candidate_figure(self._candidate, self.row)


def _table(path: Path) -> list[Row]:
    def value(column: str, cell: str) -> Any:
        if column in _TEXTS:
            return cell
        return int(cell) if column in _WHOLE_NUMBERS else float(cell or math.nan)

    reader = csv.DictReader(io.StringIO(read_text(path)), restval="?")
    try:
        return [{column: value(column, cell) for column, cell in row.items()} for row in reader]
    except (ValueError, TypeError, csv.Error) as error:
        raise InputError(f"{path}: line {reader.line_num} has been changed; {_TO_RESTORE}") from error
