"""The largest inputs that skymax accepts.

Readers check each limit before they ask for the memory, so that a huge or damaged file gives a one-line
error. In the checks, `what` names the thing that was measured, such as "the table", for the message.
"""

from pathlib import Path

from skymax.errors import InputError

KIB, MIB, GIB = 2**10, 2**20, 2**30

MAX_CONFIG_BYTES = 256 * KIB
MAX_CONFIG_VALUES = 100_000  # with every YAML alias expanded
MAX_CONFIG_DEPTH = 32  # levels of nested lists and mappings
MAX_TEXT_BYTES = 128 * MIB
MAX_STRAIN_TEXT_BYTES = 4 * GIB  # 4096 s at 16384 Hz, in two columns with every digit
MAX_XML_BYTES = 1 * GIB
MAX_ARRAY_BYTES = 2 * GIB  # GWOSC's largest files, 4096 s at 16384 Hz, hold a quarter of this
MAX_ROWS = 20_000_000  # in one table, such as a bank

# The ratios are of unpacked size to stored size. Real tables shrink 5 to 20 times under gzip, and "bombs",
# which are made to exhaust the memory, about 1000 times.
MAX_GZIP_RATIO = 200
# A constant HDF column does shrink 1000 times. Beyond that, a shape was declared and never written.
MAX_HDF_RATIO = 2000
# Below this size the ratios are not checked, because nothing so small can do harm.
HARMLESS_BYTES = 32 * MIB


def readable_size(size: float) -> str:
    for unit, name in ((GIB, "GiB"), (MIB, "MiB"), (KIB, "KiB")):
        if size >= unit:
            return f"{size / unit:.4g} {name}"
    return f"{size:.0f} bytes"


def require_size(path: str | Path, what: str, size: float, limit: int) -> None:
    """Refuse `what` if its `size` is over `limit`, both in bytes."""
    if size > limit:
        raise InputError(f"{path}: {what} is larger than the limit of {readable_size(limit)}")


def require_ratio(path: str | Path, what: str, unpacked: int, stored: int, limit: float) -> None:
    """Refuse `what` if its `unpacked` bytes are over `limit` times its `stored` bytes, unless it is small."""
    if unpacked > max(HARMLESS_BYTES, limit * stored):
        raise InputError(f"{path}: {what} unpacks beyond the limit of {limit} times its stored size")


def require_rows(path: str | Path, what: str, rows: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"{path}: {what} has {rows:,} rows, over the limit of {MAX_ROWS:,}")
