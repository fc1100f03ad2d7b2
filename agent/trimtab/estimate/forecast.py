"""The one forecast: each measurement's mean and variance over time, for any future moves.

It is linear in the `Posterior`'s state x, y(t) = model(t) + spread * h(t) . x, and h has a steady
part, exact in the inputs, and a transient part that is linear in the moves. Places are inputs
scaled to [0, 1], and times ahead are counted in *ticks*, tenths of a window.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from trimtab.arrays import Array, Integers, Mask, as_array
from trimtab.estimate import laguerre
from trimtab.estimate.gaussian import Posterior
from trimtab.estimate.laguerre import ORDER
from trimtab.estimate.motion import Motion, regressors
from trimtab.estimate.response import Response

TICKS = 10
"""In a window."""
HORIZON = 4 * TICKS
"""By then the Laguerre functions have died out."""
WAY = np.array([0, 1, 2, 3, 5, 7, 10, 14, 20])
"""The ticks at which a transient is looked at: denser at first, where it changes fastest."""
LEADS = as_array([0, 1, 2, 4, 7, 12, 20, 40, 80, 220])
"""The ticks at which the disturbances are estimated; between them they are interpolated."""


@dataclass(frozen=True)
class ModelTransients:
    """The model's own, for each tick up to the horizon: with no move, then for each input's."""

    measurements: Array
    """(measurements, ticks, 1 + inputs)"""
    limits: Array
    gains: Array
    """The measurements' steady slopes by the place."""

    @classmethod
    def of(cls, response: Response, transient: Array, gains: Array, tick: float) -> Self:
        states, decay = [np.column_stack([transient, -response.by_inputs])], response.decay(tick)
        for _ in range(HORIZON):
            states.append(decay @ states[-1])
        shown = (rows @ as_array(states) for rows in (response.measurements, response.limits))
        measurements, limits = (part.swapaxes(0, 1) for part in shown)
        return cls(measurements, limits, gains)


