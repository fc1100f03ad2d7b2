"""Commands that were turned away before they reached the agent, as lines for its record."""

import math
import threading
import time
from collections.abc import Callable

_LISTED, _PERIOD = 10, 3600.0


class Refusals:
    """Lists the first few in an hour and counts the rest, so that a flood fills no disk.

    Any thread may use it.
    """

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._lock = clock, threading.Lock()
        self._lines: list[str] = []
        self._count, self._period_end = 0, -math.inf

    def add(self, origin: str, cause: str) -> None:
        with self._lock:
            if (now := self._clock()) >= self._period_end:
                self._sum_up()
                self._period_end = now + _PERIOD
            self._count += 1
            if self._count <= _LISTED:
                last = " Any more within the hour are only counted." * (self._count == _LISTED)
                self._lines.append(f"Refused a command from {origin}. {cause}{last}")

    def take(self, final: bool = False) -> list[str]:
        """The new lines. ``final`` gives the count without waiting for the hour's end."""
        with self._lock:
            if final or self._clock() >= self._period_end:
                self._sum_up()
            lines, self._lines = self._lines, []
        return lines

    def _sum_up(self) -> None:
        if (more := self._count - _LISTED) > 0:
            self._lines.append(f"Refused {more} more command{'s' * (more > 1)} within the hour.")
        self._count = 0
