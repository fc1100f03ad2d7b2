"""The corrected model: the cost and limits expected anywhere in the box, with their uncertainty.

Places are inputs scaled to [0, 1], and quantities are divided by their spread over the box.
"""

from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Array
from trimtab.errors import SolveError
from trimtab.methods.auto.gaps import Belief, Estimate
from trimtab.model.problem import Prediction, Problem
from trimtab.model.steady_state import SteadyPoint


@dataclass(frozen=True)
class Forecast:
    """One place. ``q`` is the scaled cost and limits, and ``by_gap`` their slopes by the gaps."""

    place: Array
    prediction: Prediction
    gap: Estimate
    q: Array
    slope: Array
    by_gap: Array

    @property
    def modelled(self) -> Array:
        return self.prediction.y - self.prediction.gap

    @property
    def sigma(self) -> Array:
        return self.uncertainty(self.by_gap)[0]

    def uncertainty(self, by_gap: Array) -> tuple[Array, Array]:
        """Each quantity's standard deviation and its slope, with ``by_gap`` held constant."""
        weights = by_gap**2
        sigma = np.sqrt(weights @ self.gap.variance + 1e-20)
        return sigma, weights @ self.gap.variance_slope / (2 * sigma[:, None])


def uncorrected(
    problem: Problem, place: Array, p: Array, near: SteadyPoint | None = None
) -> Prediction:
    """The model alone. Its cost may be undefined, as when it divides by an unmodelled zero."""
    # A square root at a bound has a value but no slope. Just inside, it has both.
    u = problem.lower + (place + 1e-10 * (0.5 - place)) * problem.span
    model = problem.at(problem.steady.solve(u, p, near), np.zeros(len(problem.measurements)))
    if not np.isfinite(model.y.sum() + model.dy_du.sum()):
        raise SolveError(f"the model is undefined at {problem.describe(u)}")
    return model


class Outlook:
    """The plant as seen from one place, ``here``, at one set of parameters."""

    def __init__(
        self, problem: Problem, gaps: Belief, p: Array, shift: Array, place: Array
    ) -> None:
        self.problem, self.gaps, self._p, self._shift = problem, gaps, p, shift
        self._near: SteadyPoint | None = None
        self._known: dict[bytes, Forecast] = {}
        by_y = self._predict(place)[0].dq_dy
        # The model cannot tell the spread of a quantity that rests on an unmodelled measurement.
        blind = np.any(by_y[:, ~problem.modelled] != 0, axis=1)
        from_data = np.linalg.norm(by_y * gaps.spreads, axis=1)
        self.scales = np.where(blind, from_data, problem.scales)
        self.here = self.at(place)

    def _predict(self, place: Array) -> tuple[Prediction, Estimate]:
        problem = self.problem
        model = uncorrected(problem, place, self._p, self._near)
        gap = self.gaps.at(place, self._shift, model.y, model.dy_du * problem.span)
        prediction = problem.at(model.point, gap.mean)
        if not np.isfinite(prediction.q.sum() + prediction.dq_du.sum()):
            where = problem.describe(model.point.u)
            raise SolveError(f"the cost or a limit is undefined at {where}")
        self._near = model.point
        return prediction, gap

    def at(self, place: Array) -> Forecast:
        """Raises SolveError where the model fails."""
        if (key := place.tobytes()) not in self._known:
            prediction, gap = self._predict(place)
            scales = self.scales[:, None]
            by_gap = prediction.dq_dy / scales
            slope = prediction.dq_du * self.problem.span / scales + by_gap @ gap.mean_slope
            q = prediction.q / self.scales
            self._known[key] = Forecast(place.copy(), prediction, gap, q, slope, by_gap)
        return self._known[key]

    def covariance(self, *points: Forecast) -> Array:
        """For each measurement, the covariance matrix of its gaps at these points."""
        places = np.array([point.place for point in points])
        return self.gaps.covariance(places, self._shift, np.array([x.modelled for x in points]))

    def gain(self, there: Forecast) -> tuple[float, float]:
        """The scaled cost saved by moving there, and the standard deviation of that."""
        weights = np.column_stack([self.here.by_gap[0], -there.by_gap[0]])
        variance = np.vecdot(weights, np.matvec(self.covariance(self.here, there), weights)).sum()
        return float(self.here.q[0] - there.q[0]), float(np.sqrt(max(variance, 0)))
