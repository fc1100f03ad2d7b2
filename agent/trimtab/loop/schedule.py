"""When a move is allowed.

APScheduler's triggers give the times, and the loop asks them at each sample. Its scheduler is not
used: that follows the wall clock, drops runs that are late, and cannot run in virtual time.
"""

from datetime import UTC, datetime

from apscheduler.triggers.interval import IntervalTrigger

from trimtab.settings.cron import Cron, next_fire
from trimtab.settings.schedule import Schedule


class MoveSchedule:
    """``every`` counts plant time from the last decision; ``cron`` goes by the calendar."""

    def __init__(self, settings: Schedule, decided_at: float | None) -> None:
        self._every = settings.every
        self._cron = Cron(settings.cron, settings.timezone) if settings.cron else None
        # With slow sampling, the first sample after a cron time must still fall inside its grace.
        self._grace = max(settings.grace, 1.5 * settings.sample)
        self._opens = self._used = self._calendar = -float("inf")
        self._offset = 0.0
        if decided_at is not None and self._every:
            self.use(decided_at)

    def allows(self, time: float, calendar: float) -> bool:
        if self._cron is None:
            return time >= self._opens - 1e-6
        set_back = calendar < self._calendar - 1
        self._calendar, self._offset = calendar, time - calendar
        if set_back or calendar >= self._opens + self._grace:
            self._opens = self._cron.next(calendar - self._grace + 1e-3)
            if self._opens == self._used:
                self._opens = self._cron.next(self._used + 1)
        return calendar >= self._opens

    def use(self, time: float) -> None:
        """A decision starts now."""
        if self._cron is not None:
            self._used = self._opens
            self._opens = self._cron.next(self._calendar + 1e-3)
        elif self._every:
            start = datetime.fromtimestamp(time, UTC)
            trigger = IntervalTrigger(seconds=self._every, start_date=start, timezone=UTC)
            self._opens = next_fire(trigger, time + self._every / 2)

    def next_move(self, time: float) -> float | None:
        """The plant time at which a move is next allowed; None if it is now."""
        opens = self._opens + self._offset
        return opens if time < opens < float("inf") else None
