"""What a rehearsal notes of the agent itself: its alarms, and the time that it stood idle."""

from collections.abc import Mapping
from dataclasses import replace

from trimtab.loop.machine import Loop
from trimtab_sim.results import Alarm


class AlarmLog:
    def __init__(self) -> None:
        self.alarms: list[Alarm] = []
        self._open: dict[str, int] = {}

    @property
    def alarmed(self) -> bool:
        return bool(self._open)

    def note(self, time: float, standing: Mapping[str, str]) -> None:
        """``standing`` has the text of each alarm, by its key."""
        for key in [key for key in self._open if key not in standing]:
            k = self._open.pop(key)
            self.alarms[k] = replace(self.alarms[k], until=time)
        for key in [key for key in standing if key not in self._open]:
            self._open[key] = len(self.alarms)
            self.alarms.append(Alarm(time, None, standing[key]))


def optimizing(loop: Loop, time: float) -> bool:
    """A wait for steady state counts until it times out. A hold, or the rest after it, does not."""
    conditions = loop.conditions
    held_up = conditions.hold or conditions.get("settling") or time < conditions.resume_at
    return loop.in_control and not held_up


class IdleClock:
    """What is noted at one sample lasts until the next."""

    def __init__(self) -> None:
        self._seconds, self._time, self._idle = 0.0, 0.0, False

    def note(self, time: float, idle: bool) -> None:
        self._seconds += self._idle * (time - self._time)
        self._time, self._idle = time, idle

    def share(self, end: float) -> float:
        return (self._seconds + self._idle * (end - self._time)) / end if end else float(self._idle)
