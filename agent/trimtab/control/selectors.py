"""Which limits to control, and where the inputs should settle.

With one input this is a row of min and max selectors: each limit's loop overrides the economic loop
when it asks for less. With several, the same choice is a small quadratic program. Its answer is
continuous in the measurements, so that a switch neither bumps nor chatters.
"""

from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Array, Mask, as_array
from trimtab.control.observer import View
from trimtab.control.qp import Rows, solve_qp

# When not all can be met: limits first, then equalities, then the targets of active limits.
_LIMIT, _EQUALITY, _HELD = 1e8, 1e5, 1e3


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
    view: View,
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
