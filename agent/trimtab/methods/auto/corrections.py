"""The continuous estimate's steady mismatch, in the form that an `Outlook` takes."""

from functools import lru_cache

import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.estimate.basis import Basis
from trimtab.estimate.belief import Belief
from trimtab.methods.auto.gaps import Estimate
from trimtab.methods.auto.outlook import Prospect
from trimtab.model.problem import Problem


@lru_cache(maxsize=4)
def _basis(problem: Problem, measured: frozenset[str], origin: tuple[float, ...]) -> Basis:
    return Basis(problem, set(measured), as_array(origin))


class Corrections:
    """The disturbances are taken as they will be by the time that a move has taken effect."""

    def __init__(self, problem: Problem, belief: Belief, p: Array) -> None:
        self._problem, self._forecast, self._p = problem, belief.forecast, p
        self._basis = _basis(problem, belief.measured, tuple(belief.origin))
        self.spreads, self._units = belief.spreads, belief.forecast.spreads
        forecast = belief.forecast
        self._ahead, self._lasting = forecast.disturbances(belief.reaction), forecast.lasting
        self._posterior = forecast.posterior.of(slice(None), self._lasting)
        self._showing = (forecast.showing() + self._ahead)[:, self._lasting]

    def _regressors(self, place: Array, modelled: Array, modelled_slope: Array) -> Array:
        """h and then its slopes, (measurements, 1 + inputs, the state without its transients)."""
        features, slopes = self._basis.with_slopes(self._problem.inputs_at(place), self._p)
        h = self._forecast.steady(features, modelled, slopes, modelled_slope)
        h[:, 0] += self._ahead
        return h[..., self._lasting]

    def _at(self, at: Prospect) -> Array:
        return self._regressors(at.place, at.modelled, at.prediction.dy_du * self._problem.span)

    def at(self, place: Array, shift: Array, modelled: Array, modelled_slope: Array) -> Estimate:
        h = self._regressors(place, modelled, modelled_slope)
        mean = np.matvec(h, self._posterior.mean) * self._units[:, None]
        variance = self._posterior.covariance(h[:, :1], h)[:, 0] * self._units[:, None] ** 2
        return Estimate(
            self._forecast.level + mean[:, 0],
            np.maximum(variance[:, 0], 0),
            mean[:, 1:],
            2 * variance[:, 1:],
        )

    def covariance(self, places: Array, shift: Array, modelled: Array) -> Array:
        flat = np.zeros((len(self.spreads), places.shape[1]))
        h = np.stack(
            [self._regressors(*x, flat)[:, 0] for x in zip(places, modelled, strict=True)], 1
        )
        return as_array(self._posterior.covariance(h, h) * self._units[:, None, None] ** 2)

    def unseen(self, at: Prospect, weights: Array) -> tuple[float, Array]:
        """The variance of the weighted mismatches, against what the sensors show; and its slope."""
        h = self._at(at)
        h[:, 0] -= self._showing
        h *= (weights * self._units)[:, None, None]
        variance = self._posterior.covariance_of_sum(h[:, :1], h)[0]
        return max(float(variance[0]), 0.0), 2 * variance[1:]

    def slope_covariance(self, at: Prospect, weights: Array) -> Array:
        h = self._at(at)[:, 1:] * (weights * self._units)[:, None, None]
        return self._posterior.covariance_of_sum(h, h)
