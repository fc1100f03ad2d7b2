"""Works out from the first rows of an export what each of its columns holds."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest

from trimtab.table.clocks import Body, Clock, Kind, find_clocks, numbers_in
from trimtab.table.headings import Heading, column_named, find_headings, heading, key
from trimtab.table.hints import Hints, Unreadable
from trimtab.table.labels import NAMES_A_SIGNAL, NAMES_A_SOURCE
from trimtab.table.numbers import figure
from trimtab.table.own import EXACT_TIME, TIME, own_heading
from trimtab.table.preamble import header_end, heading_rows, stated_interval
from trimtab.table.quality import may_be_quality
from trimtab.table.row import Row
from trimtab.table.stamps import stamp

_TYPED = r"(int|float|real|double|long|num(eric)?|analog)"
_VALUE = re.compile(rf"(\w+ |var|{_TYPED})?(value|val|reading|wert|verdi|valeur|valor|payload)")
_TYPED_VALUE = re.compile(rf"{_TYPED} ?val(ue)?|val(ue)? ?{_TYPED}")
_UNIT = re.compile(r"(eng(ineering)? ?)?units?( of measure(ment)?)?|uom|einheit")
_GLANCE = 200


@dataclass(frozen=True)
class Layout:
    """Columns are counted from 0."""

    first: int
    """The place of the first data row among the rows given."""
    headings: list[Heading]
    kinds: list[Kind]
    clocks: list[Clock]
    """The time columns: one each, or a date and a time of day. Some exports have one a tag."""
    interval: float | None
    """The seconds between rows, where there is no time column."""
    values: list[int]
    """With ``tags``, each row has its value in one of them."""
    tags: int | None
    """The column that names the signal, in a file with one row per value."""
    units: int | None
    """The column with that value's unit."""
    labels: list[int]
    qualities: list[int]
    """The columns that may name signals too, and those that may be qualities: all rows decide."""

    def clock_of(self, column: int) -> int:
        return max((k for k, clock in enumerate(self.clocks) if clock[0] < column), default=0)

    def qualities_of(self, column: int, qualities: Sequence[int]) -> list[int]:
        """Those that bear its name, or else the next one, or the only one."""
        if self.tags is not None:
            return list(qualities)
        values = [k for k in self.values if k not in qualities]
        owners = {
            k: [v for v in values if key(self.headings[v].name) == _stem(self.headings[k])]
            for k in qualities
        }
        if named := [k for k in qualities if column in owners[k]]:
            return named
        free = [k for k in qualities if not owners[k]]
        later = [k for k in free if k > column]
        if later and not any(column < k < later[0] for k in values):
            return later[:1]
        return (
            free if len(qualities) == len(free) == 1 and not _stem(self.headings[free[0]]) else []
        )


def _stem(quality: Heading) -> str:
    """The signal's name in a heading such as "FI1 quality"."""
    kind = r"\b((opc|data) ?)?(quality|qualität|qual|q|status|integrity)( ?(code|flag))?\b"
    return key(re.sub(kind, "", quality.words))


def kind_of(cell: str) -> Kind:
    if not cell.strip():
        return "empty"
    return "stamp" if stamp(cell) else "number" if figure(cell) else "text"


def find_layout(head: Sequence[Row], separator: str, hints: Hints) -> Layout:
    if not head:
        raise Unreadable("the file is empty")
    first, headings, kinds, body = _split(head, separator)
    interval = hints.sample or stated_interval(head[:first])
    time = hints.time
    if headings[0].title == TIME and headings[-1].title == EXACT_TIME:
        headings = [headings[0], *(own_heading(h.title) for h in headings[1:-1]), headings[-1]]
        # A spreadsheet that has saved the file may have rounded the exact times.
        exact = len(set(body[-1])) >= len(set(body[0])) and "E+" not in body[-1][0]
        time = time or (EXACT_TIME if exact else TIME)
    clocks = [] if hints.sample else find_clocks(headings, kinds, body, time, bool(interval))
    taken = {k for clock in clocks for k in clock}
    values = [
        k
        for k, kind in enumerate(kinds)
        if kind != "stamp" and k not in taken and headings[k].title != EXACT_TIME
    ]
    foreign = [k for k in values if not headings[k].role]
    qualities = [k for k in foreign if may_be_quality(headings[k], body[k])]
    plain = [k for k in foreign if k not in qualities and hints.tags != "none"]
    tags, units = _tag_column(headings, kinds, body, plain, hints.tags), None
    labels = [k for k in plain if k != tags and _may_label(headings[k], kinds[k], body[k])]
    if tags is not None:
        units = next((k for k in plain if _UNIT.fullmatch(headings[k].words)), None)
        values = _value_columns(headings, kinds, [k for k in plain if k != tags], labels)
        labels = [k for k in labels if k not in (units, *values)]
    named = [h if h.title else heading(f"column {k + 1}") for k, h in enumerate(headings)]
    qualities = [] if hints.good == "any" else qualities
    return Layout(first, named, kinds, clocks, interval, values, tags, units, labels, qualities)


