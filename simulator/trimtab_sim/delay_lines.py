"""Integrating a model that has delays, by the method of steps.

Each step records the delays' signals as a quartic, and later steps read them back. A step ends
where a jump or a kink comes out of a delay, so those arrive whole and on time. A step that is
longer than a delay reads its own record, and is repeated until that agrees with itself.
"""

import math
from bisect import bisect_right, insort
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.errors import SolveError
from trimtab.model.delays import Delays
from trimtab.model.newton import Newton
from trimtab.model.steady_state import SteadyPoint, SteadyStates
from trimtab_sim.dynamics import Dynamics

_DEGREE = 4
_NODES = np.arange(_DEGREE + 1.0)
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True))
_FOURTH_DIFFERENCE = as_array([1, -4, 6, -4, 1])
# The fourth difference may be this share of a signal's size. The quartic's error is far smaller.
_TOLERANCE = 1e-6
# In seconds: times this close are one, and a step this short is taken whatever its error.
_SAME_TIME, _SHORTEST = 1e-7, 1e-4
# A kink is one derivative smoother each time that it goes round. After so many it needs no stop.
_ROUNDS = 2
_REPEATS = 6
# A delay's time may grow, so the record reaches this many times as far back as the longest so far.
_KEPT = 100


@dataclass(frozen=True)
class _Step:
    """Each array has a row for each node."""

    x: Array
    d: Array
    signals: Array
    times: Array


