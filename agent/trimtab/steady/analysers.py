"""Analysers and lab values, which come seldom and late, and are held in between.

Each value counts once, for the time at which it was sampled. A measurement without ``every`` is
taken for an analyser when it freezes again straight after a new value, or when it is held several
times over for the same long time. A sensor without noise is held too, between the agent's regular
moves, so one of those values must have come with no move before it.
"""

from collections.abc import Mapping

import numpy as np

from trimtab.arrays import Array, Mask, as_array
from trimtab.durations import format_duration
from trimtab.settings.steady import SteadyState
from trimtab.settings.tags import Measurement

# A hold lasts at least this many samples, and this share of a window. An update may take a few.
_HOLD_SAMPLES, _HOLD_WINDOWS, _UPDATE_SAMPLES = 6, 0.2, 3.5
# Holds are alike within this share of their length. A signal that the screen never found frozen may
# just be coarse, and needs this many in a row.
_ALIKE, _HOLDS = 0.05, 4
_OVERDUE = 3.0
"""In periods: a value that is held for longer than this is frozen."""


class Analysers:
    """``resumed`` says that the agent has moved the plant before, perhaps since the last sample."""

    def __init__(
        self, tags: Mapping[str, Measurement], period: float, steady: SteadyState, resumed: bool
    ) -> None:
        self._answer, self._moved_at = steady.min_wait + _UPDATE_SAMPLES * period, -np.inf
        self._inputs, self._unprompted_at = np.zeros(0), np.full(len(tags), -np.inf)
        self._names, self._period, self._resumed = list(tags), period, resumed
        self._least = max(_HOLD_SAMPLES * period, _HOLD_WINDOWS * steady.window)
        self._stated = as_array([tag.every or 0.0 for tag in tags.values()])
        self._noisy = np.array([bool(tag.noise) for tag in tags.values()])
        self._own_limit = np.array([tag.frozen_after is not None for tag in tags.values()])
        self.every, self.delays = self._stated.copy(), as_array([t.delay for t in tags.values()])
        self._value, self._changed_at, self._arrived_at = np.full((3, len(tags)), np.nan)
        self._froze, self._named = np.zeros((2, len(tags)), dtype=np.bool_)
        self._holds: list[list[float]] = [[] for _ in tags]
        self.slow: Mask = self.every > 0
        self.fresh: Mask = ~self.slow
        """Whether the last sample brought a new value. A fast sensor's always does."""
        self.sampled_at = np.full(len(tags), -np.inf)

    @property
    def patience(self) -> Array:
        """How long after a sample was due its value is still waited for."""
        return self.delays + self.every / 2

    def take(self, time: float, values: Array, inputs: Array) -> list[str]:
        """Gives a line for each measurement that turns out to be held, or no longer so."""
        if not np.array_equal(inputs, self._inputs):
            self._inputs, self._moved_at = inputs, time
        changed, first = np.isfinite(values) & (values != self._value), np.isnan(self._value)
        held = time - self._changed_at
        for k in np.flatnonzero(changed & ~first & (self._stated == 0)).tolist():
            if held[k] >= self._least or self._holds[k]:
                self._learn(k, time, float(held[k]))
        # A signal that may only be coarse is no longer waited for once it is late.
        self.every[(self._stated == 0) & ~self._froze & (held > 1.5 * self.every) & ~changed] = 0.0
        self.slow = self.every > 0
        arrived = changed & ~(time - self._arrived_at < _UPDATE_SAMPLES * self._period)
        self._value = np.where(changed, values, self._value)
        self._changed_at[changed], self._arrived_at[arrived] = time, time
        self.fresh = ~self.slow | (arrived & ~(first & self._resumed))
        self.sampled_at = np.where(self.fresh, time - self.delays, self.sampled_at)
        return self._news(time) if self._named.any() or self.slow.any() else []

    def _learn(self, k: int, time: float, held: float) -> None:
        holds = self._holds[k]
        if held >= self._least:
            holds[:] = [*(holds or [time - held])[-_HOLDS:], time]
            periods = np.diff(holds)
            alike = np.ptp(periods) <= _ALIKE * periods.mean() + 2 * self._period
            if time > self._moved_at + self._answer:
                self._unprompted_at[k] = time
            by_itself = self._unprompted_at[k] > holds[0]
            regular = self._froze[k] or (alike and by_itself and len(periods) >= _HOLDS)
            self.every[k] = periods[-1] if regular else 0.0
        elif time - holds[-1] > _UPDATE_SAMPLES * self._period:
            holds.clear()
            self.every[k], self._froze[k] = 0.0, False

    def _news(self, time: float) -> list[str]:
        """A sensor that only thawed has shown new values by now."""
        named = (
            self.slow
            & (self._stated == 0)
            & (self._named | (time - self._arrived_at > self._least))
        )
        lines = []
        for k in np.flatnonzero(named != self._named).tolist():
            name, every = self._names[k], format_duration(self.every[k])
            held = f"{name} is held for about {every} at a time, so each new value counts once. "
            held += f'If it is an analyser, give it "every: {every}" and its "delay".'
            lines.append(held if named[k] else f"{name} is no longer held between values.")
        self._named = named
        return lines

    def screened(self, time: float, bad: dict[int, str]) -> dict[int, str]:
        """The screen's findings, with an analyser frozen only when its value is long overdue."""
        found = dict(bad)
        self._froze[[k for k, cause in bad.items() if cause == "frozen"]] = True
        for k in np.flatnonzero(self.slow & ~self._own_limit).tolist():
            if found.get(k) == "frozen":
                del found[k]
            if self._noisy[k] and time - self._changed_at[k] > _OVERDUE * self.every[k]:
                found.setdefault(k, "frozen")
        return found
