"""How the model moves towards a steady state: its step responses and time constants.

The *transient* w is how far the differential states are from their steady values. It decays as
exp(A t), so the step response of the limits is ``dg_du - C exp(A t) dw_du``. Algebraic states
follow the differential ones at once, and a model without states has no transient but its `lag`.
The model's delays count as further differential states.
"""

from dataclasses import dataclass, field, replace

import casadi as ca
import numpy as np
from scipy.linalg import expm

from trimtab.arrays import Array, Mask, as_array
from trimtab.errors import SolveError
from trimtab.estimate.delay_states import DelayStates
from trimtab.model.compiled import Compiled
from trimtab.model.problem import Prediction, Problem

_SETTLED = np.exp(-1)


@dataclass(frozen=True)
class Response:
    """Linear dynamics around one steady state. Inputs are scaled to [0, 1]."""

    rest: Array
    """The dynamic states at that steady state."""
    by_inputs: Array
    """How `rest` moves with the inputs."""
    rates: Array
    """A, per second."""
    states: Array
    """What a transient adds to the model's states; the next two, to its measurements and limits."""
    measurements: Array
    limits: Array
    in_delays: Mask
    """The entries of a transient that belong to delays, beginning with the delays' outputs."""
    by_residuals: Array
    """With delays: the transient's rates, from a change in `DelayStates.residuals`."""
    _decays: dict[float, Array] = field(default_factory=dict)

    def slower(self, factor: float) -> "Response":
        """The delays stay as they are."""
        if factor == 1:
            return self
        by = np.where(self.in_delays, 1.0, factor)[:, None]
        return replace(self, rates=self.rates / by, by_residuals=self.by_residuals / by, _decays={})

    def decay(self, seconds: float) -> Array:
        """The last one is kept. Live samples jitter, so times count to three digits."""
        if not self.rest.size:
            return self.rates
        if (seconds := float(f"{seconds:.3g}")) not in self._decays:
            with np.errstate(all="ignore"):
                left = as_array(expm(self.rates * seconds))
            if not np.isfinite(left).all():
                raise SolveError("the model is unstable here")
            self._decays.clear()
            self._decays[seconds] = left
        return self._decays[seconds]

    @property
    def stable(self) -> bool:
        finite = np.isfinite(self.rates).all()
        return bool(finite and np.all(np.linalg.eigvals(self.rates).real < 0))

    def time_constants(self, outputs: Array, gains: Array, sample: float) -> Array:
        """For each output, the time after which its step responses stay within 37% of their end."""
        times = sample * 1.25 ** np.arange(-1, 64)
        left = as_array(
            [np.linalg.norm(outputs @ self.decay(t) @ self.by_inputs, axis=1) for t in times]
        )
        size = np.maximum(np.linalg.norm(gains, axis=1), left.max(axis=0))
        return as_array(np.max(times[:, None] * (left > _SETTLED * size), axis=0) * 1.25**0.5)


