"""Which limits to control, and where the inputs should settle.

With one input this is a row of min and max selectors: each limit's loop overrides the economic loop
when it asks for less. With several, the same choice is a small quadratic program. Its answer is
continuous in the measurements, so that a switch neither bumps nor chatters.
"""

from dataclasses import dataclass, replace

import numpy as np

from trimtab.arrays import Array, Mask, as_array
from trimtab.control.qp import Rows, solve_qp
from trimtab.estimate.estimator import Estimate

# When not all can be met: limits first, then equalities, then the targets of active limits.
_LIMIT, _EQUALITY, _HELD = 1e8, 1e5, 1e3
# Soft rows are missed by less than this even where they could be met.
_NO_CONFLICT = 1e-4


@dataclass(frozen=True)
class Aim:
    """A quadratic cost of the change in the scaled inputs, and what is asked of each limit.

    A limit that is ``held`` is kept at its level. The others stay at or below theirs.
    """

    gradient: Array
    hessian: Array
    levels: Array
    held: Mask

    @property
    def size(self) -> float:
        return float(np.linalg.norm(self.hessian) + np.linalg.norm(self.gradient))


@dataclass(frozen=True)
class Target:
    """The change in the scaled inputs, the limits that it controls, and their shadow prices."""

    change: Array
    active: Mask
    prices: Array


def select(
    aim: Aim,
    view: Estimate,
    values: Array,
    equality: Mask,
    box: tuple[Array, Array],
    firmness: float | None = None,
) -> Target:
    """``values`` are the g that the loops see. A ``firmness`` makes springs of the limits."""
    count, size = len(values), aim.size
    held = np.flatnonzero(aim.held & ~equality)
    rows = np.append(np.arange(count), held)
    ceilings = np.where(aim.held, 0.0, aim.levels)
    upper = (np.append(ceilings, aim.levels[held]) - values[rows]) / view.lengths[rows]
    two_sided = np.append(equality, np.ones(len(held), dtype=np.bool_))
    weights = np.append(
        np.where(equality, firmness or _EQUALITY, firmness or _LIMIT), np.full(len(held), _HELD)
    )
    soft = Rows(
        view.normals[rows], np.where(two_sided, upper, -np.inf), upper, np.diag(weights**-0.5)
    )
    change, multipliers = solve_qp(aim.hessian / size, aim.gradient / size, box, soft)
    active = aim.held | equality | (multipliers[:count] > 1e-9)
    return Target(change, active, as_array(multipliers[:count] * size / view.lengths))


def conceded(view: Estimate, box: tuple[Array, Array]) -> Estimate:
    """Eases each limit by as much as it must give for those of higher priority to hold."""
    problem, size = view.problem, len(box[0])
    ranks = np.unique(problem.priorities)
    if len(ranks) < 2:
        return view
    values, given = view.settled / view.lengths, np.zeros(len(problem.limits))
    for rank in ranks:
        rows, own = problem.priorities <= rank, problem.priorities == rank
        upper = (given - values)[rows]
        lower = np.where(problem.equality[rows], upper, -np.inf)
        give = np.diag(np.where(own, _HELD, _LIMIT)[rows] ** -0.5)
        soft = Rows(view.normals[rows], lower, upper, give)
        left = values + view.normals @ solve_qp(1e-3 * np.eye(size), np.zeros(size), box, soft)[0]
        given[own] = np.where(problem.equality, left, np.maximum(left, 0))[own]
    given[np.abs(given) < _NO_CONFLICT] = 0.0
    return replace(view, concessions=given * view.lengths)
