"""Dates and times of day in text."""

import datetime
import math
import re
import unicodedata
from array import array
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.table.hints import DateOrder, Unreadable

DAY = 86400.0
_CLOCK = re.compile(r"(?<![\d+])(\d{1,5}):(\d\d)(?::(\d\d))?(?:[.,:](\d{1,9}))?")
_PACKED = re.compile(r"(\d{4})(\d\d)(\d\d)[T _](\d\d)(\d\d)(\d\d)")
_DOTTED = re.compile(r"(?<=\d[ T])(\d\d?)\.(\d\d)\.(\d\d)\b")
_SUFFIX = re.compile(r"(?:([ap])\.? ?m\.?)? ?([a-z]{1,4})? ?(?:([-+])(\d\d?):?(\d\d)?)?(?:\[.*\])?")
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
    r"(\d{1,4}|[^\W\d]{3,9})(?:st|nd|rd|th)?([-/. 年]) ?(\d\d?|[^\W\d]{3,9})(?:st|nd|rd|th)?"
    r"[-/., 月]{1,2}(\d{1,4})[.,t_ 日-]*"
)
_MONTH_NAMES = (
    *("jan", "feb fev fév", "mar mär mrz", "apr avr abr", "may mai mei", "jun juin"),
    *("jul juil", "aug aoû ago", "sep", "oct okt", "nov", "dec dez des déc dic"),
)
_MONTHS = {name: k for k, names in enumerate(_MONTH_NAMES, start=1) for name in names.split()}
_ZONES_BY_HOUR = {
    -8: "pst",
    -7: "pdt mst",
    -6: "mdt cst",
    -5: "cdt est",
    -4: "edt",
    0: "z utc gmt wet",
    1: "west bst cet mez",
    2: "cest mesz eet",
    3: "eest",
    9: "jst",
    10: "aest",
    11: "aedt",
}
_ZONES = {name: hours for hours, names in _ZONES_BY_HOUR.items() for name in names.split()}
_ORDERS: dict[DateOrder, tuple[int, int, int]] = {
    "day-first": (2, 1, 0),
    "month-first": (2, 0, 1),
    "year-first": (0, 1, 2),
}
_LONGEST = 80

Stamp = tuple[str, float, float]
"""The date as written, the seconds since its midnight, and the offset from UTC: NaN if none."""


def stamp(cell: str) -> Stamp | None:
    """None unless the cell holds a date, a time of day, or both."""
    if len(cell) > _LONGEST:
        return None
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-")
    if ":" not in cell:
        cell = _DOTTED.sub(r"\1:\2:\3", _PACKED.sub(r"\1-\2-\3 \4:\5:\6", cell))
    clock = _CLOCK.search(cell)
    if clock is None:
        return (cell, 0.0, math.nan) if readings(cell) else None
    date, suffix = cell[: clock.start()], _suffix(cell[clock.end() :])
    first, second, third, fraction = clock.groups()
    if (
        suffix is None
        or second > "59"
        or (date.strip() and (int(first) > 24 or not readings(date)))
    ):
        return None
    half, offset = suffix
    hours = int(first) if half is None else int(first) % 12 + half
    seconds = hours * 3600.0 + int(second) * 60 + int(third or 0)
    if fraction:
        # Only minutes and seconds are written with a fraction and one colon.
        seconds = (seconds if third else seconds / 60) + float("." + fraction)
    return date, seconds, offset


@lru_cache(maxsize=256)
def _suffix(text: str) -> tuple[int | None, float] | None:
    """The hour at which this half of the day starts, and the offset from UTC."""
    found = _SUFFIX.fullmatch(text.strip().lower())
    if not found or (found[2] and found[2] not in _ZONES):
        return None
    half, zone, sign, hours, minutes = found.groups()
    offset = _ZONES[zone] * 3600.0 if zone else math.nan
    if sign:
        offset = (int(hours) * 3600.0 + int(minutes or 0) * 60) * (-1 if sign == "-" else 1)
    return {"a": 0, "p": 12}.get(half), offset if not abs(offset) >= DAY else math.nan


