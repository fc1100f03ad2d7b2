"""A small, dense optimizer for problems that are already scaled to order one.

The states are eliminated by the steady-state solve, so only the inputs are left to search, and a
method may add any smooth correction in NumPy.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from trimtab.arrays import Array, Mask
from trimtab.errors import SolveError

Evaluate = Callable[[Array], tuple[Array, Array]]
"""Gives (values, Jacobian): the cost in row 0, then the limits g <= 0. May raise SolveError."""

FEASIBLE = 1e-6
# Where the model fails, the line search sees a cost far above any real one, and backs away.
_WALL = 1e6
# SLSQP first assumes a curvature of one. A bowl whose spread over the box is one has about that
# in quarters of the box. In whole boxes the first steps overshoot, at up to six times the work.
_UNIT = 0.25
# In boxes: the trust region of `in_strides`.
_STRIDE = 0.08


@dataclass(frozen=True)
class Solution:
    """``multipliers`` has one entry a limit. If not ``feasible``, the violation is the least."""

    x: Array
    values: Array
    multipliers: Array
    feasible: bool


def violations(limits: Array, equality: Mask) -> Array:
    """By how much each limit is missed: zero where it holds."""
    return np.where(equality, np.abs(limits), np.maximum(limits, 0))


class _Cached:
    """SLSQP asks for the cost, the limits and their gradients one by one at the same point.

    Points and gradients are in SLSQP's units.
    """

    def __init__(self, evaluate: Evaluate, start: Array) -> None:
        self._in_boxes, self._key = evaluate, start.tobytes()
        self._last = self._evaluate(start)
        self.failed = False

    def _evaluate(self, x: Array) -> tuple[Array, Array]:
        values, jacobian = self._in_boxes(x * _UNIT)
        return values, jacobian * _UNIT

    def __call__(self, x: Array) -> tuple[Array, Array]:
        if (key := x.tobytes()) != self._key:
            self._key = key
            try:
                self._last, self.failed = self._evaluate(x), False
            except SolveError:
                values = np.append(_WALL, self._last[0][1:])
                self._last, self.failed = (values, self._last[1]), True
        return self._last


def _slsqp(
    evaluate: Evaluate, start: Array, lower: Array, upper: Array, equality: Mask, tolerance: float
) -> tuple[Solution, bool]:
    start, lower, upper = start / _UNIT, lower / _UNIT, upper / _UNIT
    at = _Cached(evaluate, start)
    groups = [("eq", 1 + np.flatnonzero(equality)), ("ineq", 1 + np.flatnonzero(~equality))]
    constraints: Any = [
        {"type": kind, "fun": lambda x, r=rows: -at(x)[0][r], "jac": lambda x, r=rows: -at(x)[1][r]}
        for kind, rows in groups
        if rows.size
    ]
    multipliers, x, converged = np.zeros(len(equality)), start, True
    if np.any(lower < upper):
        result = optimize.minimize(  # type: ignore[call-overload]
            lambda x: at(x)[0][0],
            start,
            jac=lambda x: at(x)[1][0].copy(),
            method="SLSQP",
            bounds=optimize.Bounds(lower, upper),
            constraints=constraints,
            options={"ftol": tolerance, "maxiter": 60 + 10 * len(start)},
        )
        multipliers[np.concatenate([rows for _, rows in groups]) - 1] = result.multipliers
        # Status 8 is a line search that cannot improve: the optimum, to rounding or to a kink.
        x, converged = np.clip(result.x, lower, upper), result.status in (0, 8)
    values = at(x)[0]
    if at.failed or not np.isfinite(x).all():
        return Solution(start * _UNIT, at(start)[0], multipliers, False), False
    feasible = bool(np.all(violations(values[1:], equality) <= max(FEASIBLE, 10 * tolerance)))
    return Solution(x * _UNIT, values, multipliers, feasible), converged


def local(
    evaluate: Evaluate, start: Array, lower: Array, upper: Array, equality: Mask, tolerance: float
) -> Solution:
    """One quick try, for a caller that will soon try again. It need not have converged."""
    return _slsqp(evaluate, np.clip(start, lower, upper), lower, upper, equality, tolerance)[0]


def minimize(
    evaluate: Evaluate,
    start: Array,
    lower: Array,
    upper: Array,
    equality: Mask,
    tolerance: float = 1e-10,
) -> Solution:
    """A local optimum, or the point of least violation. Raises SolveError if it finds neither."""
    start = np.clip(start, lower, upper)
    solution, converged = _slsqp(evaluate, start, lower, upper, equality, tolerance)
    if converged and solution.feasible:
        return solution

    def squared_violation(x: Array) -> tuple[Array, Array]:
        values, jacobian = evaluate(x)
        missed = np.where(equality, values[1:], np.maximum(values[1:], 0))
        return np.array([missed @ missed]), 2 * (missed @ jacobian[1:])[None]

    origin = solution.x if solution.feasible else start
    least = _slsqp(squared_violation, origin, lower, upper, equality[:0], 1e-16)[0].x
    values = evaluate(least)[0]
    if np.all(violations(values[1:], equality) <= 10 * FEASIBLE):
        solution, converged = _slsqp(evaluate, least, lower, upper, equality, max(tolerance, 1e-8))
        if converged and solution.feasible:
            return solution
        if np.all(violations(values[1:], equality) <= FEASIBLE):
            raise SolveError("the optimizer did not converge")
    return Solution(least, values, np.zeros(len(equality)), False)


def in_strides(
    evaluate: Evaluate, start: Array, lower: Array, upper: Array, equality: Mask, tolerance: float
) -> Solution:
    """`minimize` within a trust region that moves along, for a box that is mostly nonsense."""
    x = np.clip(start, lower, upper)
    for _ in range(round(3 / _STRIDE)):
        near = np.maximum(lower, x - _STRIDE), np.minimum(upper, x + _STRIDE)
        found = minimize(evaluate, x, *near, equality, tolerance)
        x, stride = found.x, np.abs(found.x - x).max()
        if stride < 0.99 * _STRIDE:
            break
    return found
