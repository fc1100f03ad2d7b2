"""Watching every limit on every sample, with Page's CUSUM test for each start and end.

The reference value k is the larger of a share of the limit's spread and two standard errors of a
window's mean, so noise at an active limit stays under it. A threshold of L sigma^2 / 2k then gives
one false start in about exp(L) samples, and finds an excess x in L sigma^2 / 2k(x - k).
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from trimtab.arrays import Array, Mask, as_array
from trimtab.durations import format_duration
from trimtab.estimate.scatter import Scatter
from trimtab.model.problem import Problem
from trimtab.supervise.condition import Condition
from trimtab.supervise.history import History

TOLERANCE = 0.007
"""The share of a limit's spread by which it may be missed without anything being said."""
_STANDARD_ERRORS, _LOG_RUN_LENGTH = 2.0, 12.0
# A violation is lasting after this many windows, or once its area reaches the second figure, in
# spreads times windows.
_LASTING, _AREA = 1.25, 0.06
# An excess below this share of a spread is expected to grow by at most the second factor.
_SLIGHT, _GROWTH = 0.06, 3.0
_SAMPLES = 3
_BEYOND_NOISE = 4.5
"""In standard deviations: noise alone takes one sample this far about once in 300,000."""


@dataclass
class _Side:
    """One side of a limit; an equality has two. ``evidence`` is for a change of ``broken``."""

    row: int
    sign: float
    broken: bool = False
    evidence: float = 0.0
    run: int = 0
    """The samples for which there has been evidence."""
    onset: float = 0.0
    last_beyond: float = 0.0
    peak: float = 0.0
    area: float = 0.0
    lasted: float = 0.0
    """All the violations that have ended, in seconds."""
    announced: float = 0.0
    """The size that the alarm gives; zero without one."""
    recent: deque[float] = field(default_factory=lambda: deque(maxlen=_SAMPLES))


