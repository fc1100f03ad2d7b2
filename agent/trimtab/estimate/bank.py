"""A bank of Kalman filters on each measurement's gap, averaged by their evidence.

A filter's state is the weights of the `Basis`, the rate at which the gap is drifting, and how much
of a disturbance has yet to come through the plant's lag. The filters differ in the pace of the
plant, in how wrong the model is, and in how the plant wanders. So nothing is tuned, and the
variance includes not knowing which is right. Arrays are indexed by measurement, pace, then kind.
"""

from itertools import product

import numpy as np

from trimtab.arrays import Array, Mask, Stored, StoredArray, as_array
from trimtab.estimate.basis import WITHOUT_MODEL

WEIGHTS, RATE, PENDING = slice(-2), -2, -1
"""The parts of a filter's state."""

# The spread of a gap over the box, in its measurement's, with its log odds.
_MISMATCH = {0.05: -0.7, 0.25: 0.0, 1.2: -2.5}
# How far the plant wanders, in spreads for each root of a window, and the log odds against each.
_DRIFTS, _STANDS_STILL = np.geomspace(0.003, 0.2, 6), 2.0
# It wanders as a random walk that shows at once, as one that comes through the plant's lag, or
# smoothly, at a rate that lasts for this many windows. To take a smooth disturbance for a rough one
# would be worst: the moves that answer it would seem to have no effect.
_DIRECT, _LAGGED, _SMOOTH = range(3)
_RATE_LASTS = 1.0
# Slopes wander this share as fast as levels. They also change on the way across the box, by this
# share of the mismatch, since no gap is quite a polynomial.
_SLOPE_DRIFT, _ROUGHNESS = 0.2, 0.3
# An innovation this many standard deviations large is a step in the plant. It may be this many
# times as large elsewhere, and this many once all of it has come through.
_STEP, _ELSEWHERE, _IN_THE_END = 4.5, 2.0, 3.0
# Evidence is forgotten over this many windows, and never counts for more than these log odds.
_MEMORY, _MOST_ODDS = 60.0, 40.0
# No filter is quite right, and neighbouring blocks err alike, so each counts for only this share.
_TEMPER = 0.25
# The level is whatever is first seen.
_UNKNOWN = 1e2


class Posterior(Stored):
    """The bank as one Gaussian for each measurement, with the evidence for each pace and kind."""

    mean: StoredArray
    covariance: StoredArray
    paces: StoredArray
    kinds: StoredArray


