"""The model run beside the plant, to tell where the measurements will settle.

What the plant does and the model does not is put down to the unmeasured disturbances as far as they
can explain it. The rest is the *gap*, which gives every law its integral action.
"""

from dataclasses import dataclass, replace

import numpy as np

from trimtab.arrays import Array, Mask, Stored, StoredArray, as_array
from trimtab.control.base import Reading
from trimtab.control.response import Dynamics, Response
from trimtab.model.problem import Prediction, Problem

# The model's error is taken to be a fifth of each other parameter, and 3% of each measurement's
# spread. The estimate then leans on what those cannot disturb, such as a mass balance.
_PARAMETER_ERROR, _STRUCTURE_ERROR = 0.2, 0.03
# As shares of a disturbance's range: how far beyond it, and how fast, its estimate may go.
_BEYOND, _LARGEST_STEP = 0.25, 0.1
# An estimate is trusted if the model's error would move it by less than this share of its range.
_TRUSTED = 0.15


class Estimate(Stored):
    states: StoredArray
    gap: StoredArray
    disturbances: StoredArray


@dataclass(frozen=True)
class View:
    """The plant as estimated. ``steady`` is where it settles if the inputs stay where they are."""

    steady: Prediction
    response: Response
    transient: Array
    limits: Array
    """Each g at this moment, with the noise filtered."""
    lengths: Array
    """How much each g changes over the inputs' whole range. Dividing by it makes limits alike."""
    normals: Array
    """Each g's steady gradient by the scaled inputs, divided by its length."""


