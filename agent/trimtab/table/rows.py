"""The rows of a text file or a workbook, as text, one at a time."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

from trimtab.settings.text import decode, marked_encoding
from trimtab.table.hints import Hints, Progress, Unreadable
from trimtab.table.row import Row

_HEAD_LINES = 400
_SEPARATORS = ("\t", ";", "|", ",", " ")
"""A comma comes late, because the others' files may be full of decimal commas."""
_LONGEST_CELL_LINES = 10
_REPORT_LINES = 4096
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")


@dataclass(frozen=True)
class Rows:
    rows: Iterator[Row]
    separator: str


def read_rows(
    file: io.BufferedReader, path: Path, hints: Hints, notes: list[str], progress: Progress
) -> Rows:
    """Goes by what the file holds, not by its name."""
    head = file.peek(1024)[:1024]
    if head.startswith(b"PK\x03\x04"):
        from trimtab.table.workbook import workbook_rows

        return Rows(workbook_rows(file, hints.sheet, notes, progress), "")
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise Unreadable("this is an old or encrypted Excel file; save it as plain xlsx or as CSV")
    encoding = marked_encoding(head) or hints.encoding
    if not encoding and (head.startswith(b"\x1f\x8b") or head.count(0) > 8):
        raise Unreadable("this is not a CSV, TSV or xlsx file; if it is compressed, unpack it")
    lines = _lines(file, encoding, max(path.stat().st_size, 1), notes, progress)
    first = list(islice(lines, _HEAD_LINES))
    if stated := re.fullmatch(r'"?sep=(.)"?\W*', first[0] if first else "", re.IGNORECASE):
        first[0] = "\n"
    separator = stated[1] if stated else _separator(first)
    return Rows(_split(chain(first, lines), separator), separator)


def _lines(
    file: io.BufferedReader, encoding: str | None, size: int, notes: list[str], progress: Progress
) -> Iterator[str]:
    errors, legacy = "replace" if encoding else "surrogateescape", False
    try:
        text = io.TextIOWrapper(file, encoding or "utf-8", errors)
    except LookupError:
        message = f'"{encoding}" is not an encoding; examples are cp1250, cp1251 and shift_jis'
        raise Unreadable(message, place="--encoding") from None
    with text:
        for number, line in enumerate(text):
            if not number % _REPORT_LINES and file.seekable():
                progress(file.tell() / size)
            if line.isascii():
                yield line
            elif _ESCAPED_BYTE.search(line):
                if not legacy:
                    notes.append(
                        f"Line {number + 1} is not UTF-8, and was read as Windows-1252. "
                        "If names look wrong, give --encoding."
                    )
                legacy = True
                yield decode(line.encode("utf-8", errors))
            else:
                yield line.lstrip("\ufeff")


def _separator(lines: list[str]) -> str:
    filled = [line[:100_000] for line in lines if line.strip()]
    body = filled[len(filled) // 2 :]
    for separator in _SEPARATORS:
        widths = Counter(
            len(next(csv.reader([line.strip(" \n")], delimiter=separator))) > 1 for line in body
        )
        if widths[True] > widths[False]:
            return separator
    return ","


def _split(lines: Iterator[str], separator: str) -> Iterator[Row]:
    reader, line = csv.reader(lines, delimiter=separator, skipinitialspace=True), 0
    unclosed = "a quotation mark is never closed, or a cell is far too long"
    try:
        for cells in reader:
            if reader.line_num - line > _LONGEST_CELL_LINES:
                raise Unreadable(unclosed, line + 1)
            if (cells and cells[0].strip()) or "".join(cells).strip():
                yield line + 1, cells
            line = reader.line_num
    except csv.Error:
        raise Unreadable(unclosed, line + 1) from None
