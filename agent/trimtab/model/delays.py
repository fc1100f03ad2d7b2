"""A model with its delays cut open, for whatever follows it in time."""

from collections.abc import Sequence
from copy import copy
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from trimtab.arrays import Array, as_array
from trimtab.durations import SECONDS
from trimtab.model.compiled import CASADI, Compiled, column
from trimtab.model.steady_state import SteadyPoint
from trimtab.model.symbolic import Model


class Delays:
    """``d`` has a symbol for what comes out of each of ``model.delays``.

    ``symbols``, ``f``, the ``signals`` that go into the delays and their ``times`` in seconds are
    expressions of x, u, p and d.
    """

    def __init__(self, model: Model) -> None:
        self.model, self.d = model, ca.SX.sym("d", len(model.delays))
        outputs = {delay: self.d[k] for k, delay in enumerate(model.delays)}
        self.symbols = model.define(model.variables | outputs)
        self.f = model.rates(self.symbols)
        self.signals, self.times = self.build(self.symbols)
        self.steady_signals, steady_times = self.build(model.symbols)
        """The signals with no delay before them, as expressions of x, u and p."""
        arguments = [model.x, model.u, model.p]
        self._now = Compiled([*arguments, self.d], ca.vertcat(self.signals, self.times))
        self._steady = Compiled(arguments, ca.vertcat(self.steady_signals, steady_times))

    def build(self, symbols: Any) -> tuple[Any, Any]:
        """The signals and the times, from these values of the names."""
        delays, unit = self.model.delays, SECONDS[self.model.spec.time_unit]
        symbols = self.model.within_ranges(symbols)
        signals = column([CASADI.build(delay.signal, symbols) for delay in delays])
        return signals, column([unit * CASADI.build(delay.time, symbols) for delay in delays])

    def at(self, x: Array, u: Array, p: Array, d: Array) -> Array:
        """Two rows: the signals, and the times."""
        return self._now.nonzeros(x, u, p, d)[0].reshape(2, -1)

    def at_rest(self, x: Array, u: Array, p: Array) -> Array:
        """The same at a steady state, where d equals the signals."""
        return self._steady.nonzeros(x, u, p)[0].reshape(2, -1)

    def as_parameters(self) -> Model:
        """The model with d after its parameters, for a solver that is told the past."""
        model = copy(self.model)
        model.p, model.f, model.symbols = ca.vertcat(model.p, self.d), self.f, self.symbols
        return model

    def dead_time(self, point: SteadyPoint, outputs: Sequence[str]) -> float:
        """The longest that a move takes to come out of a delay that one of ``outputs`` feels."""
        times = np.maximum(self.at_rest(point.x, point.u, point.p)[1], 0)
        model, count = self.model, len(times)
        variables = ca.vertcat(model.x, self.d, model.u)
        size, states = variables.numel(), len(model.states)
        rates, signals, felt = (
            sparse.csr_array(ca.DM(ca.jacobian_sparsity(rows, variables), 1).sparse())
            for rows in (self.f, self.signals, column([self.symbols.get(x, 0) for x in outputs]))
        )
        # An algebraic equation belongs to no one state, and moves every algebraic state in it.
        instant = sparse.diags_array(as_array(~model.differential))
        rates = rates - instant @ rates + (instant @ rates[:, :states] @ instant).T @ rates
        weights = np.append(np.zeros(states), times) + 1e-9  # a weight of zero would be no edge
        edges = sparse.diags_array(weights) @ sparse.vstack([rates, signals]).astype(bool)
        graph = sparse.vstack([edges, sparse.csr_array((len(model.inputs), size))]).T.tocsr()
        delays = np.arange(states, states + count)
        arrivals = dijkstra(graph, indices=np.arange(states + count, size))[:, delays]
        onward = np.isfinite(dijkstra(graph, indices=delays))[:, felt.nonzero()[1]].any(axis=1)
        return round(float(np.max(arrivals, initial=0.0, where=np.isfinite(arrivals) & onward)), 3)
