"""Putting what the model misses down to the parameters that the user expects to wander."""

import numpy as np

from trimtab.arrays import Array, Mask, as_array
from trimtab.estimate.response import Dynamics
from trimtab.model.problem import Prediction, Problem

# The model's error is taken to be a fifth of each other parameter, and 3% of each measurement's
# spread. The estimate then leans on what those cannot disturb, such as a mass balance.
_PARAMETER_ERROR, _STRUCTURE_ERROR = 0.2, 0.03
# As shares of a disturbance's range: how far beyond it, and how fast, its estimate may go.
_BEYOND, _LARGEST_STEP = 0.25, 0.1
# An estimate is trusted if the model's error would move it by less than this share of its range.
_TRUSTED = 0.15


class Disturbances:
    """``ranges`` has the least and the greatest value of each disturbance to estimate."""

    def __init__(
        self, problem: Problem, ranges: dict[str, tuple[float, float]], measured: set[str]
    ) -> None:
        self._problem, self.names = problem, tuple(ranges)
        self.columns = np.array([problem.parameters.index(n) for n in ranges], dtype=np.intp)
        least, greatest = as_array(list(ranges.values())).reshape(-1, 2).T
        self._width = greatest - least
        lowest = least - _BEYOND * self._width
        # A rate constant or a flow must not be estimated through zero.
        lowest = np.where(least > 0, np.maximum(lowest, least / 2), lowest)
        self._box = lowest, greatest + _BEYOND * self._width
        self._doubted = np.array([n not in {*ranges, *measured} for n in problem.parameters], bool)

    def parameters(self, given: Array, values: Array) -> Array:
        p = given.copy()
        p[self.columns] = values
        return p

    def step(self, at: Prediction, old: Array, missed: Array) -> tuple[Array, Array]:
        """New values that explain what the model ``missed``, and how much of it they explain."""
        gain, slopes, _ = self._weigh(at)
        # A disturbance that hardly shows through the noise is followed more slowly.
        scatter = gain * np.nan_to_num(self._problem.noise) / self._width[:, None]
        gain /= 1 + np.sum((3 * scatter) ** 2, axis=1, keepdims=True)
        largest = _LARGEST_STEP * self._width
        new = np.clip(old + np.clip(gain @ missed, -largest, largest), *self._box)
        return new, slopes @ (new - old)

    def drift_gap(self, at: Prediction, rates: Array, dynamics: Dynamics) -> Array:
        """The gap that drifting disturbances cause, since some measurements follow them sooner."""
        gain, slopes, _ = self._weigh(at)
        trailing = dynamics.ramp_lags(at)[:, self.columns] @ rates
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
