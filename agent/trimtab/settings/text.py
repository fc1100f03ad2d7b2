"""Bytes to text, for files as editors and spreadsheets really save them."""

import codecs
from pathlib import Path

from trimtab.errors import Finding, InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a file's first bytes give away: a byte-order mark, or UTF-16's zeros."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:400:2], head[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None


def decode(raw: bytes) -> str:
    """Text with Unix line ends. What is unmarked and not UTF-8 is read as Windows-1252."""
    encoding = marked_encoding(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise
        text = raw.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def read_text(path: Path, max_bytes: int) -> str:
    """The text of a file, or an `InputError` that says why there is none."""
    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
        if len(raw) <= max_bytes:
            return decode(raw)
        cause = f"the file is larger than the limit of {max_bytes / 1e6:g} MB"
    except OSError as error:
        cause = f"cannot read the file: {error.strerror}"
    except UnicodeDecodeError as error:
        cause = f"the file is marked as {error.encoding} but is damaged at byte {error.start}"
    raise InputError(Finding(cause, str(path)))
