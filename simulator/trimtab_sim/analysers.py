"""Sensors that show the past: analysers that sample and hold, and pure dead times.

Before time 0 the plant was at its initial steady state, so each has a value from the start.
"""

import math
from bisect import bisect_left
from collections import deque

import numpy as np

_ROUNDING = 1e-9
_POINTS_PER_DEAD_TIME = 20


class Analyser:
    """Takes sample n at ``n * every``, and shows it from ``delay`` later until the next shows."""

    def __init__(
        self, every: float, delay: float, noise: float, seed: list[int], initial: float
    ) -> None:
        self._every, self._delay, self._noise, self._seed = every, delay, noise, seed
        self._initial, self._first = initial, self._number(-delay)
        self._taken = deque([(0, initial)])
        self._drawn: tuple[int, float] | None = None

    def _number(self, time: float) -> int:
        """The last sample that is taken by ``time``."""
        return math.floor(time / self._every + _ROUNDING)

    def stops(self, start: float, end: float) -> list[float]:
        """When to `note` the plant on the way. Samples that are replaced by ``end`` are skipped."""
        first = max(self._number(start) + 1, self._number(end - self._delay))
        return [min(n * self._every, end) for n in range(first, self._number(end) + 1)]

    def note(self, time: float, value: float) -> None:
        if (number := self._number(time)) > self._taken[-1][0]:
            self._taken.append((number, value))
        while len(self._taken) > 1 and self._taken[1][0] <= self._number(time - self._delay):
            self._taken.popleft()

    def shown(self, time: float) -> float:
        number = self._number(time - self._delay)
        if self._drawn is None or self._drawn[0] != number:
            # Each sample has a stream of its own, so its noise does not depend on who reads when.
            random = np.random.default_rng([*self._seed, number - self._first])
            self._drawn = number, self._noise * random.standard_normal()
        return (self._taken[0][1] if number > 0 else self._initial) + self._drawn[1]

    def stamp(self, time: float) -> float:
        """When the value that shows at ``time`` appeared."""
        return self._number(time - self._delay) * self._every + self._delay


class DeadTime:
    """The true value of ``delay`` ago, interpolated between the times at which it was noted."""

    def __init__(self, delay: float, initial: float) -> None:
        self._delay = delay
        self._times, self._values = [0.0], [initial]

    def stops(self, start: float, end: float) -> list[float]:
        """When to `note` the plant on the way. Only the last ``delay`` can still be asked for."""
        first = max(start, end - self._delay)
        count = math.ceil(_POINTS_PER_DEAD_TIME * (end - first) / self._delay - _ROUNDING)
        times: list[float] = np.linspace(first, end, count + 1).tolist()
        return times

    def note(self, time: float, value: float) -> None:
        """A second value for one time is a jump, which shows just after that time."""
        if self._times[-2:] == [time, time]:
            self._values[-1] = value
            return
        self._times.append(time)
        self._values.append(value)
        expired = max(bisect_left(self._times, time - self._delay) - 1, 0)
        del self._times[:expired], self._values[:expired]

    def past(self, time: float) -> float:
        then, times, values = time - self._delay, self._times, self._values
        k = min(bisect_left(times, then - _ROUNDING * self._delay), len(times) - 1)
        if k == 0 or then >= times[k]:
            return values[k]
        share = (then - times[k - 1]) / (times[k] - times[k - 1])
        return values[k - 1] + share * (values[k] - values[k - 1])
