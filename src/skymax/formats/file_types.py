"""Telling a file's kind from its content, and reading its bytes with any gzip layer removed.

Readers call `identify` first. A file's name therefore need not have the right ending, and a missing, empty or
wrong file gets a plain message before any library tries to parse it.
"""

import codecs
import contextlib
import enum
import gzip
import io
import os
import re
import stat
import zlib
from collections.abc import Iterator
from pathlib import Path

from skymax.errors import InputError
from skymax.formats import limits

_HEAD_BYTES = 8192  # how much of a file's start is used to tell its kind and its encoding
_GZIP_MAGIC = b"\x1f\x8b"
_HDF_MAGIC = b"\x89HDF\r\n\x1a\n"
_HDF_OFFSETS = (0, 512, 1024, 2048, 4096)  # bytes; HDF5 lets a "user block" come before its signature
_ARCHIVE_MAGICS = (b"PK\x03\x04", b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")  # zip, bzip2, xz, zstd
# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


class UnexpectedKindError(InputError):
    """The file is empty, or of a kind that the reader does not take."""


class Kind(enum.Enum):
    """The kinds of file that can be told apart. Each value describes the kind in error messages."""

    HDF = "an HDF5 file"
    XML = "an XML file"
    NPY = "a NumPy .npy file"
    GWF = "a GWF frame file"
    TEXT = "a text file"
    ARCHIVE = "an archive (unpack it first)"
    BINARY = "binary data of an unknown kind"


def identify(path: str | Path, expected: str, *accepted: Kind) -> Kind:
    """Return the kind of the file, looking inside any gzip layer, and refuse it if that is not `accepted`.

    `expected` says in words what was wanted, for the message. Gzipped HDF5 and GWF files are always refused.
    """
    with _unpacking(path) as stream:
        kind = _kind_of(path, stream.read(_HEAD_BYTES))
        packed = isinstance(stream, gzip.GzipFile)
    if kind not in accepted:
        raise UnexpectedKindError(f"{path}: expected {expected}, found {kind.value}")
    if packed and kind in (Kind.HDF, Kind.GWF):
        raise InputError(f"{path}: is {kind.value} inside gzip; unpack it first")
    return kind


def unpacked_bytes(
    path: str | Path, max_bytes: int, max_ratio: float = limits.MAX_GZIP_RATIO
) -> Iterator[bytes]:
    """Yield the file's bytes in order, 1 MiB at a time, with any gzip layer removed.

    Nothing is yielded until the unpacked size is known to be within `max_bytes`, and within `max_ratio` times
    the stored size. That stops a "bomb", a small file that would unpack to fill the memory.
    """
    with _unpacking(path) as stream:
        limits.require_size(path, "the file", Path(path).stat().st_size, max_bytes)
        if isinstance(stream, gzip.GzipFile):
            # The size in gzip's trailer wraps at 4 GiB and can lie, so count in a pass that keeps nothing.
            while stream.read(limits.MIB):
                limits.require_size(path, "the unpacked file", stream.tell(), max_bytes)
                stored = os.lseek(stream.fileno(), 0, os.SEEK_CUR)  # read so far, so that a bomb stops early
                limits.require_ratio(path, "the file", stream.tell(), stored, max_ratio)
            stream.seek(0)
        while block := stream.read(limits.MIB):
            yield block


def first_lines(path: str | Path, errors: str = "replace") -> list[str]:
    """Return the whole lines in the first 64 KiB of a text file. `errors` is as in `decoded`."""
    with _unpacking(path) as stream:
        head, has_more = stream.read(64 * limits.KIB), bool(stream.read(1))
    lines = re.split(r"\r\n?|\n", decoded(head, errors))
    return lines[:-1] if has_more else lines


def decoded(content: bytes, errors: str) -> str:
    """Return `content` as text, without byte-order marks.

    `errors` is as in `bytes.decode`, but applies only to UTF-8, the one encoding that can keep stray bytes.
    """
    encoding = text_encoding(content)
    return content.decode(encoding, errors if encoding == "utf-8" else "replace").replace("\ufeff", "")


def text_encoding(content: bytes) -> str:
    """Return the name of the codec for `content`, from its byte-order mark if it has one.

    Otherwise the zero bytes decide: in UTF-16, every second byte of ASCII text is zero.
    """
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:_HEAD_BYTES]
    even_zeros, odd_zeros = head[0::2].count(0), head[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(head) / 4:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return "utf-8"


def one_line(cause: object, width: int = 200) -> str:
    """Return a library's message, or text from a file, as one printable line, cut to `width` characters."""
    text = " ".join("".join(c if c.isprintable() else " " for c in str(cause)[: 4 * width]).split())
    return text if len(text) <= width else text[: width - 3] + "..."


@contextlib.contextmanager
def _unpacking(path: str | Path) -> Iterator[io.BufferedIOBase]:
    """Open a file as a stream of its unpacked bytes. Failures to open or to read it become `InputError`."""
    try:
        mode = Path(path).stat().st_mode
        if not stat.S_ISREG(mode):
            description = "a folder" if stat.S_ISDIR(mode) else "a pipe or a device"
            raise InputError(f"{path}: is {description}, not a file")
        with Path(path).open("rb") as raw:
            yield gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(_GZIP_MAGIC) else raw
    except FileNotFoundError as error:
        raise InputError(f"{path}: no such file") from error
    except EOFError as error:
        raise InputError(f"{path}: is cut off: its gzip stream ends early") from error
    except (gzip.BadGzipFile, zlib.error) as error:
        raise InputError(f"{path}: is a damaged gzip file ({one_line(error)})") from error
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {one_line(error.strerror or error)}") from error


def _kind_of(path: str | Path, head: bytes) -> Kind:
    """Return the kind of a file whose first unpacked bytes are `head`.

    Empty files, Git LFS pointers and HTML pages are refused here, since no reader takes them.
    """
    if any(head.startswith(_HDF_MAGIC, offset) for offset in _HDF_OFFSETS):
        return Kind.HDF
    if head.startswith(b"\x93NUMPY"):
        return Kind.NPY
    if head.startswith(b"IGWD\0"):
        return Kind.GWF
    if head.startswith(_ARCHIVE_MAGICS):
        return Kind.ARCHIVE
    text = head.decode(text_encoding(head), "replace").lstrip("\ufeff \t\r\n")
    if not text and len(head) < _HEAD_BYTES:
        raise UnexpectedKindError(f"{path}: is empty")
    if text.startswith("version https://git-lfs"):
        raise InputError(f"{path}: is a Git LFS pointer, not the data; fetch it with `git lfs pull`")
    if text.startswith("<") and re.search(r"<(!doctype\s+html|html|head|body|title|h1)\b", text, re.I):
        raise InputError(f"{path}: is an HTML page, probably from a failed download")
    if re.match(r"<[?!A-Za-z]", text):
        return Kind.XML
    return Kind.BINARY if re.search(r"[\x00-\x08]", text) else Kind.TEXT
