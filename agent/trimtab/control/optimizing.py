"""What the self-optimizing laws share: the cost gradient that they drive to zero along the limits.

Whatever the ``variables``, they end up as a gradient for the selectors, which control its part
along the active limits: the reduced gradient. A method moves that setpoint, so that its proposal is
the optimum for the disturbances that it saw.
"""

from dataclasses import dataclass, replace
from typing import Generic, Literal, TypeVar

import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.control.combinations import Combinations
from trimtab.control.law import FeedbackLaw, LawOptions
from trimtab.control.selectors import Aim
from trimtab.control.state import LawState, Orders
from trimtab.estimate.estimator import Estimate
from trimtab.methods.base import Observation, Situation
from trimtab.model.problem import Prediction, Problem
from trimtab.settings.agent import AgentFile

# The least curvature, against the greatest and against the slope, so that a step stays finite.
_FLATTEST, _BY_SLOPE = 1e-3, 0.05
# In units of the cost's slope.
_GREATEST_PRICE = 30.0


class OptimizingOptions(LawOptions):
    variables: Literal["gradient", "linear", "invariant"] = "gradient"
    """What is held at zero besides the active limits."""


@dataclass(frozen=True)
class _Trim:
    """What must be added to the model's gradient and curvature to make the orders optimal."""

    orders: Orders
    gradient: Array
    curvature: Array
    setpoints: dict[frozenset[str], Array]


Options = TypeVar("Options", bound=OptimizingOptions)


class Optimizing(FeedbackLaw[Options], Generic[Options]):
    def __init__(self, problem: Problem, options: Options, settings: AgentFile) -> None:
        super().__init__(problem, options, settings)
        self.require_model(problem.q[0], "the objective")
        self._trusted = self.tuning.disturbances.trusted(self.nominal)
        self._combinations = None
        if options.variables != "gradient":
            self._combinations = Combinations(problem, settings, options.variables)
        self._trim: _Trim | None = None

    def disturbances(self) -> dict[str, tuple[float, float]]:
        ranges, live = self.settings.design.disturbances, self.settings.live_parameters
        return {name: (x.min, x.max) for name, x in ranges.items() if name not in live}

    def interpret(self, seen: Situation, estimate: Estimate) -> Situation:
        """Shows the method a steady plant with measured disturbances, where they are well known.

        Otherwise it would take what a disturbance did to the cost for the effect of its own move.
        """
        if not self._trusted.any():
            return seen
        disturbances, mean = self.tuning.disturbances, estimate.mean_disturbances
        given = seen.parameters
        known = np.where(self._trusted, mean, given[disturbances.columns])
        seen = replace(seen, parameters=disturbances.parameters(given, known))
        if not isinstance(seen, Observation):
            return seen
        p = disturbances.parameters(given, mean)
        at = self.problem.predict(seen.inputs, p, estimate.mean_gap)
        rates = (estimate.disturbances - mean) / self.averaging_time
        passing = disturbances.drift_gap(at, rates, self.tuning.dynamics)
        # That correction is for a steady drift, so it is itself in doubt by about half.
        return replace(seen, measurements=at.y - passing, errors=np.hypot(seen.errors, passing / 2))

    def aim(self, state: LawState, view: Estimate) -> Aim:
        problem, here = self.problem, view.steady
        gradient = here.dq_du[0] * problem.span
        hessian = self._curvature(here, self.credible(state.prices, view))
        levels, setpoints = np.zeros(len(problem.limits)), {}
        if orders := state.orders:
            trim = self._trimmed(orders)
            away = (here.point.u - orders.inputs) / problem.span
            gradient += trim.gradient + trim.curvature @ away
            hessian, levels, setpoints = hessian + trim.curvature, orders.levels, trim.setpoints
        aim = Aim(gradient, self._convex(hessian, gradient), levels, problem.equality)
        if self._combinations:
            return self._combinations.steer(aim, here, frozenset(state.active.names), setpoints)
        return aim

    def credible(self, prices: Array, view: Estimate) -> Array:
        """Leaves out the huge price of a limit that cannot be met, which says nothing."""
        slope = np.linalg.norm(view.steady.dq_du[0] * self.problem.span) + self.problem.scales[0]
        return np.where(np.abs(prices) * view.lengths > _GREATEST_PRICE * slope, 0.0, prices)

    def _curvature(self, at: Prediction, prices: Array) -> Array:
        """The Lagrangian's Hessian by the scaled inputs."""
        span = self.problem.span
        hessian = self.problem.hessian(at, np.append(1.0, prices))[: len(span), : len(span)]
        return np.nan_to_num(hessian * np.outer(span, span), posinf=0.0, neginf=0.0)

    def _convex(self, hessian: Array, gradient: Array) -> Array:
        values, vectors = np.linalg.eigh(hessian)
        size = max(float(np.abs(values).max()), float(self.problem.scales[0]))
        least = _FLATTEST * size + _BY_SLOPE * np.linalg.norm(gradient)
        return as_array(vectors * np.maximum(np.abs(values), least) @ vectors.T)

    def _trimmed(self, orders: Orders) -> _Trim:
        if self._trim and self._trim.orders is orders:
            return self._trim
        problem, u, prices = self.problem, orders.inputs, np.nan_to_num(orders.prices)
        at = problem.observe(u, orders.parameters, orders.measurements)
        slope = np.append(1.0, prices) @ at.dq_du * problem.span
        against_bound = ((u <= problem.lower) & (slope > 0)) | ((u >= problem.upper) & (slope < 0))
        trim, curvature = np.where(against_bound, 0.0, -slope), self._curvature(at, prices)
        gradient = at.dq_du[0] * problem.span + trim
        aim = Aim(gradient, self._convex(curvature, gradient), orders.levels, problem.equality)
        setpoints = self._combinations.setpoints(aim, at) if self._combinations else {}
        self._trim = _Trim(orders, trim, aim.hessian - curvature, setpoints)
        return self._trim
