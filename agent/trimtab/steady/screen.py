"""Finds the readings that no move may be based on."""

import math
from collections.abc import Sequence

import numpy as np

from trimtab.arrays import Array, Mask, as_array
from trimtab.settings.tags import Channel, LiveParameter, Measurement
from trimtab.signals import Readings
from trimtab.steady.frozen import Freezing


class Screen:
    """Each cause keeps its wording while the fault lasts, so that it can be logged once."""

    def __init__(self, channels: Sequence[Channel], period: float, window: float) -> None:
        self._tags = [channel.tag for channel in channels]
        limits = [_limits(channel) for channel in channels]
        self._lower, self._upper = as_array(limits).reshape(-1, 2).T.copy()
        sensors = [tag if isinstance(tag, Measurement) else None for tag in self._tags]
        self._stale_after = as_array([(tag and tag.stale_after) or math.inf for tag in sensors])
        self._watch_stamps = bool(np.isfinite(self._stale_after).any())
        self._freezing = Freezing(sensors, period, window)
        self.reset()

    def reset(self) -> None:
        """Starts the clocks again after a reconnection. What is known of the noise is kept."""
        self._stamps = np.full(len(self._tags), np.nan)
        self._renewed = np.full(len(self._tags), np.inf)
        self._freezing.reset()

    def check(self, time: float, readings: Readings) -> dict[int, str]:
        """The cause for each bad channel, by its index."""
        values = readings.values
        bad = dict.fromkeys(self._freezing.check(time, values), "frozen")
        if self._watch_stamps and readings.stamps is not None:
            bad |= dict.fromkeys(_indices(self._stale(time, readings.stamps)), "stale")
        for k in _indices(~((values >= self._lower) & (values <= self._upper))):
            bad[k] = self._outside(k, values[k])
        for k, status in readings.faults.items():
            bad[k] = f"status {status}"
        return bad

    def _stale(self, time: float, stamps: Array) -> Mask:
        """A missing stamp equals nothing, so it never goes stale."""
        self._renewed[stamps != self._stamps] = time
        self._stamps = stamps.copy()
        stale: Mask = time - self._renewed > self._stale_after
        return stale

    def _outside(self, k: int, value: float) -> str:
        if not math.isfinite(value):
            return "not a number"
        unit = getattr(self._tags[k], "unit", "")
        if value > self._upper[k]:
            return f"above its max of {self._upper[k]:g} {unit}".strip()
        return f"below its min of {self._lower[k]:g} {unit}".strip()


def _limits(channel: Channel) -> tuple[float, float]:
    """Finite even where there is no range, so that one comparison catches infinities too."""
    tag, largest = channel.tag, float(np.finfo(np.float64).max)
    if not isinstance(tag, Measurement | LiveParameter):
        return -largest, largest
    return -largest if tag.min is None else tag.min, largest if tag.max is None else tag.max


def _indices(mask: Mask) -> list[int]:
    found: list[int] = mask.nonzero()[0].tolist()
    return found
