"""Finding the tables that are read beyond their points."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.errors import SolveError
from trimtab.model.compiled import CASADI, Compiled, column
from trimtab.model.expressions import parse_expression
from trimtab.model.problem import Prediction, Problem
from trimtab.model.trees import Call, Lookup, Node, Number, children

_ROUNDING = 1e-6


@dataclass(frozen=True)
class Excursion:
    """A table is read at ``value``, which is ``share`` of its range beyond an end."""

    table: str
    axis: str
    value: float
    low: float
    high: float
    share: float

    def __str__(self) -> str:
        span = f"{self.low:g} to {self.high:g}"
        return f"at {self.axis} = {self.value:.4g}, outside its points from {span}"


def _arguments(node: Node) -> Iterator[tuple[str, int, Node]]:
    """Each table, axis and argument. In a branch that is not taken, the argument is NaN."""
    if isinstance(node, Lookup):
        yield from ((node.table, axis, x) for axis, x in enumerate(node.arguments))
    for k, child in enumerate(children(node)):
        for table, axis, argument in _arguments(child):
            if k and isinstance(node, Call) and node.function == "if":
                branches = (argument, Number("nan"))[:: 1 if k == 1 else -1]
                argument = Call("if", (node.arguments[0], *branches))
            yield table, axis, argument


class TableRanges:
    def __init__(self, problem: Problem) -> None:
        self._problem, model = problem, problem.model
        own = [*model.definitions.values(), *model.equations]
        trees = [x.node for g in problem.limits for x in (g.comparison.left, g.comparison.right)]
        trees.append(parse_expression(problem.objective, model.spec.arities))
        groups = ((own, model.within_ranges(problem.symbols)), (trees, problem.symbols))
        reads = [
            (read, symbols)
            for group, symbols in groups
            for read in dict.fromkeys(read for tree in group for read in _arguments(tree))
        ]
        self._reads = [read for read, _ in reads]
        axes = (model.spec.tables[table].axes[axis] for table, axis, _ in self._reads)
        self._low, self._high = as_array([(min(x), max(x)) for x in axes]).reshape(-1, 2).T
        values = column([CASADI.build(node, symbols) for (*_, node), symbols in reads])
        self._values = Compiled([model.x, model.u, model.p, problem.y], values)

    def at(self, *predictions: Prediction) -> dict[str, Excursion]:
        """By table: its furthest excursion at any of these steady states."""
        found: dict[str, Excursion] = {}
        low, high = self._low, self._high
        for at in predictions:
            values = self._values.nonzeros(at.point.x, at.point.u, at.point.p, at.y)[0]
            shares = np.maximum(low - values, values - high) / (high - low)
            for k in np.flatnonzero(shares > _ROUNDING):
                table, axis, _ = self._reads[k]
                if table not in found or shares[k] > found[table].share:
                    found[table] = Excursion(
                        table, "xy"[axis], values[k], low[k], high[k], shares[k]
                    )
        return found

    def in_the_box(self) -> dict[str, Excursion]:
        """The same over the inputs' ranges: at the survey's points, and with each at its ends."""
        problem = self._problem
        if not self._reads:
            return {}
        own = np.eye(len(problem.inputs), dtype=np.bool_)
        ends: list[Array] = [problem.lower, problem.upper]
        ends += [np.where(row, end, problem.model.u_initial) for end in ends for row in own]
        found = list(problem.survey)
        for u in ends:
            with suppress(SolveError):
                found.append(problem.predict(u, problem.model.p_nominal))
        return self.at(*found)
