"""Naming the columns of a bank or an injection file that skymax does not act on."""

import logging
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from skymax.formats.file_types import one_line

_log = logging.getLogger(__name__)
# Labels, bookkeeping, and what follows from the columns that are read: no program makes a waveform from them.
_DERIVED = re.compile(
    r"template_(hash|duration|id)|(event|process|simulation)_id|ifo|search|channel|source|max_matches|sigmasq"
    r"|mchirp|mtotal|eta|chi|tau\d|ttotal|Gamma\d"
    r"|comoving_volume|chirp_distance|eff_dist\w*|(optimal_)?snr\w*|\w*chisq\w*"
    r"|\w*end_time\w*|taper\w*|side_bands"
)
# What PyCBC and LAL take as "not set". Amplitude order 0 is skymax's own choice.
_UNSET = {"", "none", "nan", "0", "[]"}


def could_matter(name: str) -> bool:
    return not _DERIVED.fullmatch(name)


def _is_unset(name: str, value: str) -> bool:
    text = value.strip().lower()
    try:
        number = float(text)
    except ValueError:
        return text in _UNSET
    if name.endswith("_order"):
        return number == -1 or (number == 0 and name.startswith("amp"))
    return number == 0 or text in _UNSET


def set_columns(values: Mapping[str, Iterable[str]]) -> list[str]:
    """The columns that are set in some row. `values` holds some distinct values of each, as text."""
    return [name for name, seen in values.items() if not all(_is_unset(name, value) for value in seen)]


def name_unused(path: str | Path, values: Mapping[str, Iterable[str]]) -> None:
    """Warn of the `set_columns`."""
    if names := set_columns(values):
        noun = "column {} is" if len(names) == 1 else "columns {} are"
        _log.warning("%s: the %s not used", path, noun.format(one_line(", ".join(sorted(names)), 400)))