class Bank:
    """The first three arguments are the `Basis`'s covariances."""

    KINDS = len(_MISMATCH) * (1 + 3 * len(_DRIFTS))

    def __init__(
        self, prior: Array, disturbance: Array, passing: Array, modelled: Mask, pace_odds: Array
    ) -> None:
        drifts = [(0.0, _DIRECT), *product(_DRIFTS, (_DIRECT, _LAGGED, _SMOOTH))]
        sizes, self.drifts, manner = as_array([(x, *y) for x in _MISMATCH for y in drifts]).T
        self.direct, self._lagged, self._smooth = (manner == x for x in (_DIRECT, _LAGGED, _SMOOTH))
        self._sizes = sizes * np.where(modelled, 1.0, WITHOUT_MODEL)[:, None]
        odds = as_array([_MISMATCH[size] for size in sizes]) - _STANDS_STILL * (self.drifts > 0)
        self._log_prior = pace_odds[:, None] + odds - 0.5 * np.log1p(self.drifts / _DRIFTS[1])
        self._evidence = np.zeros((len(modelled), *self._log_prior.shape))
        self._x = np.zeros((*self._evidence.shape, prior.shape[-1] + 2))
        self._P = np.zeros((*self._x.shape, self._x.shape[-1]))
        self._P[..., WEIGHTS, WEIGHTS] = (self._sizes[..., None, None] ** 2 * prior[:, None])[
            :, None
        ]
        self._P[..., WEIGHTS, WEIGHTS] += passing[:, None, None]
        self._P[..., 0, 0] += _UNKNOWN
        self._disturbance = disturbance

    @property
    def weights(self) -> Array:
        logs = self._evidence + self._log_prior
        weights = np.exp(logs - logs.max(axis=(1, 2), keepdims=True))
        return as_array(weights / weights.sum(axis=(1, 2), keepdims=True))

    def mean(self) -> tuple[Array, Array]:
        """The state, and the probability of each pace."""
        weights, count = self.weights, len(self._x)
        x = self._x.reshape(count, -1, self._x.shape[-1])
        return np.vecmat(weights.reshape(count, -1), x), weights.sum(axis=2)

    def posterior(self) -> Posterior:
        weights, count, size = self.weights, len(self._x), self._x.shape[-1]
        flat, x = weights.reshape(count, -1), self._x.reshape(count, -1, size)
        mean = np.vecmat(flat, x)
        apart = x - mean[:, None]
        within = np.vecmat(flat, self._P.reshape(count, -1, size**2)).reshape(count, size, size)
        return Posterior(
            mean=mean,
            covariance=within + apart.mT @ (flat[..., None] * apart),
            paces=weights.sum(axis=2),
            kinds=weights.sum(axis=1),
        )

    def restore(self, known: Posterior) -> None:
        """Every filter goes on from the same Gaussian."""
        self._x[:], self._P[:] = known.mean[:, None, None], known.covariance[:, None, None]
        logs = np.log(known.paces[:, :, None] * known.kinds[:, None] + 1e-300) - self._log_prior
        self._evidence = np.maximum(logs - logs.max(axis=(1, 2), keepdims=True), -_MOST_ODDS)

    def predict(
        self, windows: float, decays: Array, here: Array, tilts: Array, travel: float
    ) -> None:
        """``here`` has the features now, and ``travel`` is the distance since, in boxes."""
        lasting = np.exp(-windows / _RATE_LASTS)
        for rows in (self._x[..., None], self._P, self._P.mT):
            drifted = _RATE_LASTS * (1 - lasting) * rows[..., RATE, :]
            rows[..., 0, :] += drifted
            rows[..., PENDING, :] -= drifted
            rows[..., PENDING, :] *= decays[..., None, None]
            rows[..., RATE, :] *= lasting
        count, size = len(self._x), self._x.shape[-1]
        shapes = np.zeros((count, 4, size, size))
        # A disturbance has the same size here, whatever its shape elsewhere.
        pull = self._disturbance @ here
        variance = (pull @ here)[:, None]
        shapes[:, 0, WEIGHTS, WEIGHTS] = self._disturbance / variance[..., None]
        shapes[:, 1, PENDING, WEIGHTS] = shapes[:, 1, WEIGHTS, PENDING] = -pull / variance
        shapes[:, 1, PENDING, PENDING] = shapes[:, 2, RATE, RATE] = 1.0
        shapes[:, 3, WEIGHTS, WEIGHTS] = tilts
        walk = self.drifts**2 * windows
        amounts = np.broadcast_arrays(
            walk * ~self._smooth,
            walk * self._lagged,
            self.drifts**2 * self._smooth * (1 - lasting**2) / (2 * _RATE_LASTS),
            _SLOPE_DRIFT**2 * walk + (_ROUGHNESS * self._sizes) ** 2 * travel,
        )
        added = np.stack(amounts, axis=2) @ shapes.reshape(count, 4, -1)
        self._P += added.reshape(count, 1, -1, size, size)
        self._evidence *= np.exp(-windows / _MEMORY)

    def correct(self, gaps: Array, features: Array, noise: Array, seen: Mask) -> None:
        """One block's gaps and their lagged features, for each pace, and their variances."""
        h = np.concatenate([features, np.broadcast_to([0.0, 1.0], (*gaps.shape, 2))], axis=2)
        h, counted = h[:, :, None], seen[:, None, None]
        innovation = (gaps[..., None] - np.vecdot(self._x, h)) * counted
        pull = (self._P.reshape(*gaps.shape, -1, h.shape[-1]) @ h.mT).reshape(self._x.shape)
        scatter = noise[:, None, None]
        variance = np.vecdot(pull, h) + scatter
        widened = np.maximum(variance, innovation**2 / _STEP**2)
        self._evidence -= (innovation**2 / widened + np.log(widened)) * counted / 2 * _TEMPER
        best = self._evidence.max(axis=(1, 2), keepdims=True)
        self._evidence = np.maximum(self._evidence - best, -_MOST_ODDS)
        if (stepped := widened > variance).any():
            self._allow_for_step(stepped, innovation[stepped])
            pull[stepped] = np.matvec(self._P[stepped], np.broadcast_to(h, pull.shape)[stepped])
            variance = np.vecdot(pull, h) + scatter
        pull *= (counted / np.sqrt(variance))[..., None]
        self._x += pull * (innovation / np.sqrt(variance))[..., None]
        self._P -= np.einsum("...i,...j->...ij", pull, pull)

    def _allow_for_step(self, stepped: Mask, innovation: Array) -> None:
        added = np.zeros((len(innovation), *self._P.shape[-2:]))
        added[:, WEIGHTS, WEIGHTS] = _ELSEWHERE**2 * self._disturbance[np.nonzero(stepped)[0]]
        added[:, [0, 0, PENDING, PENDING], [0, PENDING, 0, PENDING]] += _IN_THE_END**2 * as_array(
            [1, -1, -1, 1]
        )
        self._P[stepped] += innovation[:, None, None] ** 2 * added
