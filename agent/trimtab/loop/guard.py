"""The one guard that every setpoint passes, whichever method, law or person asked for it.

A setpoint leaves the guard only if it is
1. finite, and based on finite present values;
2. within the engineering limits, narrowed by the operator's;
3. within ``max_move`` of the present setpoint;
4. a value that its tag can hold, so that rounding cannot break 2 or 3;
and it is written only in closed loop, or when an operator has approved it.

A setpoint that does not change is not written. If one is found further outside its limits than
one move can mend, 2 and 3 cannot both hold, and it stays until a person brings it back.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from trimtab.arrays import Array
from trimtab.methods.base import Situation
from trimtab.model.problem import Problem
from trimtab.signals import Encoding

# A change this small, relative to the range, is a solver's rounding and not a move.
_NO_MOVE = 1e-9


@dataclass(frozen=True)
class Ruling:
    """``inputs`` is the admitted point, and ``changes`` the part of it that differs from now."""

    inputs: Array
    changes: dict[str, float] = field(default_factory=dict)
    writable: bool = False
    note: str = ""
    refused: bool = False


class Guard:
    def __init__(self, problem: Problem, closed_loop: bool) -> None:
        self._problem, self._closed_loop = problem, closed_loop
        self.encodings: Mapping[str, Encoding] = {}

    def admit(self, wanted: Array, now: Situation, approved: bool = False) -> Ruling:
        problem, present = self._problem, now.inputs
        if np.shape(wanted) != present.shape or not np.isfinite([wanted, present]).all():
            return self._refuse(present, "a setpoint is not a finite number")
        # np.maximum keeps a NaN, so an unreadable operator limit admits nothing.
        lower, upper = np.maximum(problem.lower, now.lower), np.minimum(problem.upper, now.upper)
        inputs, changes, limited = present.copy(), {}, []
        for k, name in enumerate(problem.inputs):
            encoding = self.encodings.get(name) or Encoding()
            # A tag's rounding can leave a setpoint that was put on a limit just outside it.
            slack = 0.0 if encoding.kind == "integer" else encoding.step(present[k])
            inside = lower[k] - slack <= present[k] <= upper[k] + slack
            if inside and abs(wanted[k] - present[k]) <= _NO_MOVE * problem.span[k]:
                continue
            low, high = _reach(present[k], problem.max_move[k], lower[k], upper[k])
            value = None
            if low <= high:
                value = encoding.nearest(float(min(max(wanted[k], low), high)), low, high)
            if value is not None and abs(value - present[k]) > encoding.step(value) / 2:
                inputs[k] = changes[name] = value
            if max(low - wanted[k], wanted[k] - high) > 1e-6 * problem.span[k]:
                limited.append(name)
        note = f"The guard kept {', '.join(limited)} within limits." if limited else ""
        return Ruling(inputs, changes, bool(changes) and (self._closed_loop or approved), note)

    @staticmethod
    def _refuse(present: Array, cause: str) -> Ruling:
        return Ruling(present, note=f"The guard refused the move: {cause}.", refused=True)


def _reach(present: float, max_move: float, lower: float, upper: float) -> tuple[float, float]:
    """The interval within both the bounds and ``max_move``, also after floating-point rounding."""
    low, high = present - max_move, present + max_move
    if present - low > max_move:
        low = np.nextafter(low, present)
    if high - present > max_move:
        high = np.nextafter(high, present)
    return float(np.maximum(low, lower)), float(np.minimum(high, upper))
