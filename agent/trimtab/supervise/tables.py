"""Saying when the model is used beyond a table's points, or beyond a parameter's range."""

import math
from collections.abc import Collection

from trimtab.arrays import Array
from trimtab.model.problem import Prediction, Problem
from trimtab.model.table_ranges import TableRanges
from trimtab.settings.model import Parameter
from trimtab.supervise.condition import Condition

# An excursion starts at this share of the range beyond an end: less changes no result.
_STARTS = 0.01
# It ends at this smaller share, which is the usual deadband of an alarm.
_ENDS = 0.002


def _is_beyond(share: float, standing: bool) -> bool:
    return share > (_ENDS if standing else _STARTS)


class TableWatch:
    def __init__(self, problem: Problem) -> None:
        self._ranges = TableRanges(problem) if problem.model.spec.tables else None
        self.conditions: dict[str, Condition] = {}

    def check(self, steady: Prediction) -> None:
        if self._ranges is None:
            return
        before, self.conditions = self.conditions, {}
        for name, excursion in self._ranges.at(steady).items():
            if _is_beyond(excursion.share, name in before):
                self.conditions[name] = before.get(name) or Condition(
                    f"The table {name} is read {excursion}.",
                    f"The table {name} is read within its points again.",
                    "Add points to it, or narrow the inputs' ranges.",
                    "The model continues it in a straight line.",
                    effect="none",
                )


def _share_beyond(entry: Parameter, value: float) -> float:
    """With one end only, the distance from the file's value to that end stands for the range."""
    low, high = entry.ends
    ends = [end for end in (low, high, entry.value) if math.isfinite(end)]
    return max(low - value, value - high) / (max(ends) - min(ends) or abs(entry.value) or 1.0)


class ParameterWatch:
    """A reading's noise can exceed any deadband, so a warning also has an off-delay, in seconds."""

    def __init__(self, problem: Problem, measured: Collection[str], off_delay: float) -> None:
        spec, self._off_delay = problem.model.spec, off_delay
        self._watched = [
            (problem.parameters.index(name), name, entry, spec.unit_of(name))
            for name, entry in spec.ranges.items()
            if name in measured
        ]
        self._last_beyond: dict[str, float] = {}
        self._told: dict[str, float] = {}
        """How far beyond its range each parameter was when its warning was worded."""
        self.conditions: dict[str, Condition] = {}

    def check(self, time: float, parameters: Array) -> None:
        before, self.conditions = self.conditions, {}
        for k, name, entry, unit in self._watched:
            share, standing = _share_beyond(entry, parameters[k]), name in before
            if _is_beyond(share, standing):
                self._last_beyond[name] = time
            elif not standing or time - self._last_beyond[name] >= self._off_delay:
                continue
            # The value is told again only when it has gone a whole range further, and twice as far.
            if standing and share <= self._told[name] + max(self._told[name], 1):
                self.conditions[name] = before[name]
                continue
            self._told[name], value = share, f"{parameters[k]:.4g} {unit}".rstrip()
            self.conditions[name] = Condition(
                f"The parameter {name} has reached {value}, and the model holds only "
                f"{entry.extent}.",
                f"The parameter {name} is within the model's range again.",
                "If that is usual, extend the model and its range.",
                "The model keeps it at the end of that range.",
                effect="none",
                level="warning",
            )
