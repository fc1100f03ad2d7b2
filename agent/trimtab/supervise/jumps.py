"""Refusing a jump that the plant could not make.

A measurement that only follows differential states moves no faster than they do. A plant that is
merely quicker than its model goes on in the same direction after a large first step. A sensor's
fault arrives whole.
"""

from collections import deque
from itertools import pairwise

import casadi as ca
import numpy as np

from trimtab.arrays import Array, Mask, as_array
from trimtab.model.problem import Problem
from trimtab.supervise.history import History, Scene

# In spreads: a jump is at least the first, and more than an upset of the second does in a sample.
_LEAST_JUMP, _UPSET, _SIGMAS = 0.1, 0.5, 8.0
_GOES_ON = 0.15
_SAMPLES = _PROVEN = 3


class JumpWatch:
    def __init__(
        self,
        problem: Problem,
        measured: set[str],
        history: History,
        delay: float,
        gradual: list[int],
    ) -> None:
        model, count = problem.model, len(problem.measurements)
        unknown = [k for k, name in enumerate(problem.parameters) if name not in measured]
        sudden = ca.vertcat(model.p[unknown], model.x[np.flatnonzero(~model.differential).tolist()])
        rows = (ca.jacobian_sparsity(problem.y_model, by).row() for by in (model.x, sudden))
        by_states, at_once = (np.isin(np.arange(count), found) for found in rows)
        self._lagged, self._history = by_states & ~at_once, history
        self._scenes: deque[Scene] = deque(maxlen=_SAMPLES + 1 + round(delay / history.period))
        self._share: Array | None = None
        self._good, self._first = np.full((2, count), np.nan)
        self._pace, self._count, self._time = np.zeros(count), np.zeros(count, dtype=int), -np.inf
        self._jumped_at = np.full(count, -np.inf)
        self.gradual = np.isin(np.arange(count), gradual)
        """Whether a move has been seen to come through a lag, as the model says."""
        self._gradual_moves = _PROVEN * self.gradual.astype(float)

    def forget(self) -> None:
        self._time = -np.inf

    def check(self, scene: Scene) -> tuple[Mask, Array]:
        """The readings to refuse for now, and the size of each jump that has just been proved."""
        history, deviation = self._history, scene.readings - scene.modelled
        elapsed, self._time = scene.time - self._time, scene.time
        if self._share is None:
            self._share = self._reach(scene)
        self._scenes.append(scene)
        change = deviation - self._good
        bound = self._share * history.spreads + _SIGMAS * history.noise.sigma
        away = (np.abs(change) > bound + self._pace) & (elapsed < 2.5 * history.period)
        self._jumped_at[away | np.isnan(change)] = scene.time
        self._learn_from_moves(bound)
        if away.any():
            away &= np.abs(change) > bound + self._pace + self._by_moves()
        if not away.any():
            self._good, self._count = deviation, 0 * self._count
            self._pace = np.fmax(np.abs(change), 0.0)
            return away, np.zeros(len(away))
        self._count = (self._count + 1) * away
        self._first = np.where(self._count == 1, change, self._first)
        onward = (change - self._first) * np.sign(change)
        goes_on = onward > np.maximum(_GOES_ON * np.abs(self._first), 4 * history.noise.sigma)
        refused = away & ~goes_on & (self._count < _SAMPLES)
        # Once it is seen to go on, the plant is believed for as long as it keeps its pace.
        self._pace = np.where(away & goes_on, np.abs(self._first), self._pace * refused)
        self._good, self._count = np.where(refused, self._good, deviation), self._count * refused
        return refused, np.where(away & ~goes_on & ~refused, change, 0.0)

    def _learn_from_moves(self, bound: Array) -> None:
        scenes = self._scenes
        if len(scenes) == scenes.maxlen and scenes[0].inputs is not scenes[1].inputs:
            telling = np.abs(scenes[1].steady - scenes[0].steady) > bound
            smooth = self._jumped_at < scenes[1].time
            # After several gradual moves, the first jump to come with one is the sensor's own.
            proven = self._gradual_moves >= _PROVEN
            self.gradual = np.where(telling, smooth | proven, self.gradual)
            self._gradual_moves += np.where(telling, np.where(smooth, 1.0, -np.inf), 0.0)

    def _by_moves(self) -> Array:
        """A move may show at once, in a plant that is far quicker than its model."""
        effects = [self._history.effect(*pair) for pair in pairwise(self._scenes)]
        return as_array(np.max(effects, axis=0, initial=0.0) * ~self.gradual)

    def _reach(self, scene: Scene) -> Array:
        response = scene.estimate.response
        rates = (np.abs(response.rates.diagonal()) * (response.measurements != 0)).max(1, initial=0)
        share = np.maximum(-_UPSET * np.expm1(-rates * self._history.period), _LEAST_JUMP)
        return np.where(self._lagged, share, np.inf)
