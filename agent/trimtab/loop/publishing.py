"""What to write to the ``publish`` tags, and when. The service and the rehearsal share it."""

import math
from datetime import datetime
from zoneinfo import ZoneInfo

from trimtab.loop import events
from trimtab.loop.events import Event, Output
from trimtab.printable import one_line
from trimtab.project import Project
from trimtab.records import Values
from trimtab.settings.publish import ACTIVE, ALARM, BENEFIT, MESSAGE, RECOMMENDED, Published
from trimtab.status import Alarm, Status

# In wall-clock seconds.
_REFRESH = 10.0
"""Everything is written this often, since a PLC may lose or clear its tags."""
_SILENCE = 3.0
"""An agent in charge beats at least once a second."""


def _urgency(alarm: Alarm) -> tuple[bool, bool, bool, float]:
    """First one that nobody has seen; then a limit; one that waits for a person; the oldest."""
    return alarm.acknowledged, not alarm.key.startswith("limit"), not alarm.confirms, alarm.since


class Bulletin:
    def __init__(self, project: Project, speed: float = 1.0) -> None:
        settings = project.settings
        self._paths, self._speed = tuple(settings.publish.tags), speed
        self._closed_loop = settings.mode == "closed_loop"
        self._zone = ZoneInfo(zone) if (zone := settings.schedule.timezone) else None
        paths, beat = [c.path for c in settings.channels], ("handshake", "agent_heartbeat")
        self._heartbeat = paths.index(beat) if beat in paths else None
        self._beat, self._beat_at = math.nan, math.inf
        self._setpoints: Values = {}
        self._calendar_offset = 0.0
        self._sent: Published = {}
        self._refresh_at = -math.inf
        self.entitled = False
        """Whether the tags are this agent's to write."""

    def see(self, event: Event, out: Output) -> None:
        """Takes every event, with what the loop made of it."""
        if not self._paths:
            return
        if isinstance(event, events.Connected):
            self.entitled, self._beat = False, math.nan
        elif isinstance(event, events.Sampled):
            self._calendar_offset = event.calendar - event.time
            self.entitled = self._alone(event, out)
        if not self.entitled:
            self.forget()

    def _alone(self, sampled: events.Sampled, out: Output) -> bool:
        """The tags go with the heartbeat. An advisory agent has them while nobody beats."""
        if self._heartbeat is None:
            return True
        if self._closed_loop:
            return out.beat is not None
        beat = float(sampled.readings.values[self._heartbeat])
        if math.isnan(beat):
            return self.entitled
        if beat != self._beat:
            self._beat, self._beat_at = beat, sampled.time
        return sampled.time >= self._beat_at + _SILENCE * self._speed

    def forget(self) -> None:
        """What the tags hold is no longer known, so all are due."""
        self._sent = {}

    def due(self, status: Status) -> Published:
        """What to write now. It then counts as written."""
        self._setpoints = status.inputs or self._setpoints
        if not self.entitled:
            return {}
        if status.time >= self._refresh_at:
            self._sent, self._refresh_at = {}, status.time + _REFRESH * self._speed
        sent, self._sent = self._sent, self._values(status)
        return {path: value for path, value in self._sent.items() if sent.get(path) != value}

    def _values(self, status: Status) -> Published:
        advice = self._setpoints | status.recommended
        values: Published = {
            ACTIVE: float(status.in_control),
            ALARM: float(bool(status.standing)),
            MESSAGE: one_line(self._message(status)),
            BENEFIT: status.earnings.now or 0.0,
            **{(*RECOMMENDED, name): value for name, value in advice.items()},
        }
        return {path: values[path] for path in self._paths if path in values}

    def _message(self, status: Status) -> str:
        """The time and the count come first, because a short tag loses the end."""
        if not status.standing:
            return status.sentence
        alarm = min(status.standing, key=_urgency)
        since = datetime.fromtimestamp(round(alarm.since + self._calendar_offset), self._zone)
        count = f" (1 of {len(status.standing)})" if len(status.standing) > 1 else ""
        return f"Since {since:%d %b %H:%M}{count}: {alarm.text}"
