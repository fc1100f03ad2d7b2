"""Works out from the first rows of an export what each of its columns holds."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest
from typing import Literal

import numpy as np

from trimtab.errors import suggest
from trimtab.table.headings import Heading, find_headings, heading, key
from trimtab.table.hints import Hints, Unreadable
from trimtab.table.numbers import figure
from trimtab.table.row import Row
from trimtab.table.stamps import stamp

Kind = Literal["stamp", "number", "text", "empty"]

_TAG = re.compile(r"\b(tag(name)?|name|signal|variable|point|item|channel|sensor|node|metric)\b")
_VALUE = re.compile(r"(\w+ )?(value|val|reading|wert|verdi|valeur|valor)")
_QUALITY = re.compile(r"\b(quality|status|qualität)\b")
_COUNTER = re.compile(r"|index|row|no|nr|id|n|sample|record|unnamed 0")
_GLANCE = 200


@dataclass(frozen=True)
class Layout:
    """Columns are counted from 0."""

    first: int
    """The place of the first data row among the rows given."""
    headings: list[Heading]
    kinds: list[Kind]
    clocks: list[tuple[int, ...]]
    """The time columns: one each, or a date and a time of day. Some exports have one a tag."""
    values: list[int]
    tags: int | None
    """The column that names the signal, in a file with one row per value."""
    qualities: list[int]

    def clock_of(self, column: int) -> int:
        return max((k for k, clock in enumerate(self.clocks) if clock[0] < column), default=0)

    def quality_of(self, column: int) -> int | None:
        """The next quality column, if it is this column's own or the only one."""
        later = [k for k in self.qualities if k > column]
        shared = len(self.qualities) == 1 and self.headings[self.qualities[0]].words in (
            "quality",
            "status",
        )
        if later and not any(column < k < later[0] for k in self.values):
            return later[0]
        return self.qualities[0] if shared else None


def kind_of(cell: str) -> Kind:
    if not cell.strip():
        return "empty"
    return "stamp" if stamp(cell) else "number" if figure(cell) else "text"


