"""The times that a crontab line names, also across changes to and from daylight saving.

APScheduler's trigger repeats or skips times at such a change. So it is only asked about a clock
face that never changes, and its answers are placed in the time zone here.
"""

import math
import re
from datetime import UTC, datetime
from typing import Any
from zoneinfo import ZoneInfo

_MINUTE, _HOUR, _DAY = 60, 3600, 86400
_DAYS = ("sun", "mon", "tue", "wed", "thu", "fri", "sat")


def _weekdays(field: str) -> str:
    """Crontab's weekdays by name. Crontab counts from Sunday and APScheduler from Monday."""
    days: set[int] = set()
    for part in field.lower().split(","):
        numbered = re.sub("|".join(_DAYS), lambda day: str(_DAYS.index(day.group())), part)
        match = re.fullmatch(r"(?:\*|([0-7])(?:-([0-7]))?)(?:/([1-7]))?", numbered)
        if match is None:
            raise ValueError(f'"{part}" is not a weekday; use 0 to 7 or sun to sat')
        first, last, step = match.groups()
        start = int(first or 0)
        stop = int(last) if last else 6 if first is None or step else start
        stop += 7 if stop < start else 0
        days.update(day % 7 for day in range(start, stop + 1, int(step or 1)))
    return ",".join(_DAYS[day] for day in sorted(days))


def _trigger(minute: str, hour: str, day: str, month: str, weekday: str) -> Any:
    """The APScheduler trigger that fires when crontab would, in UTC."""
    from apscheduler.triggers.combining import OrTrigger
    from apscheduler.triggers.cron import CronTrigger

    shared = {"minute": minute, "hour": hour, "month": month, "timezone": UTC}
    if day.startswith("*") or weekday.startswith("*"):
        return CronTrigger(day=day, day_of_week=_weekdays(weekday), **shared)
    # With both restricted, crontab fires on either, where APScheduler would want both.
    return OrTrigger(
        [CronTrigger(day=day, **shared), CronTrigger(day_of_week=_weekdays(weekday), **shared)]
    )


def next_fire(trigger: Any, start: float) -> float:
    """The first time from ``start`` on at which an APScheduler trigger fires."""
    fire = trigger.get_next_fire_time(None, datetime.fromtimestamp(start, UTC))
    return math.inf if fire is None else float(fire.timestamp())


class Cron:
    """A time of day comes once: the first time if the clocks repeat it, and at the change if they
    skip it. A line that names every hour is a rhythm, and keeps its pace through the change.

    Raises ValueError for a bad line. A ``face`` is a local time, counted as if it were UTC.
    """

    def __init__(self, line: str, timezone: str | None) -> None:
        fields = line.split()
        if len(fields) != 5:
            raise ValueError('cron needs five fields, "minute hour day month weekday"')
        self._trigger, self._zone = _trigger(*fields), ZoneInfo(timezone) if timezone else None
        hours = _trigger("0", fields[1], "*", "*", "*")
        self._hourly = all(next_fire(hours, t) == t for t in range(0, _DAY, _HOUR))

    def next(self, start: float) -> float:
        """The first time from ``start`` on; infinite if there is none."""
        found = math.inf
        face = start + min(self._offset(start + shift) for shift in (-_DAY, 0, _DAY))
        while (face := next_fire(self._trigger, face)) < math.inf:
            times = self._times(face)
            found = min([found, *(time for time in times if time >= start)])
            if times and times[0] >= start:
                break
            face += _MINUTE
        return found

    def _times(self, face: float) -> list[float]:
        if self._hourly:
            return self._showing(face)
        while not (times := self._showing(face)):
            face += _MINUTE
        return times[:1]

    def _showing(self, face: float) -> list[float]:
        """The times at which the clocks show ``face``: none, one or two."""
        offsets = {self._offset(face + shift) for shift in (-2 * _DAY, 2 * _DAY)}
        return sorted(face - o for o in offsets if self._offset(face - o) == o)

    def _offset(self, time: float) -> float:
        local = datetime.fromtimestamp(time, self._zone)
        return round(local.replace(tzinfo=UTC).timestamp() - time)
