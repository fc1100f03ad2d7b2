"""The optimization problem: a model, what is measured, a cost and limits.

The *quantities* q are the cost (always minimized) in row 0, then each limit's g. They are computed
from the measurements y wherever they can be, and from the model's states elsewhere. A *gap* is the
plant's y minus the model's; adding one corrects everything that depends on that measurement.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from trimtab.arrays import Array, Mask, as_array
from trimtab.errors import SolveError
from trimtab.model.compiled import CASADI, Compiled, Dense, by_rows, column
from trimtab.model.delays import Delays
from trimtab.model.expressions import parse_expression
from trimtab.model.limits import Limit
from trimtab.model.steady_state import SteadyPoint, SteadyStates
from trimtab.model.survey import Survey, survey
from trimtab.model.symbolic import Model
from trimtab.signals import Encoding


@dataclass(frozen=True)
class Prediction:
    """The problem at one steady state. ``y`` includes the gap, which derivatives hold constant.

    For a gap that varies with the inputs, the gradient is ``dq_du + dq_dy @ dgap_du``.
    """

    point: SteadyPoint
    gap: Array
    y: Array
    dy_du: Array
    q: Array
    dq_du: Array
    dq_dy: Array


class Problem:
    """Everything is in engineering units; `span` and `scales` bring it to order one."""

    def __init__(
        self,
        model: Model,
        objective: str,
        *,
        maximize: bool = False,
        limits: Sequence[Limit] = (),
        noise: Mapping[str, float | None] | None = None,
        max_move: Mapping[str, float | None] | None = None,
        max_probe_cost: float | None = None,
    ) -> None:
        """``noise`` names the measurements, each with its sigma or None."""
        noise, max_move = noise or {}, max_move or {}
        self.model, self.steady = model, SteadyStates(model)
        self.objective, self.sign = objective, -1.0 if maximize else 1.0
        self.limits = tuple(limits)
        self.equality = np.array([limit.equality for limit in limits], dtype=np.bool_)
        self.priorities = as_array([limit.priority or np.inf for limit in limits])
        self.inputs, self.parameters = model.inputs, model.parameters
        self.lower, self.upper, self.span = model.u_min, model.u_max, model.u_max - model.u_min
        self.max_move = as_array([max_move.get(name) or np.inf for name in self.inputs])
        self.max_probe_cost = max_probe_cost
        self.measurements = tuple(noise)
        self.noise = as_array([np.nan if sigma is None else sigma for sigma in noise.values()])
        self.modelled = np.array([name in model.symbols for name in noise], dtype=np.bool_)
        """False for a measurement that the model lacks. The model's value for it is zero."""

        self.y = ca.SX.sym("y", len(noise))
        self.y_model = column([model.symbols.get(name, 0) for name in noise])
        variables = (*model.states, *model.inputs, *model.parameters)
        known = {name: model.symbols[name] for name in variables}
        self.symbols = model.define(known | {name: self.y[k] for k, name in enumerate(noise)})
        """Every name as a CasADi expression of x, u, p and y, using y wherever it can."""
        cost = self.sign * CASADI.build(
            parse_expression(objective, model.spec.arities), self.symbols
        )
        self.q = column([cost, *(limit.build(self.symbols) for limit in limits)])
        self._outputs, self._quantities = self._compile(self.y_model), self._compile(self.q)
        self._predictions = self._compile_predictions()

    def _compile_predictions(self) -> Dense:
        """From a steady state, its slopes and a gap, all that a `Prediction` holds, in one call."""
        model, q = self.model, self.q
        rows, outputs, inputs = q.numel(), len(self.measurements), len(self.inputs)
        dx_du = ca.SX.sym("dx_du", len(model.states), inputs)

        def along(vector: Any) -> Any:
            through_states = ca.mtimes(ca.jacobian(vector, model.x), dx_du)
            return ca.jacobian(vector, model.u) + through_states

        y, dy_du, dq_dy = self.y_model + self.y, along(self.y_model), ca.jacobian(q, self.y)
        of_y = [q, along(q) + ca.mtimes(dq_dy, dy_du), dq_dy]
        q, dq_du, dq_dy = ca.substitute(of_y, [self.y], [y])
        return Dense(
            [model.x, model.u, model.p, self.y, by_rows(dx_du)],
            (y, (outputs,)),
            (dy_du, (outputs, inputs)),
            (q, (rows,)),
            (dq_du, (rows, inputs)),
            (dq_dy, (rows, outputs)),
        )

    def _compile(self, vector: Any, *variables: Any) -> Compiled:
        arguments = [self.model.x, self.model.u, self.model.p, self.y]
        return Compiled(arguments, vector, *(ca.jacobian(vector, v) for v in variables))

    @property
    def has_dynamics(self) -> bool:
        return bool(self.model.differential.any())

    @cached_property
    def dead_time(self) -> float:
        """The longest that the model's delays keep a move from a measurement, in seconds."""
        if not self.model.delays:
            return 0.0
        return Delays(self.model).dead_time(self.steady.anchor, self.measurements)

    def uses(self, quantities: Any) -> Mask:
        """The measurements that symbolic ``quantities`` depend on."""
        columns = ca.jacobian_sparsity(quantities, self.y).get_col()
        return np.isin(np.arange(len(self.measurements)), columns)

    @cached_property
    def limited(self) -> Mask:
        """The measurements that the limits depend on."""
        return self.uses(self.q[1:, :])

    def unmeasured(self, row: int) -> list[str]:
        """The model states that quantity ``row`` needs because no measurement covers them."""
        columns = ca.jacobian_sparsity(self.q[row], self.model.x).get_col()
        return [self.model.states[k] for k in columns]

    def predict(
        self, u: Array, p: Array, gap: Array | None = None, near: Prediction | None = None
    ) -> Prediction:
        """The model at ``u`` and ``p``, corrected by ``gap``. Raises SolveError where it fails."""
        point = self.steady.solve(u, p, near.point if near else None)
        gap = np.zeros(len(self.measurements)) if gap is None else gap
        return self._defined(point, gap)

    def _defined(self, point: SteadyPoint, gap: Array) -> Prediction:
        prediction, u, p = self.at(point, gap), point.u, point.p
        if math.isfinite(sum(prediction.q.tolist()) + sum(prediction.dq_du.ravel().tolist())):
            return prediction
        if not np.isfinite(prediction.dq_du).all():
            # A square root at a bound has a value but no slope. Just inside, it has both.
            inside = u + 1e-9 * ((self.lower + self.upper) / 2 - u + 0.1 * self.span)
            prediction = self.at(self.steady.solve(inside, p, point), gap)
        if not (np.isfinite(prediction.q).all() and np.isfinite(prediction.dq_du).all()):
            raise SolveError(f"the cost or a limit is undefined at {self.describe(u)}")
        return prediction

    def observe(self, u: Array, p: Array, y: Array, near: Prediction | None = None) -> Prediction:
        """The plant, given its measurements: ``q`` is its cost and limits, ``gap`` the mismatch."""
        point = self.steady.solve(u, p, near.point if near else None)
        return self._defined(point, y - self.outputs(point.x, u, p))

    def outputs(self, x: Array, u: Array, p: Array) -> Array:
        """The model's value of each measurement, at any state."""
        return self._outputs.nonzeros(x, u, p, self.noise)[0]

    def at(self, point: SteadyPoint, gap: Array) -> Prediction:
        """As `predict`, for a steady state in hand. Undefined values come back as NaN."""
        found = self._predictions(point.x, point.u, point.p, gap, point.dx_du.ravel())
        return Prediction(point, gap, *found)

    def quantities(self, u: Array, p: Array, y: Array, x: Array | None = None) -> Array:
        """q from measurements, with no solve. Without ``x``, what needs a state is NaN."""
        x = np.full(len(self.model.states), np.nan) if x is None else x
        return self._quantities.nonzeros(x, u, p, y)[0]

    def by_parameters(self, prediction: Prediction) -> tuple[Array, Array]:
        """dy/dp and dq/dp at steady state."""
        point = prediction.point
        _, by_x, by_p = self._by_parameters(point.x, point.u, point.p, prediction.gap)
        total = by_p + by_x @ self.steady.by_parameters(point)
        return total[: len(self.measurements)], total[len(self.measurements) :]

    @cached_property
    def _corrected(self) -> Any:
        """y and q stacked, with the symbol y standing for the gap."""
        return ca.vertcat(self.y_model, ca.substitute(self.q, self.y, self.y_model + self.y))

    @cached_property
    def _by_parameters(self) -> Compiled:
        return self._compile(self._corrected, self.model.x, self.model.p)

    def hessian(self, prediction: Prediction, weights: Array, of_y: Array | None = None) -> Array:
        """The exact Hessian of ``weights @ q + of_y @ y`` over the inputs, then the parameters."""
        point, inputs = prediction.point, len(self.inputs)
        of_y = np.zeros(len(self.measurements)) if of_y is None else of_y
        known = (point.x, point.u, point.p, prediction.gap, np.append(of_y, weights))
        adjoint = np.zeros(len(point.x))
        if point.x.size:
            gradient = self._lagrangian.nonzeros(*known, adjoint)[0]
            adjoint = -gradient @ point.solve(np.eye(len(point.x)))
        by_states = np.hstack([point.dx_du, self.steady.by_parameters(point)])
        chain = np.vstack([by_states, np.eye(inputs + len(point.p))])
        return as_array(chain.T @ self._lagrangian(*known, adjoint)[1] @ chain)

    @cached_property
    def _lagrangian(self) -> Compiled:
        model = self.model
        weights = ca.SX.sym("w", self._corrected.numel())
        adjoint = ca.SX.sym("a", len(model.states))
        weighted = ca.dot(weights, self._corrected)
        variables = ca.vertcat(model.x, model.u, model.p)
        hessian = ca.hessian(weighted + ca.dot(adjoint, model.f), variables)[0]
        arguments = [model.x, model.u, model.p, self.y, weights, adjoint]
        return Compiled(arguments, ca.gradient(weighted, model.x), hessian)

    @cached_property
    def region(self) -> Survey[Prediction]:
        gap, p = np.zeros(len(self.measurements)), self.model.p_nominal

        def solve(place: Array, near: Prediction | None) -> Prediction | None:
            try:
                u = self.inputs_at(place)
                return self.at(self.steady.solve(u, p, near.point if near else None), gap)
            except SolveError:
                return None

        return survey(solve, self.span, self.equality, len(gap))

    @property
    def survey(self) -> tuple[Prediction, ...]:
        """The nominal model at points spread over the part of the box that matters."""
        return self.region.points

    @cached_property
    def scales(self) -> Array:
        """The spread of each quantity there."""
        return self.region.scales

    @cached_property
    def y_scales(self) -> Array:
        """The spread of each measurement there."""
        return self.region.y_scales

    @cached_property
    def leverage(self) -> Array:
        """How many of its spreads the cost moves by, for one of a measurement's; at least one."""
        if self.region.narrowed or not (self.survey and self.modelled.all()):
            return np.ones(len(self.measurements))
        slopes = np.nan_to_num(np.median([np.abs(x.dq_dy[0]) for x in self.survey], axis=0))
        return as_array(np.maximum(slopes * self.y_scales / self.scales[0], 1.0))

    def scales_given(self, by_y: Array, spreads: Array) -> Array:
        """The model cannot tell the spread of a quantity that rests on a measurement that it lacks,
        or on one whose noise and wander exceed all that the model gives it.

        That follows from ``by_y``, the quantities' slopes by the measurements, and their spreads.
        """
        wider = ~self.modelled | (spreads > np.maximum(self.y_scales, self.region.responses))
        if not wider.any():
            return self.scales
        blind = np.any(by_y[:, ~self.modelled] != 0, axis=1)
        seen = np.maximum(self.scales, np.linalg.norm(by_y * spreads * wider, axis=1))
        return as_array(np.where(blind, np.linalg.norm(by_y * spreads, axis=1), seen))

    def switches(self, encodings: Mapping[str, Encoding]) -> Mask:
        """The inputs whose tags have only a few values, and so start or stop equipment."""
        ranges = zip(self.inputs, self.lower, self.upper, strict=True)
        return np.array(
            [encodings.get(name, Encoding()).is_switch(*ends) for name, *ends in ranges]
        )

    def place(self, u: Array) -> Array:
        """Inputs scaled to [0, 1]."""
        return (u - self.lower) / self.span

    def inputs_at(self, place: Array) -> Array:
        return self.lower + place * self.span

    def describe(self, u: Array) -> str:
        """Inputs for a sentence: ``u1 = 6 V, u2 = 6.2 V``."""
        return ", ".join(
            f"{name} = {value:.5g} {self.model.spec.unit_of(name)}".rstrip()
            for name, value in zip(self.inputs, u, strict=True)
        )
