"""The last few windows as means over short blocks, and the scales that they are judged by."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Array, Stored, StoredArray, as_array
from trimtab.estimate.estimator import Estimate
from trimtab.estimate.scatter import LEAST_SPREAD, Scatter
from trimtab.model.problem import Problem
from trimtab.settings.agent import AgentFile

_BLOCKS_PER_WINDOW = 10
# A move may be mispredicted by twice its modelled effect, as with a wrong sign, and beyond that
# shift any measurement by this many of its spreads for each crossing of the input box.
_MISPREDICTED, _UNMODELLED_SLOPE = 2.0, 2.0
_SLOPE_WITHOUT_MODEL = 30.0
# Someone else's move cannot be undone to see whether it was the cause, so it is allowed more.
_BY_HAND = 3.0
# With no model to give it a spread, a measurement's is this share of its size, or so many sigmas.
_OF_SIZE, _OF_NOISE = 0.2, 30.0
_WANDER_MEMORY = 30
"""In windows."""


@dataclass(frozen=True)
class Scene:
    """One sample beside the model. ``readings`` has NaN for what is bad or left out."""

    time: float
    inputs: Array
    parameters: Array
    readings: Array
    modelled: Array
    estimate: Estimate

    @property
    def steady(self) -> Array:
        """Where the model alone would settle."""
        return self.estimate.steady.y - self.estimate.steady.gap


class Block(Stored):
    """Of the `History.travel` by its end, ``accounted`` had taken effect, and ``pending`` not."""

    time: float
    inputs: StoredArray
    readings: StoredArray
    deviation: StoredArray
    steady: StoredArray
    accounted: StoredArray
    pending: StoredArray


class History:
    """``last`` is the newest block of an earlier run. Blocks last until others replace them, so
    what happened in a silence is judged as if it had happened at once."""

    def __init__(self, problem: Problem, settings: AgentFile, last: Block | None) -> None:
        self._problem, self.window = problem, settings.steady_state.window
        self.period = settings.schedule.sample
        self.lag = min(problem.steady.time_constant or self.window / 3, 5 * self.window)
        self.per_window = max(self.window / self.period, 1.0)
        self._per_block = max(round(self.per_window / _BLOCKS_PER_WINDOW), 1)
        self.horizon = 2 * max(self.window, self.lag)
        """A change is sudden if it takes no longer than this."""
        length = max(math.ceil(self.horizon / (self._per_block * self.period)), 2)
        self.blocks: deque[Block] = deque([last] if last else [], maxlen=length + 1)
        self._samples: list[tuple[Array, Array]] = []
        self.noise = Scatter(problem.noise, self.per_window)
        self.spreads, self.responses = problem.y_scales, problem.region.responses
        """As the survey's, but for what the plant has been seen to do."""
        self.swings = np.zeros((len(self.spreads), len(problem.inputs)))
        """How far a move of each input's range may swing each measurement before it passes."""
        self._size = np.zeros(len(self.spreads))
        self._read_at = self._size - math.inf
        self.travel = self._travelled = self._accounted = last.accounted if last else self._size
        """The most that all moves so far, and measured parameters, can have done to a deviation."""
        self._wander, self.learned_wander = np.zeros((2, len(self.spreads)))
        """As seen here, and as the continuous estimate has it."""
        self._slopes = np.where(problem.modelled, _UNMODELLED_SLOPE, _SLOPE_WITHOUT_MODEL)
        self.distrust = 1.0
        """Grows each time that a move has turned out to do more than was allowed for."""
        self.hand_at = -math.inf
        """When someone else last changed a setpoint."""
        self._windows, self._wander_at, self._restarts = 0, -math.inf, False
        self._stack()

    @property
    def wander(self) -> Array:
        """How far each deviation usually gets by itself within the horizon."""
        return np.maximum(self._wander, self.learned_wander)

    def add(self, scene: Scene) -> None:
        deviation = scene.readings - scene.modelled
        self.noise.add(deviation)
        self._read_at[np.isfinite(deviation)] = scene.time
        self._scale(scene.readings)
        if self.blocks:
            self.travel = self._travelled + self.effect(self.blocks[-1], scene)
        self._samples.append((scene.readings, deviation))
        if len(self._samples) >= self._per_block or self._restarts:
            self._close(scene)

    def effect(self, then: Block | Scene, now: Scene) -> Array:
        """The most that the net change of the inputs since then can have done to a deviation."""
        moved = (now.inputs - then.inputs) / self._problem.span
        unmodelled = self._slopes * math.sqrt(moved @ moved) * self.spreads
        effect = (
            _MISPREDICTED * np.abs(now.steady - then.steady)
            + unmodelled
            + self.swings @ np.abs(moved)
        )
        return as_array(effect * self.distrust * (_BY_HAND if self.hand_at > then.time else 1.0))

    def scales(self, by_y: Array) -> Array:
        """The spread of the cost and of each limit, from their slopes by the measurements."""
        return self._problem.scales_given(by_y, self.spreads)

    def forget(self) -> None:
        """The plant as it is from now on is the new normal."""
        self._samples.clear()
        self._restarts = True

    def covers(self, seconds: float) -> bool:
        return bool(self.blocks) and self.blocks[-1].time - self.blocks[0].time >= seconds

    def ago(self, seconds: float) -> Block:
        """The newest block that is at least so much older than the last, or else the oldest."""
        time = self.blocks[-1].time - seconds
        return next((x for x in reversed(self.blocks) if x.time <= time), self.blocks[0])

    def mean(self, seconds: float) -> tuple[Array, Array]:
        """The readings over the last while, and their standard error. NaN if there were none."""
        since = self.blocks[-1].time - seconds
        rows = [x.readings for x in self.blocks if x.time > since]
        mean = np.where(self._read_at > since, np.mean(rows, axis=0), np.nan)
        return mean, self.noise.of_mean(len(rows) * self._per_block)

    @property
    def error(self) -> Array:
        """The standard error of the difference between two blocks."""
        return self.noise.of_mean(self._per_block) * math.sqrt(2)

    def moving(self, seconds: float, spreads: float) -> Array:
        """Each deviation's change over the last while, where it is that large and no noise."""
        change = self.blocks[-1].deviation - self.ago(seconds).deviation
        least = np.maximum(spreads * self.spreads, 4 * self.error)
        return np.where(np.abs(change) > np.maximum(least, self.wander), change, 0.0)

    def _scale(self, readings: Array) -> None:
        """No spread is below the noise and the usual wander, however flat the model is."""
        problem, self._size = self._problem, np.fmax(self._size, np.abs(readings))
        noise = np.nan_to_num(self.noise.sigma, posinf=0.0)
        guess = np.maximum(_OF_SIZE * self._size, _OF_NOISE * noise)
        least = LEAST_SPREAD * np.hypot(np.fmax(noise, problem.noise), self.wander)
        self.spreads = np.where(problem.modelled | (guess == 0), problem.y_scales, guess)
        self.spreads = np.maximum(self.spreads, least)
        self.responses = np.where(
            problem.modelled, np.maximum(problem.region.responses, least), self.spreads
        )

    def _close(self, scene: Scene) -> None:
        rows, self._samples = np.sort(as_array(self._samples), axis=0), []
        # Leaving out the extremes keeps a spike out. NaN sorts last, and so may be left out too.
        readings, deviation = (rows[1:-1] if len(rows) > 2 else rows).mean(axis=0)
        if self.blocks:
            last = self.blocks[-1]
            missing = np.isnan(deviation)
            deviation = np.where(missing, last.deviation, deviation)
            readings = np.where(missing, last.readings, readings)
            # The plant may be a good deal slower than its model, or late.
            share = -math.expm1((last.time - scene.time) / max(self.lag, self.window * 0.8))
            self._accounted = self._accounted + max(share, 0) * (self.travel - self._accounted)
        if self._restarts:
            self.blocks.clear()
        self._travelled, self._restarts = self.travel, False
        self.blocks.append(
            Block.model_construct(
                time=scene.time,
                inputs=scene.inputs,
                readings=readings,
                deviation=deviation,
                steady=scene.steady,
                accounted=self._accounted,
                pending=self.travel - self._accounted,
            )
        )
        self._stack()
        if scene.time >= self._wander_at + self.window and len(self.blocks) > self.blocks_in(1):
            self._learn_wander(scene.time)

    def blocks_in(self, windows: float) -> float:
        return windows * self.per_window / self._per_block

    def _stack(self) -> None:
        self.deviations = np.array([block.deviation for block in self.blocks])
        self.accounted = np.array([block.accounted for block in self.blocks])

    def _learn_wander(self, time: float) -> None:
        """The median over a window's changes, which one step cannot raise, scaled as a ramp."""
        count = int(self.blocks_in(1)) + 1
        changes = np.abs(np.diff(self.deviations[-count:], axis=0))
        own = np.diff(self.accounted[-count:], axis=0)
        beyond_noise = np.sort(np.maximum(changes - own - self.error, 0), axis=0)[(count - 2) // 2]
        seen = np.nan_to_num(beyond_noise) * self.blocks_in(self.horizon / self.window) ** 0.75
        # One window can at most double it, so that a long upset does not pass for a habit.
        seen = np.minimum(seen, np.maximum(3 * self._wander, 0.1 * self.spreads))
        self._windows, self._wander_at = min(self._windows + 1, _WANDER_MEMORY), time
        self._wander = self._wander + (seen - self._wander) / max(self._windows, 3)
