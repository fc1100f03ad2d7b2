"""Tables from CSV files: columns of points, or a grid with x down its side and y along its top."""

import re
from collections import Counter
from itertools import islice
from pathlib import Path
from typing import Any

from trimtab.errors import Finding, InputError, suggest
from trimtab.settings.document import Document
from trimtab.settings.tables import MAX_POINTS, TableFile
from trimtab.table.hints import Hints, Unreadable
from trimtab.table.numbers import figure, marks_in
from trimtab.table.row import Row
from trimtab.table.rows import read_rows

_MAX_BYTES = 5_000_000
_UNIT = re.compile(r"\s*[(\[].*[)\]]$")


def read_tables(document: Document) -> None:
    """Puts each file's points in the place of its name. Raises InputError if one has a fault."""
    tables, findings = document.section("tables"), list[Finding]()
    for name, entry in tables.items():
        if isinstance(entry, str):
            entry = tables[name] = {"file": entry}
        if not isinstance(entry, dict) or not ("file" in entry or _names_columns(entry)):
            continue
        if (source := document.validate(TableFile, ("tables", name))) is None:
            raise InputError(*document.findings)
        path = document.beside(source.file)
        try:
            tables[name] = _points(_Sheet(path, source), source)
        except OSError as error:
            cause = f"{path}: cannot read the file: {error.strerror}"
            findings.append(document.source.finding(("tables", name), cause))
        except Unreadable as error:
            findings.append(Finding(error.message, str(path), error.line, f"table {name}"))
    if findings:
        raise InputError(*document.findings, *findings)


def _names_columns(entry: dict[str, Any]) -> bool:
    """No list of points, so that "file" must be misspelt or missing."""
    return bool(entry) and all(isinstance(value, str) for value in entry.values())


class _Sheet:
    """``rows`` start at the first that is all numbers. ``above`` has the rows before it."""

    def __init__(self, path: Path, source: TableFile) -> None:
        if path.stat().st_size > _MAX_BYTES:
            raise Unreadable(f"the file is larger than the limit of {_MAX_BYTES / 1e6:g} MB")
        with path.open("rb") as file:
            found = read_rows(file, path, Hints(), [], lambda share: None)
            read = list(islice(found.rows, 2 * MAX_POINTS))
        rows = [(n, [x.strip() for x in cells]) for n, cells in read if cells[0][:1] != "#"]
        width = max((len(cells) for _, cells in rows), default=0)
        if len(read) == 2 * MAX_POINTS or width > MAX_POINTS:
            raise Unreadable(f"more points than the limit of {MAX_POINTS:,}")
        used = sorted({k for _, cells in rows for k, cell in enumerate(cells) if cell})
        if len(used) * len(rows) > 100 * MAX_POINTS:
            raise Unreadable(f"more points than the limit of {MAX_POINTS:,}")
        rows = [(n, [cells[k] if k < len(cells) else "" for k in used]) for n, cells in rows]
        first = _first_numbers([cells for _, cells in rows], source.y) if len(used) > 1 else None
        if first is None:
            raise Unreadable("found no row with two numbers; a table needs columns for x and y")
        self.above, self.rows = rows[:first], rows[first:]
        # 1.234 and 1,234 go by the other numbers' mark, or else by the separator's custom.
        cells = [cell for _, row in self.rows for cell in row]
        marks = list(marks_in(cells))
        points = found.separator != ";" and not any("," in cell for cell in cells)
        usual = "point" if points else None
        self._decimal = source.decimal or (marks[0] if len(marks) == 1 else usual)

    @property
    def headings(self) -> list[str]:
        """The first of the fullest rows above the numbers: not a title, and not the units."""
        return max((cells for _, cells in self.above), key=lambda x: sum(map(bool, x)), default=[])

    def column(self, heading: str | None, default: int) -> int:
        if heading is None:
            return default
        for tidy in (str.strip, _tidy):
            matches = [k for k, text in enumerate(self.headings) if tidy(text) == tidy(heading)]
            if len(matches) == 1:
                return matches[0]
        count = "several columns are" if matches else "no column is"
        raise Unreadable(f'{count} headed "{heading}" {suggest(heading, self.headings)}')

    def numbers(self, cells: list[tuple[int, str]]) -> list[float]:
        """``cells`` are each with their line."""
        values, units = [], set[str]()
        for line, text in cells:
            if (found := figure(text)) is None:
                what = f'"{text[:40]}"' if text else "an empty cell"
                raise Unreadable(f"expected a number, found {what}", line)
            if len(units := units | {found.unit} - {""}) > 1:
                raise Unreadable(f"mixed units, {' and '.join(sorted(units))}; keep one", line)
            if not (mark := found.mark or self._decimal) and found.point != found.comma:
                choices = f'{found.point:g} with "decimal: point", and {found.comma:g} with'
                raise Unreadable(f'"{text}" is {choices} "decimal: comma"; give one', line)
            values.append(found.comma if mark == "comma" else found.point)
        return values

    def down(self, column: int, rows: list[Row]) -> list[float]:
        return self.numbers([(line, cells[column]) for line, cells in rows])


