"""How the plant would be run without the agent."""

from collections.abc import Callable, Mapping

import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.model import nlp
from trimtab.model.compiled import CASADI, Compiled, column
from trimtab.model.expressions import parse_expression
from trimtab.model.problem import Problem

_TOLERANCE = 1e-7


class Baseline:
    """``written`` has an expression for some of the inputs, by their position."""

    def __init__(self, problem: Problem, written: Mapping[int, str]) -> None:
        self._problem, self._slots, model = problem, list(written), problem.model
        trees = (parse_expression(text, model.spec.arities) for text in written.values())
        values = column([CASADI.build(tree, problem.symbols) for tree in trees])
        self._evaluate = Compiled([model.p, problem.y], values)
        self._last: Array | None = None

    def setpoints(self, first: Array, p: Array, y: Array) -> Array:
        """Those ``first`` found, but for the written ones. NaN where one is undefined."""
        found = as_array(first)
        if self._slots:
            found[self._slots] = self._evaluate.nonzeros(p, y)[0]
        return found

    def within_limits(
        self,
        wanted: Array,
        limits: Callable[[Array], tuple[Array, Array]],
        box: tuple[Array, Array],
    ) -> Array:
        """The nearest inputs, in shares of their ranges, that keep the limits or break them least.

        ``limits`` gives each g and its slopes, in its spreads. Raises SolveError where that does.
        """
        problem, target = self._problem, self._problem.place(wanted)
        clipped = np.clip(wanted, *box)
        if nlp.violations(limits(clipped)[0], problem.equality).max(initial=0) <= nlp.FEASIBLE:
            return clipped

        def distance(place: Array) -> tuple[Array, Array]:
            (g, slopes), apart = limits(problem.inputs_at(place)), place - target
            # This curvature is the one that the optimizer assumes at first.
            return np.append(8 * apart @ apart, g), np.vstack([16 * apart, slopes * problem.span])

        start = target if self._last is None else self._last
        lower, upper = map(problem.place, box)
        self._last = nlp.minimize(distance, start, lower, upper, problem.equality, _TOLERANCE).x
        return problem.inputs_at(self._last)
