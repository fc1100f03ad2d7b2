"""The worst that a measurement may do, beyond the places at which the plant has been tried.

That a model has been good so far says little about a new direction, or about a curve that steepens
further on. So a back-off also allows for two harsher plants than the learners expect. Both agree
with the corrected model at the places tried, and are interpolated between them by kriging:

- In an untried direction, one is as steep as the measurement is in its steepest, whatever the model
  says (a Lipschitz bound). So a first step is sized by the room that is left. The bound fades for
  a step that is short beside the way tried so far, but not below what the model has got wrong.
- The other grows by a factor for each step, as a slip or an impurity does, if it is positive.
"""

from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Array
from trimtab.estimate.explored import SAME

SLOPE = 12**0.5
"""A linear function whose spread over [0, 1] is one has this slope."""
# Where the model is flat, the plant may still have this share of its usual slope.
_FLATTEST = 0.7
# Half of the bound holds for a step this many times as long as the way tried so far, and at least
# the second share for any step.
_OVERREACH, _LEAST = 1.7, 0.08
# A slope that was found wrong by a share keeps the bound at its square, up to this.
_MOST_MISJUDGED = 0.6
# Slopes change by this share of themselves, within the second figure's share of the box.
_BENDING, _LENGTH = 0.3, 0.5
# Growth is allowed for with this factor to spare. Until it is seen, it is at most e^6 in a box.
_SPARE, _FASTEST = 1.3, 6.0
# Relative to the slopes: the variance of the unknown level, and the weight and floor of the noise.
_LEVEL, _NOISE, _JITTER = 30.0, 4.0, 1e-7
_ROUNDING = 1e-3


@dataclass(frozen=True)
class Latest:
    """Each measurement at the latest place tried. ``misjudged`` is the model's error in slope."""

    slopes: Array
    misjudged: Array
    variance: Array
    spreads: Array


def telling(tried: Array, far: int = 0) -> Array:
    """The latest of the places tried and those nearest to it, with repeats left out.

    Of those, ``far`` are instead each the furthest from all before it."""
    kept, left = list[Array](), tried[::-1]
    left = left[np.argsort(np.linalg.norm(left - left[0], axis=1), kind="stable")]
    while len(left) and len(kept) < 2 * tried.shape[1] + 6:
        k = 0
        if len(kept) >= 2 * tried.shape[1] + 6 - far:
            k = int(np.linalg.norm(left[:, None] - kept, axis=2).min(axis=1).argmax())
        kept.append(left[k])
        left = left[np.linalg.norm(left - left[k], axis=1) > SAME]
    return np.array(kept)


class Extrapolation:
    """``places`` start with the latest, and ``values`` has the measurements at each.

    ``extent`` is how far off the furthest place tried is. Other arrays are by measurement first.
    """

    def __init__(self, places: Array, values: Array, latest: Latest, extent: float) -> None:
        self._origin, self._places = places[0], places - places[0]
        self._now, self._changes = values[0], (values - values[0]).T
        self._share = 2 / max(places.shape[1], 2)  # with more inputs, each explains less
        usual = _FLATTEST * SLOPE * latest.spreads
        steepness = np.maximum(np.linalg.norm(latest.slopes, axis=1), usual)
        misjudged = np.minimum(np.sum(latest.misjudged**2, axis=1) / steepness**2, _MOST_MISJUDGED)
        self._steepness, self._least = steepness, np.maximum(misjudged, _LEAST)
        self._proven = (_OVERREACH * extent) ** 2 + _ROUNDING**2

        squared = np.sum((self._places[:, None] - self._places) ** 2, axis=2)
        prior = _LEVEL + self._smooth(squared) + self._places @ self._places.T
        noise = (_NOISE * latest.variance / steepness**2).clip(_JITTER, 1.0)
        self._inverse = np.linalg.inv(prior + noise[:, None, None] * np.eye(len(places)))

        floor = 3 * np.sqrt(latest.variance) + 0.01 * latest.spreads
        self._grows, positive = values.min(axis=0) > -floor, np.maximum(values, floor)
        self._size = positive[0]
        self._rate = latest.slopes / np.maximum(self._size, steepness / _FASTEST)[:, None]
        self._logs = np.log(positive / self._size).T - self._rate @ self._places.T

    def at(self, place: Array, values: Array, slopes: Array) -> tuple[Array, Array]:
        """The squares of how far each measurement may be from ``values``, and their slopes.

        In turn: below and above by the bound on the slope, and above by growth.
        """
        x, expected = place - self._origin, values - self._now
        weights, weight_slopes, distance, distance_slope = self._interpolate(x)
        flat = np.vecdot(weights, self._changes) - expected
        flat_slope = np.vecmat(self._changes, weight_slopes) - slopes
        unproven, fading = x @ x / (x @ x + self._proven), self._steepness * (1 - self._least)
        bound = self._steepness * self._least + fading * unproven
        by_step = 2 * x * self._proven / (x @ x + self._proven) ** 2
        reach = bound * distance
        reach_slope = bound[:, None] * distance_slope + np.outer(fading * distance, by_step)
        grown = self._size * np.exp(np.minimum(self._rate @ x + np.vecdot(weights, self._logs), 20))
        grown_slope = grown[:, None] * (self._rate + np.vecmat(self._logs, weight_slopes)) - slopes
        grown = _SPARE * (grown - self._size - expected) * self._grows
        beyond = np.maximum([reach - flat, reach + flat, grown], 0)
        by_place = np.array(
            [reach_slope - flat_slope, reach_slope + flat_slope, _SPARE * grown_slope]
        )
        return beyond**2, 2 * beyond[..., None] * by_place

    def _interpolate(self, x: Array) -> tuple[Array, Array, Array, Array]:
        """The weight of each place tried, and the distance from what they show, with the slopes."""
        apart = self._places - x
        smooth = self._smooth(np.sum(apart**2, axis=1))
        cross = _LEVEL + smooth + self._places @ x
        cross_slope = smooth[:, None] * apart * self._share / _LENGTH**2 + self._places
        weights, weight_slopes = np.matvec(self._inverse, cross), self._inverse @ cross_slope
        variance = _LEVEL + self._smooth(0 * x[0]) + x @ x - np.vecdot(weights, cross)
        distance = np.sqrt(np.maximum(variance, 0) + _ROUNDING**2)
        slope = (x - np.vecmat(weights, cross_slope)) / distance[:, None]
        return weights, weight_slopes, distance - _ROUNDING, slope

    def _smooth(self, squared: Array) -> Array:
        height = (_BENDING * _LENGTH) ** 2 / self._share
        result: Array = height * np.exp(-squared * self._share / (2 * _LENGTH**2))
        return result
