"""How the model moves towards a steady state: its step responses and time constants.

The *transient* w is how far the differential states are from their steady values. It decays as
exp(A t), so the step response of the limits is ``dg_du - C exp(A t) dw_du``. Algebraic states
follow the differential ones at once, and a model without states has no transient but its `lag`.
"""

from dataclasses import dataclass, field, replace

import casadi as ca
import numpy as np
from scipy.linalg import expm

from trimtab.arrays import Array, as_array
from trimtab.errors import SolveError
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
    _decays: dict[float, Array] = field(default_factory=dict)

    def slower(self, factor: float) -> "Response":
        return self if factor == 1 else replace(self, rates=self.rates / factor, _decays={})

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

    With ``static``, the model's own states follow the inputs at once.
    """

    def __init__(self, problem: Problem, lag: float, static: bool = False) -> None:
        model = problem.model
        self._problem, self.lag = problem, lag
        self._slow = model.differential & (not static)
        self._instant = ~self._slow
        rates = model.f if self._slow.any() else ca.SX(0, 1)
        slopes = (ca.jacobian(part, model.x) for part in (rates, problem.y_model, problem.q))
        self._by_states = Compiled([model.x, model.u, model.p, problem.y], ca.SX(0, 1), *slopes)

    def rest(self, at: Prediction) -> Array:
        slow = at.point.x[self._slow]
        return np.append(slow, at.y - at.gap) if self.lag else slow

    def at(self, steady: Prediction) -> Response:
        point, slow, instant = steady.point, self._slow, self._instant
        _, f_x, y_x, q_x = self._by_states(point.x, point.u, point.p, steady.y)
        states = as_array(np.arange(len(slow))[:, None] == np.flatnonzero(slow))
        if instant.any() and slow.any():
            try:
                states[instant] = -np.linalg.solve(f_x[instant][:, instant], f_x[instant][:, slow])
            except np.linalg.LinAlgError:
                cause = "the algebraic equations do not fix the algebraic states (index above 1)"
                raise SolveError(cause) from None
        rates = f_x[np.flatnonzero(slow)] @ states
        measured, by_inputs = y_x @ states, point.dx_du[slow]
        if self.lag:
            count, size = measured.shape
            own = np.eye(count)
            lagging = np.hstack([measured, -own]) / self.lag
            rates = np.vstack([np.hstack([rates, np.zeros((size, count))]), lagging])
            states = np.hstack([states, np.zeros((len(slow), count))])
            measured = np.hstack([0 * measured, own])
            by_inputs = np.vstack([by_inputs, steady.dy_du])
        limits = (q_x @ states + steady.dq_dy @ measured)[1:]
        scaled = by_inputs * self._problem.span
        return Response(self.rest(steady), scaled, rates, states, measured, limits)

    def ramp_lags(self, steady: Prediction) -> Array:
        """How far each measurement trails its steady value, for each parameter's rate of rise."""
        problem, response = self._problem, self.at(steady)
        by_parameters = problem.steady.by_parameters(steady.point)[self._slow]
        if self.lag:
            by_parameters = np.vstack([by_parameters, problem.by_parameters(steady)[0]])
        return as_array(-response.measurements @ np.linalg.solve(response.rates, by_parameters))
