"""Refusing a jump that the plant could not make.

A measurement that only follows differential states moves no faster than they do. A plant that is
merely quicker than its model goes on in the same direction after a large first step. A sensor's
fault arrives whole.
"""

import casadi as ca
import numpy as np

from trimtab.arrays import Array, Mask
from trimtab.model.problem import Problem
from trimtab.supervise.history import History, Scene

# A jump is at least this share of a spread, and more than an upset of one spread does in a sample.
_LEAST_JUMP, _SIGMAS = 0.1, 8.0
_GOES_ON = 0.15
_SAMPLES = 3


class JumpWatch:
    def __init__(self, problem: Problem, measured: set[str], history: History) -> None:
        model, count = problem.model, len(problem.measurements)
        unknown = [k for k, name in enumerate(problem.parameters) if name not in measured]
        sudden = ca.vertcat(model.p[unknown], model.x[np.flatnonzero(~model.differential).tolist()])
        rows = (ca.jacobian_sparsity(problem.y_model, by).row() for by in (model.x, sudden))
        by_states, at_once = (np.isin(np.arange(count), found) for found in rows)
        self._lagged, self._history = by_states & ~at_once, history
        self._share: Array | None = None
        self._good, self._first = np.full((2, count), np.nan)
        self._count, self._time = np.zeros(count, dtype=int), -np.inf

    def forget(self) -> None:
        self._time = -np.inf

    def check(self, scene: Scene) -> tuple[Mask, Array]:
        """The readings to refuse for now, and the size of each jump that has just been proved."""
        history, deviation = self._history, scene.readings - scene.modelled
        elapsed, self._time = scene.time - self._time, scene.time
        if self._share is None:
            self._share = self._reach(scene)
        change = deviation - self._good
        bound = self._share * history.spreads + _SIGMAS * history.noise.sigma
        if history.blocks:
            bound = bound + history.travel - history.blocks[-1].accounted
            bound = bound + history.effect(history.blocks[-1], scene)
        away = (np.abs(change) > bound) & (elapsed < 2.5 * history.period)
        if not away.any():
            self._good, self._count = deviation, 0 * self._count
            return away, np.zeros(len(away))
        self._count = (self._count + 1) * away
        self._first = np.where(self._count == 1, change, self._first)
        onward = (change - self._first) * np.sign(change)
        goes_on = onward > np.maximum(_GOES_ON * np.abs(self._first), 4 * history.noise.sigma)
        refused = away & ~goes_on & (self._count < _SAMPLES)
        # Once it is seen to go on, the plant is believed for as long as it moves that fast.
        self._share = np.where(away & goes_on, np.abs(self._first) / history.spreads, self._share)
        self._good, self._count = np.where(refused, self._good, deviation), self._count * refused
        return refused, np.where(away & ~goes_on & ~refused, change, 0.0)

    def _reach(self, scene: Scene) -> Array:
        response = scene.estimate.response
        rates = (np.abs(response.rates.diagonal()) * (response.measurements != 0)).max(1, initial=0)
        share = np.maximum(-np.expm1(-rates * self._history.period), _LEAST_JUMP)
        return np.where(self._lagged, share, np.inf)