@lru_cache(maxsize=4096)
def readings(date: str) -> dict[DateOrder, float]:
    """The seconds from 1970 to the date, for each order in which it can be read."""
    found = _DATE.fullmatch(date.strip().lower())
    if not found:
        return {}
    parts = found[1], found[3], found[4]
    days = {order: _day(*(parts[k] for k in places)) for order, places in _ORDERS.items()}
    return {order: day for order, day in days.items() if day is not None}


def _day(year: str, month: str, day: str) -> float | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    try:
        full = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 70 else 1900)
        number = _MONTHS.get(month[:4]) or _MONTHS.get(month[:3]) or int(month)
        date = datetime.date(full, number, int(day))
    except ValueError:
        return None
    return (date - datetime.date(1970, 1, 1)).days * DAY if 1800 < full < 3000 else None


class Stamps:
    """A column of stamps. The order of day and month is settled once all have been seen."""

    def __init__(self) -> None:
        self._dates: dict[str, int] = {"": 0}
        self._parts = array("d")

    @property
    def dated(self) -> bool:
        return any(date.strip() for date in self._dates)

    def add(self, cells: Sequence[str]) -> None:
        dates, parts = self._dates, self._parts
        for cell in cells:
            date, seconds, offset = stamp(cell) or ("", math.nan, math.nan)
            parts.extend((dates.setdefault(date, len(dates)), seconds, offset))

    def finish(self, order: DateOrder | None, notes: list[str]) -> tuple[Array, Array]:
        """The wall-clock times in seconds, and their offsets from UTC."""
        codes, seconds, offsets = as_array(self._parts).reshape(-1, 3).T
        if not self.dated:
            return _across_midnight(seconds), offsets
        dates = [date.strip(" T") for date in self._dates]
        walls = {
            name: as_array([readings(d).get(name, np.nan) for d in dates])[codes.astype(int)]
            + seconds
            for name in _possible([date for date in dates if date], order)
        }
        return _likeliest(walls, next(filter(None, dates)), notes), offsets


def _possible(dates: list[str], given: DateOrder | None) -> list[DateOrder]:
    orders = [given] if given in readings(dates[0]) else list(_ORDERS)
    if given and len(orders) > 1 and dates[0][:1].isdigit() and not dates[0][:4].isdigit():
        raise Unreadable(f'the date "{dates[0]}" is not {given}', place="--dates")
    for date in dates:
        if not (left := [order for order in orders if order in readings(date)]):
            raise Unreadable(
                f'the date "{date}" is not {orders[0]}, as those before it are; '
                "export the file again with one form of date"
            )
        orders = left
    # By custom a short year comes last, and a date with points has its day first.
    for rare in ("year-first", "month-first" if "." in dates[0] else ""):
        orders = [order for order in orders if order != rare] or orders
    return orders


def _likeliest(walls: dict[DateOrder, Array], example: str, notes: list[str]) -> Array:
    first, *others = walls.values()
    if not others or np.array_equal(first, others[0], equal_nan=True):
        return first
    steps = [np.diff(np.unique(wall[np.isfinite(wall)])) for wall in walls.values()]
    if np.nanmin(first - others[0]) == np.nanmax(first - others[0]):
        notes.append(
            f'"{example}" was read with its day first. That changes no verdict; '
            "--dates month-first changes the dates shown."
        )
        return first
    # Read the wrong way round, a record that runs through midnight leaps by a month there.
    unbroken = [w for w, step in zip(walls.values(), steps, strict=True) if step.max() < DAY]
    if len(unbroken) == 1:
        return unbroken[0]
    raise Unreadable(
        f'dates such as "{example}" are ambiguous; give --dates day-first or --dates month-first'
    )


def _across_midnight(seconds: Array) -> Array:
    """Times of day go the shorter way round the clock."""
    known = np.isfinite(seconds)
    if known.any() and seconds[known].max() <= DAY:
        seconds[known] = np.unwrap(seconds[known], period=DAY)
    return seconds
