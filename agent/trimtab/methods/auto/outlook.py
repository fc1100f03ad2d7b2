"""The corrected model: the cost and limits expected anywhere in the box, with their uncertainty.

Places are inputs scaled to [0, 1], and quantities are divided by their spread over the box.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from trimtab.arrays import Array, Mask, as_array
from trimtab.errors import SolveError
from trimtab.estimate.cliffs import edges
from trimtab.estimate.explored import Explored
from trimtab.estimate.extrapolation import Extrapolation, Latest, telling
from trimtab.methods.auto.gaps import Account, Estimate
from trimtab.methods.base import Kind, Proposal, Quantities, Situation
from trimtab.model.problem import Prediction, Problem
from trimtab.model.steady_state import SteadyPoint

CAUTION = 2.5
"""Standard deviations kept from each limit: under 1% of moves should cross it."""
# In boxes: the step over which the doubt about a slope is taken.
_SLOPE_STEP = 0.03

Gaps = TypeVar("Gaps", bound=Account, covariant=True)


@dataclass(frozen=True)
class Prospect:
    """One place. ``q`` is the scaled cost and limits, and ``by_gap`` their slopes by the gaps.

    The cost includes the ``risk`` of a cliff. ``untried`` is as `Extrapolation.at` gives it.
    """

    place: Array
    prediction: Prediction
    gap: Estimate
    q: Array
    slope: Array
    by_gap: Array
    untried: tuple[Array, Array]
    risk: tuple[float, Array]

    @property
    def modelled(self) -> Array:
        return self.prediction.y - self.prediction.gap

    @property
    def sigma(self) -> Array:
        return self.uncertainty(self.by_gap)[0]

    def uncertainty(self, by_gap: Array, caution: Array | None = None) -> tuple[Array, Array]:
        """Each quantity's standard deviation and its slope, with ``by_gap`` held constant.

        With a positive ``caution``, it is widened until that many cover what is untried too.
        """
        weights = by_gap**2
        variance, slope = weights @ self.gap.variance, weights @ self.gap.variance_slope
        if caution is not None and (wary := caution > 0).any():
            weights = weights * (wary / np.maximum(caution, CAUTION) ** 2)[:, None]
            down, up = weights * (by_gap < 0), weights * (by_gap > 0)
            (below, above, grown), (by_below, by_above, by_grown) = self.untried
            # The bound on the slope takes the variance's place where it is the larger.
            bound, by_bound = down @ below + up @ above, down @ by_below + up @ by_above
            larger = np.hypot(variance, bound) + 1e-300
            slope = (variance[:, None] * slope + bound[:, None] * by_bound) / larger[:, None]
            variance, slope = larger + up @ grown, slope + up @ by_grown
        sigma = np.sqrt(variance + 1e-20)
        return sigma, slope / (2 * sigma[:, None])


def uncorrected(
    problem: Problem, place: Array, p: Array, near: SteadyPoint | None = None
) -> Prediction:
    """The model alone. Its cost may be undefined, as when it divides by an unmodelled zero."""
    # A square root at a bound has a value but no slope. Just inside, it has both.
    u = problem.inputs_at(place + 1e-10 * (0.5 - place))
    model = problem.at(problem.steady.solve(u, p, near), np.zeros(len(problem.measurements)))
    if not np.isfinite(model.y.sum() + model.dy_du.sum()):
        raise SolveError(f"the model is undefined at {problem.describe(u)}")
    return model


class Outlook(Generic[Gaps]):
    """The plant as seen from one place, ``here``, at one set of parameters."""

    def __init__(
        self,
        problem: Problem,
        gaps: Gaps,
        explored: Explored,
        p: Array,
        shift: Array,
        place: Array,
        far: int = 0,
    ) -> None:
        self.problem, self.gaps, self._p, self._shift = problem, gaps, p, shift
        self._near: SteadyPoint | None = None
        self._known: dict[bytes, Prospect] = {}
        by_y = self._predict(place)[0].dq_dy
        self.scales = problem.scales_given(by_y, gaps.spreads)
        self._extrapolation = self._extrapolate(explored.places, far)
        self.edges = edges(explored.cliffs, explored.places)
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

    def at(self, place: Array) -> Prospect:
        """Raises SolveError where the model fails."""
        if (key := place.tobytes()) not in self._known:
            prediction, gap = self._predict(place)
            scales = self.scales[:, None]
            by_gap = prediction.dq_dy / scales
            slope = prediction.dq_du * self.problem.span / scales + by_gap @ gap.mean_slope
            q = prediction.q / self.scales
            costs = [edge.cost(place) for edge in self.edges]
            risk = sum(x[0] for x in costs), sum((x[1] for x in costs), 0 * place)
            q[0], slope[0] = q[0] + risk[0], slope[0] + risk[1]
            untried = self._untried(place, prediction, gap)
            self._known[key] = Prospect(
                place.copy(), prediction, gap, q, slope, by_gap, untried, risk
            )
        return self._known[key]

    def _extrapolate(self, tried: Array, far: int) -> Extrapolation | None:
        if not (limited := self.problem.limited).any():
            return None
        seen = []
        for place in telling(tried, far):
            with suppress(SolveError):
                seen.append((place, *self._predict(place)))
        if not seen:
            return None
        places, predictions, gaps = zip(*seen, strict=True)
        own = (
            self._slopes(predictions[0], gaps[0]),
            gaps[0].mean_slope,
            gaps[0].variance,
            self.gaps.spreads,
        )
        values = as_array([x.y[limited] for x in predictions])
        extent = float(np.linalg.norm(tried - tried[-1], axis=1).max())
        return Extrapolation(as_array(places), values, Latest(*(x[limited] for x in own)), extent)

    def _slopes(self, prediction: Prediction, gap: Estimate) -> Array:
        return prediction.dy_du * self.problem.span + gap.mean_slope

    def _untried(self, place: Array, prediction: Prediction, gap: Estimate) -> tuple[Array, Array]:
        slopes, limited = self._slopes(prediction, gap), self.problem.limited
        squares, by_place = np.zeros((3, len(slopes))), np.zeros((3, *slopes.shape))
        if self._extrapolation:
            found = self._extrapolation.at(place, prediction.y[limited], slopes[limited])
            squares[:, limited], by_place[:, limited] = found
        return squares, by_place

    def covariance(self, *points: Prospect) -> Array:
        """For each measurement, the covariance matrix of its gaps at these points."""
        places = np.array([point.place for point in points])
        return self.gaps.covariance(places, self._shift, np.array([x.modelled for x in points]))

    def gain(self, there: Prospect) -> tuple[float, float]:
        """The scaled cost saved by moving there, and the standard deviation of that."""
        weights = np.column_stack([self.here.by_gap[0], -there.by_gap[0]])
        variance = np.vecdot(weights, np.matvec(self.covariance(self.here, there), weights)).sum()
        return float(self.here.q[0] - there.q[0]), float(np.sqrt(max(variance, 0)))

    def quantities(
        self, added: Callable[[Prospect], tuple[Array, Array]] | None = None
    ) -> Quantities:
        """The cost and the limits in engineering units, with something ``added`` to the limits.

        A move back within a limit heeds no cost, so a cliff's risk counts against each limit too.
        """
        problem = self.problem
        exposed = np.append(False, ~problem.equality)

        def quantities(inputs: Array) -> tuple[Array, Array]:
            at = self.at(problem.place(inputs))
            q, slope = at.q + exposed * at.risk[0], at.slope + np.outer(exposed, at.risk[1])
            if added:
                more, more_slope = added(at)
                q[1:], slope[1:] = q[1:] + more, slope[1:] + more_slope
            return q * self.scales, slope * self.scales[:, None] / problem.span

        return quantities

    def propose(
        self, there: Prospect, kind: Kind, reason: str, prices: Array, now: Situation
    ) -> Proposal:
        """``prices`` are the scaled multipliers of the limits."""
        problem, here, scales = self.problem, self.here, self.scales
        moved = np.abs(there.place - here.place) > 1e-7
        inputs = np.where(moved, problem.inputs_at(there.place), now.inputs)
        gain, doubt = self.gain(there) if moved.any() else (0.0, 0.0)
        active = problem.equality | (prices > 1e-9)
        names, units = (
            [problem.limits[k].name for k in np.flatnonzero(active)],
            scales[0] / scales[1:][active],
        )
        doubts = self._price_doubts(there, prices, active, now)
        return Proposal(
            np.clip(inputs, *now.reach(problem.max_move)) if moved.any() else now.inputs,
            kind,
            reason,
            float((gain + there.risk[0] - here.risk[0]) * scales[0]),
            float(doubt * scales[0]),
            dict(zip(names, (prices[active] * units).tolist(), strict=True)),
            there.prediction.y,
            there.prediction.q[1:],
            price_uncertainty=dict(zip(names, (doubts * units).tolist(), strict=True)),
        )

    def _price_doubts(self, at: Prospect, prices: Array, active: Mask, now: Situation) -> Array:
        """The prices balance the slopes of the cost and of the active limits, along the inputs that
        are off their bounds. So an error in the Lagrangian's slope carries over to them."""
        lower, upper = (self.problem.place(edge) for edge in (now.lower, now.upper))
        free = np.flatnonzero((at.place > lower + 1e-6) & (at.place < upper - 1e-6))
        if not (active.any() and free.size):
            return np.abs(prices[active])
        steps = _SLOPE_STEP * np.where(at.place > 0.5, -1, 1)
        places = at.place + np.vstack([0 * steps, np.diag(steps)[free]])
        slopes = at.prediction.dy_du * self.problem.span
        try:
            modelled = at.modelled + (places - at.place) @ slopes.T
            covariance = self.gaps.covariance(places, self._shift, modelled)
        except SolveError:
            return np.abs(prices[active])
        differences = np.column_stack([-1 / steps[free], np.diag(1 / steps[free])])
        by_slope = np.linalg.pinv(at.slope[1:][active][:, free].T) @ differences
        weighted = np.tensordot((np.append(1.0, prices) @ at.by_gap) ** 2, covariance, 1)
        return as_array(np.sqrt(np.maximum(np.vecdot(by_slope @ weighted, by_slope), 0)))
