"""Tells a frozen sensor from one that merely has nothing new to say.

A signal is frozen when it has noise and yet stays exactly constant for far longer than is its
habit. It has noise if the agent file says so, or if it keeps changing direction.
"""

import math
from collections.abc import Sequence

import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.settings.tags import Measurement

_BATCH = 16
"""Habits are learned from this many samples at a time, which keeps a single sample cheap."""
_MEMORY = 0.95
_TURNS = 8.0
"""This many changes of direction, and one in three of all changes, show noise."""
_HABITS = 15.0
"""A value that repeats by chance outlasts this many of its mean holds once in three million."""
_LEAST_SAMPLES = 4


class Freezing:
    """``sensors`` has None for each channel that is not a measurement."""

    def __init__(self, sensors: Sequence[Measurement | None], period: float, window: float) -> None:
        self._period = period
        noise = as_array([tag.noise if tag else 0.0 for tag in sensors])
        self._given = as_array([tag and tag.frozen_after for tag in sensors])
        self._declared, self._unknown = noise > 0, np.isnan(noise)
        self._noise = noise
        # Half a window, so that the alarm comes before a window of frozen values is complete.
        self._soonest = max(window / 2, (_LEAST_SAMPLES - 0.5) * period)
        self._changes, self._turns, self._held, self._direction = np.zeros((4, len(sensors)))
        self._finest = np.full(len(sensors), np.inf)
        self._limit = self._limits()
        self.reset()

    def reset(self) -> None:
        self._last = np.full(len(self._limit), np.nan)
        self._changed = np.full(len(self._limit), np.inf)
        self._batch: list[tuple[Array, Array]] = []

    def check(self, time: float, values: Array) -> list[int]:
        """The indices of the frozen channels."""
        self._changed[values != self._last] = time
        self._last, held = values.copy(), time - self._changed
        self._batch.append((self._last, held))
        if len(self._batch) > min(_BATCH, self._soonest / self._period):
            self._learn()
        frozen: list[int] = (held >= self._limit).nonzero()[0].tolist()
        return frozen

    def _learn(self) -> None:
        values, held = np.array(self._batch).swapaxes(0, 1)
        del self._batch[:-1]
        values[~np.isfinite(values)] = np.nan
        steps = values[1:] - values[:-1]
        sizes = np.abs(steps)
        moved = sizes > 0
        signs = np.vstack([self._direction, np.sign(steps, where=moved, out=np.zeros_like(steps))])
        latest = np.maximum.accumulate((signs != 0) * np.arange(len(signs))[:, None])
        signs = np.take_along_axis(signs, latest, axis=0)
        changes = moved.sum(axis=0)
        # A standstill must not erase the habit that it is judged by, nor a freeze become one.
        kept = _MEMORY ** (changes / _BATCH)
        holds = np.where(moved, np.minimum(held[:-1], self._limit), 0.0).sum(axis=0)
        self._changes = kept * self._changes + changes
        self._turns = kept * self._turns + (signs[1:] * signs[:-1] < 0).sum(axis=0)
        self._held = kept * self._held + holds
        self._finest = np.minimum(self._finest, np.where(moved, sizes, math.inf).min(axis=0))
        self._direction = signs[-1]
        self._limit = self._limits()

    def _limits(self) -> Array:
        """How long each channel may stay constant."""
        seen = (self._turns >= _TURNS) & (self._turns >= self._changes / 3)
        # Noise that is under half the sensor's resolution can leave it on one value for ever.
        coarse = (self._changes >= _TURNS) & (self._finest > 2 * self._noise) & (self._held > 0)
        noisy = (self._declared & ~coarse) | (seen & (self._unknown | self._declared))
        habit = _HABITS * self._held / np.maximum(self._changes, 1.0)
        default = np.where(noisy, np.maximum(habit, self._soonest), np.inf)
        return np.where(np.isnan(self._given), default, self._given)
