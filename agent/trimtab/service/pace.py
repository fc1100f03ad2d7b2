"""How promptly the server answers, and what follows from that. All times are on the wall clock."""

import time

from trimtab.loop.handshake import BEAT_PERIOD
from trimtab.settings.agent import AgentFile

_SLOW = 0.25
_STOP_GRACE, _SAFE_STOP_GRACE, _SLOW_STOP_MOST = 2.5, 3.5, 120.0
_LATE_IN_A_ROW = 3
_REQUESTS_A_STEP, _READS_TO_CONNECT = 3, 4


class Pace:
    def __init__(self, settings: AgentFile, speed: float) -> None:
        self._opcua, self._safe_stop = settings.opcua, settings.on_stop == "safe"
        self.max_age = max_age = settings.opcua.max_age
        window = settings.steady_state.window / speed
        # One late reading is dropped without an alarm, if the window is long enough to allow it.
        self._patience = BEAT_PERIOD + min(max(window / 4, max_age), _LATE_IN_A_ROW * max_age)
        self.read_seconds = self._write_seconds = 0.0
        self._asynchronous = False
        self.timely_at = self._read_at = time.monotonic()
        """When the last readings came that were not late."""
        self._due = self.timely_at + max(
            self._patience, _READS_TO_CONNECT * max(max_age, BEAT_PERIOD)
        )

    @property
    def overdue(self) -> bool:
        return time.monotonic() > self._due

    @property
    def slow_reads(self) -> bool:
        return self.read_seconds > _SLOW

    def connected(self) -> None:
        self._due = time.monotonic() + self._patience

    def read(self, started: float) -> bool:
        """Notes a sample's arrival, and gives whether it was in time."""
        now = self._read_at = time.monotonic()
        self.read_seconds = now - started
        if timely := self.read_seconds <= self.max_age:
            self.timely_at, self._due = now, now + self._patience + self.read_seconds
        return timely

    def written(self, started: float, asynchronous: bool) -> None:
        self._write_seconds = time.monotonic() - started
        self._asynchronous |= asynchronous

    def stop_deadline(self, asked_at: float) -> float:
        """A safe stop gets the time that a slow server needs, as long as that goes on answering."""
        if not self._safe_stop:
            return asked_at + _STOP_GRACE
        deadline = asked_at + _SAFE_STOP_GRACE
        if self.slow_reads or self._write_seconds > _SLOW or self._asynchronous:
            answering = self._read_at + _REQUESTS_A_STEP * self._opcua.timeout
            deadline = max(deadline, min(answering, asked_at + _SLOW_STOP_MOST))
        return deadline
