"""What a step looks like if the unit has tripped, with no tag to say so.

Either measurements collapse, to zero or to where the model idles, or several of them move further
than any ordinary change in one of the model's parameters could take them.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Array, Mask
from trimtab.errors import SolveError
from trimtab.model.problem import Problem
from trimtab.supervise.history import Block, History, Scene

# A collapse goes this share of the way, which must be this many spreads long. Where a limit is
# broken, to hold is no safe default, so it must end within the third share of zero.
_COLLAPSE, _LONG_WAY, _DEAD = 0.7, 0.75, 0.15
# From this many spreads on, a step needs a parameter to explain it: one that changes by at most
# this share of itself, and leaves no more than the third share of the step.
_HUGE, _ORDINARY, _LEFT = 1.0, 0.5, 0.5
_BROKEN = 0.02
"""Of a limit's spread."""


@dataclass(frozen=True)
class Signs:
    """``lost`` marks the measurements that look as they would in a trip."""

    lost: Mask
    down: bool
    falling: bool
    """Whether they are heading for zero, and may yet get there."""


class Trips:
    def __init__(
        self, problem: Problem, history: History, watched: Mask, measured: set[str]
    ) -> None:
        self._problem, self._history, self._watched = problem, history, watched
        self._free = np.array([name not in measured for name in problem.parameters], dtype=np.bool_)
        self._ends = np.zeros((2, len(watched)))
        with suppress(SolveError):
            idle = problem.steady.solve(0 * problem.lower, problem.model.p_nominal)
            self._ends[1] = np.nan_to_num(problem.at(idle, self._ends[0]).y, posinf=0, neginf=0)

    def broken(self, scene: Scene) -> bool:
        problem, x = self._problem, scene.estimate.present[0]
        g = problem.quantities(scene.inputs, scene.parameters, scene.readings, x)[1:]
        return bool(np.any((g > _BROKEN * problem.scales[1:]) & ~problem.equality))

    def signs(self, before: Block, scene: Scene, change: Array, new: Array, down: bool) -> Signs:
        """``new`` is the size of the part of the ``change`` that nothing explains so far."""
        history, now = self._history, scene.modelled + before.deviation + change
        ways = before.readings - self._ends
        able = self._watched & (np.abs(ways) > _LONG_WAY * history.spreads)
        ways = np.where(able, ways, np.inf)
        gone = (before.readings - now) / ways
        # Once down, it stays so whatever the model makes of setpoints that were changed meanwhile.
        collapsed = (gone > _COLLAPSE) & (down | (new > np.abs(ways) / 2))
        lost = collapsed[0] | collapsed[1] | self._beyond_the_model(scene, change, new)
        half = max(able[0].sum() / 2, 1)
        dead = np.sum(collapsed[0] & (np.abs(1 - gone[0]) < _DEAD)) >= half
        earlier = max(history.ago(history.window / 5), before, key=lambda block: block.time)
        rate = (earlier.readings - now) / ways[0] / max(scene.time - earlier.time, history.period)
        to_come = history.lag * rate
        falls = (gone[0] + to_come > 1 - _DEAD) & (to_come > _DEAD / 3) & (gone[0] < 1)
        falling = np.sum(falls & (new > history.spreads / 10)) >= half
        return Signs(lost, bool(dead or (lost.any() and not self.broken(scene))), bool(falling))

    def _beyond_the_model(self, scene: Scene, change: Array, new: Array) -> Mask:
        spreads = self._history.spreads
        huge: Mask = self._watched & (new > _HUGE * spreads)
        if not huge.any() or np.sum(self._watched & (new > _HUGE * spreads / 4)) < 2:
            return huge & False
        return huge & (not self.ordinary(scene, change))

    def ordinary(self, scene: Scene, change: Array, most_left: float = _LEFT) -> bool:
        """Whether an ordinary change in one of the model's parameters would explain a step."""
        spreads, steady = self._history.spreads, scene.estimate.steady
        effects = self._problem.by_parameters(steady)[0] * steady.point.p / spreads[:, None]
        effects = np.nan_to_num(effects[:, self._free], posinf=0.0, neginf=0.0)
        step = change / spreads * self._watched
        shares = step @ effects / (np.sum(effects**2, axis=0) + 1e-300)
        left = np.linalg.norm(step[:, None] - effects * shares, axis=0) / np.linalg.norm(step)
        return bool(np.any((left < most_left) & (np.abs(shares) <= _ORDINARY)))
