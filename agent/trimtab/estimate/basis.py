"""The shapes that a steady mismatch may have.

A mismatch, in its measurement's spreads, is a polynomial in the *coordinates*: the inputs scaled to
[-1, 1], and the measured parameters that can affect it. A wrong or wandering model parameter gives
all the mismatches a particular shape, which is a direction in the polynomials' weights.
"""

from functools import cached_property
from itertools import combinations

import casadi as ca
import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.model.problem import Problem

# Beyond this many products of two coordinates, they would outnumber what the moves can ever show.
# They are then left to the smooth kernel, which covers them near the present inputs.
_MOST_PRODUCTS = 28
# Likewise for the cubes, in inputs.
_MOST_CUBES = 5
# In spreads: a parameter that does less when it is doubled, as a time constant does, does nothing.
_ROUNDING = 1e-8
BY_DEGREE = (2.0, 1.7, 1.0, 0.5)
"""The size of the weights of each degree together, for a mismatch whose spread is one.

A slope of sqrt(3) has a spread of one over [-1, 1], and each further degree has about half."""


class Basis:
    """Each feature is a product of three factors, each a coordinate or one.

    A measured parameter's coordinate is zero at ``origin``, by default its nominal value. One
    with a stated range has a second coordinate, for how far it is beyond that.
    """

    def __init__(self, problem: Problem, measured: set[str], origin: Array | None = None) -> None:
        self._problem, model, inputs = problem, problem.model, len(problem.inputs)
        physics = ca.jacobian_sparsity(ca.vertcat(model.f, problem.y_model), model.p).get_col()
        physical = np.isin(np.arange(len(problem.parameters)), physics)
        live = np.isin(problem.parameters, list(measured))
        matter = live & (physical | (not problem.modelled.all()))
        ranged = matter & (np.isfinite(model.p_min) | np.isfinite(model.p_max))
        self.live = np.append(np.flatnonzero(matter), np.flatnonzero(ranged))
        self._beyond = np.arange(len(self.live)) >= np.count_nonzero(matter)
        self._unmeasured = physical & ~live
        self._origin = self._split(model.p_nominal if origin is None else origin)
        self.inputs, self.dimension = inputs, inputs + len(self.live)
        own, every = range(1, inputs + 1), range(1, self.dimension + 1)
        terms = [(0, 0, 0), *((j, 0, 0) for j in every), *((j, j, 0) for j in every)]
        products = [(i, j, 0) for i, j in combinations(every, 2) if i in own]
        terms += products if len(products) <= _MOST_PRODUCTS else []
        terms += [(j, j, j) for j in own] if inputs <= _MOST_CUBES else []
        self.terms, self.size = np.array(terms).T, len(terms)
        self.degrees = np.count_nonzero(self.terms, axis=0)
        self.sizes = (
            as_array(BY_DEGREE)[self.degrees] / np.bincount(self.degrees)[self.degrees] ** 0.5
        )
        """The standard deviation of each weight, for a mismatch whose spread is one."""
        powers = np.sum(self.terms[..., None] == np.arange(1, inputs + 1), axis=0)
        means, squares = (np.prod((1 - n % 2) / (n + 1), axis=1) for n in (powers, 2 * powers))
        self.spreads = np.sqrt(squares - means**2) * np.all(self.terms <= inputs, axis=0)
        """Each feature's standard deviation over the box of the inputs."""
        self._picks = as_array(self.terms[..., None] == np.arange(1, inputs + 1))
        effects = np.linalg.norm(self._effects[:, :, self.live], axis=1).max(axis=0, initial=0.0)
        effects = effects / max(len(problem.survey), 1) ** 0.5
        self.scaled = np.append(np.ones(inputs, dtype=np.bool_), effects > 0)
        """The coordinates whose unit is known. A parameter's moves a measurement by one spread."""
        self._units = 1 / np.where(effects > 0, effects, 1.0)

    @cached_property
    def _effects(self) -> Array:
        """(measurements, survey points, parameters): dy/dp, in spreads."""
        problem = self._problem
        found = as_array([problem.by_parameters(at)[0] for at in problem.survey])
        found = found.reshape(len(problem.survey), len(problem.measurements), len(self._unmeasured))
        found = _tamed(found.transpose(1, 0, 2) / problem.region.responses[:, None, None])
        sizes = np.where(problem.model.p_nominal == 0, 1.0, problem.model.p_nominal)
        return as_array(found * (np.abs(found * sizes) > _ROUNDING))

    def _split(self, p: Array) -> Array:
        model = self._problem.model
        within = np.clip(p, model.p_min, model.p_max)[self.live]
        return np.where(self._beyond, p[self.live] - within, within)

    def coordinates(self, u: Array, p: Array) -> Array:
        """With a one in front."""
        shift = (self._split(p) - self._origin) / self._units
        return np.concatenate([[1.0], 2 * self._problem.place(u) - 1, shift])

    def features(self, u: Array, p: Array) -> Array:
        return as_array(self.coordinates(u, p)[self.terms].prod(axis=0))

    def with_slopes(self, u: Array, p: Array) -> tuple[Array, Array]:
        """The features, and their slopes by the inputs scaled to [0, 1]."""
        a, b, c = self.coordinates(u, p)[self.terms]
        slopes = (np.array([b * c, a * c, a * b])[..., None] * self._picks).sum(axis=0)
        return a * b * c, 2 * slopes

    def directions(self, most: int) -> Array:
        """(measurements, features, directions): what the unmeasured parameters do to the weights.

        Each moves the measurement that it moves most by one spread, as an RMS over the box.
        If there are more than ``most``, their principal components take their place.
        """
        effects = self._effects[:, :, self._unmeasured]
        sizes = np.linalg.norm(effects, axis=1).max(axis=0, initial=0.0)
        effects = effects[..., sizes > 0] / sizes[sizes > 0]
        if effects.shape[-1] > most:
            flat = effects.reshape(-1, effects.shape[-1])
            effects = effects @ np.linalg.svd(flat, full_matrices=False)[2][:most].T
            effects /= np.maximum(np.linalg.norm(effects, axis=1).max(axis=0), 1.0)
        return self._fitted(effects * len(self._problem.survey) ** 0.5)

    def disturbances(self) -> Array:
        """For each measurement alone, the covariance of the weights of a disturbance of size one:
        half a shift in level, and half what a parameter or a wrong gain would do."""
        problem, level = self._problem, np.diag(1.0 * (self.degrees == 0))
        if not problem.survey:
            return np.tile(level, (len(problem.measurements), 1, 1))
        ys = as_array([at.y for at in problem.survey]).T / problem.region.responses[:, None]
        ys = _tamed(ys[..., None])
        by_logs = (self._effects * problem.model.p_nominal)[:, :, self._unmeasured]
        values = np.concatenate([by_logs, ys - ys.mean(axis=1, keepdims=True)], axis=2)
        # An activation energy must not drown the rest.
        values /= np.maximum(np.sqrt(np.mean(values**2, axis=1, keepdims=True)), 1.0)
        values /= np.sqrt(np.mean(values**2, axis=1).sum(axis=1))[:, None, None] + 1e-300
        weights = self._fitted(values)
        known = weights.any(axis=(1, 2), keepdims=True)
        return np.where(known, (level + weights @ weights.mT) / 2, level)

    def _fitted(self, values: Array) -> Array:
        """The weights that give these values at the survey's points, by ridge regression."""
        design = as_array([self.features(at.point.u, at.point.p) for at in self._problem.survey])
        design = design.reshape(-1, self.size)
        design[:, np.any(self.terms > self.inputs, axis=0)] = 0.0  # the survey varies only inputs
        ridge = design.T @ design + 1e-2 * np.diag(self.sizes**-2)
        return as_array(np.linalg.solve(ridge, design.T) @ values)


def _tamed(values: Array) -> Array:
    """Along the second axis, so that a pole in a corner of the box does not set a shape."""
    values = np.nan_to_num(values, posinf=0, neginf=0)
    if not values.size:
        return values
    return np.clip(values, *np.percentile(values, [4, 96], axis=1, keepdims=True))
