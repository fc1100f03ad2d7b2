"""Noticing that a move has taken the plant over a cliff, such as a stall, a surge or a flood.

A *fall* is a limit broken by far, or a cost that is far worse, soon after a move to where the plant
has never run. The model has just failed there, so it is no guide to the way back. The move is
undone instead, and that also tells a cliff from an upset:

| After going back | It was | And the agent |
|---|---|---|
| the readings return | a cliff | remembers the place, and keeps clear of it |
| they stay | an upset | moves back within the limits as usual |
| the unit stays down | a trip, by chance or not | remembers the place if it trips there again |
"""

import math
from collections import deque
from itertools import takewhile

import numpy as np

from trimtab.arrays import Array, Stored, as_array
from trimtab.estimate import cliffs
from trimtab.estimate.explored import Cliff, Explored
from trimtab.model.problem import Problem
from trimtab.supervise.condition import Condition
from trimtab.supervise.history import Block, History, Scene
from trimtab.supervise.steps import StepWatch

# A place has run well once it has been held this many windows beyond the dead time.
_PROVEN = 0.8
# In windows: the longest that a fall holds the agent up.
_LONGEST = 3.0
# As shares of the harm: it has not begun, it is on its way out, and it is gone.
_WELL, _FADING, _GONE = 0.05, 0.75, 0.03
# It is a disturbance if several measurements move by this share of their spread, just as one of the
# model's parameters would move them but for the second share.
_SHOWS, _UNEXPLAINED = 0.1, 0.3
# A fall is also this many times the noise of a sample, and the usual wander.
_SIGMAS, _WANDERS = 6.0, 4.0
_SAMPLES, _MOVES_KEPT = 3, 200


class Fall(Stored):
    """``before`` is the plant as it ran at the safe place, and ``row`` the quantity most harmed."""

    cliff: Cliff
    before: Block
    row: int
    time: float
    undone_at: float | None = None


class Falls(Stored):
    """``trips`` are falls that going back did not mend, because the unit was down."""

    explored: Explored = Explored(places=np.zeros(0))
    trips: tuple[Cliff, ...] = ()
    fall: Fall | None = None


