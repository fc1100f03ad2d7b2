"""Finds the time columns of an export."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Literal

import numpy as np

from trimtab.table.headings import Heading, column_named
from trimtab.table.hints import Unreadable
from trimtab.table.numbers import figure
from trimtab.table.stamps import stamp

Kind = Literal["stamp", "number", "text", "empty"]
Body = Sequence[Sequence[str]]
"""The first cells of each column."""
Clock = tuple[int, ...]

_AXIS = re.compile(r"x( ?(value|axis|ms|us|ns|s))?( ?\d+)?|t ?\d+|ms|millis(econds)?")
_TIME_UNIT = re.compile(r"[mnuµμ]?s|sec(onds)?|min|h")
_ADVICE = "name it with --time COLUMN, or give the time between rows with --sample DURATION"


def find_clocks(
    headings: Sequence[Heading], kinds: Sequence[Kind], body: Body, given: str | None, spaced: bool
) -> list[Clock]:
    """None at all if the file is ``spaced``, which is to state its interval, and names no time."""
    stamped = [k for k, kind in enumerate(kinds) if kind == "stamp"]
    if given is not None:
        column = column_named(given, headings, "--time")
        if kinds[column] not in ("stamp", "number"):
            raise Unreadable(f'"{given}" holds no times that can be read', place="--time")
        return [_with_partner(column, stamped, body)]
    # The start of a query or a batch is the same in every row.
    moving = [k for k in stamped if len(set(body[k])) > 2]
    if not moving and (not stamped or _named_numeric(headings, kinds, body) is not None):
        first = _numeric_clock(headings, kinds, body, spaced)
        return [] if first is None else [(k,) for k in _per_channel(first, headings, kinds, body)]
    moving = moving or stamped
    clocks = [_with_partner(moving[0], stamped, body)]
    for k in moving[1:]:
        clock = _with_partner(k, stamped, body)
        between, after = kinds[clocks[-1][-1] : clock[0]], kinds[k:]
        if "number" in between and "number" in after:
            clocks.append(clock)
    return clocks


def _with_partner(column: int, stamped: list[int], body: Body) -> Clock:
    """A date and a time of day in neighbouring columns belong together."""
    near = {k: [s for s in map(stamp, body[k]) if s] for k in stamped if abs(k - column) <= 1}
    dates = [k for k, found in near.items() if all(d and not seconds for d, seconds, _ in found)]
    times = [k for k, found in near.items() if not any(date.strip() for date, _, _ in found)]
    pair = (*dates[:1], *times[:1])
    return pair if len(pair) == 2 and column in pair else (column,)


def _is_axis(found: Heading) -> bool:
    return bool(_AXIS.fullmatch(found.words) or _TIME_UNIT.fullmatch(found.unit))


def _named_numeric(headings: Sequence[Heading], kinds: Sequence[Kind], body: Body) -> int | None:
    numeric = [k for k, kind in enumerate(kinds) if kind == "number"]
    for k in numeric:
        plainly = k == numeric[0] and headings[k].is_plainly_time
        if headings[k].is_time and (plainly or _runs_one_way(body[k])):
            return k
    axes = [k for k in numeric[:2] if _is_axis(headings[k]) and _runs_one_way(body[k])]
    # After a row counter, an axis is known by its unit: x and t1 are names of signals too.
    return next((k for k in axes if k == numeric[0] or headings[k].time_unit), None)


def _numeric_clock(
    headings: Sequence[Heading], kinds: Sequence[Kind], body: Body, spaced: bool
) -> int | None:
    """A column that is called a time, or else a first column that runs one way."""
    first = kinds.index("number")
    for k, found in enumerate(headings[:first]):
        example = next(filter(None, body[k]), "")
        if not example and (found.is_time or _is_axis(found)):
            if spaced:
                return None
            message = "this time column is empty; give the time between rows with --sample DURATION"
            raise Unreadable(message, place=found.title)
        if found.is_time:
            raise Unreadable(
                f'cannot read a time in "{example}"; export times like 2024-05-01 13:45:00, '
                "or give --time COLUMN or --sample DURATION",
                place=found.title,
            )
    if (named := _named_numeric(headings, kinds, body)) is not None or spaced:
        return named
    if _runs_one_way(body[first]) or headings[first].name == "t":
        return first
    raise Unreadable(f"no column holds times; {_ADVICE}")


def _per_channel(
    first: int, headings: Sequence[Heading], kinds: Sequence[Kind], body: Body
) -> list[int]:
    """The first time column, and each later one that is like it and has values of its own."""
    clocks, times = [first], numbers_in(body[first])
    for k in range(first + 2, len(kinds) - 1):
        if k == clocks[-1] + 1 or kinds[k] != "number" or not _runs_one_way(body[k]):
            continue
        own, found = numbers_in(body[k]), headings[k]
        stems = {re.sub(r"[\d ]", "", headings[j].words) for j in (first, k)}
        overlaps = min(own) <= max(times) and max(own) >= min(times)
        alike = len(stems) == 1 and (stems != {""} or own[:50] == times[:50])
        ticks = found.is_plainly_time and len(set(own)) > len(own) / 2  # a setpoint stands still
        if alike or (overlaps and ticks) or (found.is_time and own[:50] == times[:50]):
            clocks.append(k)
    return clocks


def numbers_in(cells: Sequence[str]) -> list[float]:
    figures = [found for found in map(figure, cells) if found]
    comma = any(found.mark == "comma" for found in figures)
    return [found.comma if comma else found.point for found in figures]


def _runs_one_way(cells: Sequence[str]) -> bool:
    signs = np.sign(np.nan_to_num([b - a for a, b in pairwise(numbers_in(cells))]))
    return bool(abs(signs.sum()) > 0.8 * np.count_nonzero(signs))
