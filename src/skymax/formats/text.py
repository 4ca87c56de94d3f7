"""Text as people save it: any Unicode encoding, any line ending."""

from pathlib import Path

from skymax.errors import InputError
from skymax.formats import limits
from skymax.formats.file_types import Kind, identify, text_encoding, unpacked_blocks

UNDECODED = "\N{REPLACEMENT CHARACTER}"

# A spreadsheet writes its errors with a #, and a row that starts with one is no comment.
COMMENT_MARK = r"#(?!N/A|NUM!|DIV/0!|VALUE!|REF!|NAME\?|NULL!)|%"


def read_text(path: str | Path) -> str:
    """Return the file's text, without a byte-order mark and with "\\n" ending its lines."""
    identify(path, "a text file", Kind.TEXT)
    text = read_lenient_text(path, limits.MAX_TEXT_BYTES)
    if UNDECODED in text:
        raise undecodable(path, text.count("\n", 0, text.index(UNDECODED)) + 1)
    return text


def read_lenient_text(path: str | Path, max_bytes: int) -> str:
    """As `read_text`, with `UNDECODED` for bytes of a legacy code page, which do no harm in a comment."""
    content = b"".join(unpacked_blocks(path, max_bytes))
    text = content.decode(text_encoding(content), "replace")
    # Joined files carry marks in the middle, and old DOS tools end a file with Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def undecodable(path: str | Path, line: int) -> InputError:
    return InputError(f"{path}: line {line}: is neither UTF-8 nor UTF-16; save the file as UTF-8")
