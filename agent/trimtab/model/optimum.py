"""Optimizing a problem over its inputs, with or without a correction."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Array, Mask
from trimtab.errors import SolveError
from trimtab.model import nlp
from trimtab.model.problem import Prediction, Problem

ACTIVE = 1e-5
"""A limit this close to zero, relative to its scale, is active."""


@dataclass(frozen=True)
class Optimum:
    """In engineering units. A shadow price is the cost saved by easing its limit by one unit."""

    u: Array
    q: Array
    shadow_prices: Array
    active: Mask
    feasible: bool

    def prices(self, problem: Problem) -> dict[str, float]:
        """The active limits by name, with their shadow prices."""
        rows = zip(problem.limits, self.shadow_prices, self.active, strict=False)
        return {limit.name: float(price) for limit, price, active in rows if active}


class Tracker:
    """Predicts along a path of nearby points, starting each solve from the last."""

    def __init__(self, problem: Problem, p: Array, near: Prediction | None = None) -> None:
        self._problem, self._p, self._near = problem, p, near

    def predict(self, u: Array, gap: Array | None = None) -> Prediction:
        self._near = self._problem.predict(u, self._p, gap, self._near)
        return self._near

    def __call__(self, u: Array) -> tuple[Array, Array]:
        prediction = self.predict(u)
        return prediction.q, prediction.dq_du


def optimize(
    problem: Problem,
    quantities: Callable[[Array], tuple[Array, Array]],
    start: Array,
    lower: Array,
    upper: Array,
    *,
    scales: Array | None = None,
    tolerance: float = 1e-10,
) -> Optimum:
    """The local optimum of ``quantities(u) -> (q, dq_du)`` in a box, all in engineering units.

    With ``scales`` longer than the problem's own, the further rows of q are extra limits g <= 0.
    """
    row_scales = problem.scales if scales is None else scales
    equality = np.zeros(len(row_scales) - 1, dtype=np.bool_)
    equality[: len(problem.limits)] = problem.equality
    origin, span = problem.lower, problem.span
    slope_scales = span / row_scales[:, None]

    def scaled(z: Array) -> tuple[Array, Array]:
        q, dq_du = quantities(origin + z * span)
        return q / row_scales, dq_du * slope_scales

    z_start, z_lower, z_upper = ((u - origin) / span for u in (start, lower, upper))
    solve = nlp.in_strides if problem.region.narrowed else nlp.minimize
    found = solve(scaled, z_start, z_lower, z_upper, equality, tolerance)
    u = np.clip(origin + found.x * span, lower, upper)
    u = np.where(found.x - z_lower < 1e-9, lower, np.where(z_upper - found.x < 1e-9, upper, u))
    prices = found.multipliers * row_scales[0] / row_scales[1:]
    active = equality | (found.values[1:] > -ACTIVE)
    return Optimum(u, found.values * row_scales, prices, active, found.feasible)


def best_optimum(problem: Problem, p: Array, starts: int = 6) -> Optimum:
    """The best of the uncorrected optima found from the most promising points in the box."""

    def merit(q: Array) -> float:
        scaled = q / problem.scales
        value = scaled[0] + 10 * nlp.violations(scaled[1:], problem.equality).sum()
        return float(value) if np.isfinite(value) else np.inf

    promising = sorted(problem.survey, key=lambda prediction: merit(prediction.q))[: starts - 1]
    found: list[Optimum] = []
    failure = SolveError("the model has no steady state")
    for start in (problem.model.u_initial, *(prediction.point.u for prediction in promising)):
        try:
            track = Tracker(problem, p)
            found.append(optimize(problem, track, start, problem.lower, problem.upper))
        except SolveError as error:
            failure = error
    if not found:
        raise failure
    return min(found, key=lambda optimum: (not optimum.feasible, merit(optimum.q)))
