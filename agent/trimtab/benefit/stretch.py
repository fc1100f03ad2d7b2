"""Samples at about one operating point, and the steady state that they point to."""

import math

import numpy as np

from trimtab.arrays import Array, as_array, exact_mean
from trimtab.benefit.observations import UNSTATED_NOISE, Observations
from trimtab.estimate.mismatch import Mismatch
from trimtab.model.problem import Problem
from trimtab.supervise.history import History, Scene

# The point has changed once the inputs have gone this many boxes, or a parameter this share of its
# size. A stretch lasts at least the last figure in windows.
_FAR, _CHANGED, _SHORTEST = 0.05, 0.05, 0.1
# Of what the model says is still to come, this share is in doubt. So are this many spreads for each
# box of a move that has not come through: with a model of the measurement, and without.
_OF_TRANSIENT, _BY_DISTANCE = 0.5, (0.7, 3.0)
_LEAST_LAG = 0.25
"""In windows."""


class Stretch:
    """Without ``dynamic``, every sample is a steady state."""

    def __init__(
        self,
        problem: Problem,
        history: History,
        dead_time: float,
        dynamic: bool,
        mismatch: Mismatch | None,
    ) -> None:
        self._mismatch = mismatch
        self._dead_time = dead_time
        self._problem, self._history, self._dynamic = problem, history, dynamic
        self._scenes: list[Scene] = []
        self._to_come = np.zeros(len(problem.measurements) + 1)
        """Of each measurement, and then of the inputs' way, in boxes."""
        self._unsettled: list[Array] = []
        self._lagged: Array | None = None
        self._has_moved = mismatch is None
        self.seconds = 0.0

    def __bool__(self) -> bool:
        return bool(self._scenes)

    def ends_before(self, scene: Scene) -> bool:
        if not self._scenes or (self._dynamic and self.seconds < _SHORTEST * self._history.window):
            return False
        first = self._scenes[0]
        moved = (scene.inputs - first.inputs) / self._problem.span
        changed = np.abs(scene.parameters - first.parameters) > _CHANGED * np.abs(first.parameters)
        # The plant as it was found is the baseline's one clean sight. Under `continuous` the first
        # step is a short one, and ends that all the same.
        far = _FAR * self._dynamic * self._has_moved
        self._has_moved |= bool(moved.any())
        return bool(moved @ moved > far**2 or changed.any())

    def add(self, scene: Scene, elapsed: float) -> None:
        """The plant may be slower or later than it seems, so the doubt about a move dies slowly."""
        history, estimate = self._history, scene.estimate
        lag = history.lag * max(estimate.slowness, 1) + max(estimate.dead_time, self._dead_time)
        decay = math.exp(-elapsed / max(lag, history.window * _LEAST_LAG))
        left = 0 * scene.inputs if self._lagged is None else decay * (self._lagged - scene.inputs)
        self._lagged, left = scene.inputs + left, left / self._problem.span
        to_come = np.append(np.abs(scene.steady - scene.modelled), math.sqrt(left @ left))
        self._to_come = np.fmax(to_come, decay * self._to_come) * self._dynamic
        self._unsettled.append(self._to_come)
        self._scenes.append(scene)
        self.seconds += elapsed

    def close(self, measured: list[int]) -> Observations:
        """The samples count for more the better the plant had settled. ``measured`` picks the
        parameters."""
        problem, history, scenes = self._problem, self._history, self._scenes
        parts = (
            (x.inputs, x.parameters[measured], x.readings, x.steady, x.modelled) for x in scenes
        )
        inputs, parameters, readings, steady, modelled = map(as_array, zip(*parts, strict=True))
        modelled = modelled if self._dynamic else steady
        spreads = history.responses
        noise = np.fmax(history.noise.sustained, problem.noise)
        noise = np.where(np.isfinite(noise), noise, UNSTATED_NOISE * history.spreads)
        to_come = as_array(self._unsettled)
        unseen = np.outer(to_come[:, -1], np.where(problem.modelled, *_BY_DISTANCE) * spreads)
        transient = np.hypot(_OF_TRANSIENT * to_come[:, :-1], unseen)
        good = np.isfinite(readings)
        weights = good / (noise**2 / len(scenes) + transient**2 + (1e-6 * spreads) ** 2)
        weights /= np.where(good.any(axis=0), weights.sum(axis=0), np.nan)
        deviation = np.sum(weights * np.nan_to_num(readings - modelled), axis=0)
        variance = noise**2 * np.sum(weights**2, axis=0) + np.sum(weights * transient, axis=0) ** 2
        time = (scenes[0].time + scenes[-1].time) / 2
        self._scenes, self._unsettled, self.seconds = [], [], 0.0
        # A mean that is exactly the last value lets an unmoved plant gain exactly nothing.
        u, p = exact_mean(inputs), exact_mean(parameters)
        y = steady.mean(axis=0) + deviation
        if self._mismatch and self._mismatch.ready:
            every = scenes[-1].parameters.copy()
            every[measured] = p
            point = problem.steady.solve(u, every, scenes[-1].estimate.steady.point)
            at = problem.at(point, np.zeros(len(y)))
            y, variance = self._mismatch.settled(scenes[0].time - history.period, at)
        return Observations.one(time, u, p, y, variance)