def _tidy(heading: str) -> str:
    return _UNIT.sub("", heading).casefold()


def _first_numbers(rows: list[list[str]], heading: str | None) -> int | None:
    """The row where the points begin. A damaged one must not pass for a heading."""
    headed = (k for k, cells in enumerate(rows) if heading and _tidy(heading) in map(_tidy, cells))
    if (top := next(headed, None)) is not None:
        return next((k for k in range(top + 1, len(rows)) if any(map(figure, rows[k]))), None)
    for k, (first, *rest) in enumerate(rows):
        if (x := figure(first)) and (any(map(figure, rest)) or (not x.unit and (k or any(rest)))):
            return k
    return None


def _points(sheet: _Sheet, source: TableFile) -> dict[str, Any]:
    width, chosen = len(sheet.rows[0][1]), (source.x, source.y, source.z)
    top = sheet.above[-1] if sheet.above else (0, [])
    if width > 2 and not any(chosen) and 2 * sum(map(bool, map(figure, top[1][1:]))) >= width - 1:
        columns = [sheet.down(k, sheet.rows) for k in range(width)]
        y = sheet.numbers([(top[0], cell) for cell in top[1][1:]])
        return {"x": columns[0], "y": y, "z": [list(x) for x in zip(*columns[1:], strict=True)]}
    if width > 2 and not (source.y or source.z or _repeats(sheet)):
        raise Unreadable(
            f"which of these {width} columns? Name them, as in {{file: ..., x: load, y: power}}; "
            "a grid needs an empty or worded top left cell, and then the values of y"
        )
    count = 2 + bool(source.z or (width > 2 and not source.y))
    picked = [sheet.column(heading, k) for k, heading in enumerate(chosen[:count])]
    if len(set(picked)) < count or max(picked) >= width:
        raise Unreadable(f"{' and '.join('xyz'[:count])} each need a column of their own")
    # Curves that share a file need not have a value at every x.
    rows = [row for row in sheet.rows if row[1][picked[-1]] or count == 3 or width == 2]
    values = [sheet.down(k, rows) for k in picked]
    points: dict[tuple[float, ...], float] = {}
    for (line, _), *at, value in zip(rows, *values, strict=True):
        if points.setdefault(tuple(at), value) != value:
            raise Unreadable(f"a second value at {', '.join(f'{x:g}' for x in at)}", line)
    x = sorted({at[0] for at in points})
    if count == 2:
        return {"x": x, "y": [points[a,] for a in x]}
    y = sorted({at[1] for at in points})
    if hole := next(((a, b) for a in x for b in y if (a, b) not in points), None):
        raise Unreadable(f"no value at {hole[0]:g}, {hole[1]:g}; a surface needs a full grid")
    return {"x": x, "y": y, "z": [[points[a, b] for b in y] for a in x]}


def _repeats(sheet: _Sheet) -> bool:
    """Whether the file is three columns whose first two run through a grid."""
    columns = list(zip(*(cells for _, cells in sheet.rows), strict=True))
    return len(columns) == 3 and all(max(Counter(x).values()) > 1 for x in columns[:2])
