"""A recommendation in as few digits as a person would set, and as still keep what it promised.

A rounded point passes the guard like any other. It is taken only if it keeps the limits and the
gain of the exact one; else another digit is tried, and in the end the exact point stands.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.control.base import Reading
from trimtab.errors import SolveError
from trimtab.loop.guard import Guard, Ruling
from trimtab.methods.base import Proposal
from trimtab.model.problem import Prediction, Problem
from trimtab.signals import Encoding

# The first step tried is the power of ten below these shares of the range, of max_move and of the
# setpoint itself.
_OF_RANGE, _OF_MAX_MOVE, _OF_VALUE = 0.01, 0.2, 0.05
_MORE_DIGITS = 5
# Rounding may change the move, and its gain, by these shares.
_OF_MOVE, _OF_GAIN = 0.25, 0.1
_NEGLIGIBLE = 1e-3
"""Of a quantity's spread: a seventh of what the limit watch lets pass."""
_SLOPE_ERROR = 0.25
"""The share by which each of the model's slopes is taken to be wrong."""
_BLIND = 1e-4
"""Of a range: how far a setpoint may be rounded where the model cannot tell what that does."""


def rounded(
    problem: Problem, guard: Guard, exact: Ruling, proposal: Proposal, now: Reading
) -> Ruling:
    there = _predicted(exact.inputs, now)
    blind = there is None or bool(np.any(problem.limited & ~problem.modelled))
    move = np.abs(exact.inputs - now.inputs) / problem.span
    furthest = min(_OF_MOVE * move.max(), _BLIND if blind and problem.limits else np.inf)
    harm = _Harm(problem, there, proposal) if there else None
    size = _OF_VALUE * np.maximum(np.abs(exact.inputs), np.abs(now.inputs))
    step = np.minimum(_OF_RANGE * problem.span, _OF_MAX_MOVE * problem.max_move)
    decimals = -np.floor(np.log10(np.where(size > 0, np.minimum(step, size), step)) + 1e-9)
    for more in range(_MORE_DIGITS):
        nearer, other = _neighbours(problem, exact.inputs, decimals + more, now)
        wanted = _safer(nearer, other, harm.linear) if harm else nearer
        ruling = guard.admit(wanted, now)
        close = np.all(np.abs(ruling.inputs - exact.inputs) <= furthest * problem.span)
        if close and ruling.changes and not (harm and harm.at(ruling.inputs, now)):
            return replace(ruling, note=exact.note)
    return exact


def _predicted(inputs: Array, now: Reading) -> Prediction | None:
    try:
        return now.estimated.at(inputs)
    except SolveError:
        return None


def _neighbours(
    problem: Problem, exact: Array, decimals: Array, now: Reading
) -> tuple[Array, Array]:
    """For each input, the nearer and the other round value within reach.

    An input whose move is under half a step stays where it is.
    """
    lows, highs = now.reach(problem.max_move)
    pairs = []
    for k, value in enumerate(exact.tolist()):
        step, slack = 10.0 ** -decimals[k], 1e-9 * problem.span[k]
        around = [round(value + side * step, int(decimals[k])) for side in (0, -1, 1)]
        choices = sorted(around, key=lambda x: abs(x - value))[:2]
        if abs(value - now.inputs[k]) < step / 2:
            choices = [now.inputs[k]]
        within = [x for x in choices if lows[k] - slack <= x <= highs[k] + slack] or [value]
        pairs.append((within[0], within[-1]))
    nearer, other = as_array(pairs).T
    return nearer, other


def _safer(nearer: Array, other: Array, harm: Callable[[Array], float]) -> Array:
    """Rounds one input after another the other way, if that does less harm."""
    best = nearer
    for k in np.flatnonzero(nearer != other):
        tried = np.where(np.arange(len(best)) == k, other, best)
        best = tried if harm(tried) < harm(best) else best
    return best


class _Harm:
    """By how many spreads a point near ``there`` is worse than may be, in the cost and the limits.

    It may use half the room of a limit that does not bind, and none of one that does.
    """

    def __init__(self, problem: Problem, there: Prediction, proposal: Proposal) -> None:
        self._there, self._scales = there, problem.scales
        self._two_sided = np.append(False, problem.equality)
        g = there.q[1:]
        if proposal.predicted_limits is not None:
            g = np.maximum(g, proposal.predicted_limits)
        binds = np.isin([limit.name for limit in problem.limits], list(proposal.active))
        room = np.where(binds | problem.equality, 0.0, np.maximum(-g, 0) / 2)
        gain = _OF_GAIN * abs(proposal.expected_gain or np.inf)
        self._allowed = np.append(gain, room + _NEGLIGIBLE * self._scales[1:])

    def linear(self, inputs: Array) -> float:
        return self._of(inputs, self._there.dq_du @ (inputs - self._there.point.u))

    def at(self, inputs: Array, now: Reading) -> float:
        found = _predicted(inputs, now)
        return self._of(inputs, found.q - self._there.q) if found else np.inf

    def _of(self, inputs: Array, change: Array) -> float:
        doubt = _SLOPE_ERROR * np.abs(self._there.dq_du) @ np.abs(inputs - self._there.point.u)
        worst = np.where(self._two_sided, np.abs(change), change) + doubt
        return float(np.sum(np.maximum(worst - self._allowed, 0) / self._scales))


def as_set(value: float, encoding: Encoding, span: float) -> str:
    """The shortest text that gives the value, but for the last bits of its tag."""
    tolerance = min(max(2.5 * encoding.step(value), 1e-12 * span), _BLIND * span)
    shortened = (float(f"{value:.{digits}g}") for digits in range(1, 18))
    found = next(x for x in shortened if abs(x - value) <= tolerance)
    return np.format_float_positional(found + 0.0, trim="-")
