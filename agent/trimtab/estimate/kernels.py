"""How a mismatch may vary in time, and beyond a polynomial: covariances between blocks.

Time t is in windows, with now at zero. What has no mean of its own is tied down now, so that the
weights are those of the plant as it is, and the past is what differs from that.

    walk behind a lag T    (v(t) + v(t') - v(t - t')) / 2,    v(d) = |d| - T (1 - exp(-|d| / T))
    coloured               exp(-|d| / T), and Matern's (1 + |d| / T) exp(-|d| / T)
    smooth                 exp(-|z - z'|^2 / 2 l^2), in the coordinates z

The targets are the sum of these at the present coordinates and some times ahead, and then the
slopes that the smooth part has there.
"""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from trimtab.arrays import Array, Mask, as_array


class Kind(Enum):
    WALK = auto()
    LAGGED_WALK = auto()
    SLOW_WALK = auto()
    SLOPE_WALK = auto()
    NOISE = auto()
    COLOURED = auto()
    LAGGED_COLOURED = auto()
    SLOW_COLOURED = auto()
    UNFINISHED = auto()
    UNSETTLED = auto()
    SMOOTH = auto()


DISTURBANCES = tuple(Kind)[:-3]
STEPS = 3
"""How many sudden changes in the plant are kept apart from its wander."""
KNOTS = as_array([1.0, *(-0.25 * 2.3 ** np.arange(7))])
"""The times at which the measurements share a parameter's walk."""
# So many of them stay where they are, whatever the readings.
_KNOTS_KEPT = 2
# In windows, as a variance: it lets two knots coincide.
_JITTER = 1e-9
SHARED = (Kind.LAGGED_WALK, Kind.SLOW_WALK)
"""The ways in which a parameter may wander."""

# The time constant of what is slow, in windows: a few times that of the plant.
SLOW = 1.2
# A disturbance tilts the mismatch too, by this share of its size for half a range.
TILT = 0.3
# The smooth part's length, in half ranges for each root of the dimension: a third of the diagonal.
LENGTH = 0.67


@dataclass(frozen=True)
class Span:
    """The rows and the times ahead. ``apart`` has their coordinates less the present ones."""

    times: Array
    rows: int
    apart: Array
    inputs: int
    lag: float

    def shared_walk(self, lag: float, knots: Array) -> tuple[Array, Array]:
        """A walk behind that lag: (times, knots), what it owes to its values at the knots, as
        independent weights; and the covariance of the bridges in between."""
        times, count = np.concatenate([knots, self.times, [0.0]]), len(knots)
        distance = np.abs(times[:, None] - times)
        K = _tied(distance - lag * (1 - _decay(distance, lag)))
        root = np.linalg.cholesky(K[:count, :count] + _JITTER * np.eye(count))
        weights = np.linalg.solve(root, K[:count, count:]).T
        return weights, K[count:, count:] - weights @ weights.T

    def knots(self, seen: Mask) -> Array:
        """`KNOTS`, moved onto the latest readings of the measurement that is ``seen`` most seldom.
        Only at a knot can its readings be held against the others'."""
        knots, free = KNOTS.copy(), KNOTS < 0
        seldom = seen[seen.sum(axis=1).argmin()]
        if 2 * seldom.sum() < seen.any(axis=0).sum():
            for time in self.times[: self.rows][seldom][::-1][: len(KNOTS) - _KNOTS_KEPT]:
                nearest = np.argmin(
                    np.where(free, np.abs(np.log(np.abs(KNOTS) / (abs(time) + _JITTER))), np.inf)
                )
                knots[nearest], free[nearest] = time, False
        return knots

    def step(self, onsets: Array, lagged: bool) -> Array:
        """(times, onsets): a step that is complete now, or will be."""
        since = self.times[:, None] - onsets
        left = np.exp(-np.maximum(since, 0) / self.lag) if lagged else 1.0 * (since < 0)
        return as_array(-left)

    def kernels(self, moves: Array, to_come: Array, onsets: Array) -> Array:
        """In the order of `Kind`, then the steps. By row, ``moves`` are the Laguerre states, and
        ``to_come`` how far the model is from settled."""
        times, count, rows = np.append(self.times, 0.0), len(self.times), self.rows
        distance = np.abs(times[:, None] - times)
        quick, slow = _decay(distance, self.lag), _decay(distance, SLOW)
        products = self.apart @ self.apart.T
        tilts = products / self.apart.shape[1]
        tilted = 1 + TILT**2 * tilts
        K = np.zeros((len(Kind) + STEPS, count + self.inputs, count + self.inputs))
        part = dict(zip(Kind, K[:, :count, :count], strict=False))
        walk = _tied(distance)
        part[Kind.WALK][:] = walk * tilted
        part[Kind.LAGGED_WALK][:] = (walk + self.lag * _tied(quick - 1)) * tilted
        part[Kind.SLOW_WALK][:] = (walk + SLOW * _tied(slow - 1)) * tilted
        part[Kind.SLOPE_WALK][:] = walk * tilts
        distance, quick, slow = (x[:-1, :-1] for x in (distance, quick, slow))
        part[Kind.NOISE][np.diag_indices(rows)] = 1.0
        part[Kind.COLOURED][:] = quick
        part[Kind.LAGGED_COLOURED][:] = (1 + distance / self.lag) * quick
        part[Kind.SLOW_COLOURED][:] = (1 + distance / SLOW) * slow
        part[Kind.UNFINISHED][:rows, :rows] = moves @ moves.T * quick[:rows, :rows]
        part[Kind.UNSETTLED][:rows, :rows] = (
            to_come @ to_come.T * part[Kind.SLOW_COLOURED][:rows, :rows]
        )
        self._smooth(K[len(Kind) - 1], products)
        lagged, direct = self.step(onsets, True).T, self.step(onsets, False).T
        for k, (a, b) in enumerate(zip(lagged, direct, strict=True)):
            K[len(Kind) + k, :count, :count] = np.outer(a, a) * (1 + tilts) + np.outer(b, b) / 4
        return K

    def _smooth(self, K: Array, products: Array) -> None:
        count, squares = len(self.times), products.diagonal()
        scale = 1 / (LENGTH**2 * self.apart.shape[1])
        K[:count, :count] = np.exp((products - squares[:, None] / 2 - squares / 2) * scale)
        K[:count, count:] = K[:count, count - 1 : count] * self.apart[:, : self.inputs] * scale
        K[count:, :count] = K[:count, count:].T
        K[count:, count:] = np.eye(self.inputs) * scale


def _decay(distance: Array, lag: float) -> Array:
    return as_array(np.exp(-np.minimum(distance / lag, 50.0)))


def _tied(variogram: Array) -> Array:
    """The covariance of the differences from the last row and column's point."""
    return as_array((variogram[:-1, -1:] + variogram[-1, :-1] - variogram[:-1, :-1]) / 2)
