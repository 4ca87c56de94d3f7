"""Which channels a GWF file holds, and for which times, read from its headers with nothing decompressed.

This lets a search be planned without decoding any strain, which `gwf` does later. A frame file is a chain of
*structures*, each of which begins with its length and the number of its class. The file describes each class
before its first use: an FrSH structure names the class, and FrSE structures list its fields.
"""

import functools
import mmap
import re
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from skymax.errors import InputError
from skymax.formats import limits

_FILE_HEADER_BYTES = 40
_CLASS_NAME, _CLASS_FIELD = 1, 2  # the classes of FrSH and FrSE
_CHANNEL_CLASSES = ("FrAdcData", "FrProcData", "FrSimData")
# The `struct` module's code for each of the format's numeric types.
_NUMBERS = {
    "CHAR": "b", "CHAR_U": "B", "INT_2S": "h", "INT_2U": "H", "INT_4S": "i", "INT_4U": "I",
    "INT_8S": "q", "INT_8U": "Q", "REAL_4": "f", "REAL_8": "d",
}  # fmt: skip
# NumPy's type for each of an FrVect's type codes. Strings, which have code 8, stand as bytes.
_SAMPLE_TYPES = ("i1", "i2", "f8", "f4", "i4", "i8", "c8", "c16", "S1", "u2", "u4", "u8", "u1")
_REVERSED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_TIME_SERIES = (0, 1)  # the types of FrProcData that are "unknown" and "time series"


class FrameChannel(NamedTuple):
    """The description of one channel of one frame.

    frame_start, start: the GPS times of the frame, and of the channel's first sample
    spacing: between samples, in seconds
    length: the number of samples
    dtype: NumPy's code for their type
    unit: of the samples. GWOSC's masks name their bits here.
    """

    name: str
    frame_start: float
    start: float
    spacing: float
    length: int
    dtype: str
    unit: str
    version: int  # of the GWF format


def frame_channels(path: str | Path) -> list[FrameChannel]:
    """Describe every time series of every frame, in the file's order. A damaged file raises an InputError."""
    with Path(path).open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        try:
            return list(_Layout(path, content).channels())
        except InputError:
            raise
        except (struct.error, LookupError, ValueError, TypeError, OverflowError):
            raise InputError(f"{path}: is a damaged GWF file: its headers cannot be read") from None


