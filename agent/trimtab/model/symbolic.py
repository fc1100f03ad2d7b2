"""A model file as symbolic equations, shared by optimizer, simulator and design tools."""

from graphlib import TopologicalSorter
from typing import Any

import casadi as ca
import numpy as np

from trimtab.arrays import as_array
from trimtab.durations import SECONDS
from trimtab.model.compiled import CASADI, column
from trimtab.model.expressions import parse_equation, parse_expression
from trimtab.model.tables import table_function
from trimtab.model.trees import Algebra, Node, Values, delays_in, names_in, table_key
from trimtab.settings.model import ModelFile, State


def _guess(state: State) -> float:
    if state.initial is not None:
        return state.initial
    if state.min is not None and state.max is not None:
        return (state.min + state.max) / 2
    if state.min is not None:
        return state.min + 1
    # One rather than zero, where logarithms, roots and products of states are singular.
    return 1.0 if state.max is None else state.max - 1


def _clip(value: Any, low: float, high: float) -> Any:
    """Unlike fmin and fmax, it keeps a NaN, and has the whole slope at either end."""
    return ca.if_else(value < low, low, ca.if_else(value > high, high, value))


class Model:
    """The equations ``M dx/dt = f(x, u, p)``, with time in seconds.

    ``x``, ``u`` and ``p`` are CasADi vectors of the states, inputs and parameters in the file's
    order, and ``symbols`` holds the expression for every name. Row i of ``f`` is the rate of state
    i where ``differential[i]``; the other rows are the algebraic equations.

    Here a delay passes its signal straight on, as at steady state. See `Delays` for the rest.

    With ``clipped``, as for an agent, the definitions and equations see each parameter within
    ``p_min`` and ``p_max``. Its own entry in ``symbols`` is the true value all the same.
    """

    def __init__(self, spec: ModelFile, *, clipped: bool = False) -> None:
        self.spec = spec
        ends = {name: entry.ends for name, entry in spec.ranges.items()}
        self._clipped = ends if clipped else {}
        self.states = tuple(spec.states)
        self.inputs = tuple(spec.inputs)
        self.parameters = tuple(spec.parameters)
        arities = spec.arities
        trees = {name: parse_expression(text, arities) for name, text in spec.define.items()}
        order = TopologicalSorter({name: names_in(tree) for name, tree in trees.items()})
        self.definitions = {name: trees[name] for name in order.static_order() if name in trees}
        equations = [parse_equation(text, arities) for text in spec.equations]
        rates = {equation.state: equation.rate for equation in equations}
        algebraic = (equation.rate for equation in equations if equation.state is None)
        self.equations: tuple[Node, ...] = tuple(
            rates.get(state) or next(algebraic) for state in self.states
        )
        self.differential = np.array([state in rates for state in self.states], dtype=np.bool_)
        written = (*self.definitions.values(), *self.equations)
        self.delays = tuple(dict.fromkeys(x for tree in written for x in delays_in(tree)))
        self._tables = {table_key(name): table_function(x) for name, x in spec.tables.items()}

        groups = (self.states, self.inputs, self.parameters)
        variables = self.variables = {name: ca.SX.sym(name) for group in groups for name in group}
        self.x, self.u, self.p = (column([variables[name] for name in group]) for group in groups)
        self.symbols = self.define(variables)
        self.f = self.rates(self.symbols)

        inputs, states = spec.inputs.values(), spec.states.values()
        self.u_min = as_array([entry.min for entry in inputs])
        self.u_max = as_array([entry.max for entry in inputs])
        self.u_initial = as_array([entry.start for entry in inputs])
        self.p_nominal = as_array(list(spec.parameters.values()))
        bounds = [ends.get(name, (-np.inf, np.inf)) for name in self.parameters]
        self.p_min = as_array([low for low, _ in bounds])
        self.p_max = as_array([high for _, high in bounds])
        self.x_min = as_array([-np.inf if s.min is None else s.min for s in states])
        self.x_max = as_array([np.inf if s.max is None else s.max for s in states])
        self.x_guess = np.clip(as_array([_guess(s) for s in states]), self.x_min, self.x_max)

    def within_ranges(self, symbols: Values) -> dict[Any, Any]:
        """These values of the names, as the model's own expressions see them."""
        return {**symbols, **{n: _clip(symbols[n], *ends) for n, ends in self._clipped.items()}}

    def rates(self, symbols: Values) -> Any:
        """f, from these values of the names."""
        unit, symbols = SECONDS[self.spec.time_unit], self.within_ranges(symbols)
        rows = zip(self.equations, self.differential, strict=True)
        return column([CASADI.build(tree, symbols) / (unit if rate else 1) for tree, rate in rows])

    def define(self, known: Values, algebra: Algebra = CASADI) -> dict[Any, Any]:
        """``known`` with every definition added. A name that is already known is left as it is."""
        values = {**self._tables, **self.within_ranges(known)}
        for name, tree in self.definitions.items():
            if name not in values:
                values[name] = algebra.build(tree, values)
        return {**values, **known}