def find_layout(head: Sequence[Row], hints: Hints) -> Layout:
    rows = [cells for _, cells in head[: 2 * _GLANCE]]
    if not rows:
        raise Unreadable("the file is empty")
    kinds = [_column_kind(cells) for cells in _columns(rows[len(rows) // 2 :])]
    if "number" not in kinds and "stamp" not in kinds:
        raise Unreadable("there are no rows of data: no column holds times or numbers")
    anchor = kinds.index("stamp" if "stamp" in kinds else "number")
    first = _first_data_row(rows, anchor, kinds)
    numeric = [k for k, kind in enumerate(kinds) if kind == "number" and k != anchor]
    headings = find_headings(rows[:first], len(kinds), anchor, numeric or [anchor])
    kinds += ["empty"] * (len(headings) - len(kinds))
    body = _columns(rows[first:], len(kinds))
    _check_width(head[first:], rows[:first], numeric)
    clocks = [] if hints.sample else _clocks(headings, kinds, body, hints.time)
    taken = {k for clock in clocks for k in clock}
    qualities = [k for k, found in enumerate(headings) if _QUALITY.search(found.words)]
    values = [
        k
        for k, kind in enumerate(kinds)
        if kind != "stamp" and k not in taken and not _counts_rows(headings[k], body[k])
    ]
    tags = _tag_column(headings, kinds, body, values, hints.tags)
    if tags is not None:
        values = [
            _value_column(headings, kinds, [k for k in values if k not in (tags, *qualities)])
        ]
    qualities = [k for k in qualities if kinds[k] == "text"]
    values = [k for k in values if k not in qualities]
    named = [h if h.title else heading(f"column {k + 1}") for k, h in enumerate(headings)]
    return Layout(first, named, kinds, clocks, values, tags, qualities)


def _columns(rows: Sequence[Sequence[str]], width: int = 0) -> list[tuple[str, ...]]:
    found = list(zip_longest(*rows, fillvalue=""))
    return found + [("",) * len(rows)] * (width - len(found))


def _column_kind(cells: Sequence[str]) -> Kind:
    """A column of numbers may say "Bad" most of the time."""
    seen = Counter(map(kind_of, cells))
    if seen["stamp"] > max(seen["number"], seen["text"]):
        return "stamp"
    return "number" if 5 * seen["number"] > seen["text"] else "text" if seen["text"] else "empty"


def _first_data_row(rows: Sequence[Sequence[str]], anchor: int, kinds: Sequence[Kind]) -> int:
    """A line such as "Exported, 2024-05-01" is neither like the data nor followed by its like."""
    fits = [len(row) > anchor and kind_of(row[anchor]) == kinds[anchor] for row in rows]
    for k, row in enumerate(rows):
        after = fits[k + 1 : k + 4]
        if fits[k] and sum(after) >= len(after) - 1:
            alike = [kind_of(cell) == kind for cell, kind in zip(row, kinds, strict=False)]
            if all(after) or sum(alike) > max(len(kinds) / 2, 2):
                return k
    return fits.index(True)


def _check_width(body: Sequence[Row], above: Sequence[Sequence[str]], numeric: list[int]) -> None:
    width = max(map(len, above), default=0)
    if width > 1 and numeric and numeric[-1] >= width:
        line, cells = max(body[:_GLANCE], key=lambda row: len(row[1]))
        raise too_wide(line, len(cells), width)


def too_wide(line: int, cells: int, width: int) -> Unreadable:
    return Unreadable(
        f"this row has {cells} cells, but the heading has {width}; if commas separate both the "
        "cells and the decimals, export the file again with semicolons",
        line,
    )


def column_named(name: str, headings: Sequence[Heading], flag: str) -> int:
    titles = [found.title for found in headings]
    if name in titles:
        return titles.index(name)
    for k, found in enumerate(headings):
        if key(name) in (key(found.title), key(found.name), str(k + 1)):
            return k
    raise Unreadable(f'there is no column "{name}" {suggest(name, titles)}', place=flag)


def _clocks(
    headings: list[Heading], kinds: list[Kind], body: list[tuple[str, ...]], given: str | None
) -> list[tuple[int, ...]]:
    stamped = [k for k, kind in enumerate(kinds) if kind == "stamp"]
    if given is not None:
        column = column_named(given, headings, "--time")
        if kinds[column] not in ("stamp", "number"):
            raise Unreadable(f'"{given}" holds no times that can be read', place="--time")
        return [_with_partner(column, stamped, body)]
    if not stamped:
        return [(_numeric_clock(headings, kinds, body),)]
    clocks = [_with_partner(stamped[0], stamped, body)]
    for k in stamped[1:]:
        if kinds[k - 1] != "stamp" and "number" in kinds[stamped[0] : k] and "number" in kinds[k:]:
            clocks.append(_with_partner(k, stamped, body))
    return clocks


def _with_partner(column: int, stamped: list[int], body: list[tuple[str, ...]]) -> tuple[int, ...]:
    """A date and a time of day in neighbouring columns belong together."""
    near = {k: [s for s in map(stamp, body[k]) if s] for k in stamped if abs(k - column) <= 1}
    dates = [k for k, found in near.items() if all(d and not seconds for d, seconds, _ in found)]
    times = [k for k, found in near.items() if not any(date.strip() for date, _, _ in found)]
    pair = (*dates[:1], *times[:1])
    return pair if len(pair) == 2 and column in pair else (column,)


def _numeric_clock(headings: list[Heading], kinds: list[Kind], body: list[tuple[str, ...]]) -> int:
    """A column that is called a time, or else a first column that runs one way."""
    numeric = [k for k, kind in enumerate(kinds) if kind == "number"]
    for k, found in enumerate(headings):
        if found.is_time and k not in numeric and k < numeric[0]:
            example = next(filter(None, body[k]), "")
            raise Unreadable(
                f'cannot read a time in "{example}"; export times like 2024-05-01 13:45:00, '
                "or give --time COLUMN or --sample DURATION",
                place=found.title,
            )
    # A lone T is as often a temperature.
    for k in numeric:
        plainly = k == numeric[0] and len(headings[k].words) > 2
        if headings[k].is_time and (plainly or _runs_one_way(body[k])):
            return k
    if _runs_one_way(body[numeric[0]]) or headings[numeric[0]].name == "t":
        return numeric[0]
    raise Unreadable(
        "no column holds times; name it with --time COLUMN, or give the time between rows "
        "with --sample DURATION"
    )


def _steps(cells: Sequence[str]) -> list[float]:
    figures = [found for found in map(figure, cells) if found]
    comma = any(found.mark == "comma" for found in figures)
    values = [found.comma if comma else found.point for found in figures]
    return [b - a for a, b in pairwise(values)]


def _runs_one_way(cells: Sequence[str]) -> bool:
    signs = np.sign(np.nan_to_num(_steps(cells)))
    return bool(abs(signs.sum()) > 0.8 * np.count_nonzero(signs))


def _counts_rows(found: Heading, cells: Sequence[str]) -> bool:
    return bool(_COUNTER.fullmatch(found.words)) and set(_steps(cells)) in ({1.0}, {-1.0})


def _tag_column(
    headings: list[Heading],
    kinds: list[Kind],
    body: list[tuple[str, ...]],
    values: list[int],
    given: str | None,
) -> int | None:
    if given is not None:
        return column_named(given, headings, "--tags")
    plain = [k for k in values if not _QUALITY.search(headings[k].words)]
    valued = any(_VALUE.fullmatch(headings[k].words) for k in plain)
    numeric = [k for k in plain if kinds[k] == "number"]
    if len(numeric) != 1 and not valued:
        return None
    for k in plain:
        named = _TAG.search(headings[k].words) and not _VALUE.fullmatch(headings[k].words)
        if named and (kinds[k] == "text" or (valued and len(set(body[k])) < len(body[k]) / 2)):
            return k
    for k in plain:
        takes_turns = sum(a != b for a, b in pairwise(body[k])) > 0.9 * len(body[k])
        few = len(set(body[k])) < len(body[k]) / 3
        if kinds[k] == "text" and few and takes_turns and numeric and k < numeric[-1]:
            return k
    return next(
        (k for k in plain if valued and kinds[k] == "text" and k < max(numeric or [0])), None
    )


def _value_column(headings: list[Heading], kinds: list[Kind], candidates: list[int]) -> int:
    named = [k for k in candidates if _VALUE.fullmatch(headings[k].words)]
    found = named or [k for k in candidates if kinds[k] == "number"]
    if not found:
        raise Unreadable("no column holds the values of the tags")
    return found[0]