@dataclass(frozen=True)
class Forecast:
    posterior: Posterior
    level: Array
    spreads: Array
    middle: Array
    """The model's value at which an error in its gain has no effect."""
    centre: Array
    """The coordinates at which the smooth part's value and slopes were estimated."""
    motion: Motion
    slopes: Array
    """Of the features, by the place."""
    model: ModelTransients
    window: float
    lag: float

    @property
    def tick(self) -> float:
        return self.window / TICKS

    @property
    def lasting(self) -> Mask:
        """The entries of the state that are not of transients."""
        entries, local = np.arange(self.posterior.mean.shape[1]), len(LEADS) + self.slopes.shape[1]
        return np.asarray((entries <= len(self.slopes)) | (entries >= len(entries) - local))

    @cached_property
    def way(self) -> Array:
        """`transients`, at the ticks of `WAY`."""
        return self.transients(WAY)

    def steady(self, features: Array, modelled: Array, slopes: Array, gains: Array) -> Array:
        """h for the mismatch that a place settles to, disturbances aside, and then its slopes by
        the place: (measurements, 1 + inputs, state). The arguments are the features and the
        model's values there, and then the slopes of both."""
        (count, inputs), size = gains.shape, len(features)
        h = np.zeros((count, 1 + inputs, self.posterior.mean.shape[1]))
        h[:, 0, :size], h[:, 1:, :size] = features, slopes.T
        h[:, 0, size], h[:, 1:, size] = modelled - self.middle, gains
        h[..., size] /= self.spreads[:, None]
        h[:, 0, -inputs:] = features[1 : 1 + inputs] - self.centre[:inputs]
        h[:, 1:, -inputs:] = slopes[1 : 1 + inputs]
        return h

    def settled(self) -> Array:
        """`steady`, at the present place."""
        return self.steady(self.motion.features, self.motion.steady, self.slopes, self.model.gains)

    def showing(self) -> Array:
        """h for the steady mismatch of the inputs whose effect has come through by now."""
        modelled = self.motion.steady + self.model.measurements[:, 0, 0]
        return self.steady(self.motion.lagged, modelled, self.slopes, self.model.gains)[:, 0]

    def disturbances(self, ticks: Array | Integers) -> Array:
        """h for the disturbances so many ticks ahead, (ticks, state)."""
        position = np.interp(ticks, LEADS, np.arange(len(LEADS)))
        h, inputs = np.zeros((len(ticks), self.posterior.mean.shape[1])), self.slopes.shape[1]
        nearness = 1 - np.abs(position[:, None] - np.arange(len(LEADS)))
        h[:, -inputs - len(LEADS) : -inputs] = np.maximum(nearness, 0)
        return h

    def transients(self, ticks: Integers) -> Array:
        """h, (measurements, ticks, 1 + inputs, state), for how far the mismatch is from its steady
        value, disturbances aside: with no move, and then for a move of one range in each input."""
        motion, inputs = self.motion, self.slopes.shape[1]
        times, count = ticks * self.tick, len(self.spreads)
        F, l = laguerre.transitions(ticks / TICKS), laguerre.functions(ticks / TICKS)  # noqa: E741
        left = np.exp(-times / self.lag)[:, None, None]
        lagged = left * np.vstack([motion.lagged - motion.features, -self.slopes.T])
        moves = np.zeros((len(ticks), 1 + inputs, *motion.moves.shape))
        moves[:, 0] = motion.moves @ F
        moves[:, 1 + np.arange(inputs), np.arange(inputs)] = 2 * l[:, None]
        own = np.zeros((count, len(ticks), 1 + inputs, 2 + ORDER))
        own[..., 0] = self.model.measurements[:, np.minimum(ticks, HORIZON)]
        own[..., 1] = -own[..., 0]
        own[:, :, 0, 2:] = (motion.model_moves @ F).swapaxes(0, 1)
        own[:, :, 1:, 2:] = self.model.gains[:, None, :, None] * l[:, None]
        rows = len(ticks) * (1 + inputs)
        flat = lagged.reshape(rows, -1), moves.reshape(rows, -1), own.reshape(count, rows, -1)
        weights = regressors(*flat, self.spreads).reshape(count, len(ticks), 1 + inputs, -1)
        local = np.zeros((*weights.shape[:-1], len(LEADS) + inputs))
        pending = (motion.lagged[1 : 1 + inputs] - motion.coordinates[:inputs], -2 * np.eye(inputs))
        local[..., -inputs:] = left * np.vstack(pending)
        return np.concatenate([weights, local], axis=-1)

    def mean(self, h: Array) -> Array:
        """Of ``h . x`` in engineering units. The first axis is the measurements'."""
        x = self.posterior.mean * self.spreads[:, None]
        return as_array(np.matvec(h.reshape(len(x), -1, x.shape[1]), x).reshape(h.shape[:-1]))

    def swings(self) -> Array:
        """(measurements, inputs): how far the learned transient of a move of one range may go."""
        h = self.way[:, :, 1:]
        flat = h.reshape(len(h), -1, h.shape[-1])
        doubt = np.sqrt(self.posterior.variance(flat)).reshape(h.shape[:-1])
        return as_array(
            np.max(np.abs(self.mean(h)) + 2 * doubt * self.spreads[:, None, None], axis=1)
        )

    def reach(self) -> Array:
        """The spread over the box that each mismatch may have, by its slopes and their doubt."""
        h = self.settled()[:, 1:]
        doubt = self.posterior.variance(h).sum(axis=1) * self.spreads**2
        return as_array(np.sqrt((np.sum(self.mean(h) ** 2, axis=1) + doubt) / 12))

    def course(self, moves: Mapping[int, Array], ticks: Integers) -> tuple[Array, Array]:
        """The mean and the variance of each measurement at those ticks, (measurements, ticks).

        ``moves`` has changes of the place, by the tick at which they are made.
        """
        motion, model = self.motion, self.model
        settled = self.settled()[:, None]
        h = settled[:, :, 0] + self.transients(ticks)[:, :, 0] + self.disturbances(ticks)
        y = (motion.steady + self.level)[:, None] + model.measurements[:, ticks.clip(0, HORIZON), 0]
        for start, move in moves.items():
            since, made = (ticks - start).clip(0), ticks >= start
            h += move @ (self.transients(since) + settled)[:, :, 1:] * made[:, None]
            step = model.measurements[:, since.clip(0, HORIZON), 1:] + model.gains[:, None]
            y += step @ move * made
        return y + self.mean(h), self.posterior.variance(h) * self.spreads[:, None] ** 2
