"""Watches the samples since the last move for a steady window."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.settings.steady import DefaultDetector, SteadyState
from trimtab.steady.bands import drift_bands
from trimtab.steady.fit import TINY
from trimtab.steady.tail import Approach
from trimtab.steady.window import (
    LEAST_SAMPLES,
    TESTS_PER_WINDOW,
    Assessment,
    Travel,
    WindowTest,
    least_count,
    longest_gap,
)

_TAIL_ERRORS = 1.5
"""How many standard errors of a settling tail may be left in the mean."""
_TAIL_OF_BAND = 0.5
"""Or this share of the drift band. A tail is always on one side, so it may not have all of it."""
_SLOWEST_WINDOWS = 2.0
"""A drift after a move may be its tail. With a lag this long, as many windows' drift are left."""
_PATIENCE_WINDOWS = 2.0
"""That allowance doubles in this time, so that a slow drift cannot hold the agent for ever."""


@dataclass(frozen=True)
class Verdict:
    """What one window showed."""

    steady: bool
    mean: Array
    error: Array
    """The standard error of the mean, with any drift that was let pass and any settling tail."""
    noise: Array
    """The standard deviation of one sample, as estimated."""
    unsettled: tuple[str, ...]
    """The worst first."""
    start: float
    end: float
    count: int
    movement: Array | None = None
    """The narrowest band that would pass each signal."""


class Watch:
    """``noise`` is each signal's declared standard deviation, or NaN. Times are plant seconds.

    ``spreads`` are the signals' spreads in the model, zero where it has none.
    """

    def __init__(
        self,
        settings: SteadyState,
        names: Sequence[str],
        noise: Array,
        period: float,
        spreads: Array | None = None,
    ) -> None:
        self._names, self._min_wait, self._period = names, settings.min_wait, period
        self._window = max(settings.window, LEAST_SAMPLES * period)
        self._least = least_count(self._window, period)
        spreads = np.zeros(len(names)) if spreads is None else spreads
        self._bands = drift_bands(settings.detector, names, spreads)
        self._test = WindowTest(settings.detector, names, noise, bands=self._bands)
        self._times: deque[float] = deque()
        self._samples: deque[Array] = deque()
        self._waits = isinstance(settings.detector, DefaultDetector)
        self._travel = Travel(len(names))
        self._opens = self._due = -math.inf
        self.restart(-math.inf)

    def restart(self, time: float, wait: bool = True) -> None:
        """Begins a fresh window: after a move and its dead time, or else at once."""
        self._empty()
        self._opens = time + self._min_wait if wait else max(time, self._opens)
        self._moved = wait
        if wait:
            self._travel.start_again()

    def _empty(self) -> None:
        self._times.clear()
        self._samples.clear()
        self._approach = Approach(self._window)
        self._settling, self._passed = False, math.inf

    def add(self, time: float, values: Array) -> Verdict | None:
        """Takes a sample. Gives a verdict if the window is full and a test is due."""
        if time < self._opens or not np.isfinite(values).all():
            return None
        if not self._times or time - self._times[-1] > longest_gap(self._window, self._period):
            self._empty()
            self._opens = time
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
        times = as_array(self._times)
        found = self._test.assess(as_array(self._samples).T, self._travel.distance())
        self._travel.add(found.mean)
        self._approach.extend(times, found.deviations + found.mean[:, None])
        score, error, movement = found.score, found.error, found.movement
        if score.max() > 1:
            self._settling = True
        elif self._settling or (self._moved and found.excused.any()):
            score, tail = self._allow_for_tail(found)
            error, movement = np.hypot(error, tail), np.maximum(movement, tail)
        worst = np.argsort(-score)[: np.count_nonzero(score > 1)]
        unsettled = tuple(self._names[k] for k in worst)
        start, end = self._times[0], self._times[-1]
        return Verdict(
            not unsettled,
            found.mean,
            error,
            found.noise,
            unsettled,
            start,
            end,
            len(times),
            movement,
        )

    def _allow_for_tail(self, found: Assessment) -> tuple[Array, Array]:
        """A score that waits for what is left of the approach to become small, and that rest."""
        noise = np.where(found.at_rest, 0.0, found.error) * math.sqrt(len(self._times))
        tail = self._approach.remainder(noise)
        if self._moved:
            tail = np.maximum(tail, _SLOWEST_WINDOWS * found.movement * found.excused)
        self._passed = min(self._passed, self._times[-1])
        waited = (self._times[-1] - self._passed) / self._window
        allowed = np.maximum(_TAIL_ERRORS * found.error, _TAIL_OF_BAND * self._bands)
        excess = tail / (allowed + TINY) * 0.5 ** (waited / _PATIENCE_WINDOWS)
        if not tail.any():
            self._settling, self._passed = False, math.inf
        return excess if self._waits else found.score, tail
