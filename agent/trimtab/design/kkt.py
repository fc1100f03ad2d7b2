"""The optimality conditions at one point, linearized. Inputs are scaled to [0, 1] throughout."""

from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from trimtab.arrays import Array, Mask, as_array
from trimtab.model.optimum import Optimum
from trimtab.model.problem import Prediction, Problem


class Kkt:
    """``rows`` are the active limits, and ``pinned`` is -1 or 1 for an input on a bound."""

    def __init__(self, problem: Problem, at: Prediction, rows: Mask, pinned: Array) -> None:
        self.problem, self.at, self.rows, self.pinned = problem, at, rows, pinned
        self.size = len(problem.inputs)
        self.gradient = at.dq_du[0] * problem.span
        bounds = (np.diag(pinned))[pinned != 0]
        self.normals = np.vstack([at.dq_du[1:][rows] * problem.span, bounds])
        """The gradients of the active limits, then of the active bounds."""
        self._lengths = np.linalg.norm(self.normals, axis=1)[:, None] + 1e-300
        self.multipliers = (
            -np.linalg.lstsq((self.normals / self._lengths).T, self.gradient)[0]
            / self._lengths[:, 0]
        )
        self.weights = np.zeros(len(at.q))
        """The Lagrangian's weights on the cost and on each limit."""
        self.weights[0], self.weights[1:][rows] = 1.0, self.multipliers[: rows.sum()]
        self.free = (
            null_space(self.normals / self._lengths, 1e-8)
            if len(self.normals)
            else np.eye(self.size)
        )
        """Orthonormal columns along which the active limits do not change."""

    @classmethod
    def at_optimum(cls, problem: Problem, optimum: Optimum, p: Array) -> "Kkt":
        pinned = as_array(optimum.u >= problem.upper) - (optimum.u <= problem.lower)
        return cls(problem, problem.predict(optimum.u, p), optimum.active, pinned)

    @property
    def names(self) -> list[str]:
        """The active limits and bounds."""
        problem = self.problem
        names = [
            limit.name for limit, active in zip(problem.limits, self.rows, strict=True) if active
        ]
        for k in np.flatnonzero(self.pinned):
            relation, edge = ("<=", problem.upper) if self.pinned[k] > 0 else (">=", problem.lower)
            names.append(f"{problem.inputs[k]} {relation} {edge[k]:g}")
        return names

    @property
    def shadow_prices(self) -> dict[str, float]:
        """What easing each active limit or bound by one of its own units would save."""
        per_unit = np.append(np.ones(self.rows.sum()), self.problem.span[self.pinned != 0])
        return dict(zip(self.names, (self.multipliers / per_unit).tolist(), strict=True))

    def hessian_of(self, weights: Array) -> Array:
        """By the scaled inputs, and then by the parameters in their own units."""
        scale = np.append(self.problem.span, np.ones(len(self.problem.parameters)))
        return as_array(
            (self.problem.hessian(self.at, weights) * np.outer(scale, scale))[: self.size]
        )

    @cached_property
    def hessian(self) -> Array:
        return self.hessian_of(self.weights)

    @cached_property
    def reduced_hessian(self) -> Array:
        return as_array(self.free.T @ self.hessian[:, : self.size] @ self.free)

    def response(self, gradient_change: Array, limit_change: Array) -> Array:
        """How the optimum moves when the Lagrangian's gradient and the limits' values do."""
        shift = np.zeros((len(self.normals), gradient_change.shape[1]))
        shift[: self.rows.sum()] = limit_change[self.rows]
        across = -np.linalg.pinv(self.normals / self._lengths, 1e-8) @ (shift / self._lengths)
        pull = self.free.T @ (gradient_change + self.hessian[:, : self.size] @ across)
        return as_array(across - self.free @ np.linalg.pinv(self.reduced_hessian) @ pull)

    @cached_property
    def by_parameters(self) -> tuple[Array, Array]:
        """dy/dp and dq/dp, with the inputs held."""
        return self.problem.by_parameters(self.at)

    @cached_property
    def optimal_inputs(self) -> Array:
        """The derivative of the optimal scaled inputs by each parameter."""
        return self.response(self.hessian[:, self.size :], self.by_parameters[1][1:])
