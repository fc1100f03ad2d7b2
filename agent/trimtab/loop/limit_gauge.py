"""Each limit as people read it: a quantity, the bound that it must keep, and where it settles."""

import numpy as np

from trimtab.arrays import Array
from trimtab.estimate.estimator import Estimate
from trimtab.model.compiled import CASADI, Dense, column
from trimtab.model.problem import Problem
from trimtab.records import LimitForm

_MIRRORED = {"<=": ">=", ">=": "<=", "==": "=="}


def limit_forms(problem: Problem) -> tuple[LimitForm, ...]:
    forms = []
    for limit in problem.limits:
        (quantity, bound), relation = limit.sides(problem.parameters), limit.comparison.relation
        turned = relation if quantity is limit.comparison.left else _MIRRORED[relation]
        forms.append(LimitForm(quantity=quantity.text, relation=turned, bound=bound.text))
    return tuple(forms)


class LimitGauge:
    """``present`` and ``settled`` have the quantities in row 0 and the bounds in row 1.

    NaN stands for what rests on a bad reading, or on a model that has no solution.
    """

    def __init__(self, problem: Problem) -> None:
        self.forms, model = limit_forms(problem), problem.model
        sides = [limit.sides(problem.parameters) for limit in problem.limits]
        built = [CASADI.build(pair[k].node, problem.symbols) for k in (0, 1) for pair in sides]
        shape = (2, len(sides))
        self._sides = Dense([model.x, model.u, model.p, problem.y], (column(built), shape))
        self._no_states, self._unknown = np.full(len(model.states), np.nan), np.full(shape, np.nan)
        self.present = self.settled = self._unknown

    def read(
        self, inputs: Array, parameters: Array, readings: Array, estimate: Estimate | None
    ) -> None:
        if not self.forms:
            return
        x, self.settled = self._no_states, self._unknown
        if estimate:
            x, point = estimate.present[0], estimate.steady.point
            parameters = np.where(np.isnan(parameters), parameters, point.p)
            (self.settled,) = self._sides(point.x, point.u, parameters, estimate.steady.y)
        (self.present,) = self._sides(x, inputs, parameters, readings)

    @property
    def recorded(self) -> Array:
        """For `Sample.limits`."""
        return np.append(self.present, self.settled[0])
