"""The agent file's objective and limits, worked out from what a simulator says is true."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from trimtab.arrays import Array, Mask, as_array
from trimtab.model.compiled import CASADI, Compiled, column
from trimtab.model.expressions import parse_expression
from trimtab.model.limits import limits_of
from trimtab.model.nlp import violations
from trimtab.project import Project
from trimtab.settings.agent import Constraint
from trimtab_sim.truth import Limited


@dataclass(frozen=True)
class Judged:
    """A row for each sample. What needs a variable that the simulator does not give is NaN."""

    objective: Array
    excess: Array
    """For each limit, and zero where it holds."""
    sides: Array
    """Each limit's quantity and bound in turn."""
    running: Mask


def judge(project: Project, names: Sequence[str], u: Array, truth: Array) -> Judged:
    """``truth`` has a column for each name. These take the place of the model's variables."""
    problem, model = project.problem, project.problem.model
    y = ca.SX.sym("y", len(names))
    known = {
        name: model.symbols[name] for name in (*model.states, *model.inputs, *model.parameters)
    }
    symbols = model.define(known | {name: y[k] for k, name in enumerate(names)})
    limits = [replace(limit, backoff=0.0) for limit in problem.limits]
    tests = limits_of(
        (Constraint(expression=text) for text in project.settings.running), model.spec.arities
    )
    parts = [
        [CASADI.build(parse_expression(problem.objective, model.spec.arities), symbols)],
        [limit.build(symbols) for limit in limits],
        [
            CASADI.build(x.node, symbols)
            for limit in limits
            for x in limit.sides(problem.parameters)
        ],
        [test.build(symbols) for test in tests],
    ]
    evaluate = Compiled([model.x, model.u, model.p, y], column([x for p in parts for x in p]))
    x = np.full(len(model.states), np.nan)
    rows = zip(u, _bridged(truth), strict=True)
    table = as_array([evaluate(x, at, model.p_nominal, values)[0].ravel() for at, values in rows])
    objective, g, sides, down = np.split(table, np.cumsum([len(p) for p in parts])[:-1], axis=1)
    down = np.where([test.equality for test in tests], np.abs(down), down)
    return Judged(
        objective[:, 0],
        violations(g, problem.equality),
        sides,
        np.count_nonzero(down > 0, axis=1) == 0,
    )


def _bridged(table: Array) -> Array:
    """Bad data, where there is no truth to go by, are bridged with straight lines."""
    table, rows = table.copy(), np.arange(len(table))
    for values in table.T:
        if (good := np.isfinite(values)).any():
            values[~good] = np.interp(rows[~good], rows[good], values[good])
    return table


def limited(project: Project, sides: Array, given: Mapping[str, float]) -> tuple[Limited, ...]:
    """A spread is ``given`` for its quantity, or else is the model's.

    Where the model lacks a measurement of the quantity, it is the spread seen in ``sides``.
    """
    problem, found = project.problem, []
    for k, (limit, unit) in enumerate(zip(problem.limits, project.limit_units, strict=True)):
        quantity, spread = limit.sides(problem.parameters)[0].text, float(problem.scales[1 + k])
        if (problem.uses(problem.q[1 + k]) & ~problem.modelled).any():
            values = sides[np.isfinite(sides[:, 2 * k]), 2 * k]
            spread = float(values.std()) if values.size and np.ptp(values) else spread
        found.append(Limited(limit.name, quantity, unit, given.get(quantity, spread)))
    return tuple(found)
