"""Reads a historian's export into signals, each with its own times."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

from trimtab.errors import Finding, InputError
from trimtab.table.cells import CHUNK_CELLS, Cells
from trimtab.table.cells import Column as Column
from trimtab.table.hints import Hints, Progress, Unreadable
from trimtab.table.layout import find_layout
from trimtab.table.row import Row
from trimtab.table.rows import read_rows
from trimtab.table.timeline import Timeline

_HEAD_ROWS = 1000


@dataclass(frozen=True)
class Recording:
    file: str
    timeline: Timeline
    """With one time for each data row."""
    columns: list[Column]
    notes: list[str]
    """What was assumed or left out."""


def read_recording(path: Path, hints: Hints, progress: Progress = lambda _: None) -> Recording:
    """Raises `InputError` for a file that cannot be read, or can be read in two ways."""
    notes: list[str] = []
    try:
        with path.open("rb") as file:
            source = read_rows(file, path, hints, notes, progress)
            head = list(islice(source.rows, _HEAD_ROWS))
            layout = find_layout(head, source.separator, hints)
            cells = Cells(layout, head[layout.first :], source.separator, hints)
            for chunk in _chunks(chain(head[layout.first :], source.rows), len(layout.headings)):
                cells.add(chunk)
        timeline, columns = cells.finish(notes)
    except Unreadable as error:
        raise InputError(Finding(error.message, str(path), error.line, error.place)) from None
    except OSError as error:
        raise InputError(Finding(f"cannot read the file: {error.strerror}", str(path))) from None
    return Recording(str(path), timeline, columns, list(dict.fromkeys(notes)))


def _chunks(rows: Iterator[Row], width: int) -> Iterator[list[Row]]:
    while chunk := list(islice(rows, max(CHUNK_CELLS // width, 50))):
        yield chunk
