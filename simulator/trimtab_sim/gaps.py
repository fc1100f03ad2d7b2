"""How far the true steady cost lies above the true optimum, at each sample of a run."""

from contextlib import suppress

import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.errors import SolveError
from trimtab.model.problem import Problem
from trimtab_sim.truth import Truth

# Shares of the range that a parameter covers in the run.
_EXPANSION = 0.03
_SEARCH = 0.25


def gaps(truth: Truth, u: Array, p: Array, start: Array) -> tuple[Array, Array]:
    """For each row of ``u`` and ``p``, the gap of those inputs and that of ``start``.

    Both are NaN where no feasible optimum exists, or where either has no steady state.
    """
    cost, (best, unmoved) = steady_costs(truth.problem, u, p), _references(truth, p, start)
    unmoved = np.where((u == start).all(axis=1), cost, unmoved)
    both = np.maximum(np.array([cost, unmoved]) - best, 0.0)
    both[:, np.isnan(both).any(axis=0)] = np.nan
    return both[0], both[1]


def steady_costs(problem: Problem, u: Array, p: Array) -> Array:
    changed = np.append(True, np.diff(np.hstack([u, p]), axis=0).any(axis=1))
    costs, near = np.full(changed.sum(), np.nan), None
    for k, row in enumerate(np.flatnonzero(changed)):
        with suppress(SolveError):
            near = problem.predict(u[row], p[row], near=near)
            costs[k] = near.q[0]
    return as_array(costs[np.cumsum(changed) - 1])


def _references(truth: Truth, p: Array, start: Array) -> Array:
    """The optimal cost and the start's, in two rows.

    An optimization at each sample would take longer than the run. So each one serves the samples
    whose parameters are close to its own, to first order, with an error of the order of
    _EXPANSION squared. By the envelope theorem, the optimal cost's slope is the Lagrangian's.
    """
    problem, ranges = truth.problem, np.ptp(p, axis=0)
    found, left = np.full((2, len(p)), np.nan), np.arange(len(p))
    moving = p[:, ranges > 0] / ranges[ranges > 0]
    while left.size:
        origin = p[left[0]]
        close = (np.abs(moving[left] - moving[left[0]]) <= _EXPANSION).all(axis=1)
        rows, left = left[close], left[~close]
        with suppress(SolveError):
            best = truth.optima.at(origin, _SEARCH * ranges)
            if not best.feasible:
                continue
            for k, (u, prices) in enumerate([(best.u, best.shadow_prices), (start, None)]):
                there = problem.predict(u, origin)
                slopes = np.nan_to_num(problem.by_parameters(there)[1])
                slope = slopes[0] if prices is None else slopes[0] + prices @ slopes[1:]
                found[k, rows] = there.q[0] + (p[rows] - origin) @ slope
    return found
