"""Placing the next point so that it and the latest ones give a good gradient (thesis 4.2, 2.4.4).

All points here are scaled to [0, 1]. ``past`` holds the latest n points of n inputs, as rows.
"""

from collections.abc import Callable
from contextlib import suppress
from itertools import product

import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.errors import SolveError
from trimtab.methods.base import Quantities
from trimtab.model.nlp import violations
from trimtab.model.optimum import Optimum, optimize
from trimtab.model.problem import Problem

MOST_INPUTS = 8
"""The error bound has a term for each way to split the points in two: 255 at this size."""

Bound = Callable[[Array, Array], Array]
"""For each row of points and the past ones: values that are at most zero where the bound holds."""

_TRIAL_POINTS = 400


def gradient_errors(points: Array, past: Array, interval: float, curvature: float) -> Array:
    """The truncation term plus each noise term. Their largest is the bound of equation 4.93.

    A noise term is the interval over the distance between a pair of complement affine subspaces.
    That is the length of the slope that is zero on the one and ``interval`` on the other.
    """
    moves = points[:, None] - past
    inverse = np.linalg.pinv(moves, rcond=1e-15).swapaxes(1, 2)
    truncation = curvature / 2 * np.linalg.norm((moves**2).sum(axis=2)[:, None] @ inverse, axis=2)
    splits = as_array(list(product((0, 1), repeat=len(past)))[1:])
    errors = truncation + interval * np.linalg.norm(splits @ inverse, axis=2)
    return np.where(np.linalg.det(moves)[:, None] == 0, 1e12, errors)


def error_bound(interval: float, curvature: float, most: float) -> Bound:
    return lambda points, past: np.log(gradient_errors(points, past, interval, curvature) / most)


def condition_bound(least: float) -> Bound:
    """The inverse condition number of the moves must be at least ``least`` (equation 2.41)."""

    def bound(points: Array, past: Array) -> Array:
        values = np.linalg.svd(points[:, None] - past, compute_uv=False)
        return as_array(least - values[:, -1:] / (values[:, :1] + 1e-300))

    return bound


def best_excited(
    problem: Problem, modified: Quantities, bound: Bound, past: Array, box: tuple[Array, Array]
) -> Optimum | None:
    """The better of the optima on each side of the past points' hyperplane, if one is feasible."""
    size, span = len(past), problem.span
    normal = np.linalg.svd(past - past[-1])[2][-1]
    lower, upper = ((edge - problem.lower) / span for edge in box)
    steps = np.vstack([np.zeros(size), 1e-6 * np.eye(size)])

    random = np.random.default_rng(0)
    extent = max(float(np.ptp(past, axis=0).max()), 0.02) * random.uniform(
        0.2, 1.2, (_TRIAL_POINTS, 1)
    )
    trials = np.clip(
        past.mean(axis=0) + extent * random.normal(0, size**-0.5, (_TRIAL_POINTS, size)),
        lower,
        upper,
    )
    q, slope = modified(problem.lower + past[-1] * span)
    linear = (q + (trials - past[-1]) @ (slope * span).T) / problem.scales
    misses = violations(linear[:, 1:], problem.equality).sum(axis=1)
    merit = linear[:, 0] + 10 * (misses + np.maximum(bound(trials, past).max(axis=1), 0))

    found = []
    for side in (normal, -normal):

        def extended(u: Array, side: Array = side) -> tuple[Array, Array]:
            z = (u - problem.lower) / span
            values, (q, slope) = bound(z + steps, past), modified(u)
            rates = np.vstack([(values[1:] - values[0]).T / 1e-6, -side]) / span
            return np.hstack([q, values[0], 1e-4 - side @ (z - past[-1])]), np.vstack(
                [slope, rates]
            )

        if (beyond := (trials - past[-1]) @ side > 1e-4).any():
            start = problem.lower + trials[beyond][np.argmin(merit[beyond])] * span
            scales = np.append(problem.scales, np.ones(1 + bound(trials[:1], past).shape[1]))
            with suppress(SolveError):
                found.append(
                    optimize(problem, extended, start, *box, scales=scales, tolerance=1e-7)
                )
    return min((best for best in found if best.feasible), key=lambda best: best.q[0], default=None)
