"""The times that a user's lists of good segments, vetoes and gates take out of one detector's strain."""

import logging
from typing import Any

import numpy as np

from skymax.config.data import DataConfig
from skymax.errors import InputError
from skymax.formats.segment_text import Purpose
from skymax.formats.segments import read_segments
from skymax.physics.parameters import Array
from skymax.strain.segments import merged, seconds_in, shared, without

# Each config key, and the cause that vetoed.csv gives for the time that it removes.
CAUSES: dict[Purpose, str] = {"vetoes": "veto", "segments": "outside segments", "gates": "given gate"}
# Real vetoes take about 1% of the time. Above this share, good and bad times were probably swapped.
_SUSPECT_SHARE = 0.5
_log = logging.getLogger(__name__)


class GivenTimes:
    """Reads the lists that the config names for one `detector`, whose strain covers the segments `recorded`.

    removed: for each cause in `CAUSES`, the merged GPS segments that the lists take out
    kept: the recorded segments without those
    """

    def __init__(self, data: DataConfig, detector: Any, recorded: Array) -> None:
        self._detector, self._recorded = detector, recorded
        self._files = {
            key: {name: self._read(name, key) for name in data.files(detector, key)} for key in CAUSES
        }
        joined = {key: union(*files.values()) for key, files in self._files.items()}
        if self._files["segments"]:  # these are the good times, so it is all the others that are removed
            joined["segments"] = without(recorded, joined["segments"])
        self.removed = {CAUSES[key]: segments for key, segments in joined.items()}
        self.kept = without(recorded, union(*self.removed.values()))

    def _read(self, name: str, key: Purpose) -> Array:
        try:
            return read_segments(name, self._detector, key)
        except InputError as error:
            raise InputError(f"{self._detector} {key}: {error}") from error

    def losses(self) -> list[str]:
        """For each kind of list that removes some of the strain, a clause that says how much."""
        return [self._loss(key) for key in CAUSES if self._share(key)]

    def _share(self, key: Purpose) -> float:
        """The fraction of the recorded time that this kind of list removes."""
        return seconds_in(shared([self._recorded, self.removed[CAUSES[key]]])) / seconds_in(self._recorded)

    def _loss(self, key: Purpose) -> str:
        share = self._share(key)
        percent = "all" if share == 1 else f"{min(int(100 * share), 99) or 'under 1'}%"
        return f"the {key} in {', '.join(self._files[key])} leave out {percent} of {self._detector}'s strain"

    def warn_of_likely_mistakes(self) -> None:
        """Warn of a list that is empty, that misses the strain, or that removes most of it."""
        for key, files in self._files.items():
            for name, segments in files.items():
                if not len(segments):
                    _log.warning("%s: holds no %s for %s", name, key, self._detector)
                elif not len(shared([segments, self._recorded])):
                    _log.warning(
                        "%s: its %s (GPS %.0f to %.0f) all lie outside %s's strain (%.0f to %.0f)%s",
                        name, key, segments.min(), segments.max(),
                        self._detector, self._recorded.min(), self._recorded.max(),
                        ", or in its gaps" if len(self._recorded) > 1 else "",
                    )  # fmt: skip
            if self._share(key) > _SUSPECT_SHARE:
                advice = "if those are the good times, as in GWOSC's lists, give them with --segments"
                if key == "segments":
                    advice = "if those are the bad times, give them with --veto"
                _log.warning("%s; %s", self._loss(key), advice)


def union(*lists: Array) -> Array:
    return merged(np.concatenate([np.zeros((0, 2)), *lists]))
