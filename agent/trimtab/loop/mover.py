"""The setpoints in force: writing them, reading them back, and noticing another hand on them."""

import math
from dataclasses import dataclass, field

import numpy as np

from trimtab.arrays import Array, Mask, as_array
from trimtab.loop.events import Memory, Output, Written
from trimtab.loop.guard import Guard, Ruling
from trimtab.model.problem import Problem
from trimtab.records import Intent, Outcome, WriteSource
from trimtab.settings.agent import AgentFile
from trimtab.signals import Encoding, readback_of
from trimtab.supervise.obedience import Failure, Obedience

# In windows: how long a separate read-back may stand still, how long any may go on approaching, and
# how long a value that arrives even later is known for the agent's own.
_SLOW_READBACK, _LONGEST_WRITE, _LATE = 0.2, 1.0, 3.0
_SINGLE_PRECISION = 2.0**-22


@dataclass
class Change:
    """What a look at the setpoints showed."""

    closed: Intent | None = None
    half_applied: bool = False
    by_others: dict[int, tuple[float, float]] = field(default_factory=dict)
    """The old and the new value of each setpoint that someone else has changed."""


class Mover:
    """At most one write is open at a time, and none is ever repeated."""

    def __init__(
        self,
        problem: Problem,
        settings: AgentFile,
        guard: Guard,
        obedience: Obedience,
        memory: Memory,
        speed: float,
    ) -> None:
        self._names, self._span, self._guard = problem.inputs, problem.span, guard
        self._obedience, self._window = obedience, settings.steady_state.window
        setpoints = [settings.setpoints[name] for name in self._names]
        self._tolerance = as_array([setpoint.tolerance or 0.0 for setpoint in setpoints])
        slow = [_SLOW_READBACK * self._window * bool(setpoint.readback) for setpoint in setpoints]
        self._waits = [
            np.maximum(slow, settings.opcua.wait_for_write(x) * speed) for x in (False, True)
        ]
        self._patience = self._waits[False]
        self._number = memory.last_write
        self.setpoints: Array | None = None
        """As last written and confirmed, or as found. None until they have been read."""
        self.open = self._last = memory.open_intent
        self._answer = Written(-math.inf, {}) if self.open else None
        self._left, self._gained_at = np.zeros((2, len(self._names)))
        self._awaited = np.full(len(self._names), np.nan)
        """What the server took, and the read-back has yet to show."""

    def send(self, out: Output, ruling: Ruling, source: WriteSource, decision: int | None) -> None:
        if not ruling.writable or self.open or self.setpoints is None:
            return
        present = dict(zip(self._names, self.setpoints.tolist(), strict=True))
        self._number += 1
        out.write = self.open = self._last = Intent(
            time=out.time,
            number=self._number,
            source=source,
            decision=decision,
            before={name: present[name] for name in ruling.changes},
            values=ruling.changes,
        )
        self._answer, self._left = None, np.abs(ruling.inputs - self.setpoints)
        out.records.append(out.write)

    def answered(self, answer: Written) -> None:
        self._answer, self._gained_at = answer, np.full(len(self._names), answer.time)
        self._patience = self._waits[any(x.asynchronous for x in answer.statuses.values())]

    def look(self, out: Output, found: Array) -> Change:
        """Takes the setpoints as read."""
        change = Change()
        if self.open and self._answer:
            change = self._read_back(out, self.open, self._answer, found)
        known = self.setpoints = found if self.setpoints is None else self.setpoints
        if np.array_equal(found, known):
            return change
        moved = ~self._close(found, known)
        if self.open:
            moved &= ~np.isin(self._names, list(self.open.values))
        self.setpoints = np.where(moved, found, known)
        last = self._last
        if last and out.time < last.time + _LATE * self._window:
            own = moved & self._between(found, known, self._awaited)
            for k in np.flatnonzero(own).tolist():
                self._obedience.took(k, found[k])
            moved &= ~own
        for k in np.flatnonzero(moved).tolist():
            change.by_others[k], self._awaited[k] = (known[k], found[k]), np.nan
            if last and self._close(found, self._spread(last.before))[k]:
                self._obedience.failed(out.time, k, Failure(np.sign(known[k] - found[k])), True)
        return change

    def _read_back(self, out: Output, intent: Intent, answer: Written, found: Array) -> Change:
        """A lagging read-back or the PLC's clamp leaves a value between the old and the new one."""
        old, new = self._spread(intent.before), self._spread(intent.values)
        arrived, written = self._close(found, new), ~np.isnan(new)
        overruled = written & ~self._between(found, old, new) & (self.setpoints is not None)
        statuses = [answer.statuses.get(name) for name in self._names]
        refused = np.array([bool(x and x.outcome == "refused") for x in statuses])
        awaited = written & ~arrived & ~refused
        gaining = np.abs(found - new) < 0.95 * self._left
        self._left = np.where(gaining, np.abs(found - new), self._left)
        self._gained_at = np.where(gaining, out.time, self._gained_at)
        waiting = np.any(awaited & (out.time < self._gained_at + self._patience))
        longest = max(_LONGEST_WRITE * self._window, self._patience.max())
        if waiting and not overruled.any() and out.time < answer.time + longest:
            return Change()
        confirmed = bool(np.all(arrived | ~written))
        out.records.append(self._outcome(out.time, intent, answer, found, confirmed))
        stayed = self._close(found, old) & ~arrived
        for k in np.flatnonzero(written & ~overruled).tolist():
            status, direction = statuses[k], np.sign(new[k] - old[k])
            if arrived[k]:
                self._obedience.took(k, found[k])
            # A write that was lost on its way is not the input's fault.
            elif status and status.outcome != "unknown" and status.sent:
                report = self._obedience.failed if stayed[k] else self._obedience.stopped_short
                report(out.time, k, Failure(direction, None if refused[k] else found[k]))
        self.open, self._awaited = None, np.where(awaited & ~overruled, new, np.nan)
        if self.setpoints is not None:
            there = np.where(arrived, new, found)
            self.setpoints = np.where(~written | overruled, self.setpoints, there)
        return Change(intent, not confirmed and bool(np.any(written & ~stayed)))

    def _outcome(
        self, time: float, intent: Intent, answer: Written, found: Array, confirmed: bool
    ) -> Outcome:
        present = dict(zip(self._names, found.tolist(), strict=True))
        troubles = dict.fromkeys(
            f"{status.outcome}: {status.detail}"
            for status in answer.statuses.values()
            if status.outcome != "accepted" or status.detail
        )
        return Outcome(
            time=time,
            number=intent.number,
            confirmed=confirmed,
            found={name: present[name] for name in intent.values if name in present},
            detail="; ".join(troubles)
            if answer.statuses
            else "the agent stopped during this write",
        )

    def _spread(self, values: dict[str, float]) -> Array:
        """In the order of the inputs, with NaN for those left out."""
        return as_array([values.get(name, np.nan) for name in self._names])

    def _between(self, found: Array, one: Array, other: Array) -> Mask:
        return self._close(found, np.clip(found, np.minimum(one, other), np.maximum(one, other)))

    def resolution(self, near: Array) -> Array:
        """The coarsest of the tag's rounding, its read-back's, and its tolerance."""
        encodings = [self._guard.encodings.get(name) or Encoding() for name in self._names]
        steps = as_array([e.step(value) for e, value in zip(encodings, near, strict=True)])
        rounding = np.maximum(steps / 2, _SINGLE_PRECISION * np.abs(near) + 1e-12 * self._span)
        for k, name in enumerate(self._names):
            # A PLC may truncate for its read-back, which loses up to a whole step.
            if (shown := self._guard.encodings.get(readback_of(name))) and shown.step(
                near[k]
            ) > steps[k]:
                rounding[k] = max(rounding[k], 0.999 * shown.step(near[k]))
        return np.maximum(rounding, self._tolerance)

    def _close(self, found: Array, wanted: Array) -> Mask:
        close: Mask = np.abs(found - wanted) <= self.resolution(found)
        return close