class Dynamics:
    """``lag`` is a first-order lag on every measurement, for what the model leaves out.

    With ``static``, the model's own states follow the inputs at once. If it has such states, its
    delays are then left out too.
    """

    def __init__(self, problem: Problem, lag: float, static: bool = False) -> None:
        model = problem.model
        self._problem, self.lag = problem, lag
        delayed = model.delays and not (static and problem.has_dynamics)
        self.delays = delays = DelayStates(problem) if delayed else None
        self.dead_time = problem.dead_time if delays else 0.0
        """The part of the plant's dead time that these dynamics have."""
        x, f, y, g = model.x, model.f, problem.y_model, problem.q[1:, :]
        if delays:
            x, f, y, g = delays.x, delays.f, delays.y, delays.limits
        extra = np.arange(x.numel()) >= len(model.states)
        self._slow = np.append(model.differential & (not static), extra[extra])
        lags = np.zeros(len(problem.measurements) * bool(lag), dtype=np.bool_)
        self._in_delays = np.append(extra[self._slow], lags)
        slopes = (ca.jacobian(part, x) for part in (f if self._slow.any() else f[:0, :], y, g))
        self._by_states = Compiled([x, model.u, model.p, problem.y], ca.SX(0, 1), *slopes)

    def _states(self, at: Prediction) -> Array:
        return self.delays.rest(at.point) if self.delays else at.point.x

    def rest(self, at: Prediction) -> Array:
        slow = self._states(at)[self._slow]
        return np.append(slow, at.y - at.gap) if self.lag else slow

    def _delayed(self, at: Prediction, transient: Array) -> Array:
        return (self.rest(at) + transient)[self._in_delays][: len(self._problem.model.delays)]

    def outputs(self, at: Prediction, transient: Array, x: Array) -> Array:
        """The model's value of each measurement in a transient, whose states are ``x``."""
        if self.delays:
            return self.delays.outputs(x, at.point.u, at.point.p, self._delayed(at, transient))
        return self._problem.outputs(x, at.point.u, at.point.p)

    def limits(self, at: Prediction, transient: Array, x: Array, y: Array) -> Array:
        """Each g in a transient."""
        if self.delays:
            return self.delays.g(x, at.point.u, at.point.p, self._delayed(at, transient), y)
        return self._problem.quantities(at.point.u, at.point.p, y, x)[1:]

    def at(self, steady: Prediction) -> Response:
        point, slow, instant = steady.point, self._slow, ~self._slow
        _, f_x, y_x, g_x = self._by_states(self._states(steady), point.u, point.p, steady.y)
        states = as_array(np.arange(len(slow))[:, None] == np.flatnonzero(slow))
        if instant.any() and slow.any():
            try:
                states[instant] = -np.linalg.solve(f_x[instant][:, instant], f_x[instant][:, slow])
            except np.linalg.LinAlgError:
                cause = "the algebraic equations do not fix the algebraic states (index above 1)"
                raise SolveError(cause) from None
        rates = f_x[np.flatnonzero(slow)] @ states
        measured = y_x @ states
        by_inputs = (self.delays.slopes(point) if self.delays else point.dx_du)[slow]
        if self.lag:
            count, size = measured.shape
            own = np.eye(count)
            lagging = np.hstack([measured, -own]) / self.lag
            rates = np.vstack([np.hstack([rates, np.zeros((size, count))]), lagging])
            states = np.hstack([states, np.zeros((len(slow), count))])
            measured = np.hstack([0 * measured, own])
            by_inputs = np.vstack([by_inputs, steady.dy_du])
        return Response(
            self.rest(steady),
            by_inputs * self._problem.span,
            rates,
            states[: len(point.x)],
            measured,
            g_x @ states + steady.dq_dy[1:] @ measured,
            self._in_delays,
            self._by_residuals(f_x, y_x) if self.delays else np.zeros((len(rates), 0)),
        )

    def _by_residuals(self, f_x: Array, y_x: Array) -> Array:
        """The algebraic states take up their residuals at once, and pass the effect on."""
        size, instant = len(f_x), np.flatnonzero(~self._slow)
        rows, by_instant = np.eye(size + len(y_x)), np.vstack([f_x, y_x])[:, instant]
        rows[:, instant] -= by_instant @ np.linalg.inv(by_instant[instant])
        slow = rows[:size][self._slow]
        return np.vstack([slow, rows[size:] / self.lag]) if self.lag else slow

    def ramp_lags(self, steady: Prediction) -> Array:
        """How far each measurement trails its steady value, for each parameter's rate of rise."""
        problem, response = self._problem, self.at(steady)
        by_parameters = problem.steady.by_parameters(steady.point)
        if self.delays:
            by_parameters = self.delays.slopes(steady.point, by_parameters)
        by_parameters = by_parameters[self._slow]
        if self.lag:
            by_parameters = np.vstack([by_parameters, problem.by_parameters(steady)[0]])
        return as_array(-response.measurements @ np.linalg.solve(response.rates, by_parameters))