def _split(head: Sequence[Row], separator: str) -> tuple[int, list[Heading], list[Kind], Body]:
    """The place of the first data row, and each column's heading, kind and first cells."""
    start = header_end(head)
    rows = [cells for _, cells in head[start : start + 2 * _GLANCE]]
    late = _columns(rows[len(rows) // 2 :])
    kinds = [_column_kind(cells) for cells in late]
    if "number" not in kinds and "stamp" not in kinds:
        raise Unreadable("there are no rows of data: no column holds times or numbers")
    stamped = [k for k, kind in enumerate(kinds) if kind == "stamp"]
    anchor = max(stamped, key=lambda k: len(set(late[k])) > 2) if stamped else kinds.index("number")
    first = start + _first_data_row(rows, anchor, kinds)
    body = _columns(rows[first - start :], len(kinds))
    # A channel may end early.
    kinds += ["empty"] * (len(body) - len(kinds))
    kinds = [
        _column_kind(c) if kind == "empty" else kind for kind, c in zip(kinds, body, strict=True)
    ]
    numeric = [k for k, kind in enumerate(kinds) if kind == "number" and k != anchor]
    width = max(k + 1 for k, kind in enumerate(kinds) if kind != "empty")
    above = heading_rows(head[start:first], head[first][0], width, separator)
    headings = find_headings(above, len(kinds), anchor, numeric or [anchor])
    _check_width(head[first:], above, numeric)
    kinds += ["empty"] * (len(headings) - len(kinds))
    return first, headings, kinds, _columns(rows[first - start :], len(kinds))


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


def _is_identifier(found: Heading, cells: Sequence[str]) -> bool:
    """Whole numbers that come again and again, under a name such as "tag id"."""
    named = NAMES_A_SIGNAL.fullmatch(found.words) or found.words.endswith(("id", "index"))
    return bool(named) and _repeats_whole_numbers(cells)


def _repeats_whole_numbers(cells: Sequence[str]) -> bool:
    numbers = numbers_in(cells)
    return all(value % 1 == 0 for value in numbers) and len(set(numbers)) <= len(cells) / 2


def _may_label(found: Heading, kind: Kind, cells: Sequence[str]) -> bool:
    if kind == "number":
        fraction = found.is_time or found.time_unit
        return not fraction and _repeats_whole_numbers(cells)
    return kind == "text"


def _tag_column(
    headings: list[Heading], kinds: list[Kind], body: Body, plain: list[int], given: str | None
) -> int | None:
    if given not in (None, "none"):
        return column_named(given or "", headings, "--tags")
    words = {k: headings[k].words for k in plain}
    valued = any(_VALUE.fullmatch(words[k]) for k in plain)
    ids = [k for k in plain if kinds[k] == "number" and _is_identifier(headings[k], body[k])]
    numeric = [k for k in plain if kinds[k] == "number" and k not in ids]
    numeric = [k for k in numeric if not _counts_rows(body[k])] or numeric
    if len(numeric) != 1 and not valued:
        return None
    texts = [k for k in plain if kinds[k] == "text" and not _VALUE.fullmatch(words[k])]
    texts = [k for k in texts if not _UNIT.fullmatch(words[k])]
    for k in (*texts, *(k for k in ids if valued or words[k].endswith(("id", "index")))):
        if NAMES_A_SIGNAL.search(words[k]) and not _VALUE.fullmatch(words[k]):
            return k
    for k in texts:
        takes_turns = sum(a != b for a, b in pairwise(body[k])) > 0.9 * len(body[k])
        if len(set(body[k])) < len(body[k]) / 3 and takes_turns and numeric and k < numeric[-1]:
            return k
    sources = [k for k in ids if NAMES_A_SOURCE.fullmatch(words[k])]
    return next((k for k in (*texts, *sources) if valued and k < max(numeric or [0])), None)


def _counts_rows(cells: Sequence[str]) -> bool:
    return {b - a for a, b in pairwise(numbers_in(cells))} in ({1.0}, {-1.0})


def _value_columns(
    headings: list[Heading], kinds: list[Kind], candidates: list[int], labels: list[int]
) -> list[int]:
    """A database may have a column for each type of value."""
    typed = [k for k in candidates if _TYPED_VALUE.fullmatch(headings[k].words)]
    named = [k for k in candidates if _VALUE.fullmatch(headings[k].words)]
    numeric = [k for k in candidates if kinds[k] == "number"]
    measured = [k for k in numeric if k not in labels and not headings[k].words.endswith("id")]
    found = typed or ([k for k in named if k in numeric] or named or measured or numeric)[:1]
    if not found:
        raise Unreadable("no column holds the values of the tags")
    return found
