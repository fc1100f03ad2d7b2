"""What is assumed about a gap before any data: its likely size, smoothness, noise and drift.

Sizes are relative to the measurement's spread over the input box, and lengths to the box.
"""

import casadi as ca
import numpy as np

from trimtab.arrays import Array, Mask, as_array
from trimtab.estimate.extrapolation import SLOPE
from trimtab.methods.auto.memory import Memory
from trimtab.model.problem import Problem

AMPLITUDES = np.geomspace(0.004, 16, 13)
"""From a model that is all but exact to one that is wrong by an order of magnitude."""
POWERS = AMPLITUDES**2
NOISES = np.geomspace(2e-4, 0.4, 12)
"""Scatter beyond the reported standard error, such as what is left of a settling tail."""
DRIFTS = np.array([0, 5e-4, 2e-3, 8e-3, 3e-2])
"""How far a gap wanders in one cycle."""
SLOPE_DRIFT, MOST_SLOPE_DRIFT = 7.0, 0.02
"""A slow drift is this many times faster across the box than where the plant rests, up to a rate
at which probing could no longer keep up."""
LOG_DRIFTS = np.array([0, -3.0, -3.5, -4.0, -5.0])
"""A plant is taken to stand still until the odds are twenty to one that it does not."""

_LENGTHS = np.array([0.3, 0.6, 1.2])
# Longer waves are taller, so that slopes and curvatures are alike under every length.
_HEIGHTS = np.array([0.125, 1.0, 8.0])
# Variances, relative to those heights.
_OFFSET, _TILT, _GAIN = 2.0, 2.0, 0.03
# The typical amplitude of a logarithm, and the spread of a bowl in amplitudes.
_OF_LOGARITHM, _BOWL = 0.25, 1.5


class Kernel:
    """An offset, a tilt, a wrong gain on the model's own response, and a smooth remainder.

    A point is its coordinates and each measurement's response: the model's value, standardized.
    Results are indexed by measurement, then by length scale, then by point.
    """

    def __init__(self, inputs: int) -> None:
        # With more inputs, each explains less of the same spread.
        self._share = 2 / max(inputs, 2)
        self._decay = (self._share / _LENGTHS**2)[:, None]

    def between(self, places: Array, responses: Array) -> Array:
        """The covariance matrices of a set of points."""
        squared = np.sum((places[:, None] - places) ** 2, axis=2)
        smooth = _HEIGHTS[:, None, None] * np.exp(-self._decay[..., None] * squared / 2)
        gain = _GAIN * responses.T[:, None, :, None] * responses.T[:, None, None, :]
        result: Array = smooth + (_OFFSET + _TILT * self._share * places @ places.T) + gain
        return result

    def towards(
        self, place: Array, response: Array, places: Array, responses: Array
    ) -> tuple[Array, Array, Array]:
        """One point's covariance with a set, and its slopes by place and by response."""
        apart, tilt = places - place, _TILT * self._share * places
        smooth = _HEIGHTS[:, None] * np.exp(-self._decay * np.sum(apart**2, axis=1) / 2)
        by_response = _GAIN * responses.T
        value = smooth + (_OFFSET + tilt @ place) + (response[:, None] * by_response)[:, None]
        return value, (smooth * self._decay)[..., None] * apart + tilt, by_response

    def own(self, place: Array, response: Array) -> tuple[Array, Array, Array]:
        """One point's variance, and its slopes by place and by response."""
        tilt = _TILT * self._share * place
        value = _HEIGHTS + (_OFFSET + tilt @ place + _GAIN * response**2)[:, None]
        return value, 2 * tilt, 2 * _GAIN * response


def bowl(problem: Problem) -> Array:
    """A measurement with no model has a bowl about the middle of the box in place of a response.

    Then a few points show a curvature that all inputs share, where each alone would need its own.
    """
    spread = (len(problem.inputs) / 180) ** 0.5
    return np.where(problem.modelled, 0.0, _BOWL / _GAIN**0.5 / spread)


def gain(logarithmic: Mask) -> Array:
    """The factor on the response. A logarithm changes by about one for each of its spreads."""
    return np.where(logarithmic, 1 / _GAIN**0.5 / _OF_LOGARITHM, 1.0)


def floor(memory: Memory, spreads: Array) -> Array:
    """Below this, a reading is too near zero for its logarithm to mean anything."""
    return as_array(np.maximum(3 * np.sqrt(memory.variances.max(axis=0)), 0.01 * spreads))


def log_amplitudes(modelled: Mask, logarithmic: Mask) -> Array:
    """A model is typically off by a fraction of its own response. No model is off by all of it."""
    typical = np.where(logarithmic, _OF_LOGARITHM, np.where(modelled, 0.15, 0.7))[:, None]
    # Without a model the spread itself comes from the data, so the gap cannot be much smaller.
    width = np.where((modelled | logarithmic)[:, None] | (typical < AMPLITUDES), 0.9, 0.4)
    logs: Array = -0.5 * (np.log(AMPLITUDES / typical) / width) ** 2
    return logs


def log_noises(reported: Mask) -> Array:
    """A reported error is mostly the whole story. Without one, expect 1% of the spread."""
    unknown = -0.5 * (np.log(NOISES / 0.01) / 1.5) ** 2
    return np.where(reported[:, None], -0.5 * np.arange(len(NOISES)), unknown)


def spreads(problem: Problem, memory: Memory) -> Array:
    """Each measurement's spread over the box: the model's or, without one, judged from data."""
    if problem.modelled.all():
        return problem.region.responses
    reach = np.sqrt(memory.places.var(axis=0).sum())
    seen = memory.gaps.std(axis=0) / max(reach, 0.01) / SLOPE * np.sqrt(len(problem.inputs))
    # Before any move only the reading's size hints at a scale. Each new place fades that guess.
    noise = np.sqrt(memory.variances.max(axis=0))
    guess = np.maximum(0.3 * np.abs(memory.gaps).max(axis=0), 20 * noise)
    moves = len(np.unique(memory.places.round(3), axis=0)) - 1
    faded = np.where(guess > 0, guess, 1.0) * max(0.1 ** (moves / len(problem.inputs)), 1e-4)
    return np.where(
        problem.modelled, problem.region.responses, np.maximum.reduce([seen, faded, 3 * noise])
    )


def influential(problem: Problem) -> Mask:
    """The parameters that a gap may depend on. A mere price or demand is not one."""
    model = problem.model

    def used_by(expression: ca.SX) -> Mask:
        columns = ca.jacobian_sparsity(expression, model.p).get_col()
        return np.isin(np.arange(len(problem.parameters)), columns)

    physical = used_by(ca.vertcat(model.f, problem.y_model))
    return physical if problem.modelled.all() else physical | ~used_by(problem.q)
