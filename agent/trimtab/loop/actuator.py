"""From wanted setpoints to writes: through the guard, and spread over their ramps."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.loop.conditions import Conditions
from trimtab.loop.events import Memory, Output
from trimtab.loop.guard import Guard, Ruling
from trimtab.loop.learning import Learning
from trimtab.loop.mover import Change, Mover
from trimtab.methods.base import Situation
from trimtab.project import Project
from trimtab.records import WriteSource
from trimtab.signals import SWITCH, Encoding
from trimtab.supervise.condition import Condition
from trimtab.supervise.obedience import Obedience

Now = TypeVar("Now", bound=Situation)


@dataclass(frozen=True)
class Ramp:
    """An admitted move, spread over each setpoint's ramp time."""

    start_time: float
    start: Array
    target: Array
    durations: Array
    source: WriteSource
    decision: int | None

    def at(self, time: float) -> Array:
        share = (time - self.start_time) / np.maximum(self.durations, 1e-9)
        return np.where(share >= 1, self.target, self.start + share * (self.target - self.start))

    def over(self, time: float) -> bool:
        return time >= self.start_time + float(self.durations.max())


class Actuator:
    def __init__(
        self,
        project: Project,
        conditions: Conditions,
        learning: Learning,
        obedience: Obedience,
        memory: Memory,
        speed: float,
    ) -> None:
        problem, settings = project.problem, project.settings
        self._conditions, self._window = conditions, settings.steady_state.window
        self._max_move, self._learning = problem.max_move, learning
        self._problem, self._names, self.switches = problem, problem.inputs, problem.switches({})
        self._ramp_times = as_array([settings.setpoints[n].ramp or 0.0 for n in problem.inputs])
        self.guard = Guard(problem, settings.mode == "closed_loop")
        self.mover = Mover(problem, settings, self.guard, obedience, memory, speed)
        self.ramp: Ramp | None = None
        self.half_applied = False
        """Whether the plant took only a part of the last move, and nobody has answered that."""
        self._left: deque[tuple[float, tuple[float, ...]]] = deque(learning.saved.left)
        """The setpoints that the agent has left within the last window, and when."""

    @property
    def busy(self) -> bool:
        return bool(self.ramp or self.mover.open)

    def connect(self, out: Output, encodings: Mapping[str, Encoding]) -> None:
        known, self.switches = self.switches, self._problem.switches(encodings)
        self.guard.encodings = encodings
        for k in np.flatnonzero(self.switches & ~known):
            out.notice("warning", "start", f"{self._names[k]} has only a few values: {SWITCH}.")

    def ramp_time(self, k: int) -> float:
        return float(self._ramp_times[k])

    def look(self, out: Output, found: Array) -> Change:
        change = self.mover.look(out, found)
        if change.by_others:
            self._left.clear()
        elif change.closed and change.closed.source == "control":  # its rule is for each write
            before = change.closed.before
            left = tuple(before.get(name, x) for name, x in zip(self._names, found, strict=True))
            self._left = deque([(change.closed.time, left)])
        if change.closed and change.closed.source not in ("control", "stop"):
            self.half_applied = change.half_applied
            self.ramp = None if change.half_applied else self.ramp
        return change

    def within_window(self, now: Now) -> Now:
        """Bounds for a move that does not wait for steady state, so that such moves cannot add up:
        within any one window, a setpoint's values span no more than ``max_move``."""
        while self._left and self._left[0][0] <= now.time - self._window:
            self._left.popleft()
        if not self._left:
            return now
        values = as_array([now.inputs, *(inputs for _, inputs in self._left)])
        low = np.minimum(np.max(values, axis=0) - self._max_move, now.inputs)
        high = np.maximum(np.min(values, axis=0) + self._max_move, now.inputs)
        lower, upper = np.maximum(now.lower, low), np.minimum(now.upper, high)
        return replace(now, lower=lower, upper=upper).without(lower > upper)

    def admit(self, out: Output, wanted: Array, now: Situation, approved: bool = False) -> Ruling:
        ruling = self.guard.admit(wanted, now, approved)
        refusal = Condition(
            ruling.note,
            "The guard admits moves again.",
            "Check the model and the tags.",
            "The agent holds.",
            effect="none",
        )
        self._conditions.set(out, "guard", refusal if ruling.refused else None)
        return ruling

    def move(
        self, out: Output, ruling: Ruling, now: Situation, source: WriteSource, decision: int | None
    ) -> None:
        durations = np.where(ruling.inputs != now.inputs, self._ramp_times, 0.0)
        if ruling.writable:
            self.within_window(now)
            left = (*self._left, (now.time + durations.max(), tuple(now.inputs.tolist())))
            self._learning.save(out, left=left)
        if ruling.writable and durations.any():
            self.ramp = Ramp(now.time, now.inputs, ruling.inputs, durations, source, decision)
        else:
            self.ramp = None
            self._send(out, ruling, now, source, decision)

    def follow_ramp(self, out: Output, now: Situation) -> None:
        if (ramp := self.ramp) and not self.mover.open:
            ruling = self.admit(out, ramp.at(now.time), now, approved=True)
            self._send(out, ruling, now, "step" if ramp.source == "step" else "ramp", ramp.decision)
            # With one input stopped, the rest of the way is not the move that was planned.
            self.half_applied = bool(ruling.note)
            if ramp.over(now.time) or ruling.note:
                self.ramp = None

    def _send(
        self, out: Output, ruling: Ruling, now: Situation, source: WriteSource, decision: int | None
    ) -> None:
        self.mover.send(out, ruling, source, decision)
        if out.write:
            self._left.append((now.time, tuple(now.inputs.tolist())))
