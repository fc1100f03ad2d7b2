"""The shapes that a gap may have, and how likely each is before any data.

A gap, in its measurement's spreads, is a polynomial in the *coordinates*: the inputs scaled to
[-1, 1], and the measured parameters that can affect it. A wrong or wandering model parameter gives
it a particular shape, which is added to the polynomial's covariance as a favoured direction.
"""

from itertools import combinations

import casadi as ca
import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.model.problem import Problem

# With more inputs, the products of two would outnumber what the moves can ever show.
_MOST_INPUTS_CROSSED = 5
# Standard deviations by degree, for a gap whose spread over the box is one.
_BY_DEGREE = (2.0, 1.7, 1.0, 0.5)
_FAVOURED = 1.5
# The size of the part that passes, for a model with dynamics and for one without.
_PASSING = 0.05, 3.0
WITHOUT_MODEL = 5.0
"""Without a model the spread is itself a guess, so gaps may be this many times as large."""
# A measured parameter's coordinate is one when it is this share from its nominal value.
_PARAMETER_RANGE = 0.5


class Basis:
    """Each feature is a product of three factors, each a coordinate or one.

    One more for each input is what is still to come of its moves, and so is zero at steady state.
    Those take up what one lag cannot: an effect that comes at once, or an inverse response.
    """

    def __init__(self, problem: Problem, measured: set[str]) -> None:
        self._problem, model, inputs = problem, problem.model, len(problem.inputs)
        physics = ca.jacobian_sparsity(ca.vertcat(model.f, problem.y_model), model.p).get_col()
        physical = np.isin(np.arange(len(problem.parameters)), physics)
        live = np.isin(problem.parameters, list(measured))
        self._live = np.flatnonzero(live & (physical | (not problem.modelled.all())))
        self._unmeasured = physical & ~live
        nominal = np.abs(model.p_nominal[self._live])
        self._sizes = _PARAMETER_RANGE * np.where(nominal > 0, nominal, 1.0)
        own, every = range(1, inputs + 1), range(1, inputs + len(self._live) + 1)
        terms = [(0, 0, 0), *((j, 0, 0) for j in every), *((j, j, 0) for j in own)]
        if inputs <= _MOST_INPUTS_CROSSED:
            terms += [(i, j, 0) for i, j in combinations(every, 2) if i in own][: 3 * inputs]
            terms += [(j, j, j) for j in own]
        self._terms = np.array(terms).T
        self._picks = as_array(self._terms[..., None] == np.arange(1, inputs + 1))
        self.inputs, self.size = inputs, len(terms) + inputs
        self._none = np.zeros(inputs)

    def coordinates(self, u: Array, p: Array) -> Array:
        problem = self._problem
        shift = (p - problem.model.p_nominal)[self._live] / self._sizes
        return np.concatenate([[1.0], 2 * (u - problem.lower) / problem.span - 1, shift])

    def features(self, u: Array, p: Array) -> Array:
        return np.concatenate([self.coordinates(u, p)[self._terms].prod(axis=0), self._none])

    def place_of(self, features: Array) -> Array:
        """The inputs, scaled to [0, 1], that a mean of features stands for."""
        return np.clip((features[1 : self.inputs + 1] + 1) / 2, 0, 1)

    def with_slopes(self, u: Array, p: Array) -> tuple[Array, Array]:
        """The features, and their slopes by the inputs scaled to [0, 1]."""
        a, b, c = self.coordinates(u, p)[self._terms]
        slopes = (np.array([b * c, a * c, a * b])[..., None] * self._picks).sum(axis=0)
        return np.concatenate([a * b * c, self._none]), np.vstack([2 * slopes, np.diag(self._none)])

    def tilts(self, u: Array, p: Array) -> Array:
        """The covariance of a change of one in slope that leaves the value there as it is."""
        directions = np.eye(self.size)[1 : self.inputs + 1]
        directions[:, 0] = -self.coordinates(u, p)[1 : self.inputs + 1]
        return as_array(directions.T @ directions * _BY_DEGREE[1] ** 2 / self.inputs)

    def covariances(self) -> tuple[Array, Array, Array]:
        """For each measurement: of a gap whose spread is one, of a disturbance of size one, and of
        the part that passes."""
        degrees = np.count_nonzero(self._terms, axis=0)
        plain = as_array(_BY_DEGREE)[degrees] ** 2 / np.bincount(degrees)[degrees]
        level = np.zeros((self.size, self.size))
        level[0, 0] = 1.0
        favoured = self._favoured(np.append(plain, self._none + 1))
        known = favoured.any(axis=(1, 2), keepdims=True)
        problem = self._problem
        sizes = np.where(problem.modelled & problem.has_dynamics, *_PASSING)
        passing = np.diag(np.append(0 * plain, self._none + 1 / self.inputs))
        return (
            np.diag(np.append(plain, self._none)) + _FAVOURED**2 * favoured,
            np.where(known, (level + favoured) / 2, level),
            np.where(problem.modelled, sizes, WITHOUT_MODEL * sizes)[:, None, None] ** 2 * passing,
        )

    def _favoured(self, plain: Array) -> Array:
        """Each parameter's effect over the box, and a wrong gain, with a mean square of one."""
        problem, shapes = self._problem, []
        for at in problem.survey:
            by_logs = (problem.by_parameters(at)[0] * at.point.p)[:, self._unmeasured]
            shapes.append(np.nan_to_num(np.column_stack([by_logs, at.y]), posinf=0, neginf=0))
        if not shapes:
            return np.zeros((len(problem.measurements), self.size, self.size))
        values = as_array(shapes).transpose(1, 0, 2) / problem.region.responses[:, None, None]
        values[..., -1] -= values[..., -1].mean(axis=1, keepdims=True)
        # A pole in a corner must not set the shape, nor an activation energy drown the rest.
        values = np.clip(values, *np.percentile(values, [4, 96], axis=1, keepdims=True))
        values /= np.maximum(np.sqrt(np.mean(values**2, axis=1, keepdims=True)), 1.0)
        values /= np.sqrt(np.mean(values**2, axis=1).sum(axis=1))[:, None, None] + 1e-300
        design = as_array([self.features(at.point.u, at.point.p) for at in problem.survey])
        ridge = design.T @ design + 1e-2 * np.diag(1 / plain)
        weights = np.linalg.solve(ridge, design.T) @ values
        return as_array(weights @ weights.mT)
