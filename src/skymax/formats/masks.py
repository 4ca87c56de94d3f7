"""Interpreting the bit masks beside the strain: GWOSC's quality and injection masks, and state vectors.

A mask is a slow series of whole numbers, each bit of which says one thing about the data. This module turns
the bits into *marks*: missing data, quality flags and hardware injections. `formats.strain` applies them.
"""

import re
from typing import NamedTuple

import numpy as np

from skymax.formats.stored_series import StoredSeries
from skymax.physics.parameters import Array
from skymax.strain.series import HardwareInjection, QualityFlag, runs

# The bits of GWOSC's masks since O1, from bit 0 on, for files that do not name them.
_INJECTION_BITS = ("NO_CBC_HW_INJ", "NO_BURST_HW_INJ", "NO_DETCHAR_HW_INJ")
_QUALITY_BITS = ("DATA", "CBC_CAT1", "CBC_CAT2", "CBC_CAT3")
_ADVANCED_ERA_GPS = 1.1e9  # O1 began after this time
# The bits of LIGO's and Virgo's state vectors, as PyCBC Live and GWCelery read them.
_LIGO_STATE_BITS = ("HOFT_OK", "OBSERVATION_INTENT", "", "", "", "NO_STOCH_HW_INJ", *_INJECTION_BITS)
_STATE_BITS = {
    "CALIB_STATE_VECTOR": _LIGO_STATE_BITS,
    "DQ_ANALYSIS_STATE_VECTOR": (*_LIGO_STATE_BITS, "", "GOOD_DATA_QUALITY_CAT1"),
}
# Bits 5 to 8 are never all off in a detector: that would be four kinds of injection at once. Simulated
# state vectors often set only bits 0 and 1, so where these four are off, they are taken as not filled in.
_NO_INJECTION = 0b1111 << 5
_MASK_CHANNEL = re.compile(r"(DQ|INJ)_?MASK|STATE[_ -]?VECTOR|DQ_VECTOR|ODC-MASTER", re.I)

# These patterns tell what a bit means from its name. A bit that matches `_HAS_DATA`, `_OBSERVING` or
# `_CBC_CATEGORY` is on where all is well.
_HAS_DATA = re.compile(r"DATA(_PRESENT)?")
_OBSERVING = re.compile(
    r"HOFT_OK|(OBS|OBSERVATION|SCIENCE)_INTENT|SCIENCE_MODE|OBSERVING|GOOD_DATA_QUALITY_CAT1"
)
_CBC_CATEGORY = re.compile(r"(?:PASSES_(?:THE_)?)?CBC(?:LOW)?_CAT([123])(?:_TEST)?")
# Continuous and stochastic injections last for months, and make no candidates.
_TRANSIENT_INJECTION = re.compile(r"(?=.*(?:HW|INJ)).*?(CBC|BURST|DETCHAR|RING).*")
_MEANINGS = (_HAS_DATA, _OBSERVING, _CBC_CATEGORY, _TRANSIENT_INJECTION)


class Marks(NamedTuple):
    """What masks say of the strain.

    missing: the GPS start and end of each interval that holds no data
    flags: the intervals that fail a category of data quality
    injections: the intervals that hold a transient hardware injection
    """

    missing: list[Array]
    flags: list[QualityFlag]
    injections: list[HardwareInjection]


def is_mask(series: StoredSeries) -> bool:
    """Whether a series is a bit mask: its file names its bits, or its channel is named like a mask."""
    return bool(series.bit_names or _MASK_CHANNEL.search(series.channel))


def known_bits(mask: StoredSeries) -> tuple[str, ...] | None:
    """Return the name of each bit of a mask, from bit 0 on, or None if the mask cannot be interpreted.

    The names are those in the file, or else the usual ones for the channel. A known state vector also gets
    the usual names if none of the file's says when the detector is observing.
    """
    names = tuple(re.sub(r"\W+", "_", name.strip()).upper() for name in mask.bit_names)
    channel, is_advanced = mask.channel.upper(), mask.start > _ADVANCED_ERA_GPS
    if mask.dtype.kind not in "iufb":
        return None
    if channel.endswith("DQMASK"):
        return names or (_QUALITY_BITS if is_advanced else _QUALITY_BITS[:1])
    if channel.endswith("INJMASK"):
        return names or (_INJECTION_BITS if is_advanced else ())
    usual = next((bits for ending, bits in _STATE_BITS.items() if ending in channel), None)
    if usual and not any(map(_OBSERVING.fullmatch, names)):
        return usual
    return names if any(meaning.fullmatch(name) for meaning in _MEANINGS for name in names) else None


def read_marks(mask: StoredSeries) -> Marks | None:
    """Load a mask and return its marks, or None if its bits are unknown or its values are not whole numbers.

    Time in which the detector is not observing gets a flag of category 1.
    """
    if (names := known_bits(mask)) is None:
        return None
    # A mask may be stored as floats, which are exact up to 2^53. NaN or infinity counts as all bits off.
    stored = np.nan_to_num(mask.load(slice(0, mask.count)).ravel(), posinf=0, neginf=0)
    if stored.dtype.kind == "f" and ((stored % 1 != 0) | (stored < 0) | (stored > 2.0**53)).any():
        return None
    values, marks = stored.astype(np.int64), Marks([], [], [])
    if names in _STATE_BITS.values():
        # Where a state vector's injection bits were not filled in, they are set to "no injection". Virgo's
        # bit 10, for good quality, is set there too, unless it is on anywhere and so is in use.
        unused = _NO_INJECTION | (0 if (values >> 10 & 1).any() else 1 << 10)
        values = np.where(values & _NO_INJECTION, values, values | unused)

    def segments(bit: int, is_on: bool) -> Array:
        """Return the GPS segments in which `bit` is on, or those in which it is off."""
        return mask.start + mask.spacing * runs((values >> bit & 1) == is_on)

    # An int64 has 63 bits beside its sign.
    for bit, name in enumerate(names[:63]):
        if _HAS_DATA.fullmatch(name):
            marks.missing.extend(segments(bit, False))
        elif (category := _CBC_CATEGORY.fullmatch(name)) or _OBSERVING.fullmatch(name):
            number = int(category[1]) if category else 1
            failing = segments(bit, False).tolist()
            marks.flags.extend(QualityFlag(start, end, number) for start, end in failing)
        elif kind := _TRANSIENT_INJECTION.fullmatch(name):
            # Since O1 such a bit is named NO_…, and is off during an injection.
            during = segments(bit, not name.startswith("NO_")).tolist()
            marks.injections.extend(HardwareInjection(start, end, kind[1]) for start, end in during)
    return marks
