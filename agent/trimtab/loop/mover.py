"""The setpoints in force: writing them, reading them back, and noticing another hand on them."""

from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Array, Mask, as_array
from trimtab.loop.events import Memory, Output, Written
from trimtab.loop.guard import Guard, Ruling
from trimtab.model.problem import Problem
from trimtab.records import Intent, Outcome, WriteSource
from trimtab.settings.agent import AgentFile
from trimtab.signals import Encoding

# How long a read-back may lag, in wall-clock seconds: a PLC scan and a gateway's poll.
_READBACK_LAG = 2.0
_SINGLE_PRECISION = 2.0**-22


@dataclass(frozen=True)
class Ramp:
    """An admitted move, spread over each setpoint's ramp time."""

    start_time: float
    start: Array
    target: Array
    durations: Array
    decision: int | None

    def at(self, time: float) -> Array:
        share = (time - self.start_time) / np.maximum(self.durations, 1e-9)
        return np.where(share >= 1, self.target, self.start + share * (self.target - self.start))

    def over(self, time: float) -> bool:
        return time >= self.start_time + float(self.durations.max())


class Mover:
    """At most one write is open at a time, and none is ever repeated."""

    def __init__(
        self, problem: Problem, settings: AgentFile, guard: Guard, memory: Memory, speed: float
    ) -> None:
        self._names, self._span, self._guard = problem.inputs, problem.span, guard
        setpoints = [settings.setpoints[name] for name in self._names]
        self._tolerance = as_array([setpoint.tolerance or 0.0 for setpoint in setpoints])
        self.ramp_times = as_array([setpoint.ramp or 0.0 for setpoint in setpoints])
        self._patience = _READBACK_LAG * speed
        self._number = memory.last_write
        self.setpoints: Array | None = None
        """As last written and confirmed, or as found. None until they have been read."""
        self.open = self._last = memory.open_intent
        self._answer = Written(-np.inf, {}) if self.open else None
        self.failures = 0
        """Writes in a row that did not take, or were taken back."""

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
        self._answer = None
        out.records.append(out.write)

    def answered(self, answer: Written) -> None:
        self._answer = answer

    def settled(self) -> None:
        """A steady state has been reached, so a last write that is still in force has held."""
        if (
            self._last
            and self.setpoints is not None
            and self._holds(self._last.values, self.setpoints)
        ):
            self.failures, self._last = 0, None

    def look(self, out: Output, found: Array) -> str | None:
        """Takes the setpoints as read. If someone else has changed them, says how."""
        if self.open and self._answer:
            self._read_back(out, self.open, self._answer, found)
        known = self.setpoints
        if known is None:
            self.setpoints = found
            return None
        if np.array_equal(found, known):
            return None
        moved = ~self._close(found, known)
        if self.open:
            moved &= ~np.isin(self._names, list(self.open.values))
        if not moved.any():
            return None
        self.setpoints = np.where(moved, found, known)
        changes = ", ".join(
            f"{self._names[k]} from {known[k]:.6g} to {found[k]:.6g}" for k in np.flatnonzero(moved)
        )
        if self._last and self._holds(self._last.before, found):
            self.failures += 1
        return changes

    def _overruled(self, intent: Intent, found: Array) -> Mask:
        """The open write's setpoints that show another hand.

        A lagging read-back or the PLC's clamp leaves a value between the old and the new one.
        """
        if self.setpoints is None:
            return np.zeros(len(found), dtype=np.bool_)
        old, new = self._spread(intent.before), self._spread(intent.values)
        between = np.clip(found, np.minimum(old, new), np.maximum(old, new))
        overruled: Mask = ~np.isnan(new) & ~self._close(found, between)
        return overruled

    def _read_back(self, out: Output, intent: Intent, answer: Written, found: Array) -> None:
        confirmed, overruled = self._holds(intent.values, found), self._overruled(intent, found)
        refused = {name for name, status in answer.statuses.items() if status.outcome == "refused"}
        awaited = {name: value for name, value in intent.values.items() if name not in refused}
        decided = overruled.any() or self._holds(awaited, found)
        if not decided and out.time < answer.time + self._patience:
            return
        present = dict(zip(self._names, found.tolist(), strict=True))
        troubles = dict.fromkeys(
            f"{status.outcome}: {status.detail}"
            for status in answer.statuses.values()
            if status.outcome != "accepted"
        )
        detail = "; ".join(troubles) if answer.statuses else "the agent stopped during this write"
        out.records.append(
            Outcome(
                time=out.time,
                number=intent.number,
                confirmed=confirmed,
                found={name: present[name] for name in intent.values if name in present},
                detail=detail,
            )
        )
        self.open = None
        self.failures += not confirmed and bool(answer.statuses)
        if self.setpoints is not None:
            written = self._spread(intent.values)
            there = np.where(self._close(found, written), written, found)
            self.setpoints = np.where(np.isnan(written) | overruled, self.setpoints, there)

    def _spread(self, values: dict[str, float]) -> Array:
        """In the order of the inputs, with NaN for those left out."""
        return as_array([values.get(name, np.nan) for name in self._names])

    def _holds(self, values: dict[str, float], found: Array) -> bool:
        wanted = self._spread(values)
        return bool(np.all(self._close(found, wanted) | np.isnan(wanted)))

    def _close(self, found: Array, wanted: Array) -> Mask:
        """Equal but for the tag's rounding, or a read-back tag's single precision."""
        encodings = [self._guard.encodings.get(name) or Encoding() for name in self._names]
        steps = as_array([e.step(value) for e, value in zip(encodings, found, strict=True)])
        rounding = np.maximum(steps / 2, _SINGLE_PRECISION * np.abs(found) + 1e-12 * self._span)
        close: Mask = np.abs(found - wanted) <= np.maximum(rounding, self._tolerance)
        return close
