"""The ``schedule`` block of the agent file."""

from typing import Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import field_validator, model_validator

from trimtab.errors import closest
from trimtab.settings.cron import Cron
from trimtab.settings.fields import Duration, Section


class Schedule(Section):
    """When to sample, and when moves are allowed."""

    sample: Duration
    when: Literal["steady", "continuous"] = "steady"
    """Whether to decide at steady state, or several times a window without waiting for it."""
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
        Cron(cron, "UTC")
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
