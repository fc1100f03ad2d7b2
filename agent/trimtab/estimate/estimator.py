"""The model run beside the plant on every sample, in every mode.

The *deviation* is a reading less the model's value for that moment, after the stated dead time.
Filtered, and less what the unmeasured disturbances explain, it is the *gap*. The gap tells where
the plant will settle, and gives every law its integral action.

A sample takes two calls, so that the supervisor can refuse a reading in between: `predict` with
the inputs, then `correct` with the measurements that are believed.
"""

import math
from bisect import bisect_right
from collections import deque
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trimtab.arrays import Array, Mask, as_array
from trimtab.errors import SolveError
from trimtab.estimate.delay_history import DelayHistory
from trimtab.estimate.disturbances import Disturbances
from trimtab.estimate.response import Dynamics, Response
from trimtab.model.problem import Prediction, Problem
from trimtab.model.steady_state import SteadyPoint
from trimtab.settings.agent import AgentFile

# With more states, the matrix exponential would not fit between two samples.
_MOST_STATES = 150


@dataclass(frozen=True)
class Tuning:
    """How the plant is followed. A control law brings its own, to suit its response time."""

    dynamics: Dynamics
    disturbances: Disturbances
    filter_time: float

    @classmethod
    def default(cls, problem: Problem, settings: AgentFile, static: bool = False) -> "Tuning":
        window, states = settings.steady_state.window, problem.model.differential.sum()
        dynamics = Dynamics(problem, 0.0)
        if static or not 0 < states <= _MOST_STATES:
            dynamics = Dynamics(problem, window / 3, static=True)
        none = Disturbances(problem, {}, set())
        return cls(dynamics, none, max(window / 10, settings.schedule.sample))


@dataclass(frozen=True)
class Estimate:
    """The plant as estimated. ``steady`` is where it settles if the inputs stay where they are."""

    problem: Problem
    dynamics: Dynamics
    steady: Prediction
    response: Response
    transient: Array
    disturbances: Array
    mean_gap: Array
    """The gap over about the last steady-state window; the next, the disturbances."""
    mean_disturbances: Array
    slowness: float
    dead_time: float
    concessions: Array | float = 0.0
    """How far each limit gives way to those of higher priority."""

    @cached_property
    def present(self) -> tuple[Array, Array]:
        """The states and the measurements at this moment, with no dead time."""
        return self._during(self.steady, self.transient)

    @cached_property
    def limits(self) -> Array:
        """Each g at this moment, with the noise filtered."""
        return self._limits(self.steady, self.transient, *self.present)

    @cached_property
    def lengths(self) -> Array:
        """How much each g changes over the inputs' range. Dividing by it makes limits alike."""
        slopes = self.steady.dq_du[1:] * self.problem.span
        return as_array(np.maximum(np.linalg.norm(slopes, axis=1), 0.1 * self.problem.scales[1:]))

    @cached_property
    def normals(self) -> Array:
        """Each g's steady gradient by the scaled inputs, divided by its length."""
        return self.steady.dq_du[1:] * self.problem.span / self.lengths[:, None]

    @property
    def settled(self) -> Array:
        """Each g once the plant has settled."""
        return self.steady.q[1:] - self.concessions

    def at(self, inputs: Array) -> Prediction:
        """Where the plant would settle at other inputs. Raises SolveError where the model fails."""
        return self.problem.predict(inputs, self.steady.point.p, self.steady.gap, self.steady)

    def limits_after(self, change: Array) -> tuple[Array, Array]:
        """Each g just after a change in the scaled inputs, and once it has settled."""
        there = self.at(self.steady.point.u + change * self.problem.span)
        transient = self.transient + self.dynamics.rest(self.steady) - self.dynamics.rest(there)
        at_once = self._limits(there, transient, *self._during(there, transient))
        return at_once, there.q[1:] - self.concessions

    def _during(self, steady: Prediction, transient: Array) -> tuple[Array, Array]:
        """The states and the measurements in a transient; linearized where the model fails."""
        model, response, point = self.problem.model, self.response, steady.point
        x = np.minimum(np.maximum(point.x + response.states @ transient, model.x_min), model.x_max)
        y = steady.y + response.measurements @ transient
        if not self.dynamics.lag:
            exact = self.dynamics.outputs(steady, transient, x) + steady.gap
            y = np.where(np.isfinite(exact), exact, y)
        return x, y

    def _limits(self, steady: Prediction, transient: Array, x: Array, y: Array) -> Array:
        g = self.dynamics.limits(steady, transient, x, y)
        linear = steady.q[1:] + self.response.limits @ transient
        return np.where(np.isfinite(g), g, linear) - self.concessions


