"""Plant gradients from steady states: how far to probe, where, and what the points then give.

What is differenced is the plant's gap to the model, not the plant itself. That is the gradient
modifier directly, and the curvature that the model has right adds no truncation error.
"""

from collections.abc import Sequence
from contextlib import suppress
from itertools import product

import numpy as np

from trimtab.arrays import Array, Stored, StoredArray, as_array
from trimtab.errors import SolveError
from trimtab.methods.base import Observation, Quantities
from trimtab.model.nlp import violations
from trimtab.model.problem import Prediction, Problem

NOISE_INTERVAL = 6.0
"""The noise stays within an interval of this many standard deviations (the thesis's delta)."""
LONGEST_STEP, _SHORTEST_STEP, _STEP_WITHOUT_NOISE = 0.1, 1e-4, 0.05


class Visit(Stored):
    """One steady state."""

    u: StoredArray
    p: StoredArray
    y: StoredArray


def curvatures(problem: Problem) -> Array:
    """For the cost and each limit, the largest curvature in the box, over inputs scaled to [0, 1].

    It is the thesis's d2. A large model is only looked at where it starts.
    """
    size, p = len(problem.inputs), problem.model.p_nominal
    points = [problem.at(problem.steady.anchor, np.zeros(len(problem.measurements)))]
    if len(problem.model.states) <= 100:
        points += problem.survey[::4]
        for corner in (
            product((0, 1), repeat=size) if size <= 4 and not problem.region.narrowed else ()
        ):
            with suppress(SolveError):
                points.append(problem.predict(problem.lower + problem.span * corner, p))
    largest, spans = np.zeros(1 + len(problem.limits)), np.outer(problem.span, problem.span)
    for point, (row, weights) in product(points, enumerate(np.eye(len(largest)))):
        with np.errstate(all="ignore"):
            hessian = problem.hessian(point, weights)[:size, :size] * spans
        if np.isfinite(hessian).all():
            largest[row] = max(largest[row], np.linalg.norm(hessian, 2))
    return largest


def noise_intervals(plant: Prediction, errors: Array) -> Array:
    """The noise interval of the cost and of each limit; NaN where it is not known."""
    terms = np.where(plant.dq_dy != 0, plant.dq_dy * errors, 0.0)
    return as_array(NOISE_INTERVAL * np.linalg.norm(terms, axis=1))


def best_step(interval: float, curvature: float) -> float:
    """The probe, as a share of the range, whose truncation and noise errors add up to the least."""
    if np.isnan(interval):
        return _STEP_WITHOUT_NOISE
    step = np.sqrt(2 * interval / curvature) if curvature > 0 else LONGEST_STEP
    return float(np.clip(step, _SHORTEST_STEP, LONGEST_STEP))


def probe_error(step: float, interval: float, curvature: float, inputs: int) -> float:
    """The bound on the gradient's error with forward differences (equation 4.117)."""
    return float(np.sqrt(inputs) * (curvature * step / 2 + interval / step))


def next_probe(
    problem: Problem, modified: Quantities, base: Array, index: int, step: float, now: Observation
) -> Array:
    """``base`` with one input moved: away from the nearest limits, else to where the cost falls."""
    lower, upper = now.reach(problem.max_move)
    length = min(step * problem.span[index], problem.max_move[index])
    options = []
    for sign in (1, -1):
        probe = base.copy()
        probe[index] += sign * length
        probe = np.clip(probe, lower, upper)
        with suppress(SolveError):
            q = modified(probe)[0] / problem.scales
            # A limit counts from a little before it, since the model is only roughly right.
            risk = violations(q[1:] + 0.1 * ~problem.equality, problem.equality)[~problem.equality]
            cramped = abs(probe[index] - base[index]) < length / 2
            options.append(((cramped, round(float(risk @ risk), 12), q[0]), probe))
    if not options:
        raise SolveError(f"the model fails on both sides of {problem.describe(base)}")
    return min(options, key=lambda option: option[0])[1]


def slopes(problem: Problem, visits: Sequence[Visit], gaps: Array, fallback: Array) -> Array:
    """The gradient of each column of ``gaps``; ``fallback`` in directions that were not visited."""
    moves = as_array([visit.u - visits[0].u for visit in visits[1:]])
    unexplained = gaps[1:] - gaps[0] - moves @ fallback.T
    solution = np.linalg.lstsq(moves / problem.span, unexplained, rcond=1e-3)[0]
    return as_array(fallback + solution.T / problem.span)
