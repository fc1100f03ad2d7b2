"""Turns rows of text into columns of numbers as they come, so the text is never held whole."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np
from numpy.typing import NDArray

from trimtab.arrays import Array, Mask, as_array
from trimtab.table.headings import Heading, heading
from trimtab.table.hints import DecimalMark, Hints, Unreadable
from trimtab.table.labels import MOST_LABELS, Labels, key_columns, rows_by_name
from trimtab.table.layout import Layout, too_wide
from trimtab.table.numbers import decimal_mark, marks_in, read_numbers
from trimtab.table.quality import bad_cells
from trimtab.table.row import Row
from trimtab.table.stamps import Stamps
from trimtab.table.timeline import Timeline, from_numbers, from_stamps
from trimtab.table.units import in_one_unit

CHUNK_CELLS = 20_000
_UNREADABLE_TIMES = 0.2


@dataclass(frozen=True)
class Column:
    """One signal as the file has it, in the file's order. NaN is a cell without a number."""

    heading: Heading
    times: Array
    values: Array
    lines: Array


class Cells:
    def __init__(self, layout: Layout, head: list[Row], separator: str, hints: Hints) -> None:
        self._layout, self._hints = layout, hints
        stamped = [clock for clock in layout.clocks if layout.kinds[clock[0]] == "stamp"]
        self._stamps = {clock: Stamps() for clock in stamped}
        numeric = [clock[0] for clock in layout.clocks if clock not in stamped] + layout.values
        self._marks = self._decimal_marks(numeric, head, separator)
        self._numbers: dict[int, list[Array]] = {k: [] for k in numeric}
        self._units = {k: Labels() for k in numeric}
        texts = (layout.tags, layout.units, *layout.labels, *layout.qualities)
        self._texts = {k: Labels() for k in texts if k is not None}
        self._lines: list[Array] = []

    def _transposed(self, rows: list[Row]) -> list[tuple[str, ...]]:
        width = len(self._layout.headings)
        columns = list(zip_longest(*(cells for _, cells in rows), fillvalue=""))
        for line, cells in rows if len(columns) > width else ():
            if any(cell.strip()[:1].isdigit() for cell in cells[width:]):
                raise too_wide(line, len(cells), width)
        return columns + [("",) * len(rows)] * (width - len(columns))

    def _decimal_marks(
        self, numeric: list[int], head: list[Row], separator: str
    ) -> dict[int, DecimalMark]:
        columns = self._transposed(head[: max(CHUNK_CELLS // max(len(numeric), 1), 50)])
        votes: Counter[DecimalMark] = sum((marks_in(columns[k]) for k in numeric), Counter())
        marks = {}
        for k in numeric:
            try:
                marks[k] = self._hints.decimal or decimal_mark(columns[k], votes, separator)
            except Unreadable as error:
                raise Unreadable(error.message, place=self._layout.headings[k].title) from None
        return marks

    def add(self, rows: list[Row]) -> None:
        layout, columns = self._layout, self._transposed(rows)
        self._lines.append(as_array([line for line, _ in rows]))
        for clock, stamps in self._stamps.items():
            stamps.add(columns[clock[0]] if len(clock) == 1 else _joined(columns, *clock))
        for k, mark in self._marks.items():
            values, units = read_numbers(columns[k], mark)
            self._numbers[k].append(values)
            if units:
                self._units[k].add(units)
            else:
                self._units[k].skip(len(rows))
        for k, labels in self._texts.items():
            labels.add(columns[k])
        if layout.tags is not None and self._texts[layout.tags].overflowed:
            place = layout.headings[layout.tags].title
            raise Unreadable(f"more than {MOST_LABELS} tags; is --tags right?", place=place)

    def finish(self, notes: list[str]) -> tuple[Timeline, list[Column]]:
        layout, lines = self._layout, np.concatenate(self._lines)
        numbers = {k: np.concatenate(self._numbers.pop(k)) for k in list(self._numbers)}
        timelines = [self._timeline(clock, numbers, notes) for clock in layout.clocks]
        timelines = timelines or [Timeline(as_array(range(len(lines))) * (layout.interval or 1))]
        first = timelines[0]
        times = first.times
        for other in timelines[1:]:
            times = np.where(np.isnan(times), other.times, times)
        columns = {
            k: Column(layout.headings[k], timelines[layout.clock_of(k)].times, numbers[k], lines)
            for k in layout.values
        }
        data = _data_rows(times, list(columns.values()), lines, notes)
        columns = self._screened(columns, notes)
        found = self._signals(times, columns, notes)
        return Timeline(times[data], first.zone, first.time_of_day), found

    def _screened(self, columns: dict[int, Column], notes: list[str]) -> dict[int, Column]:
        """Without the qualities, and without the values that they call bad."""
        layout, texts = self._layout, self._texts
        cells = {k: texts[k].texts for k in layout.qualities if not texts[k].overflowed}
        bad = bad_cells(cells, layout.headings, self._hints.good, notes)
        columns = {k: column for k, column in columns.items() if k not in bad}
        counts: Counter[str] = Counter()
        for k, column in columns.items():
            for quality in layout.qualities_of(k, list(bad)):
                rows = np.array(bad[quality])[texts[quality].codes] & np.isfinite(column.values)
                column.values[rows] = np.nan
                counts[layout.headings[quality].title] += int(rows.sum())
        for title, count in (+counts).items():
            notes.append(
                f'{count} values were left out, because "{title}" does not call them good.'
            )
        return columns

    def _signals(self, times: Array, columns: dict[int, Column], notes: list[str]) -> list[Column]:
        """Where rows belong to different signals, a column for each."""
        layout, known = self._layout, [] if self._layout.tags is None else [self._layout.tags]
        labels = {k: self._texts[k] for k in (*known, *layout.labels)}
        keys = key_columns(times, labels, layout.headings, known)
        if not keys:
            return [
                self._in_one_unit(k, column, slice(None), notes) for k, column in columns.items()
            ]
        if keys != known:
            titles = " and ".join(f'"{layout.headings[k].title}"' for k in keys)
            notes.append(f"{titles} tells the signals apart. --tags COLUMN or none says otherwise.")
        columns = {
            k: column
            for k, column in columns.items()
            if k not in keys and (known or np.isfinite(column.values).any())
        }
        found = []
        for name, rows in rows_by_name([labels[k] for k in sorted(keys)]).items():
            if not name or not np.isfinite(times[rows]).any():
                continue
            filled = {k: np.isfinite(column.values[rows]).sum() for k, column in columns.items()}
            for k in [max(filled, key=filled.__getitem__)] if known else columns:
                column = columns[k]
                title = name if known or len(columns) == 1 else f"{name}.{column.heading.name}"
                named = heading(title, column.heading.unit)
                part = Column(named, column.times[rows], column.values[rows], column.lines[rows])
                found.append(self._in_one_unit(k, part, rows, notes))
        return found

    def _in_one_unit(
        self, k: int, column: Column, rows: slice | NDArray[np.intp], notes: list[str]
    ) -> Column:
        units = self._units[k] if self._layout.units is None else self._texts[self._layout.units]
        if units.overflowed or not any(units.texts):
            return column
        found = column.heading
        values, unit, said = in_one_unit(
            found.name, found.unit, column.values, units.codes[rows], units.texts
        )
        notes += said
        return replace(column, heading=replace(found, unit=unit), values=values)

    def _timeline(
        self, clock: tuple[int, ...], numbers: dict[int, Array], notes: list[str]
    ) -> Timeline:
        if (k := clock[0]) not in numbers:
            return from_stamps(self._stamps.pop(clock), self._hints, notes)
        column = Column(self._layout.headings[k], numbers[k], numbers[k], numbers[k])
        if self._layout.units is None:
            column = self._in_one_unit(k, column, slice(None), notes)
        found = column.heading
        if not found.is_time and self._hints.time is None:
            notes.append(f'"{found.title}" was taken for the time. See --time and --sample.')
        return from_numbers(column.values, found.time_unit, self._hints, notes)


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