class Estimator:
    """``earlier`` has the disturbances that an earlier run had estimated, by name."""

    def __init__(
        self,
        problem: Problem,
        settings: AgentFile,
        tuning: Tuning | None,
        earlier: dict[str, float],
    ) -> None:
        self._problem, self._settings, self._own_tuning = problem, settings, tuning is None
        self._tuning = tuning or Tuning.default(problem, settings)
        self._period = settings.schedule.sample
        self.slowness, self.dead_time = 1.0, settings.steady_state.min_wait
        """The plant's pace, stated or learned: a factor on the time constants, and seconds."""
        self.sooner = np.zeros(len(problem.measurements))
        """By how many seconds each measurement has been found to answer before that dead time."""
        self._averaging_time = settings.steady_state.window / 3
        nominal = dict(zip(problem.parameters, problem.model.p_nominal, strict=True)) | earlier
        self._disturbances = as_array([nominal[name] for name in self._tuning.disturbances.names])
        self._gap = np.zeros(len(problem.measurements))
        self._unseen = np.ones(len(self._gap), dtype=np.bool_)
        self._means = self._gap, self._disturbances
        self._time, self._elapsed = -math.inf, math.inf
        self._last: Estimate | None = None
        self._linearized_at: SteadyPoint | None = None
        self._failed_at = b""
        self._history: DelayHistory | None = None
        self._delayed: deque[tuple[float, Array]] = deque()
        self.estimate: Estimate | None = None
        """None while the model has no solution."""
        self.modelled = self._gap
        """The model's value of each measurement as its sensor should show it now."""

    @property
    def disturbances(self) -> dict[str, float]:
        return dict(zip(self._tuning.disturbances.names, self._disturbances.tolist(), strict=True))

    @property
    def expected(self) -> Array:
        """What each sensor should read now."""
        return self.modelled + self._gap

    def start_from(self, readings: Array) -> None:
        """Takes the first of what the model lacks, since a ratio, say, is undefined at zero."""
        first = self._unseen & ~self._problem.modelled & np.isfinite(readings)
        if first.any():
            self._gap, self._failed_at = np.where(first, readings, self._gap), b""

    def predict(
        self, time: float, inputs: Array, parameters: Array, ages: Array
    ) -> Estimate | None:
        """Runs the model on to ``time``. ``ages`` says how late each sensor is."""
        p = self._tuning.disturbances.parameters(parameters, self._disturbances)
        self.estimate, place = None, inputs.tobytes() + p.tobytes()
        if place == self._failed_at:
            return None
        try:
            self.estimate = self._last = self._advance(time - self._time, inputs, p)
        except SolveError:
            self._failed_at = place
            return None
        self._time, self._elapsed = time, time - self._time
        self._delayed.append((time, self.estimate.present[1] - self._gap))
        unmodelled = max(self.dead_time - self._tuning.dynamics.dead_time, 0.0)
        shown, delayed = time + 1e-9, self._delayed
        ages = ages + np.maximum(unmodelled - self.sooner, 0.0)
        while len(delayed) > 1 and delayed[1][0] <= shown - ages.max():
            delayed.popleft()
        self.modelled = delayed[0][1]
        for age in {*ages.tolist()} - {ages.max()}:
            k = max(bisect_right(delayed, shown - age, key=lambda entry: entry[0]) - 1, 0)
            self.modelled = np.where(ages == age, delayed[k][1], self.modelled)
        return self.estimate

    def _advance(self, elapsed: float, inputs: Array, p: Array) -> Estimate:
        last, dynamics = self._last, self._tuning.dynamics
        steady = self._problem.predict(inputs, p, self._gap, last.steady if last else None)
        try:
            same = last and steady.point is self._linearized_at and last.slowness == self.slowness
            response = last.response if last and same else dynamics.at(steady).slower(self.slowness)
            self._linearized_at = steady.point
            transient = self._transient(steady, response, elapsed)
            if self._own_tuning and not (same or response.stable):
                raise SolveError("the model is unstable here")
        except SolveError:
            if not self._own_tuning:
                raise
            # The model leaves out the loops that steady the plant. Its steady states still serve.
            self._tuning = Tuning.default(self._problem, self._settings, static=True)
            self._last, self._own_tuning = None, False
            return self._advance(elapsed, inputs, p)
        known = (steady, response, transient, self._disturbances, *self._means)
        return Estimate(self._problem, dynamics, *known, self.slowness, self.dead_time)

    def _transient(self, steady: Prediction, response: Response, elapsed: float) -> Array:
        last, dynamics = self._last, self._tuning.dynamics
        if last is None:  # at first the plant is taken to be at rest
            self._history = DelayHistory(dynamics.delays, steady.point) if dynamics.delays else None
            return 0 * response.rest
        left = last.transient + dynamics.rest(last.steady) - response.rest
        if self._history:
            return self._history.advance(last.steady.point, steady.point, response, left, elapsed)
        return response.decay(elapsed) @ left

    def correct(self, measurements: Array, seldom: Mask) -> None:
        """Takes in a share of what the sample shows, and all of what comes ``seldom``. NaN leaves
        a measurement out."""
        if (before := self.estimate) is None:
            return
        seen, tuning = np.isfinite(measurements), self._tuning
        innovation = np.where(seen, measurements - self.expected, 0.0)
        share = self._share(tuning.filter_time)
        gap = self._gap + np.where(self._unseen | seldom, 1.0, share) * innovation
        point, disturbances = before.steady.point, self._disturbances
        try:
            if disturbances.size and seen.any():
                missed = share * (innovation + self._gap)
                disturbances, explained = tuning.disturbances.step(
                    before.steady, disturbances, missed
                )
                gap = gap - explained
                self._delayed = deque((time, y + explained) for time, y in self._delayed)
            p = tuning.disturbances.parameters(point.p, disturbances)
            steady = self._problem.predict(point.u, p, gap, before.steady)
        except SolveError:
            return
        slowly = self._share(self._averaging_time)
        mean_gap, mean = self._means
        mean_gap = mean_gap + np.where(self._unseen, 1.0, slowly) * (gap - mean_gap)
        self._means = mean_gap, mean + slowly * (disturbances - mean)
        self._gap, self._disturbances, self._unseen = gap, disturbances, self._unseen & ~seen
        self.estimate = self._last = replace(
            before,
            steady=steady,
            disturbances=disturbances,
            mean_gap=mean_gap,
            mean_disturbances=self._means[1],
        )

    def _share(self, seconds: float) -> float:
        """One sample after a long silence is no more certain than any other."""
        return -math.expm1(-min(self._elapsed, 2 * self._period) / seconds)
