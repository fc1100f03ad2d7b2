"""Tells a frozen sensor from one that merely has nothing new to say.

A signal is frozen when it has noise and yet stays exactly constant for far longer than is its
habit. It has noise if the agent file says so, or if it keeps turning round by more than the
sensor's resolution.
"""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from trimtab.arrays import Array, Mask, as_array
from trimtab.settings.tags import Measurement

_BATCH = 32
"""Habits are learned from many samples at a time, which keeps a single sample cheap."""
_MEMORY = 300.0
"""In changes of value: a standstill must not erase the habit that it is judged by."""
_LEAST_TURNS = 5
_REPEATS = 3
_MEAN_HOLDS = 15.0
"""A value that repeats by chance outlasts this many of its mean holds once in three million."""
_LONGEST_HOLDS = 4.0
"""A server that renews its values at a slow, even pace needs less room than that."""
_SOLVER_JITTER = 1e-9


class Freezing:
    """``sensors`` has None for each channel that is not a measurement."""

    def __init__(self, sensors: Sequence[Measurement | None], period: float, window: float) -> None:
        self._noise = as_array([tag.noise if tag else 0.0 for tag in sensors])
        self._given = as_array([tag and tag.frozen_after for tag in sensors])
        # Half a window, so that the alarm comes before a window of frozen values is complete.
        self._soonest = window / 2
        self._slowest_noise = max(window / 4, 1.5 * period)
        self._batch_size = min(_BATCH, max(self._soonest / period, 2))
        zeros = np.zeros((6, len(sensors)))
        self._changes, self._turns, self._held, self._longest, self._time, self._direction = zeros
        self._resolution = np.full(len(sensors), np.inf)
        self._limit = self._limits()
        self.reset()

    def reset(self) -> None:
        self._last = np.full(len(self._limit), np.nan)
        self._changed = np.full(len(self._limit), np.inf)
        self._batch: list[tuple[float, Array, Array]] = []
        self._recent = deque([-math.inf], maxlen=_REPEATS + 1)

    def check(self, time: float, values: Array) -> list[int]:
        """The indices of the frozen channels."""
        self._changed[values != self._last] = time
        self._last, held = values.copy(), time - self._changed
        self._batch.append((time, self._last, held))
        self._recent.append(time)
        if len(self._batch) > self._batch_size:
            self._learn()
        overdue = (held >= self._limit).nonzero()[0].tolist()
        return [k for k in overdue if self._changed[k] <= self._recent[0]]

    def _learn(self) -> None:
        times, values, held = (as_array(part) for part in zip(*self._batch, strict=True))
        del self._batch[:-1]
        values[~np.isfinite(values)] = np.nan
        steps = values[1:] - values[:-1]
        sizes = np.abs(steps)
        moved = sizes > _SOLVER_JITTER * np.abs(values[1:])
        self._resolution = np.minimum(self._resolution, np.where(moved, sizes, np.inf).min(axis=0))
        turned = self._turned(np.where(moved, np.sign(steps), 0.0))
        # Cut off at the limit, one long freeze cannot become a habit.
        holds = moved * np.minimum(held[:-1], self._limit)
        changes = moved.sum(axis=0)
        kept = np.exp(-changes / _MEMORY)
        self._changes = kept * self._changes + changes
        self._turns = kept * self._turns + (turned & (sizes > 1.5 * self._resolution)).sum(axis=0)
        self._held = kept * self._held + holds.sum(axis=0)
        self._time = kept * self._time + (times[1:] - times[:-1]) @ moved
        self._longest = np.maximum(kept * self._longest, holds.max(axis=0))
        self._limit = self._limits()

    def _turned(self, signs: Array) -> Mask:
        """Whether each step goes against the last one that was not zero."""
        signs = np.vstack([self._direction, signs])
        latest = np.maximum.accumulate((signs != 0) * np.arange(len(signs))[:, None])
        signs = signs[latest, np.arange(signs.shape[1])]
        self._direction = signs[-1]
        turned: Mask = signs[1:] * signs[:-1] < 0
        return turned

    def _limits(self) -> Array:
        """How long each channel may stay constant."""
        changes = np.maximum(self._changes, 1.0)
        lively = self._held + self._time <= self._slowest_noise * changes
        seen = lively & (self._turns >= np.maximum(_LEAST_TURNS, changes / 5))
        # Noise that is under half the sensor's resolution can leave it on one value for ever.
        coarse = (changes > 1) & (self._resolution > 2 * self._noise)
        noisy = ((self._noise > 0) & ~coarse) | (seen & (self._noise != 0))
        # The longest hold is left out, or one freeze soon after the start would hide the next.
        usual = (self._held - self._longest) / np.maximum(changes - 1, 1)
        habit = np.minimum(_MEAN_HOLDS * usual, _LONGEST_HOLDS * self._longest)
        default = np.where(noisy, np.maximum(habit, self._soonest), np.inf)
        return np.where(np.isnan(self._given), default, self._given)
