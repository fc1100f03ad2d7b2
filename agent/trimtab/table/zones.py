"""Wall-clock times to true times, across changes to and from daylight saving."""

from datetime import datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.errors import closest
from trimtab.table.hints import Unreadable

_HOUR = 3600.0
_SLOT = 1800.0
"""Clocks are changed on the hour or the half hour."""
_RULES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York"),
    *("Australia/Sydney", "Pacific/Auckland", "America/Santiago", "Asia/Jerusalem"),
)
"""One zone for each common rule of when, by the wall clock, the change is made."""
_MOST_JUMPS = 200


def named_zone(name: str) -> tzinfo:
    known = {zone.casefold(): zone for zone in available_timezones()}
    if name.casefold() in known:
        return ZoneInfo(known[name.casefold()])
    match = closest(name, known.values())
    advice = f'did you mean "{match}"?' if match else "write it like Europe/Oslo or UTC"
    raise Unreadable(f'"{name}" is not a time zone; {advice}', place="--timezone")


def true_times(wall: Array, zone: tzinfo) -> Array:
    """Seconds since 1970. An hour that comes twice is told apart by the order of the rows."""
    if np.sign(np.diff(wall)).sum() < 0:
        return true_times(wall[::-1], zone)[::-1]
    slots, slot = np.unique(wall // _SLOT, return_inverse=True)
    before, after = as_array([_offsets(start * _SLOT, zone) for start in slots])[slot].T
    offsets = before.copy()
    twice = np.flatnonzero(before > after)
    for run in np.split(twice, np.flatnonzero(np.diff(twice) > 1) + 1):
        steps = np.diff(wall[run])
        if steps.size and steps.min() < 0:
            second = run[steps.argmin() + 1 :]
            offsets[second] = after[second]
    return as_array(wall - offsets)


def zone_by_jumps(wall: Array) -> tzinfo | None:
    """A zone that explains why the clock jumps by an hour, if it does."""
    jumps = _jumps(wall)
    best, fewest = None, len(jumps)
    for zone in map(ZoneInfo, _RULES):
        ends = [sorted(wall[k : k + 2]) for k in jumps[:_MOST_JUMPS]]
        if any(_offsets(a, zone)[0] != _offsets(b, zone)[1] for a, b in ends):
            left = len(_jumps(true_times(wall, zone)))
            best, fewest = (zone, left) if left < fewest else (best, fewest)
    return best


def _jumps(times: Array) -> list[int]:
    """The steps that are an hour, give or take a few usual steps."""
    steps = np.abs(np.diff(times))
    usual = float(np.median(steps[steps > 0])) if steps.any() else _HOUR
    close = np.abs(steps - _HOUR) <= min(5 * usual, _HOUR / 2)
    found: list[int] = np.flatnonzero(close & (steps > 2 * usual)).tolist()
    return found


def _offsets(wall: float, zone: tzinfo) -> tuple[float, float]:
    """From UTC, the first and the second time that the clock shows ``wall``."""
    moment = datetime(1970, 1, 1) + timedelta(seconds=wall)
    first, second = (zone.utcoffset(moment.replace(fold=fold)) or timedelta() for fold in (0, 1))
    return first.total_seconds(), second.total_seconds()
