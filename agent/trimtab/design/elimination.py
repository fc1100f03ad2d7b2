"""Nonlinear invariants, by resultants (Jäschke and Skogestad 2012).

The reduced gradient is a minor of the Jacobian of the cost and the equations. Each unknown is
eliminated from it with a relation that holds at every steady state of the region. A resultant
brings spurious factors, so each is factored, and numerical points pick the factor that matters.
"""

import numpy as np

from trimtab.design.invariants import Evidence, Task
from trimtab.design.polynomials import NoInvariant, Polynomial, Ring, determinant, relative_values
from trimtab.model.expressions import names_in, parse_expression
from trimtab.model.symbolic import Model

_ZERO = 1e-8
# At an optimum, an invariant must be this much smaller than it is a small step away.
_CONTRAST = 1e-3


def invariants(task: Task, symbolic: bool) -> list[str]:
    """Unless ``symbolic``, the known parameters are replaced by their values, which is faster."""
    model = Model(task.model)
    fixed = (
        {}
        if symbolic
        else {n: v for n, v in task.model.parameters.items() if n not in task.varying}
    )
    ring = Ring(task.names)
    given = ring.variables | {name: ring.number(repr(value)) for name, value in fixed.items()}
    defined = [name for name in task.measurements if name in model.definitions]
    values = {name: ratio for name, ratio in given.items() if name not in defined}
    objective = parse_expression(task.objective, task.model.arities)
    sides = [
        side.node
        for limit in task.limits
        for side in (limit.comparison.left, limit.comparison.right)
    ]
    needed = {
        *defined,
        *(name for node in (objective, *sides, *model.equations) for name in names_in(node)),
    }
    for name, tree in reversed(model.definitions.items()):
        needed.update(names_in(tree) if name in needed else ())
    for name, tree in model.definitions.items():
        if name in needed:
            values[name] = ring.algebra.build(tree, values)

    equations = [ring.algebra.build(tree, values).top for tree in model.equations]
    equations += [limit.build(values, ring.algebra).top for limit in task.limits]
    equations += [
        (values[name] - ring.number(repr(edge))).top for name, edge in task.bounds.items()
    ]
    readings = [(given[name] - values[name]).top for name in defined]
    cost = ring.algebra.build(objective, values)

    def minor(names: tuple[str, ...]) -> Polynomial:
        columns = [ring.names.index(name) for name in names]
        slope = [
            cost.top.derivative(k) * cost.bottom - cost.top * cost.bottom.derivative(k)
            for k in columns
        ]
        return determinant(
            [[g.derivative(k) for k in columns] for g in equations] + [slope], ring.one
        )

    eliminator = _Eliminator(ring, task, readings + equations)
    return [ring.text(eliminator.free(minor((*task.basic, name)))) for name in task.nonbasic]


class _Eliminator:
    def __init__(self, ring: Ring, task: Task, relations: list[Polynomial]) -> None:
        self._ring, self._evidence = ring, task.evidence
        self._inputs = [ring.names.index(name) for name in task.model.inputs]
        self._unknown = [ring.names.index(name) for name in task.unknown]
        self._relations = self._cleaned(relations)

    def _cleaned(self, relations: list[Polynomial]) -> list[Polynomial]:
        """Of each relation, the factor that is zero at every steady state of the region."""
        points = self._evidence.all_points
        factors = (
            [f for f, _ in relation.factor()[1]] for relation in relations if not relation.is_zero()
        )
        true = (
            [f for f in each if np.abs(relative_values(f, points)).max() < _ZERO]
            for each in factors
        )
        return [min(each, key=len) for each in true if each]

    def _invariant_in(self, polynomial: Polynomial) -> Polynomial | None:
        factors = [] if polynomial.is_zero() else [factor for factor, _ in polynomial.factor()[1]]
        return min((f for f in factors if _marks_optima(f, self._evidence)), key=len, default=None)

    def free(self, gradient: Polynomial) -> Polynomial:
        target, relations = self._invariant_in(gradient), self._relations
        while target is not None and (left := [k for k in self._unknown if target.degrees()[k]]):
            pivots = [
                (r.degrees()[k], len(r), n, k)
                for n, r in enumerate(relations)
                for k in self._unknown
                if r.degrees()[k]
            ]
            if not any(k in left for *_, k in pivots):
                names = ", ".join(self._ring.names[k] for k in left)
                raise NoInvariant(f"too few measurements: {names} cannot be eliminated")
            *_, chosen, unknown = min(pivots)
            pivot = relations[chosen]
            others = (r for n, r in enumerate(relations) if n != chosen)
            relations = self._cleaned([_without(r, pivot, unknown) for r in others])
            target = self._invariant_in(_without(target, pivot, unknown))
        if target is None:
            raise NoInvariant(
                "no factor of the resultant is zero at the optima and changes sign there"
            )
        return self._shortened(
            target, [r for r in relations if not any(r.degrees()[k] for k in self._unknown)]
        )

    def _shortened(self, target: Polynomial, relations: list[Polynomial]) -> Polynomial:
        """A spare linear relation, such as an active limit, can replace an input."""
        for relation in relations:
            linear = (
                k for k in self._inputs if relation.total_degree() == 1 and relation.degrees()[k]
            )
            tried = (self._invariant_in(_without(target, relation, k)) for k in linear)
            target = min([*(t for t in tried if t is not None), target], key=len)
        return target


def _without(polynomial: Polynomial, pivot: Polynomial, variable: int) -> Polynomial:
    return polynomial.resultant(pivot, variable) if polynomial.degrees()[variable] else polynomial


def _marks_optima(factor: Polynomial, evidence: Evidence) -> bool:
    """Zero at every optimum, and of opposite signs on its two sides in some direction."""
    at = np.abs(relative_values(factor, evidence.optima))
    sides = relative_values(factor, evidence.beside.reshape(-1, evidence.beside.shape[-1]))
    before, after = sides.reshape(evidence.beside.shape[:-1]).transpose(2, 0, 1)
    clear = np.minimum(np.abs(before), np.abs(after)) > np.maximum(at[:, None] / _CONTRAST, 1e-12)
    return bool(np.all(np.any(clear & (before * after < 0), axis=1)))
