"""The rows of an xlsx workbook."""

import datetime
import warnings
from collections.abc import Iterator
from itertools import islice
from typing import IO, Any

import openpyxl

from trimtab.errors import suggest
from trimtab.table.hints import Progress, Unreadable
from trimtab.table.row import Row

_GLANCE_ROWS = 200
_LAST_ROW = 1_048_576


def workbook_rows(
    file: IO[bytes], wanted: str | None, notes: list[str], progress: Progress
) -> Iterator[Row]:
    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            sizes = {name: sheet.max_row or _LAST_ROW for name, sheet in sheets.items()}
            name = _choose(sheets, wanted, notes)
            for line, values in enumerate(_values(sheets[name], _LAST_ROW), start=1):
                if not line % 1024:
                    progress(min(line / sizes[name], 1.0))
                cells = [_text(value) for value in values]
                if "".join(cells).strip():
                    yield line, cells
    except Unreadable:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise.
        raise Unreadable(f"this is not an xlsx workbook, or it is damaged ({error})") from error


def _values(sheet: Any, most: int) -> Iterator[tuple[object, ...]]:
    # Some programs state a wrong size for the sheet, which would cut it short.
    sheet.reset_dimensions()
    return islice(sheet.iter_rows(values_only=True), most)


def _choose(sheets: dict[str, Any], wanted: str | None, notes: list[str]) -> str:
    """The first visible sheet that holds about as many figures as any."""
    if wanted is not None:
        if wanted not in sheets:
            raise Unreadable(f'there is no "{wanted}" {suggest(wanted, sheets)}', place="--sheet")
        return wanted
    visible = [name for name, sheet in sheets.items() if sheet.sheet_state == "visible"]
    if len(visible) < 2:
        return (visible or list(sheets))[0]
    figures = {
        name: sum(
            any(_text(value)[:1].isdigit() for value in values)
            for values in _values(sheets[name], _GLANCE_ROWS)
        )
        for name in visible
    }
    name = next(name for name in visible if 2 * figures[name] >= max(figures.values()))
    notes.append(f'Read the sheet "{name}", of {len(visible)}. --sheet chooses another.')
    return name


def _text(value: object) -> str:
    match value:
        case None:
            return ""
        case float() if not value.is_integer():
            # The exponent keeps 1.234 from being taken for a thousand and more.
            return repr(value) + ("" if "e" in repr(value) else "e0")
        case datetime.datetime() | datetime.time():
            return value.isoformat()
        case datetime.timedelta():
            minutes, seconds = divmod(value.total_seconds(), 60)
            return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return str(value)