class Observer:
    """``ranges`` has the least and the greatest value of each disturbance to estimate."""

    def __init__(
        self,
        problem: Problem,
        dynamics: Dynamics,
        ranges: dict[str, tuple[float, float]],
        measured: set[str],
    ) -> None:
        self._problem, self._dynamics = problem, dynamics
        self.columns = np.array([problem.parameters.index(n) for n in ranges], dtype=np.intp)
        least, greatest = as_array(list(ranges.values())).reshape(-1, 2).T
        self._width = greatest - least
        lowest = least - _BEYOND * self._width
        # A rate constant or a flow must not be estimated through zero.
        lowest = np.where(least > 0, np.maximum(lowest, least / 2), lowest)
        self._box = lowest, greatest + _BEYOND * self._width
        self._doubted = np.array([n not in {*ranges, *measured} for n in problem.parameters], bool)
        self._near: Prediction | None = None

    def parameters(self, given: Array, disturbances: Array) -> Array:
        p = given.copy()
        p[self.columns] = disturbances
        return p

    def predict(self, u: Array, p: Array, gap: Array) -> Prediction:
        self._near = self._problem.predict(u, p, gap, self._near)
        return self._near

    def _predict(self, reading: Reading, disturbances: Array, gap: Array) -> Prediction:
        return self.predict(reading.inputs, self.parameters(reading.parameters, disturbances), gap)

    def start(self, earlier: Estimate | None, reading: Reading) -> Estimate:
        """Takes the plant to be at rest, so that nothing is still expected of earlier moves."""
        disturbances = earlier.disturbances if earlier else reading.parameters[self.columns]
        p = self.parameters(reading.parameters, disturbances)
        seen = self._problem.observe(reading.inputs, p, reading.measurements)
        return Estimate(states=self._dynamics.rest(seen), gap=seen.gap, disturbances=disturbances)

    def update(
        self, old: Estimate, reading: Reading, elapsed: float, share: float
    ) -> tuple[Estimate, View]:
        """Takes in ``share`` of what the sample shows."""
        problem = self._problem
        steady = self._predict(reading, old.disturbances, old.gap)
        response = self._dynamics.at(steady)
        transient = response.decay(elapsed) @ (old.states - response.rest)
        surprise = reading.measurements - self._present(steady, response, transient)[0]
        gap, disturbances = old.gap + share * surprise, old.disturbances
        if self.columns.size:
            gain, slopes, _ = self._weigh(steady)
            # A disturbance that hardly shows through the noise is followed more slowly.
            scatter = gain * np.nan_to_num(problem.noise) / self._width[:, None]
            gain /= 1 + np.sum((3 * scatter) ** 2, axis=1, keepdims=True)
            largest = _LARGEST_STEP * self._width
            change = np.clip(share * gain @ (surprise + old.gap), -largest, largest)
            disturbances = np.clip(disturbances + change, *self._box)
            gap -= slopes @ (disturbances - old.disturbances)
        steady = self._predict(reading, disturbances, gap)
        states = self._dynamics.rest(steady) + transient
        slopes = steady.dq_du[1:] * problem.span
        lengths = np.maximum(np.linalg.norm(slopes, axis=1), 0.1 * problem.scales[1:])
        limits = self._present(steady, response, transient)[1]
        view = View(steady, response, transient, limits, lengths, slopes / lengths[:, None])
        return Estimate(states=states, gap=gap, disturbances=disturbances), view

    def limits_after(self, view: View, change: Array) -> tuple[Array, Array]:
        """Each g just after a change in the scaled inputs, and once it has settled."""
        here = view.steady
        inputs = here.point.u + change * self._problem.span
        there = self._problem.predict(inputs, here.point.p, here.gap, here)
        transient = view.transient + self._dynamics.rest(here) - self._dynamics.rest(there)
        return self._present(there, view.response, transient)[1], there.q[1:]

    def _present(
        self, steady: Prediction, response: Response, transient: Array
    ) -> tuple[Array, Array]:
        """The measurements and the limits in a transient; linearized where the model fails."""
        problem, point = self._problem, steady.point
        x = np.clip(point.x + response.states @ transient, problem.model.x_min, problem.model.x_max)
        y = steady.y + response.measurements @ transient
        if not self._dynamics.lag:
            exact = problem.at(replace(point, x=x), steady.gap).y
            y = np.where(np.isfinite(exact), exact, y)
        g = problem.quantities(point.u, point.p, y, x)[1:]
        return y, np.where(np.isfinite(g), g, steady.q[1:] + response.limits @ transient)

    def drift_gap(self, at: Prediction, rates: Array) -> Array:
        """The gap that drifting disturbances cause, since some measurements follow them sooner."""
        gain, slopes, _ = self._weigh(at)
        trailing = self._dynamics.ramp_lags(at)[:, self.columns] @ rates
        return as_array(slopes @ gain @ trailing - trailing)

    def trusted(self, at: Prediction) -> Mask:
        """Which disturbances the measurements can tell from the model's error."""
        _, slopes, variance = self._weigh(at)
        # With no measurement to spare, the estimate takes up all of that error.
        spare = np.count_nonzero(slopes.any(axis=1)) > len(self.columns)
        return (variance < _TRUSTED**2) & spare

    def _weigh(self, at: Prediction) -> tuple[Array, Array, Array]:
        """Generalized least squares: its gain from y to d, dy/dd, and its relative variances."""
        problem, scales = self._problem, self._problem.y_scales
        by_parameters = np.nan_to_num(problem.by_parameters(at)[0])
        slopes = by_parameters[:, self.columns]
        effects = slopes * self._width / scales[:, None]
        errors = (by_parameters * _PARAMETER_ERROR * at.point.p)[:, self._doubted] / scales[:, None]
        noise = np.nan_to_num(problem.noise) / scales
        covariance = errors @ errors.T + np.diag(noise**2 + _STRUCTURE_ERROR**2)
        weighted = np.linalg.solve(covariance, effects)
        information = effects.T @ weighted
        # The ridge leaves alone whatever the measurements cannot tell apart.
        ridge = 1e-6 * (1 + np.trace(information)) * np.eye(len(information))
        variance = np.linalg.inv(information + ridge)
        return self._width[:, None] * (variance @ weighted.T) / scales, slopes, variance.diagonal()
