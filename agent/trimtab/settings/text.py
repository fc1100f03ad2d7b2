"""Bytes to text, for files as editors and spreadsheets really save them."""

import codecs
import locale
import re
import sys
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


def _legacy(raw: bytes) -> str:
    """Unmarked text that is not UTF-8: in the code page that this computer would have saved."""
    page = locale.getencoding() if sys.platform == "win32" else "cp1252"
    mixed = raw.decode("utf-8", errors="surrogateescape")
    stray = re.compile("[\udc80-\udcff]")
    strays = len(stray.findall(mixed))
    if sum(not character.isascii() for character in mixed) >= 2 * strays:  # UTF-8, with a paste
        return stray.sub(
            lambda byte: bytes([ord(byte.group()) & 0xFF]).decode(page, "replace"), mixed
        )
    return raw.decode(page, errors="replace")


def decode(raw: bytes) -> str:
    """Text with Unix line ends."""
    encoding = marked_encoding(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise
        text = _legacy(raw)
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
