"""Places at which the plant fell off a cliff, and the risk of doing so again.

All that is known of a cliff's edge is that it parts the place of the fall from those where the
plant had run well. So every plane that does so is kept, and the risk of a place is the share of
them that it lies beyond. Between the good places it is zero. The agent's own later successes do not
count, or it would creep up to the edge: the risk that it takes is taken once, for good.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.optimize import nnls
from scipy.special import expit

from trimtab.arrays import Array
from trimtab.estimate.explored import Cliff
from trimtab.model.problem import Problem

FALL = 0.5
"""A fall makes the cost or a limit at least this many spreads worse than was expected."""
OVER = 0.3
"""It is over once less than this share of its harm is left."""
_MOST_CLIFFS = 8
# A second fall is priced at the first one's harm, in spreads times windows, within these bounds.
_PRICE = (0.2, 3.0)
# No gain is worth much more than this risk: within the next share, the price goes to its top.
_MOST_RISK, _WALL = 0.2, 0.02
_DIRECTIONS = 600
# In boxes: the rounding of the corner at a good place, and the least room for an edge.
_ROUNDING, _LEAST_ROOM = 1e-3, 2e-3


class Edge:
    def __init__(self, cliff: Cliff, good: Array) -> None:
        # Most edges depend mainly on one or two inputs, so the directions have heavy tails.
        normals = np.random.default_rng(0).standard_cauchy((_DIRECTIONS, len(cliff.safe)))
        normals *= np.sign(normals @ (cliff.place - cliff.safe))[:, None]
        normals = np.vstack([normals, _outwards(cliff.place, good)])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300
        near = (good @ normals.T).max(axis=0)
        room = normals @ cliff.place - near
        fits = room > _LEAST_ROOM
        self._normals, self._near, self._room = normals[fits], near[fits], room[fits]
        self.cliff, self._price = cliff, float(np.clip(cliff.harm * cliff.windows, *_PRICE))

    def __bool__(self) -> bool:
        """False once the plant has run well at the place, or on all sides of it."""
        return bool(self._room.size)

    def risk(self, place: Array) -> tuple[float, Array]:
        """The probability of a fall there, and its slope. Far beyond, it goes on above one."""
        beyond = (self._normals @ place - self._near) / _ROUNDING
        total = self._room.sum()
        depth = _ROUNDING * np.logaddexp(0, beyond)
        return float(depth.sum() / total), expit(beyond) @ self._normals / total

    def cost(self, place: Array) -> tuple[float, Array]:
        """The expected harm, with a wall at the most that is ever risked."""
        risk, slope = self.risk(place)
        beyond = (risk - _MOST_RISK) / _WALL
        wall = _PRICE[1] * _WALL * np.logaddexp(0, beyond)
        return float(self._price * risk + wall), (self._price + _PRICE[1] * expit(beyond)) * slope


def edges(cliffs: Sequence[Cliff], tried: Array) -> list[Edge]:
    """Those that still stand. A place ``tried`` far beyond one shows that it is not there."""
    found = []
    for cliff in cliffs:
        if edge := Edge(cliff, cliff.good):
            shown = [place for place in tried if edge.risk(place)[0] > 2 * _MOST_RISK]
            found.append(Edge(cliff, np.vstack([cliff.good, *shown])) if shown else edge)
    return [edge for edge in found if edge]


def untried(place: Array, good: Array) -> bool:
    """Whether a place lies outside all those at which the plant has run well."""
    outwards = _outwards(place, good)
    return bool(np.min((place - good) @ outwards) > _LEAST_ROOM * np.linalg.norm(outwards))


def _outwards(place: Array, good: Array) -> Array:
    """To a place from the nearest point between the good ones."""
    weights = nnls(np.vstack([(good - place).T, np.ones(len(good))]), np.eye(len(place) + 1)[-1])[0]
    result: Array = place - weights @ good / weights.sum()
    return result


def remembered(known: tuple[Cliff, ...], more: Iterable[Cliff]) -> tuple[Cliff, ...]:
    new = (x for x in more if not any(np.array_equal(x.place, old.place) for old in known))
    return (*known, *new)[-_MOST_CLIFFS:]


def fell(problem: Problem, cliff: Cliff, limit: str | None = None) -> str:
    what = f"The limit {limit} broke by far" if limit else "Things got far worse than expected"
    where = problem.describe(problem.inputs_at(cliff.place))
    return f"{what} after the move to {where}: the plant may be over a cliff."


def found(problem: Problem, cliff: Cliff) -> str:
    where = problem.describe(problem.inputs_at(cliff.place))
    return f"Going back mended it, so there is a cliff before {where}. The agent keeps clear of it."