class LimitWatch:
    """An *excess* is g without the back-off, in the units that the limit was written in."""

    def __init__(self, problem: Problem, history: History, units: list[str]) -> None:
        self._problem, self._history, self._units = problem, history, units
        self._backoffs = as_array([limit.backoff for limit in problem.limits])
        self._sides = [
            _Side(row, sign)
            for row, limit in enumerate(problem.limits)
            for sign in (1.0, -1.0)[: 1 + limit.equality]
        ]
        self._noise = Scatter(np.full(len(problem.limits), np.nan), history.per_window)
        self._trail: deque[tuple[float, Array, Array]] = deque(
            maxlen=max(round(history.per_window / 5), _SAMPLES + 1)
        )
        self._time, self._scales = -math.inf, problem.scales[1:]
        self._sigmas = self._noise.white

    def add(
        self, time: float, g: Array, by_y: Array | None, held: Mask | bool = False
    ) -> list[str]:
        """Takes each g as the sensors show it, or NaN. Gives a line for each end of a violation.

        ``by_y`` has the slopes of the cost and the limits by the measurements.
        """
        history = self._history
        elapsed, self._time = min(time - self._time, history.window), time
        if by_y is not None:
            self._scales, by_y = history.scales(by_y)[1:], by_y[1:]
        self._noise.add(g)
        # Correlation is judged on the deviations, where the agent's own moves cannot pass for it.
        sigmas = self._noise.white
        if by_y is not None:
            sustained = np.nan_to_num(history.noise.sustained, posinf=0.0)
            # Repeating an analyser's value does not average its noise away.
            sustained = sustained * np.where(held, math.sqrt(history.per_window), 1.0)
            sigmas = np.maximum(sigmas, np.sqrt(by_y**2 @ sustained**2))
        self._sigmas = sigmas
        rows = zip(g - self._backoffs, sigmas, self._scales, strict=True)
        values = [tuple(map(float, row)) for row in rows]
        lines = (self._follow(side, time, elapsed, *values[side.row]) for side in self._sides)
        return [line for line in lines if line]

    def _follow(
        self, side: _Side, time: float, elapsed: float, excess: float, sigma: float, scale: float
    ) -> str | None:
        if not math.isfinite(excess + sigma):
            return None
        window, count = self._history.window, self._history.per_window
        reference = max(TOLERANCE * scale, _STANDARD_ERRORS * sigma / math.sqrt(count))
        threshold = max(_LOG_RUN_LENGTH * sigma**2 / (2 * reference), 1e-9 * scale)
        threshold /= 1 + side.broken
        side.recent.append(excess := side.sign * excess)
        level = sorted(side.recent)[(len(side.recent) - 1) // 2]
        if not (side.broken or side.evidence):
            side.onset, side.peak, side.area = time, 0.0, 0.0
        # No one sample may start a violation, and an alarm does not go for a moment's relief.
        gain = min(excess - reference, 1.001 * threshold / min(_SAMPLES, count))
        gain = 0.7 * reference - excess if side.broken else gain
        side.evidence = max(side.evidence + gain, 0.0)
        side.run = side.run + 1 if side.evidence else 0
        side.peak = max(side.peak, level)
        side.area += max(level, 0.0) / scale * elapsed / window
        side.last_beyond = time if excess > reference else side.last_beyond
        if side.evidence > threshold and (not side.broken or side.run >= count / 5):
            side.broken, side.evidence, side.run = not side.broken, 0.0, 0
            if not side.broken:
                return self._end(side)
        # A step in an equality's target is no emergency, however large.
        large = side.area > _AREA and not self._problem.equality[side.row]
        lasting = large or side.last_beyond - side.onset >= _LASTING * window
        if side.broken and lasting and level > max(2 * side.announced, reference):
            side.announced = level
        return None

    def _end(self, side: _Side) -> str:
        lasted = max(side.last_beyond - side.onset, self._history.period)
        side.lasted += lasted * self._counts(side)
        name, side.announced = self._problem.limits[side.row].name, 0.0
        size = self._amount(side.row, side.peak)
        return f"The limit {name} was exceeded for {format_duration(lasted)}, by up to {size}."

    def _amount(self, row: int, value: float) -> str:
        return f"{value:.3g} {self._units[row]}".rstrip()

    def aim(self, time: float, present: Array, settled: Array) -> None:
        """Takes each g as it is believed to be, and where the model says that it will settle."""
        self._trail.append((time, present, settled))

    def forget_trend(self) -> None:
        self._trail.clear()

    def _counts(self, side: _Side) -> bool:
        """An equality is always on its way somewhere, so it counts only once that has lasted."""
        return bool(side.announced or not self._problem.equality[side.row])

    @property
    def broken(self) -> Mask:
        found = np.zeros(len(self._backoffs), dtype=np.bool_)
        for side in self._sides:
            found[side.row] |= side.broken and self._counts(side)
        return found

    @property
    def noise_bands(self) -> Array:
        """The excess that one sample must show for there to be no doubt of it.

        Until the noise is known, that is an excess which is not slight.
        """
        bands = TOLERANCE * self._scales + _BEYOND_NOISE * self._sigmas
        return np.where(np.isfinite(bands), bands, _SLIGHT * self._scales)

    @property
    def seconds_over(self) -> Array:
        """For how long each limit has been broken in all, from each violation's onset."""
        found = np.zeros(len(self._backoffs))
        for side in self._sides:
            going_on = side.broken and self._counts(side)
            found[side.row] += side.lasted + going_on * max(side.last_beyond - side.onset, 0)
        return found

    @property
    def newest_onset(self) -> float:
        return max((side.onset for side in self._sides if side.broken), default=-math.inf)

    def heading(self) -> tuple[Array, Mask]:
        """Where each g will settle, and which of the broken limits will not mend by themselves.

        The model knows what is still to come of the moves, and the trend what it has missed. Either
        may be wrong about the plant's pace, so a limit needs a move only if both say so.
        """
        problem, count = self._problem, len(self._trail)
        if not count:
            return self._backoffs, self._backoffs < 0
        times, present, settled = (as_array(part) for part in zip(*self._trail, strict=True))
        times -= times.mean()
        weights = times / max(float(times @ times), 1e-300)
        error = np.nan_to_num(self._noise.white, posinf=0.0) * np.linalg.norm(weights)
        ahead = []
        for values in (present, settled):
            slope = weights @ values
            sure = np.sign(slope) * np.maximum(np.abs(slope) - 2 * error, 0)
            lag = min(self._history.lag, self._history.window)
            ahead.append(values.mean(axis=0) + slope * times[-1] + sure * lag)
        by_trend, by_model = ahead
        lesser = np.where(np.abs(by_trend) < np.abs(by_model), by_trend, by_model)
        agreed = np.where(by_trend * by_model > 0, lesser, 0.0)
        # A small dip just after a move has the slope of a large one, but is not on its way there.
        shown = np.abs(present[-_SAMPLES:].mean(axis=0))
        slight = shown < _SLIGHT * self._scales
        agreed = np.where(slight, np.clip(agreed, -_GROWTH * shown, _GROWTH * shown), agreed)
        excess = np.where(problem.equality, np.abs(agreed), agreed - self._backoffs)
        urgent = self.broken & (excess > 0.7 * TOLERANCE * self._scales) & (count >= _SAMPLES)
        return np.where(urgent, agreed, settled[-_SAMPLES:].mean(axis=0)), urgent

    def conditions(self, response: Callable[[], tuple[str, str]]) -> dict[str, Condition]:
        """``response`` says what the agent does about a broken limit, and a person should."""
        found = {}
        for side in self._sides:
            if side.announced:
                name, (doing, remedy) = self._problem.limits[side.row].name, response()
                size = self._amount(side.row, side.announced)
                found[name] = Condition(
                    f"The limit {name} is broken, by {size}.",
                    f"The limit {name} holds again.",
                    remedy,
                    doing,
                    effect="none",
                    onset=side.onset,
                )
        return found
