"""Which inputs may be moved, and how far: by their tags, and by what came of earlier writes.

An input that does not take a write is left alone for a while, and then simply asked again. The
wait doubles with each failure in a row.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from trimtab.arrays import Array, Mask
from trimtab.model.problem import Problem
from trimtab.supervise.condition import Condition

_ALARM_FROM = 2
"""Failures in a row."""
_FIRST_WAIT, _LONGEST_WAIT, _FORGOTTEN = 0.1, 8, 10
"""In windows. An input that has not been asked again for the last is given a clean record."""
_OTHERS = "The agent leaves it, and works with the other inputs."


@dataclass(frozen=True)
class Failure:
    """A write that did not take. ``stuck_at`` is where a clamp held it; None if it was refused."""

    direction: float
    stuck_at: float | None = None


@dataclass
class _Record:
    failures: int = 0
    before_success: int = 0
    """The failures before the last confirmed write, which count again if it is undone."""
    until: float = -math.inf
    causes: dict[float, Failure] = field(default_factory=dict)


class Obedience:
    def __init__(self, problem: Problem, window: float) -> None:
        self._problem, self._window = problem, window
        self._records = [_Record() for _ in problem.inputs]

    def took(self, k: int, value: float) -> None:
        """A write ends the row of failures, unless it stayed on the near side of a clamp."""
        record = self._records[k]
        for cause in record.causes.values():
            if cause.stuck_at is None or cause.direction * (value - cause.stuck_at) > 0:
                self._records[k] = _Record(before_success=record.failures)
        if not record.causes:
            record.before_success = 0

    def stopped_short(self, time: float, k: int, failure: Failure) -> None:
        """A clamp, or only a slow or coarse read-back: enough to plan around, not to count."""
        record = self._records[k]
        record.until = max(record.until, time + self._window * _FIRST_WAIT)
        record.causes[failure.direction] = failure

    def failed(self, time: float, k: int, failure: Failure, undone: bool = False) -> None:
        record = self._records[k]
        record.failures = 1 + max(record.failures, record.before_success * undone)
        wait = min(2.0 ** (record.failures - _ALARM_FROM), _LONGEST_WAIT)
        record.until = time + self._window * (wait if record.failures > 1 else _FIRST_WAIT)
        record.causes[failure.direction] = failure

    def disobeys(self, k: int) -> bool:
        return self._records[k].failures >= _ALARM_FROM

    def bounds(
        self, time: float, present: Array, limits: tuple[Array, Array], in_service: Array
    ) -> tuple[Array, Array, dict[str, Condition]]:
        """The bounds in force. An input that cannot be moved has both at its present value."""
        (lower, upper), found = limits, {}
        stuck: Mask = (in_service == 0) | np.isnan(in_service) | (lower > upper)
        stuck |= np.maximum(lower - present, present - upper) > self._problem.max_move
        if not (stuck.any() or any(record.causes for record in self._records)):
            return lower, upper, {}
        lower, upper = lower.copy(), upper.copy()
        for k, (name, record) in enumerate(zip(self._problem.inputs, self._records, strict=True)):
            if time > record.until + _FORGOTTEN * self._window:
                record = self._records[k] = _Record()
            if stuck[k]:
                found[name] = _unavailable(name, present[k], lower[k], upper[k], in_service[k])
            elif self.disobeys(k):
                found[name] = _disobedient(name, list(record.causes.values()))
            for cause in record.causes.values() if time < record.until else ():
                if cause.stuck_at is None:
                    stuck[k] = True
                elif cause.direction > 0:
                    upper[k] = min(upper[k], max(cause.stuck_at, present[k]))
                else:
                    lower[k] = max(lower[k], min(cause.stuck_at, present[k]))
        stuck |= lower > upper
        return np.where(stuck, present, lower), np.where(stuck, present, upper), found


def _unavailable(name: str, value: float, low: float, high: float, in_service: float) -> Condition:
    if in_service == 0:
        what, remedy = f"The input {name} is out of service.", "Put its loop back in remote."
    elif math.isnan(in_service):
        what, remedy = f"The in_service tag of the input {name} cannot be read.", "Check the tag."
    elif low > high:
        what, remedy = f"The operator's limits leave no room for {name}.", "Widen them."
    else:
        what = f"The input {name} is beyond one move of its limits, {low:g} to {high:g}."
        remedy = f"Bring {name} {'up' if value < low else 'down'} by hand, or widen its limits."
    return Condition(what, f"The input {name} can be used again.", remedy, _OTHERS, "none")


def _disobedient(name: str, causes: list[Failure]) -> Condition:
    what = f"Writes to the input {name} are refused or undone."
    doing = "The agent works with the other inputs, and tries it less and less often."
    remedy = f"Check that the loop of {name} is in remote, and who else writes to it."
    if len(causes) == 1 and (edge := causes[0].stuck_at) is not None:
        side = "above" if causes[0].direction > 0 else "below"
        what = f"The input {name} is clamped: writes {side} {edge:.5g} are refused or undone."
        remedy = f"Check the PLC's limits on {name}, or give the agent the same."
    return Condition(what, f"The input {name} is no longer seen to fail.", remedy, doing, "none")
