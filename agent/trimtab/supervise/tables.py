"""Saying when the model is used beyond the points of one of its tables."""

from trimtab.model.problem import Prediction, Problem
from trimtab.model.table_ranges import TableRanges
from trimtab.supervise.condition import Condition

# An excursion starts at the first share of a table's range, and ends at the second.
_STARTS, _ENDS = 0.01, 0.002


class TableWatch:
    def __init__(self, problem: Problem) -> None:
        self._ranges = TableRanges(problem) if problem.model.spec.tables else None
        self.conditions: dict[str, Condition] = {}

    def check(self, steady: Prediction) -> None:
        if self._ranges is None:
            return
        before, self.conditions = self.conditions, {}
        for name, excursion in self._ranges.at(steady).items():
            if excursion.share > (_ENDS if name in before else _STARTS):
                self.conditions[name] = before.get(name) or Condition(
                    f"The table {name} is read {excursion}.",
                    f"The table {name} is read within its points again.",
                    "Add points to it, or narrow the inputs' ranges.",
                    "The model continues it in a straight line.",
                    effect="none",
                )
