"""Watches the samples since the last move for a steady window."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Array
from trimtab.settings.steady import SteadyState
from trimtab.steady.window import (
    LEAST_SAMPLES,
    MEMORY_WINDOWS,
    TESTS_PER_WINDOW,
    WindowTest,
    least_count,
)


@dataclass(frozen=True)
class Verdict:
    """What one window showed."""

    steady: bool
    mean: Array
    error: Array
    """The standard error of the mean."""
    noise: Array
    """The standard deviation of one sample, as estimated."""
    unsettled: tuple[str, ...]
    """The worst first."""
    start: float
    end: float
    count: int


class Watch:
    """``noise`` is each signal's declared standard deviation, or NaN. Times are plant seconds."""

    def __init__(
        self, settings: SteadyState, names: Sequence[str], noise: Array, period: float
    ) -> None:
        self._names, self._min_wait, self._period = names, settings.min_wait, period
        self._window = max(settings.window, LEAST_SAMPLES * period)
        self._least = least_count(self._window, period)
        self._test = WindowTest(settings.detector, names, noise)
        self._times: deque[float] = deque()
        self._samples: deque[Array] = deque()
        self._means: deque[Array] = deque(maxlen=MEMORY_WINDOWS * TESTS_PER_WINDOW)
        self._opens = self._due = -math.inf

    def restart(self, time: float, wait: bool = True) -> None:
        """Begins a fresh window: after a move and its dead time, or else at once."""
        self._times.clear()
        self._samples.clear()
        self._opens = time + self._min_wait if wait else max(time, self._opens)

    def add(self, time: float, values: Array) -> Verdict | None:
        """Takes a sample. Gives a verdict if the window is full and a test is due."""
        if time < self._opens or not np.isfinite(values).all():
            return None
        if not self._times or time - self._times[-1] > max(self._window / 2, 2.5 * self._period):
            self.restart(time, wait=False)
            self._due = time + self._window - 1.5 * self._period
        self._times.append(time)
        self._samples.append(values.copy())
        if time < self._due:
            return None
        oldest = time - self._window + self._period / 2
        while self._times[0] < oldest and len(self._times) > self._least:
            self._times.popleft()
            self._samples.popleft()
        if len(self._times) < self._least:
            return None
        self._due = time + self._window / TESTS_PER_WINDOW - self._period / 2
        return self._judge()

    def _judge(self) -> Verdict:
        travel = np.ptp(self._means, axis=0) if self._means else np.zeros(len(self._names))
        found = self._test.assess(np.array(self._samples).T, travel)
        self._means.append(found.mean)
        worst = np.argsort(-found.score)[: np.count_nonzero(found.score > 1)]
        unsettled = tuple(self._names[k] for k in worst)
        start, end, count = self._times[0], self._times[-1], len(self._times)
        return Verdict(
            not unsettled, found.mean, found.error, found.noise, unsettled, start, end, count
        )
