"""The agent file's constraints, one limit for each comparison."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from trimtab.model.compiled import CASADI
from trimtab.model.expressions import Algebra, Comparison, Side, Tables, parse_constraint
from trimtab.model.trees import CONSTANTS, names_in
from trimtab.settings.agent import Constraint


@dataclass(frozen=True)
class Limit:
    """One limit in the form ``g <= 0`` or ``g == 0``, in the units that it was written in."""

    name: str
    comparison: Comparison
    backoff: float
    priority: int | None = None

    @property
    def equality(self) -> bool:
        return self.comparison.relation == "=="

    def sides(self, parameters: Collection[str]) -> tuple[Side, Side]:
        """As people read it: the quantity that is held, and then its bound."""
        left, right = self.comparison.left, self.comparison.right
        fixed = all(name in parameters or name in CONSTANTS for name in names_in(left.node))
        return (right, left) if fixed else (left, right)

    def build(self, values: Mapping[str, Any], algebra: Algebra = CASADI) -> Any:
        """g, with the back-off."""
        left, right = (
            algebra.build(side.node, values)
            for side in (self.comparison.left, self.comparison.right)
        )
        excess = right - left if self.comparison.relation == ">=" else left - right
        return excess + algebra.number(repr(self.backoff))


def limits_of(constraints: Iterable[Constraint], tables: Tables | None = None) -> tuple[Limit, ...]:
    limits: dict[str, Limit] = {}
    for constraint in constraints:
        comparisons = parse_constraint(constraint.expression, tables)
        for comparison in comparisons:
            name = f"{comparison.left.text} {comparison.relation} {comparison.right.text}"
            if constraint.name:
                name = f"{constraint.name} ({name})" if len(comparisons) > 1 else constraint.name
            while name in limits:
                name += "'"
            limits[name] = Limit(name, comparison, constraint.backoff, constraint.priority)
    return tuple(limits.values())
