"""Reads a historian's export into signals, each with its own times."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice, zip_longest
from pathlib import Path

import numpy as np

from trimtab.arrays import Array, Mask, as_array
from trimtab.errors import Finding, InputError
from trimtab.table.headings import Heading, heading, tidy
from trimtab.table.hints import DecimalMark, Hints, Progress, Unreadable
from trimtab.table.layout import Layout, find_layout, too_wide
from trimtab.table.numbers import NumberStyle, marks_in, number_style
from trimtab.table.row import Row
from trimtab.table.rows import read_rows
from trimtab.table.stamps import Stamps
from trimtab.table.timeline import Timeline, from_numbers, from_stamps

_HEAD_ROWS = 1000
_CHUNK_CELLS = 20_000
_MOST_TAGS = 10_000
_BAD_QUALITY = re.compile(r"\s*(bad|uncertain|questionable|invalid|error|fail)", re.IGNORECASE)
_UNREADABLE_TIMES = 0.2


@dataclass(frozen=True)
class Column:
    """One signal as the file has it, in the file's order. NaN is a cell without a number."""

    heading: Heading
    times: Array
    values: Array
    lines: Array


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
            layout = find_layout(head, hints)
            cells = _Cells(layout, head[layout.first :], source.separator, hints)
            for chunk in _chunks(chain(head[layout.first :], source.rows), len(layout.headings)):
                cells.add(chunk)
        timeline, columns = cells.finish(notes)
    except Unreadable as error:
        raise InputError(Finding(error.message, str(path), error.line, error.place)) from None
    except OSError as error:
        raise InputError(Finding(f"cannot read the file: {error.strerror}", str(path))) from None
    return Recording(str(path), timeline, columns, list(dict.fromkeys(notes)))