class _Layout:
    """A parser for the structures of one GWF file, whose bytes are `content`. `path` is for messages."""

    def __init__(self, path: str | Path, content: mmap.mmap) -> None:
        # Byte 5 of the file is the version of the format.
        self._path, self._content, version = path, content, content[5]
        # The file's header holds the number 0x1234, which shows the byte order.
        self._order = {b"\x34\x12": "<", b"\x12\x34": ">"}[content[12:14]]
        # These `struct` formats read a structure's length, class and instance, and a pointer's class and
        # instance.
        header, pointer = ("IHH", "HH") if version < 6 else ("QHI" if version < 8 else "QxBI", "HI")
        self._header, self._pointer = struct.Struct(self._order + header), self._order + pointer

    def channels(self) -> Iterator[FrameChannel]:
        """Yield each frame's one-dimensional time series that have samples.

        A channel's structure points to an FrVect, which holds its samples. The two are matched up at the end
        of the frame, when both have been read.
        """
        frame_start = 0.0
        channels: list[dict[str, Any]] = []
        vectors: dict[tuple[int, int], dict[str, Any]] = {}
        for kind, address, fields in self._structures():
            if kind == "FrameH":
                frame_start = fields["GTimeS"] + 1e-9 * fields["GTimeN"]
            elif kind == "FrVect":
                vectors[address] = fields
            # Only FrProcData has a type. A pointer of class 0 is null, so that channel has no samples.
            elif kind in _CHANNEL_CLASSES and fields.get("type", 0) in _TIME_SERIES and fields["data"][0]:
                channels.append(fields)
            elif kind == "FrEndOfFrame":  # pointers hold only within a frame
                for channel in channels:
                    if (vector := vectors[channel["data"]])["nDim"] == 1 and vector["nData"]:
                        yield self._described(channel, vector, frame_start)
                channels, vectors = [], {}

    def _described(self, channel: dict[str, Any], vector: dict[str, Any], frame_start: float) -> FrameChannel:
        """Combine the fields of a channel's structure and of its FrVect into one description.

        Floating-point data that would unpack to an implausible multiple of their stored size are refused.
        """
        name, length = channel["name"], vector["nData"]
        # Before version 6, the offset is in seconds and nanoseconds.
        old_offset = channel.get("timeOffsetS", 0) + 1e-9 * channel.get("timeOffsetN", 0)
        offset = channel.get("timeOffset", old_offset)
        start = frame_start + offset + vector.get("startX", 0.0)
        dtype = _SAMPLE_TYPES[vector["type"]]
        if dtype[0] == "f":
            unpacked, stored = length * int(dtype[1]), vector["nBytes"]
            limits.require_ratio(self._path, f"the channel {name}", unpacked, stored, limits.MAX_HDF_RATIO)
        return FrameChannel(
            name, frame_start, start, vector["dx"], length, dtype, vector.get("unitY", ""), self._content[5]
        )

    def _structures(self) -> Iterator[tuple[str, tuple[int, int], dict[str, Any]]]:
        """Yield the class name, address and fields of each frame header, channel, vector and end of frame.

        An address is the class number and the instance, by which other structures point to this one. The
        classes' definitions are gathered on the way. A cut-off file raises an InputError.
        """
        content, size, position = self._content, len(self._content), _FILE_HEADER_BYTES
        class_names, class_fields = dict[int, str](), dict[int, list[bytes]]()
        defining, kind, header = 0, "", self._header
        while position < size:
            body = position + header.size
            # A cut-off header gets the length 0, which is refused next. `number` is the structure's class.
            length, number, instance = header.unpack_from(content, position) if body <= size else (0, 0, 0)
            if length < header.size or position + length > size:
                raise InputError(
                    f"{self._path}: is a cut-off or damaged GWF file: it ends inside a structure"
                )
            position += length
            if number == _CLASS_FIELD:
                # A field belongs to the class that was last named.
                class_fields[defining].append(content[body:position])
            elif number == _CLASS_NAME:
                name, after = _string(content, body, self._order)
                (defining,) = struct.unpack_from(self._order + "H", content, after)
                class_names[defining], class_fields[defining] = name, []
            elif (kind := class_names[number]) in ("FrameH", "FrVect", "FrEndOfFrame", *_CHANNEL_CLASSES):
                # lalframe checks the channels that it decodes, but a frame's time is read only here.
                if kind == "FrameH" and not self._fits_checksum(content[position - length : position]):
                    raise InputError(f"{self._path}: is a damaged GWF file: a frame's checksum is wrong")
                types = _field_types(self._order, *class_fields[number])
                yield kind, (number, instance), self._fields(body, types)
        if kind != "FrEndOfFile":
            raise InputError(f"{self._path}: is a cut-off GWF file: its closing structure is missing")

    def _fits_checksum(self, structure: bytes) -> bool:
        """Whether a structure's checksum is right, or it has none.

        From version 8 of the format on, a structure may end with a checksum. Its ninth byte says whether it
        does.
        """
        if self._content[5] < 8 or structure[8] != 1:
            return True
        return (_posix_checksum(structure[:-4]),) == struct.unpack(self._order + "I", structure[-4:])

    def _fields(self, position: int, types: tuple[tuple[str, str, bool], ...]) -> dict[str, Any]:
        """Read the fields of the structure whose body starts at byte `position`, as far as any are needed.

        Of an array, only the first item is returned. Its length is the last whole number before it.

        types: the class's fields, from `_field_types`
        """
        fields, length = dict[str, Any](), 0
        for name, kind, is_array in types:
            count = length if is_array else 1
            if kind == "PTR_STRUCT":
                fields[name] = struct.unpack_from(self._pointer, self._content, position)
                position += struct.calcsize(self._pointer)
            elif kind == "STRING":
                for _ in range(count):
                    text, position = _string(self._content, position, self._order)
                    fields.setdefault(name, text)
            elif count:
                code = self._order + _NUMBERS[kind]
                (fields[name],) = struct.unpack_from(code, self._content, position)
                position += count * struct.calcsize(code)
                if not is_array and isinstance(fields[name], int):
                    length = fields[name]
            if name in ("GTimeN", "unitY") or (name, kind) == ("data", "PTR_STRUCT"):
                break  # nothing after these is needed
        return fields


@functools.lru_cache(maxsize=64)
def _field_types(order: str, *entries: bytes) -> tuple[tuple[str, str, bool], ...]:
    """Return the name and type of each field of a class, and whether it is an array.

    order: the byte order, as `struct` writes it
    entries: the bodies of the class's FrSE structures
    """
    types = []
    for entry in entries:
        name, after = _string(entry, 0, order)
        kind = _string(entry, after, order)[0]
        types.append((name, re.findall(r"\w+", kind)[0], "[" in kind or kind.startswith("*")))
    return tuple(types)


def _posix_checksum(content: bytes) -> int:
    """Return the CRC that the `cksum` command gives, which is the one that GWF uses.

    It equals zlib's CRC of the content and its length, with the order of all bits reversed.
    """
    length = len(content).to_bytes(8, "little").rstrip(b"\0")
    reversed_sum = zlib.crc32((content + length).translate(_REVERSED_BITS), 0xFFFFFFFF)
    return int.from_bytes(reversed_sum.to_bytes(4, "little").translate(_REVERSED_BITS), "big")


def _string(content: bytes | mmap.mmap, position: int, order: str) -> tuple[str, int]:
    """Return the length-prefixed string at byte `position`, and the position after it."""
    (length,) = struct.unpack_from(order + "H", content, position)
    end = position + 2 + length
    return content[position + 2 : end].partition(b"\0")[0].decode(errors="replace"), end