class FallWatch:
    def __init__(
        self,
        problem: Problem,
        history: History,
        steps: StepWatch,
        delay: float,
        earlier: Falls | None,
    ) -> None:
        self._problem, self._history, self.state = problem, history, earlier or Falls()
        self._steps = steps
        self._proven = _PROVEN * history.window + delay
        self._answer = delay + min(history.lag, history.window) + _SAMPLES * history.period
        self._blocks: deque[Block] = deque()
        self._moves: deque[tuple[float, Array]] = deque(maxlen=_MOVES_KEPT)
        self._recent: deque[Array] = deque(maxlen=_SAMPLES)
        self._fading_at = math.inf
        self.news: list[str] = []

    @property
    def undo(self) -> Array | None:
        """The setpoints to go back to."""
        fall = self.state.fall
        return fall.before.inputs if fall and fall.undone_at is None else None

    def undone(self, time: float) -> None:
        if self.state.fall and self.undo is not None:
            self._keep(fall=self.state.fall.model_copy(update={"undone_at": time}))

    def see(self, scene: Scene, down: bool, armed: bool) -> None:
        """``down`` says that the unit seems to be, and ``armed`` that a fall may be called."""
        self.news = []
        self._recent.append(scene.readings - scene.modelled)
        place = self._problem.place(scene.inputs)
        if not (self._moves and np.array_equal(self._moves[-1][1], place)):
            self._moves.append((scene.time, place))
        if fall := self.state.fall:
            return self._follow(fall, scene, down)
        blocks, history = self._blocks, self._history
        if history.blocks and not (blocks and blocks[-1] is history.blocks[-1]):
            blocks.append(history.blocks[-1])
        while len(blocks) > 1 and blocks[1].time <= scene.time - self._proven:
            blocks.popleft()
            if not down:
                self._keep(
                    explored=self.state.explored.joined(self._problem.place(blocks[0].inputs))
                )
        if blocks and len(self._recent) == _SAMPLES and armed:
            self._look(blocks[0], scene, down)
        return None

    def _look(self, before: Block, scene: Scene, down: bool) -> None:
        problem, history = self._problem, self._history
        if history.hand_at >= before.time or np.array_equal(before.inputs, scene.inputs):
            return
        worse, by_y = self._worse(before, scene)
        noise = np.nan_to_num(
            _SIGMAS * history.noise.sigma + _WANDERS * history.wander, posinf=1e100
        )
        large = worse > np.maximum(cliffs.FALL, np.linalg.norm(by_y * noise, axis=1))
        if not large.any():
            return
        x, scales = scene.estimate.present[0], history.scales(scene.estimate.steady.dq_dy)
        beyond = problem.quantities(scene.inputs, scene.parameters, scene.readings, x) / scales
        # The cost has no limit, so it must be worse than any smooth plant could make it. A limit
        # must have held before, and the model's own effect on it may be wrong by all of itself.
        beyond[0] = worse[0] - np.abs(by_y[0]) @ (before.pending + history.effect(before, scene))
        then = problem.quantities(before.inputs, scene.parameters, before.readings, x) / scales
        sure = worse - np.abs(by_y @ (scene.steady - before.steady))
        counts = large & np.append(True, ~problem.equality & (then[1:] < cliffs.OVER * cliffs.FALL))
        harms = np.nan_to_num(np.minimum(sure, 2 * beyond)) * counts
        if harms.max() < cliffs.FALL:
            return
        change = self._change(before)
        several = np.sum(np.abs(change) > _SHOWS * history.spreads) > 1
        if several and not down and self._steps.trips.ordinary(scene, change, _UNEXPLAINED):
            return
        row = int(harms.argmax())
        good = self.state.explored.joined(problem.place(before.inputs), 0.0).places
        outside = [x for x in self._moves if x[0] > before.time and cliffs.untried(x[1], good)]
        # What had begun before the plant left the places tried is not the doing of that move.
        if outside and outside[0][0] <= self._steps.opened_at:
            place = max((x[1] for x in outside), key=lambda x: float(np.linalg.norm(x - good[-1])))
            cliff = Cliff(place=place, good=good, harm=worse[row])
            self._keep(fall=Fall(cliff=cliff, before=before, row=row, time=scene.time))

    def _worse(self, before: Block, scene: Scene) -> tuple[Array, Array]:
        """How much worse each quantity has got than was modelled, and its slopes by readings."""
        by_y = scene.estimate.steady.dq_dy
        by_y = by_y / self._history.scales(by_y)[:, None]
        return by_y @ self._change(before), by_y

    def _change(self, before: Block) -> Array:
        level = np.sort(self._recent, axis=0)[(len(self._recent) - 1) // 2]
        return as_array(np.nan_to_num(level - before.deviation))

    def _follow(self, fall: Fall, scene: Scene, down: bool) -> None:
        history, cliff, time = self._history, fall.cliff, scene.time
        overdue = time > fall.time + _LONGEST * history.window + self._answer
        if history.hand_at > fall.time:
            return self._end()
        if np.isnan(self._recent)[:, scene.estimate.steady.dq_dy[fall.row] != 0].any():
            return self._end() if overdue else None
        left = float(self._worse(fall.before, scene)[0][fall.row])
        if left > cliff.harm:
            cliff = cliff.model_copy(update={"harm": left})
            self._keep(fall=fall.model_copy(update={"cliff": cliff}))
        left /= cliff.harm
        if fall.undone_at is None:
            way, place = cliff.place - cliff.safe, self._problem.place(scene.inputs)
            if left < cliffs.OVER and (place - cliff.safe) @ way < _FADING * way @ way:
                return self._end(cliff)  # it was mended part of the way back, or during a restart
            return self._end() if overdue or left < cliffs.OVER else None
        self._fading_at = min(self._fading_at, time) if left < _FADING else math.inf
        waited = (time - fall.undone_at) / self._answer
        if left < _GONE or (left < cliffs.OVER and (waited > 3 or overdue)):
            return self._end(self._narrowed(fall, scene))
        if overdue or (left > _FADING and waited > 1):
            places, trips = self.state.explored.places, self.state.trips
            again = any(x.risk(cliff.place)[0] > 0.5 for x in cliffs.edges(trips, places))
            if down and not again:
                self._keep(trips=cliffs.remembered(trips, [cliff]))
            if not down:  # the move may have hidden the upset from the watch for steps
                self._steps.disturbed_at = time
            self._end(cliff if down and again else None)
        return None

    def _narrowed(self, fall: Fall, scene: Scene) -> Cliff:
        """The way back has shown how soon a fall shows. So a place on the way out was safe if all
        was still well that long after it."""
        problem, cliff, by_y = self._problem, fall.cliff, self._worse(fall.before, scene)[1]
        shows_in = self._fading_at - (fall.undone_at or fall.time)
        sizes = ((x, by_y[fall.row] @ (x.deviation - fall.before.deviation)) for x in self._blocks)
        well = [x for x, _ in takewhile(lambda pair: abs(pair[1]) < _WELL * cliff.harm, sizes)]
        held = [problem.place(x.inputs) for x in well if x.time <= well[-1].time - shows_in]
        good = np.vstack([cliff.good, *held[-1:]])
        lasted = min((scene.time - fall.time) / self._history.window, 1.0)
        good = good if cliffs.untried(cliff.place, good) else cliff.good
        return cliff.model_copy(update={"good": good, "windows": lasted})

    def _end(self, cliff: Cliff | None = None) -> None:
        self._keep(fall=None)
        self._blocks.clear()
        self._fading_at = math.inf
        if cliff:
            explored = self.state.explored
            kept = cliffs.remembered(explored.cliffs, [cliff])
            self._keep(explored=explored.model_copy(update={"cliffs": kept}))
            self.news = [cliffs.found(self._problem, cliff)]

    def _keep(self, **changes: object) -> None:
        self.state = self.state.model_copy(update=changes)

    @property
    def conditions(self) -> dict[str, Condition]:
        if not (fall := self.state.fall):
            return {}
        limit = self._problem.limits[fall.row - 1].name if fall.row else None
        return {
            "fall": Condition(
                cliffs.fell(self._problem, fall.cliff, limit),
                "The move has been undone.",
                "Look for a stall or a surge. If there is one, narrow the setpoints' bounds.",
                "The agent goes back to where the plant last ran well.",
                effect="hold",
            )
        }
