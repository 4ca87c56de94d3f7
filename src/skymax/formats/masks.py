"""GWOSC's bit masks: missing data, quality flags, and hardware injections."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skymax.physics.parameters import Array
from skymax.strain.series import HardwareInjection, QualityFlag, Strain, runs

# The bits of the masks since O1, for files that do not name them. O1 began after this GPS time.
_INJECTION_FLAGS = ("NO_CBC_HW_INJ", "NO_BURST_HW_INJ", "NO_DETCHAR_HW_INJ")
_QUALITY_FLAGS = ("DATA", "CBC_CAT1", "CBC_CAT2", "CBC_CAT3")
_ADVANCED_ERA_GPS = 1.1e9
# Continuous and stochastic injections last for months, and make no candidates.
_TRANSIENT = re.compile("CBC|BURST|DETCHAR|RING")


def _spans_where(mask: Array, bit: int, value: bool, start: float, spacing: float) -> Array:
    """The GPS spans in which that bit of a `mask`, sampled every `spacing` s, has that value."""
    return start + spacing * runs((np.nan_to_num(mask).astype(np.int64).ravel() >> bit & 1) == value)


def with_quality(
    strain: Strain, mask: Array, start: float, spacing: float, flags: Sequence[str] | None = None
) -> Strain:
    """With NaN, put in place, wherever a quality mask's DATA flag is off, and with its CBC flags."""
    if flags is None:
        flags = _QUALITY_FLAGS if start > _ADVANCED_ERA_GPS else _QUALITY_FLAGS[:1]
    if "DATA" not in flags:
        return strain
    absent = _spans_where(mask, flags.index("DATA"), False, start, spacing) - strain.start
    for first, stop in np.clip(np.rint(absent * strain.sample_rate), 0, len(strain.samples)).astype(int):
        strain.samples[first:stop] = np.nan
    return replace(strain, quality_flags=strain.quality_flags + _quality_flags(mask, start, spacing, flags))


def hardware_injections(
    mask: Array, start: float, spacing: float, flags: Sequence[str] | None = None
) -> tuple[HardwareInjection, ...]:
    """The transients in an injection mask. Since O1 a flag is named NO_…, and is off during one."""
    if flags is None:
        flags = _INJECTION_FLAGS if start > _ADVANCED_ERA_GPS else ()
    return tuple(
        HardwareInjection(float(first), float(end), kind[0])
        for bit, flag in enumerate(flags)
        if (kind := _TRANSIENT.search(flag))
        for first, end in _spans_where(mask, bit, not flag.startswith("NO_"), start, spacing)
    )


def _quality_flags(
    mask: Array, start: float, spacing: float, flags: Sequence[str]
) -> tuple[QualityFlag, ...]:
    """Where a quality mask fails a CBC category. Its flags are on where the data pass."""
    return tuple(
        QualityFlag(float(first), float(end), int(category[1]))
        for bit, flag in enumerate(flags)
        if (category := re.fullmatch(r"CBC(?:LOW)?_CAT([123])", flag))
        for first, end in _spans_where(mask, bit, False, start, spacing)
    )
