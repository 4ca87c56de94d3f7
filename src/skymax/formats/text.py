"""Reading whole text files as people save them: in any Unicode encoding, with any line ending."""

from pathlib import Path

from skymax.errors import InputError
from skymax.formats import limits
from skymax.formats.file_types import Kind, identify, text_encoding, unpacked_bytes

UNDECODED = "\N{REPLACEMENT CHARACTER}"  # takes the place of bytes that could not be decoded

# The pattern that starts a comment: # or %. A spreadsheet's errors, such as #N/A, are cells and not comments.
COMMENT_MARK = r"#(?!N/A|NUM!|DIV/0!|VALUE!|REF!|NAME\?|NULL!)|%"


def read_text(path: str | Path) -> str:
    """Return the file's text, without a byte-order mark and with "\\n" ending its lines."""
    identify(path, "a text file", Kind.TEXT)
    text = read_lenient_text(path, limits.MAX_TEXT_BYTES)
    if UNDECODED in text:
        raise undecodable(path, text.count("\n", 0, text.index(UNDECODED)) + 1)
    return text


def read_lenient_text(path: str | Path, max_bytes: int) -> str:
    """Return the text of a file of at most `max_bytes`, with `UNDECODED` for bytes that cannot be decoded.

    Bytes of a legacy code page do no harm in a comment, so the caller decides where to refuse them. As in
    `read_text`, byte-order marks are removed and every line ending becomes a newline.
    """
    content = b"".join(unpacked_bytes(path, max_bytes))
    text = content.decode(text_encoding(content), "replace")
    # Joined files carry byte-order marks in the middle, and old DOS tools end a file with Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def undecodable(path: str | Path, line: int) -> InputError:
    """Return the error, for the caller to raise, for `UNDECODED` on `line` (counted from 1)."""
    return InputError(f"{path}: line {line}: is neither UTF-8 nor UTF-16; save the file as UTF-8")