def _chunks(rows: Iterator[Row], width: int) -> Iterator[list[Row]]:
    while chunk := list(islice(rows, max(_CHUNK_CELLS // width, 50))):
        yield chunk


class _Cells:
    """Turns rows of text into arrays as they come, so that the text is never held whole."""

    def __init__(self, layout: Layout, head: list[Row], separator: str, hints: Hints) -> None:
        self._layout, self._hints = layout, hints
        stamped = [clock for clock in layout.clocks if layout.kinds[clock[0]] == "stamp"]
        self._stamps = {clock: Stamps() for clock in stamped}
        numeric = [clock[0] for clock in layout.clocks if clock not in stamped] + layout.values
        self._styles = self._find_styles(numeric, head, separator)
        self._numbers: dict[int, list[Array]] = {k: [] for k in numeric}
        self._lines: list[Array] = []
        self._tags: dict[str, int] = {}
        self._codes: list[Array] = []

    def _transposed(self, rows: list[Row]) -> list[tuple[str, ...]]:
        width = len(self._layout.headings)
        columns = list(zip_longest(*(cells for _, cells in rows), fillvalue=""))
        for line, cells in rows if len(columns) > width else ():
            if any(cell.strip()[:1].isdigit() for cell in cells[width:]):
                raise too_wide(line, len(cells), width)
        return columns + [("",) * len(rows)] * (width - len(columns))

    def _find_styles(
        self, numeric: list[int], head: list[Row], separator: str
    ) -> dict[int, NumberStyle]:
        columns = self._transposed(head[: max(_CHUNK_CELLS // max(len(numeric), 1), 50)])
        marks: Counter[DecimalMark] = sum((marks_in(columns[k]) for k in numeric), Counter())
        styles = {}
        for k in numeric:
            try:
                styles[k] = number_style(columns[k], marks, separator, self._hints.decimal)
            except Unreadable as error:
                raise Unreadable(error.message, place=self._layout.headings[k].title) from None
        return styles

    def add(self, rows: list[Row]) -> None:
        layout, columns = self._layout, self._transposed(rows)
        self._lines.append(as_array([line for line, _ in rows]))
        for clock, stamps in self._stamps.items():
            stamps.add(columns[clock[0]] if len(clock) == 1 else _joined(columns, *clock))
        bad = {k: [bool(_BAD_QUALITY.match(c)) for c in columns[k]] for k in layout.qualities}
        for k, style in self._styles.items():
            values = style.read(columns[k])
            if bad and k in layout.values and (quality := layout.quality_of(k)) is not None:
                values[bad[quality]] = np.nan
            self._numbers[k].append(values)
        if layout.tags is not None:
            tags = self._tags
            codes = [tags.setdefault(tag.strip(), len(tags)) for tag in columns[layout.tags]]
            self._codes.append(as_array(codes))
            if len(tags) > _MOST_TAGS:
                place = layout.headings[layout.tags].title
                raise Unreadable(f"more than {_MOST_TAGS} tags; is --tags right?", place=place)

    def finish(self, notes: list[str]) -> tuple[Timeline, list[Column]]:
        layout, lines = self._layout, np.concatenate(self._lines)
        numbers = {k: np.concatenate(self._numbers.pop(k)) for k in list(self._numbers)}
        timelines = [self._timeline(clock, numbers, notes) for clock in layout.clocks]
        timelines = timelines or [Timeline(as_array(range(len(lines))) * (self._hints.sample or 1))]
        first = timelines[0]
        times = first.times
        for other in timelines[1:]:
            times = np.where(np.isnan(times), other.times, times)
        columns = [
            Column(self._heading(k), timelines[layout.clock_of(k)].times, numbers[k], lines)
            for k in layout.values
        ]
        data = _data_rows(times, columns, lines, notes)
        if layout.tags is not None:
            columns = _by_tag(columns[0], np.concatenate(self._codes), list(self._tags))
        return Timeline(times[data], first.zone, first.time_of_day), columns

    def _heading(self, k: int) -> Heading:
        found = self._layout.headings[k]
        return Heading(found.title, found.name, found.unit or self._styles[k].unit)

    def _timeline(
        self, clock: tuple[int, ...], numbers: dict[int, Array], notes: list[str]
    ) -> Timeline:
        found = self._heading(clock[0]) if clock[0] in numbers else None
        if found is None:
            return from_stamps(self._stamps.pop(clock), self._hints, notes)
        if not found.is_time and self._hints.time is None:
            notes.append(f'"{found.title}" was taken for the time. See --time and --sample.')
        return from_numbers(numbers[clock[0]], found.time_unit, self._hints, notes)


def _joined(columns: Sequence[Sequence[str]], date: int, time: int) -> list[str]:
    """A workbook gives a date the time 00:00:00 of its own."""
    return [
        f"{day.removesuffix('T00:00:00')} {hour}" if hour.strip() else ""
        for day, hour in zip(columns[date], columns[time], strict=True)
    ]


def _data_rows(times: Array, columns: list[Column], lines: Array, notes: list[str]) -> Mask:
    """Rows with a time, and those between them that have values. Totals and remarks are not."""
    timed = np.isfinite(times)
    if timed.sum() < 3:
        raise Unreadable("there are fewer than three rows of data")
    if timed.all():
        return timed
    valued = np.logical_or.reduce([np.isfinite(column.values) for column in columns])
    lost = valued & ~timed
    if lost.sum() > max(_UNREADABLE_TIMES * len(times), 5):
        message = f"cannot read the time of this row, nor of {lost.sum() - 1} others"
        raise Unreadable(message, int(lines[lost][0]))
    notes.append(
        f"Rows without a time were left out: {(~timed).sum()}, from line {lines[~timed][0]:.0f}."
    )
    lost[np.flatnonzero(timed)[-1] :] = False
    data: Mask = timed | lost
    return data


def _by_tag(column: Column, codes: Array, tags: list[str]) -> list[Column]:
    order = np.argsort(codes, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
    return [
        Column(heading(tidy(tag)), column.times[rows], column.values[rows], column.lines[rows])
        for tag, rows in zip(tags, groups, strict=True)
        if tag and np.isfinite(column.times[rows]).any()
    ]
