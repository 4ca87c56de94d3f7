"""Warning of the columns of a bank or an injection file that skymax does not act on.

Another program might make different waveforms from such a column, so the user should know. Standard tables
have dozens of columns that nobody fills, so only those that could matter and are set in some row are named.
"""

import logging
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from skymax.formats.file_types import one_line

_log = logging.getLogger(__name__)
# Columns from which no program makes a waveform: labels, bookkeeping, and values derived from other columns.
_DERIVED = re.compile(
    r"template_(hash|duration|id)|(event|process|simulation)_id|ifo|search|channel|source|max_matches|sigmasq"
    r"|mchirp|mtotal|eta|chi|tau\d|ttotal|Gamma\d"
    r"|comoving_volume|chirp_distance|eff_dist\w*|(optimal_)?snr\w*|\w*chisq\w*"
    r"|\w*end_time\w*|taper\w*|side_bands"
)
# The values that PyCBC and LAL take as "not set", in lower case.
_UNSET = {"", "none", "nan", "0", "[]"}


def could_matter(name: str) -> bool:
    """Return whether a column of this name might change the waveform that another program makes."""
    return not _DERIVED.fullmatch(name)


def _is_unset(name: str, value: str) -> bool:
    """Return whether `value`, a cell of the column `name` as text, asks for nothing but the default.

    For most columns that is 0 or empty. For a PN order it is -1 (all orders), and for the amplitude order
    also 0, which is what skymax uses.
    """
    text = value.strip().lower()
    try:
        number = float(text)
    except ValueError:
        return text in _UNSET
    if name.endswith("_order"):
        return number == -1 or (number == 0 and name.startswith("amp"))
    return number == 0 or text in _UNSET


def columns_in_use(values: Mapping[str, Iterable[str]]) -> list[str]:
    """Return the columns that are set in some row. `values` holds some distinct values of each, as text."""
    return [name for name, samples in values.items() if not all(_is_unset(name, value) for value in samples)]


def warn_of_unused(path: str | Path, values: Mapping[str, Iterable[str]]) -> None:
    """Log a warning that names those unread columns that are set. `values` is as in `columns_in_use`."""
    if names := columns_in_use(values):
        noun = "column {} is" if len(names) == 1 else "columns {} are"
        _log.warning("%s: the %s not used", path, noun.format(one_line(", ".join(sorted(names)), 400)))
