"""The agent file's own test of whether the unit is running."""

from collections.abc import Iterable

import numpy as np

from trimtab.arrays import Array
from trimtab.model.compiled import Compiled, column
from trimtab.model.limits import limits_of
from trimtab.model.problem import Problem
from trimtab.settings.agent import Constraint
from trimtab.supervise.condition import Condition


class Running:
    def __init__(self, problem: Problem, comparisons: Iterable[str]) -> None:
        model = problem.model
        self._tests = limits_of((Constraint(expression=x) for x in comparisons), model.spec.arities)
        self.expression = column([test.build(problem.symbols) for test in self._tests])
        self._evaluate = Compiled([model.x, model.u, model.p, problem.y], self.expression)
        self._no_states = np.full(len(model.states), np.nan)
        self._found: dict[str, Condition] = {}

    def check(self, u: Array, p: Array, y: Array, x: Array | None) -> dict[str, Condition]:
        """A comparison that cannot be made stays as it last was."""
        if not self._tests:
            return {}
        values = self._evaluate.nonzeros(self._no_states if x is None else x, u, p, y)[0]
        for test, g in zip(self._tests, values.tolist(), strict=True):
            if (abs(g) if test.equality else g) <= 0:
                self._found.pop(test.name, None)
            elif g == g:
                self._found[test.name] = Condition(
                    f"The unit is down: {test.name} does not hold.",
                    f"The unit is running again: {test.name} holds.",
                    "It goes on by itself once the unit is back.",
                    "The agent writes and learns nothing.",
                )
        return dict(self._found)
