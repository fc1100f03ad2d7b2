"""The gain over the baseline, with its standard deviation. It is the same for every method."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.benefit.baseline import Baseline
from trimtab.benefit.observations import Observations
from trimtab.benefit.regression import Regression
from trimtab.errors import SolveError
from trimtab.model.problem import Prediction, Problem

# This share of any gain is in doubt, since a stretch's mean stands for all of it. The second is, of
# a gain that rests on unmeasured states, which nothing checks.
_AVERAGED, _UNMEASURED = 0.005, 0.25
# Nor is the way back within a limit known exactly: this share of what it costs.
_OF_CORRECTION = 0.1
# A quantity is held by something else if it wanders this many times as far as the inputs move it.
_HELD = 2.0


@dataclass(frozen=True)
class Assessment:
    """``slack`` is the room that each limit has now."""

    cost: float
    gain: float
    error: float
    baseline: Array
    slack: Array


class Auditor:
    """``measured`` names the measured parameters, in the order in which ``seen`` has them."""

    def __init__(
        self,
        problem: Problem,
        written: Mapping[int, str],
        measured: Sequence[str],
        window: float,
        seen: Observations | None,
    ) -> None:
        self._problem, self._baseline = problem, Baseline(problem, written)
        self._regression = Regression(problem, set(measured), window)
        self.measured = [problem.parameters.index(name) for name in measured]
        self._backoffs = as_array([limit.backoff for limit in problem.limits])
        self.rests_on_model = bool(problem.unmeasured(0))
        self.seen: Observations | None = None
        self._points: list[Prediction] = []
        self._near: Prediction | None = None
        self._spreads = problem.region.responses
        for row in [seen.rows([k]) for k in range(len(seen.times))] if seen else ():
            with suppress(SolveError):
                self._take(row)

    def _take(self, new: Observations) -> None:
        problem = self._problem
        p = problem.model.p_nominal.copy()
        p[self.measured] = new.parameters[0]
        point = problem.steady.solve(
            new.inputs[0], p, self._points[-1].point if self._points else None
        )
        at = problem.at(point, np.zeros(len(problem.measurements)))
        if not np.isfinite(at.y).all():
            raise SolveError("the model is undefined there")
        self._points.append(at)
        self.seen = self.seen.followed_by(new) if self.seen else new

    def observe(self, new: Observations, spreads: Array, calm: bool = False) -> None:
        """Raises SolveError where the model fails."""
        self._take(new)
        assert self.seen
        kept = self.seen.worth_keeping(self._problem.span)
        self._points = [self._points[row] for row in kept]
        self._spreads = spreads
        self.seen = self._regression.fit(self.seen.rows(kept), self._points, self._spreads, calm)

    def _plant(self, u: Array, near: Prediction) -> tuple[Prediction, Array]:
        """The plant as it would settle there today, and the slopes of its cost and limits."""
        problem, p = self._problem, self._points[-1].point.p
        # A square root at a bound has a value but no slope. Just inside, it has both.
        point = problem.steady.solve(
            u + 1e-10 * (problem.inputs_at(0 * u + 0.5) - u), p, near.point
        )
        gaps, slopes = self._regression.gaps(problem.at(point, 0 * near.gap))
        at = problem.at(point, gaps)
        slopes = at.dq_du + at.dq_dy @ slopes
        if not np.isfinite(at.q.sum() + slopes.sum()):
            raise SolveError(f"the cost or a limit is undefined at {problem.describe(u)}")
        return at, slopes

    def assess(self, first: Array, box: tuple[Array, Array], readings: Array) -> Assessment:
        """At the newest observation. Raises SolveError where the model or the baseline fails."""
        problem, newest = self._problem, self._points[-1]
        assert self.seen
        if np.isinf(self.seen.variances[:, self._regression.used].min(axis=0)).any():
            raise SolveError("a measurement of the objective or of a limit has had no value yet")
        here = self._plant(newest.point.u, newest)[0]
        scales = problem.scales_given(here.dq_dy, self._spreads)[1:]
        # Nobody could have moved the baseline to keep a limit that the inputs hardly reach.
        reached = here.dq_dy[1:, ~problem.modelled].any(axis=1) | (
            scales < _HELD * problem.scales[1:]
        )
        readings = np.where(np.isinf(self.seen.variances[-1]), readings, self.seen.readings[-1])
        wanted = self._baseline.setpoints(first, newest.point.p, readings)
        if not np.isfinite(wanted).all():
            raise SolveError("the baseline is undefined for the present values")
        tried: dict[bytes, tuple[Prediction, Array]] = {}

        def plant(u: Array) -> tuple[Prediction, Array]:
            if (key := u.tobytes()) not in tried:
                tried[key] = self._plant(u, self._near or here)
                self._near = tried[key][0]
            return tried[key]

        def limits(u: Array) -> tuple[Array, Array]:
            at, slopes = plant(u)
            weights = reached / scales
            return (at.q[1:] - self._backoffs) * weights, slopes[1:] * weights[:, None]

        baseline = self._baseline.within_limits(wanted, limits, box)
        there, slopes = plant(baseline)
        covariance = self._regression.covariance([here, there])
        g = there.q[1:] - self._backoffs
        doubts = np.sqrt(there.dq_dy[1:] ** 2 @ np.maximum(covariance[:, 1, 1], 0))
        # An error in a limit that may bind the baseline moves it, and so changes its cost.
        close, free = (
            reached & (g > -doubts - 1e-3 * scales),
            (box[0] < baseline) & (baseline < box[1]),
        )
        normals = (slopes * problem.span)[:, free]
        prices = np.zeros(len(g))
        # It can move the baseline no further than across the box, however flat the limit is.
        blurred = np.hstack([normals[1:], np.diag(doubts)])[close] / scales[close, None]
        prices[close] = -normals[0] @ np.linalg.pinv(blurred, 0.05)[: np.count_nonzero(free)]
        weights = np.column_stack([-here.dq_dy[0], np.append(1.0, prices / scales) @ there.dq_dy])
        gain = float(there.q[0] - here.q[0])
        correction = there.q[0] - plant(np.clip(wanted, *box))[0].q[0]
        variance = max(np.vecdot(weights, np.matvec(covariance, weights)).sum(), 0.0)
        share = _UNMEASURED if self.rests_on_model else _AVERAGED
        variance += (_OF_CORRECTION * correction) ** 2 + (share * gain) ** 2
        slack = np.maximum(self._backoffs - here.q[1:], 0)
        return Assessment(float(here.q[0]), gain, float(np.sqrt(variance)), baseline, slack)
