"""The ``schedule`` block of the agent file."""

import re
from typing import Any, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import field_validator, model_validator

from trimtab.errors import closest
from trimtab.settings.fields import Duration, Section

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


def cron_trigger(cron: str, timezone: str | None) -> Any:
    """The APScheduler trigger that fires when crontab would."""
    from apscheduler.triggers.combining import OrTrigger
    from apscheduler.triggers.cron import CronTrigger

    fields = cron.split()
    if len(fields) != 5:
        raise ValueError('cron needs five fields, "minute hour day month weekday"')
    minute, hour, day, month, weekday = fields
    shared = {"minute": minute, "hour": hour, "month": month, "timezone": timezone}
    if day.startswith("*") or weekday.startswith("*"):
        return CronTrigger(day=day, day_of_week=_weekdays(weekday), **shared)
    # With both restricted, crontab fires on either, where APScheduler would want both.
    return OrTrigger(
        [CronTrigger(day=day, **shared), CronTrigger(day_of_week=_weekdays(weekday), **shared)]
    )


class Schedule(Section):
    """When to sample, and when moves are allowed."""

    sample: Duration
    every: Duration | None = None
    """The least time between decisions."""
    cron: str | None = None
    """Moves are allowed in the minutes that this crontab line names."""
    timezone: str | None = None
    """The time zone of "cron", such as Europe/Oslo. The default is the computer's."""
    grace: Duration = 60.0
    """How long after its "cron" time a move may still start."""
    recover_any_time: bool = False
    """Whether a move back within a limit may be made outside "every" and "cron"."""
    deadline: Duration = 60.0
    """How long a solve may take, on the wall clock, before the agent gives it up and holds."""

    @field_validator("cron")
    @classmethod
    def _valid_cron(cls, cron: str) -> str:
        cron_trigger(cron, "UTC")
        return cron

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, zone: str) -> str:
        try:
            ZoneInfo(zone)
        except (KeyError, ValueError, OSError):
            meant = closest(zone, available_timezones()) or "Europe/Oslo"
            raise ValueError(f'unknown time zone "{zone}"; use a name like {meant}') from None
        return zone

    @model_validator(mode="after")
    def _one_rule(self) -> Self:
        if self.every and self.cron:
            raise ValueError('give "every" or "cron", not both')
        return self
