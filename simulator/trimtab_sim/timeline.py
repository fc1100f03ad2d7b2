"""A plant's parameters over time: its steps, ramps and random wandering."""

import math
from bisect import bisect_right

import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.settings.plant import PlantFile

_KNOTS_PER_CORRELATION_TIME = 20


class _Steps:
    """One parameter's steps and ramps, as a piecewise linear function."""

    def __init__(self, value: float) -> None:
        self.times, self.values = [0.0], [value]

    def move(self, start: float, duration: float, value: float) -> None:
        """Cuts short a ramp that is still under way at ``start``."""
        present, kept = self.at(start), bisect_right(self.times, start)
        self.times[kept:], self.values[kept:] = [start, start + duration], [present, value]

    def at(self, time: float) -> float:
        k = bisect_right(self.times, time)
        if k == len(self.times):
            return self.values[-1]
        share = (time - self.times[k - 1]) / (self.times[k] - self.times[k - 1])
        return self.values[k - 1] + share * (self.values[k] - self.values[k - 1])

    def next_knot(self, time: float) -> float:
        k = bisect_right(self.times, time)
        return self.times[k] if k < len(self.times) else math.inf


class _Wander:
    """An Ornstein-Uhlenbeck offset, drawn at fixed knots so that sampling does not change it."""

    def __init__(self, start: float, sigma: float, time: float, seed: list[int]) -> None:
        self._start, self._spacing = start, time / _KNOTS_PER_CORRELATION_TIME
        self._memory = math.exp(-1 / _KNOTS_PER_CORRELATION_TIME)
        self._kick = sigma * math.sqrt(1 - self._memory**2)
        self._random = np.random.default_rng(seed)
        self._values = [0.0]

    def at(self, time: float) -> float:
        k, share = divmod(max(time - self._start, 0) / self._spacing, 1)
        while len(self._values) < k + 2:
            kick = self._kick * self._random.standard_normal()
            self._values.append(self._memory * self._values[-1] + kick)
        return (1 - share) * self._values[int(k)] + share * self._values[int(k) + 1]

    def next_knot(self, time: float) -> float:
        k = max(math.floor((time - self._start) / self._spacing + 1e-9) + 1, 0)
        return self._start + k * self._spacing


class Timeline:
    """Between two knots every parameter is linear in time."""

    def __init__(self, spec: PlantFile, seed: int) -> None:
        self._nominal = as_array(list(spec.parameters.values()))
        index = {name: k for k, name in enumerate(spec.parameters)}
        steps: dict[int, _Steps] = {}
        self._wanders: list[tuple[int, _Wander]] = []
        for event in sorted(spec.events, key=lambda event: event.at):
            for name, value in event.set.items():
                course = steps.setdefault(index[name], _Steps(spec.parameters[name]))
                course.move(event.at, event.over or 0.0, value)
            for name, wander in event.wander.items():
                stream = [seed, 1, len(self._wanders)]
                self._wanders.append(
                    (index[name], _Wander(event.at, wander.sigma, wander.time, stream))
                )
        self._steps = list(steps.items())

    def at(self, time: float) -> Array:
        values = self._nominal.copy()
        for k, course in self._steps:
            values[k] = course.at(time)
        for k, wander in self._wanders:
            values[k] += wander.at(time)
        return values

    def next_knot(self, time: float) -> float:
        """The first time after ``time`` at which a parameter steps or bends."""
        courses = [course for _, course in self._steps] + [wander for _, wander in self._wanders]
        return min((course.next_knot(time) for course in courses), default=math.inf)
