"""The record of what went into the model's delays, so that the estimate need not approximate them.

A delay that is at least a sample long gives out what the record says, and drives the rest of the
model as an input does. A shorter one is left to its approximant.
"""

from typing import Any

import numpy as np
from scipy.linalg import expm

from trimtab.arrays import Array, Mask, as_array
from trimtab.estimate.delay_states import DelayStates
from trimtab.estimate.response import Response
from trimtab.model.steady_state import SteadyPoint

# What comes out of a delay is held for this share of a sample at a time.
_PARTS = 8
# A delay's time may grow, so the record reaches this many times as far back as the longest so far.
_KEPT = 4
_INSTANT = 1e-6


class DelayHistory:
    """The plant is taken to have been at ``start`` for ever."""

    def __init__(self, states: DelayStates, start: SteadyPoint) -> None:
        self._states, self._longest = states, 0.0
        self._rest = self._at_rest(start)[0]
        self._times, self._signals = np.zeros(1), self._rest[None]
        self._known: tuple[Response, bytes, Array] | None = None

    def _at_rest(self, point: SteadyPoint) -> Array:
        return self._states.delays.at_rest(point.x, point.u, point.p)

    def advance(
        self, last: SteadyPoint, point: SteadyPoint, response: Response, left: Array, elapsed: float
    ) -> Array:
        """The transient about ``point``, ``elapsed`` seconds after it was ``left``."""
        transient = response.decay(elapsed) @ left
        if elapsed <= 0:
            return transient
        # A new estimate of a disturbance moves the model's past along with its present.
        self._signals = self._signals + (self._at_rest(last)[0] - self._rest)
        self._rest, times = self._at_rest(point)
        start, long = self._times[-1], times >= elapsed
        outputs = np.flatnonzero(response.in_delays)[: len(times)]
        self._note(start + _INSTANT * elapsed, point, response, left, outputs)
        if long.any():
            own = ~response.in_delays
            own[response.in_delays] = ~long[self._states.owners]
            shares = np.append((np.arange(_PARTS) + 0.5) / _PARTS, 1 + 2 * _INSTANT)
            changes = (self._past(start + elapsed * shares[:, None] - times) - self._rest) * long
            transient[own] = self._driven(point, response, own, left[own], changes[:-1], elapsed)
            transient[outputs[long]] = changes[-1, long]
        self._note(start + elapsed, point, response, transient, outputs)
        self._longest = max(self._longest, times.max())
        expired = max(np.searchsorted(self._times, start - _KEPT * self._longest) - 1, 0)
        self._times, self._signals = self._times[expired:], self._signals[expired:]
        return transient

    def _note(
        self, time: float, point: SteadyPoint, response: Response, transient: Array, outputs: Any
    ) -> None:
        model, d = self._states.delays.model, self._rest + transient[outputs]
        x = np.clip(point.x + response.states @ transient, model.x_min, model.x_max)
        signals = self._states.delays.at(x, point.u, point.p, d)[0]
        self._times = np.append(self._times, time)
        self._signals = np.vstack([self._signals, np.where(np.isfinite(signals), signals, d)])

    def _past(self, times: Array) -> Array:
        pairs = zip(times.T, self._signals.T, strict=True)
        return as_array([np.interp(then, self._times, signal) for then, signal in pairs]).T

    def _driven(
        self,
        point: SteadyPoint,
        response: Response,
        own: Mask,
        transient: Array,
        changes: Array,
        elapsed: float,
    ) -> Array:
        """The ``own`` part of the transient, after the long delays have given out ``changes``."""
        step, size = float(f"{elapsed / _PARTS:.3g}"), len(transient)
        key = np.append(own, step).tobytes()
        if not (self._known and self._known[0] is response and self._known[1] == key):
            # Van Loan (1978): one exponential gives the decay, and the effect of a held rate.
            block = np.zeros((2 * size, 2 * size))
            block[:size] = np.hstack([response.rates[own][:, own], np.eye(size)])
            self._known = response, key, as_array(expm(block * step))[:size]
        at_rest, rates = self._states.residuals(point, 0 * changes[0]), np.zeros(size)
        for before, change in zip([0 * changes[0], *changes], changes, strict=False):
            if not np.array_equal(before, change):
                residuals = np.nan_to_num(self._states.residuals(point, change) - at_rest)
                rates = (response.by_residuals @ residuals)[own]
            transient = self._known[2] @ np.append(transient, rates)
        return transient
