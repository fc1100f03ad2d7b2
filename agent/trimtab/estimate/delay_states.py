"""A model's delays as extra states, so that its step responses and forecasts have them.

Nine tenths of each delay are a Padé approximant, in the Legendre form of Voelker, Kajić and
Eliasmith (2019). The last tenth is a lag, which damps the approximant's ringing and makes the
delay's output a state. `DelayHistory` then sets that state from the record.
"""

from typing import Any

import casadi as ca
import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.model.compiled import Compiled, column
from trimtab.model.delays import Delays
from trimtab.model.problem import Problem
from trimtab.model.steady_state import SteadyPoint

_LAG_SHARE = 0.1
# Many delays get a lower order, so that the matrix exponential still fits between two samples.
_HIGHEST_ORDER, _LOWEST_ORDER, _STATES = 6, 2, 100
_SHORTEST = 1e-3


class DelayStates:
    """``x`` is the model's states, each delay's output d, and then the approximants' states.

    ``f``, ``y`` and ``limits`` are their rates, the measurements and each g.
    """

    def __init__(self, problem: Problem) -> None:
        model = problem.model
        self.delays = delays = Delays(model)
        count = len(model.delays)
        order = min(max(_STATES // count, _LOWEST_ORDER), _HIGHEST_ORDER)
        i, j = np.indices((order, order))
        a = (2 * i + 1) * np.where(i < j, -1.0, (-1.0) ** (i - j + 1))
        inner, times = ca.SX.sym("z", order, count), ca.fmax(delays.times, _SHORTEST)
        filling = ca.mtimes(ca.DM(a), inner) - ca.mtimes(ca.DM(a[:, 0]), delays.signals.T)
        self.x = ca.vertcat(model.x, delays.d, ca.vec(inner))
        self.f = ca.vertcat(
            delays.f,
            (ca.sum1(inner).T - delays.d) / (_LAG_SHARE * times),
            ca.vec(filling / ca.repmat((1 - _LAG_SHARE) * times.T, order, 1)),
        )
        self.owners = np.append(np.arange(count), np.repeat(np.arange(count), order))
        """The delay that each extra state belongs to."""
        self.y = column([delays.symbols.get(name, 0) for name in problem.measurements])
        self.limits = self._limits(problem)

        signals = delays.steady_signals
        rest = ca.vertcat(model.x, signals, ca.vec(ca.vertcat(signals.T, ca.SX(order - 1, count))))
        arguments = [model.x, model.u, model.p]
        self._rest = Compiled(arguments, rest, *(ca.jacobian(rest, by) for by in arguments))
        self._outputs = Compiled([*arguments, delays.d], self.y)
        self._g = Compiled([*arguments, delays.d, problem.y], self.limits)
        self._residuals = Compiled([self.x, model.u, model.p], ca.vertcat(self.f, self.y))

    def _limits(self, problem: Problem) -> Any:
        """A delayed signal that is measured keeps what its measurement corrects."""
        model, delays = problem.model, self.delays
        measured = {name: problem.y[k] for k, name in enumerate(problem.measurements)}
        outputs = delays.d + (delays.build(problem.symbols)[0] - delays.steady_signals)
        given = {delay: outputs[k] for k, delay in enumerate(model.delays)}
        symbols = model.define(model.variables | measured | given)
        return column([limit.build(symbols) for limit in problem.limits])

    def rest(self, point: SteadyPoint) -> Array:
        """All the states at a steady state."""
        return self._rest.nonzeros(point.x, point.u, point.p)[0]

    def slopes(self, point: SteadyPoint, dx_dp: Array | None = None) -> Array:
        """How `rest` moves with the inputs or, given ``dx_dp``, with the parameters."""
        _, by_x, by_u, by_p = self._rest(point.x, point.u, point.p)
        return as_array(by_x @ point.dx_du + by_u if dx_dp is None else by_x @ dx_dp + by_p)

    def outputs(self, x: Array, u: Array, p: Array, d: Array) -> Array:
        return self._outputs.nonzeros(x, u, p, d)[0]

    def g(self, x: Array, u: Array, p: Array, d: Array, y: Array) -> Array:
        return self._g.nonzeros(x, u, p, d, y)[0]

    def residuals(self, point: SteadyPoint, change: Array) -> Array:
        """``f`` and ``y`` at a steady state, if only d differs from it, by ``change``."""
        x = self.rest(point)
        x[len(point.x) : len(point.x) + len(change)] += change
        return self._residuals.nonzeros(x, point.u, point.p)[0]