class DelayLines:
    """The plant was at ``start`` for ever before time 0. ``d`` is what the delays give out now."""

    def __init__(self, steady: SteadyStates, start: SteadyPoint) -> None:
        self.delays = delays = Delays(steady.model)
        self.model = model = delays.as_parameters()
        dynamic = model.differential.any()
        self._dynamics = Dynamics(steady, model, _DEGREE) if dynamic else None
        self._newton = Newton(model) if not model.differential.all() else None
        self.d, self._times = delays.at_rest(start.x, start.u, start.p)
        self._signals, self._sizes = self.d, np.abs(self.d) + 1e-12
        self._starts = [-1.0]
        self._pieces = [(1.0, _TO_POWERS @ np.tile(self.d, (_DEGREE + 1, 1)))]
        self._arrivals: list[tuple[float, int]] = []
        self._length, self._longest, self._round = math.inf, 0.0, _ROUNDS

    def settle(self, time: float, x: Array, u: Array, p: Array) -> Array:
        """``x`` and ``d`` just after a change in the inputs or the parameters, or an arrival."""
        for _ in range(_REPEATS):
            x = self._consistent(x, u, np.append(p, self.d))
            signals, times = self.delays.at(x, u, p, self.d)
            d = np.where(times > _SAME_TIME, self._past(time - times + _SAME_TIME), signals)
            if np.all(np.abs(d - self.d) <= 1e-3 * _TOLERANCE * self._sizes):
                break
            self.d = d
        self._times = times
        return x

    def disturb(self) -> None:
        """Says that an input or a parameter steps or bends now."""
        self._round = 0

    def run(
        self, time: float, end: float, x: Array, u: Array, p: Callable[[float], Array]
    ) -> Array:
        """The states at ``end``. Until just before then, ``p`` must be linear in time."""
        while time < end:
            x = self._begin(time, x, u, p(time))
            arrival = self._arrivals[0][0] if self._arrivals else math.inf
            stop = arrival if arrival < end - _SAME_TIME else end
            while True:
                length = (stop - time) / max(math.ceil((stop - time) / self._length), 1)
                step, error = self._try(time, length, x, u, p)
                if error <= 1 or length < _SHORTEST:
                    break
                self._length = length * max(0.8 * error**-0.25, 0.2)
            self._length = max(self._length, length * min(0.8 * (error + 1e-9) ** -0.25, 4.0))
            self._keep(time, length, step)
            x, time = step.x[-1], stop if length == stop - time else time + length
        return x

    def _begin(self, time: float, x: Array, u: Array, p: Array) -> Array:
        """If the signals jump or bend here, notes when that will come out."""
        while self._arrivals and self._arrivals[0][0] <= time + _SAME_TIME:
            self._round = min(self._round, self._arrivals.pop(0)[1])
        x = self.settle(time, x, u, p)
        change = np.abs(self.delays.at(x, u, p, self.d)[0] - self._signals)
        jumped = change > _TOLERANCE * self._sizes
        for delay, jump in {*zip(self._times.tolist(), jumped.tolist(), strict=True)}:
            if delay > _SAME_TIME and (jump or self._round < _ROUNDS):
                insort(self._arrivals, (time + delay, 0 if jump else self._round + 1))
        self._round = _ROUNDS
        return x

    def _try(
        self, time: float, length: float, x: Array, u: Array, at: Callable[[float], Array]
    ) -> tuple[_Step, float]:
        """A step, and its error as a multiple of the tolerance."""
        spacing, first = length / _DEGREE, at(time)
        p = first + np.outer(_NODES, at(time + spacing) - first)
        # The ends look inwards, for a jump there belongs to the step beside this one.
        nodes = time + _NODES * spacing + min(_SAME_TIME, spacing) * as_array([1, 0, 0, 0, -1])
        signals = np.tile(self.delays.at(x, u, first, self.d)[0], (_DEGREE + 1, 1))
        self._starts.append(time)
        self._pieces.append((spacing, _TO_POWERS @ signals))
        d = self._past(nodes[:, None] - self._times)
        for _ in range(_REPEATS):
            states = self._states(x, u, np.hstack([p, d]), spacing)
            found = [self.delays.at(states[k], u, p[k], d[k]) for k in range(_DEGREE + 1)]
            step = _Step(states, d, *as_array(found).swapaxes(0, 1))
            if not (np.isfinite(step.signals).all() and np.isfinite(step.times).all()):
                raise SolveError(f"a delay's signal or time is undefined after {time:.6g} s")
            self._pieces[-1] = spacing, _TO_POWERS @ step.signals
            d = self._past(nodes[:, None] - np.maximum(step.times, 0))
            allowed = _TOLERANCE * np.maximum(self._sizes, np.abs(step.signals).max(axis=0))
            if (unsettled := np.max(np.abs(d - step.d) / allowed) * 10) <= 1:
                break
        del self._starts[-1], self._pieces[-1]
        rough = (np.max(np.abs(_FOURTH_DIFFERENCE @ part) / allowed) for part in (d, step.signals))
        return step, float(max(unsettled, *rough))

    def _keep(self, time: float, length: float, step: _Step) -> None:
        self._starts.append(time)
        self._pieces.append((length / _DEGREE, _TO_POWERS @ step.signals))
        self.d, self._signals = step.d[-1], step.signals[-1]
        self._sizes = np.maximum(self._sizes, np.abs(step.signals).max(axis=0))
        self._longest = max(self._longest, float(step.times.max()))
        expired = max(bisect_right(self._starts, time - _KEPT * self._longest) - 1, 0)
        del self._starts[:expired], self._pieces[:expired]

    def _states(self, x: Array, u: Array, p: Array, spacing: float) -> Array:
        """At every node. ``p`` has a row for each, with d after the parameters."""
        if self._dynamics is None:
            return as_array([x := self._consistent(x, u, row) for row in p])
        drift = _TO_POWERS[1:] @ (p - p[0])
        return np.vstack([x, self._dynamics.run(x, u, p[0], drift, spacing, _DEGREE)])

    def _consistent(self, x: Array, u: Array, p: Array) -> Array:
        root = self._newton and self._newton.solve(x, u, p, dt=1e-9, limit=100)
        if self._newton and not root and not self._dynamics:
            raise SolveError("the plant's equations have no solution with their delays")
        return root.x if root else x

    def _past(self, times: Array) -> Array:
        """The signals at ``times``, which has a column for each."""
        values = []
        for n, time in enumerate(times.ravel().tolist()):
            k = max(bisect_right(self._starts, time) - 1, 0)
            spacing, powers = self._pieces[k]
            along = min(max((time - self._starts[k]) / spacing, 0.0), _DEGREE)
            a, b, c, d, e = powers[:, n % len(self.d)].tolist()
            values.append(a + along * (b + along * (c + along * (d + along * e))))
        return as_array(values).reshape(times.shape)
