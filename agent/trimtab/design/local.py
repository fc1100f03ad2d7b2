"""One region's local model, with its active limits held, and the combinations that follow."""

from collections.abc import Callable, Collection
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import qr
from scipy.optimize import least_squares

from trimtab.arrays import Array, as_array
from trimtab.design import linear
from trimtab.design.kkt import Kkt
from trimtab.design.regions import Region, RegionMap
from trimtab.errors import SolveError
from trimtab.model.problem import Prediction

# As shares of a signal's spread: noise that is not stated; and the least that any signal has.
_UNKNOWN_NOISE, _LEAST_NOISE = 1e-2, 1e-4


def on_active_limits(kkt: Kkt, p: Array, rest: Callable[[Prediction], Array]) -> Prediction:
    """The steady state near ``kkt`` at which its active limits hold and ``rest`` is zero."""
    problem, origin = kkt.problem, kkt.at.point.u

    def residuals(move: Array) -> Array:
        at = problem.predict(origin + move * problem.span, p, near=kkt.at)
        return np.hstack([(at.q / problem.scales)[1:][kkt.rows], move[kkt.pinned != 0], rest(at)])

    found = least_squares(residuals, np.zeros(kkt.size), method="lm", xtol=1e-15, ftol=1e-15)
    if np.abs(found.fun).max() > 1e-7:
        raise SolveError("no steady state holds these variables at their setpoints")
    return problem.predict(origin + found.x * problem.span, p, near=kkt.at)


class Local:
    """The candidates y are the measurements, the inputs, and the disturbances that are measured.

    The unconstrained inputs are the coordinates along ``kkt.free``. An input that is also a
    measurement has that one's noise; the others have their ``input_errors``.
    """

    def __init__(
        self,
        regions: RegionMap,
        region: Region,
        measured: Collection[str],
        input_errors: ArrayLike = 0.0,
    ) -> None:
        self.kkt, self.regions, self.region = region.centre, regions, region
        kkt, problem, slots = self.kkt, regions.problem, regions.slots
        self._inputs = [
            k for k, name in enumerate(problem.inputs) if name not in problem.measurements
        ]
        known = [k for k, name in enumerate(regions.names) if name in measured]
        self._known = [slots[k] for k in known]
        self.names = (
            *problem.measurements,
            *(problem.inputs[k] for k in self._inputs),
            *(regions.names[k] for k in known),
        )
        self.y = self.candidates(kkt.at.point.u, kkt.at.point.p, kkt.at.y)
        self._constant_slopes = np.vstack(
            [np.eye(kkt.size)[self._inputs], np.zeros((len(known), kkt.size))]
        )
        self.by_inputs = self.slopes(kkt.at)
        """dy by the scaled inputs."""
        direct = [
            kkt.by_parameters[0][:, slots],
            np.zeros((len(self._inputs), len(slots))),
            np.eye(len(slots))[known],
        ]
        self.Gy, self.Juu = self.by_inputs @ kkt.free, kkt.reduced_hessian
        self.F = np.vstack(direct) + self.by_inputs @ kkt.optimal_inputs[:, slots]
        low, high = region.extent
        self.Wd = (high - low) / 2 * regions.width
        spreads = np.hstack([problem.y_scales, problem.span[self._inputs], regions.width[known]])
        noise = np.where(np.isnan(problem.noise), _UNKNOWN_NOISE * problem.y_scales, problem.noise)
        errors = np.broadcast_to(as_array(input_errors), kkt.size)[self._inputs]
        stated = np.hstack([noise, errors, np.zeros(len(known))])
        self.Wn = np.maximum(stated, _LEAST_NOISE * spreads)
        self.sizes = np.abs(self.by_inputs).sum(axis=1) + np.abs(self.F) @ self.Wd
        """How far each candidate can move."""

    def slopes(self, at: Prediction) -> Array:
        return as_array(np.vstack([at.dy_du, self._constant_slopes]) * self.kkt.problem.span)

    def candidates(self, u: Array, p: Array, y: Array) -> Array:
        return np.hstack([y, u[self._inputs], p[self._known]])

    @property
    def curved(self) -> bool:
        """Whether there is freedom left, and a cost that rises along all of it."""
        least = 1e-9 * self.kkt.problem.scales[0]
        return bool(self.Juu.size and np.linalg.eigvalsh(self.Juu)[0] > least)

    @cached_property
    def gradient_estimate(self) -> Array:
        """The exact local H: then H (y - self.y) is the reduced gradient along ``kkt.free``."""
        return linear.gradient_estimate(self.Gy, self.Juu, self.F, self.Wd, self.Wn)

    def null_space(self) -> Array:
        noise = self.Wn[:, None]
        return as_array(linear.null_space(self.F / noise, self.Gy / noise) / self.Wn)

    def loss(self, combination: Array) -> linear.Loss:
        return linear.loss(combination, self.Gy, self.Juu, self.F, self.Wd, self.Wn)

    def directions(self) -> Array:
        """Rows of input moves, in their own units, that keep the active limits."""
        free = self.kkt.free.T * self.kkt.problem.span
        leading = np.sort(qr(self.kkt.free.T, pivoting=True)[2][: len(free)])
        return as_array(np.linalg.solve(free[:, leading], free))

    def reoptimized_sensitivity(self) -> Array:
        """F by solving the optimality conditions again on both sides, as a check."""
        kkt, columns = self.kkt, []
        for slot, width in zip(self.regions.slots, self.regions.width, strict=True):
            step = 1e-3 * width * (np.arange(len(kkt.at.point.p)) == slot)
            up, down = (stationary(kkt, kkt.at.point.p + sign * step) for sign in (1, -1))
            ends = [self.candidates(at.point.u, at.point.p, at.y) for at in (up, down)]
            columns.append((ends[0] - ends[1]) / (2e-3 * width))
        return as_array(columns).reshape(-1, len(self.y)).T


def stationary(kkt: Kkt, p: Array) -> Prediction:
    """The optimum with the same active limits at other parameters, to full precision."""
    problem = kkt.problem

    def reduced_gradient(at: Prediction) -> Array:
        there = Kkt(problem, at, kkt.rows, kkt.pinned)
        return as_array(kkt.free.T @ there.free @ there.free.T @ there.gradient / problem.scales[0])

    return on_active_limits(kkt, p, reduced_gradient)
