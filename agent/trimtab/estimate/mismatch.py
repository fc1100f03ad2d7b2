"""How wrong the model is, how fast that changes, and how sure we are: learned from every sample.

Samples are averaged over a tenth of a window. `Paces` says what the model expects of such a block,
and the `Bank` learns from the difference. A `Belief` is what a decision needs of the result.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Array, Stored, StoredArray, as_array, exact_mean
from trimtab.errors import SolveError
from trimtab.estimate.bank import PENDING, RATE, WEIGHTS, Bank, Posterior
from trimtab.estimate.basis import Basis
from trimtab.estimate.paces import SLOWNESS, Paces
from trimtab.estimate.response import Dynamics
from trimtab.estimate.shortfall import Shortfall
from trimtab.model.problem import Prediction, Problem
from trimtab.settings.agent import AgentFile

BLOCKS_PER_WINDOW = 10
# No hypothesis has the dynamics quite right, so this share of what is still to come of a move
# counts as noise. Nor is any sensor taken to be finer than the second share of its spread.
_OF_TRANSIENT, _FINEST = 0.25, 5e-4
# The paces are cut down until the bank has no more numbers than this.
_LARGEST_BANK = 6e6
_WINDOWS_KEPT = 60
# The way to a steady state is checked at these multiples of the slowest lag.
WAY = (0.0, 0.15, 0.4, 1.0, 2.0)
# That share is this much larger for a model with no dynamics. To what the model and the gaps say is
# to come, this many spreads are added for each half range of a move that has not come through.
# Below the last figure, in spreads, a transient is followed well and the noise falls away.
_WITHOUT_DYNAMICS, _BY_DISTANCE, _SMALL_TRANSIENT = 1.6, 0.2, 0.25
# A disturbance that shows at once is answered after this share of the plant's lag.
_OF_LAG = 0.3
# A measured parameter may go on moving for this many intervals before a step has caught up.
_INTERVALS_AHEAD = 3


class Learned(Stored):
    """What a restart needs. Gaps are ``level + spreads * (features @ weights)``."""

    posterior: Posterior
    level: StoredArray
    spreads: StoredArray
    shortfall: StoredArray


@dataclass(frozen=True)
class Belief:
    """The estimate, for a decision that is made in another process.

    Before a move can answer, each measurement's wandering adds ``drifting`` to its gap and
    ``ahead`` to its variance. Measured parameters add ``limits_ahead`` to each limit's variance,
    which has been seen to be at least ``shortfall``. On the way to steady state, the
    limits differ from their settled values by ``way + way_slopes @ move``, at a few times.
    """

    learned: Learned
    measured: frozenset[str]
    showing: Array
    """The features of the inputs that each measurement is showing the effect of by now."""
    drifting: Array
    ahead: Array
    limits_ahead: Array
    shortfall: Array
    way: Array
    way_slopes: Array
    wandering: float
    """The probability that the plant does."""


class Mismatch:
    def __init__(self, problem: Problem, settings: AgentFile, earlier: Learned | None) -> None:
        self._problem, self._settings = problem, settings
        self._window, self._period = settings.steady_state.window, settings.schedule.sample
        self._per_block = max(round(self._window / self._period / BLOCKS_PER_WINDOW), 1)
        self.block = self._per_block * self._period
        self._measured = frozenset(settings.live_parameters)
        self._basis = Basis(problem, set(self._measured))
        self._covariances = self._basis.covariances()
        shape = (len(problem.measurements), self._basis.size + 2)
        if earlier and earlier.posterior.mean.shape != shape:  # other parameters are measured now
            earlier = None
        self._earlier, self._scaled = earlier, np.full(len(problem.measurements), bool(earlier))
        self._level = earlier.level if earlier else np.zeros(len(self._scaled))
        leverage = self._leverage = problem.leverage
        self._spreads = earlier.spreads if earlier else problem.region.responses / leverage
        self._samples: list[tuple[float, Array, Array, Array, Array]] = []
        self._parts: tuple[Paces, Bank] | None = None
        self._time, self._ages = -math.inf, np.zeros(len(self._level))
        self._kept: deque[tuple[float, Posterior]] = deque(maxlen=2 * _WINDOWS_KEPT)
        self._by_parameters = np.zeros(len(problem.limits))
        optional = np.array([tag.optional for tag in settings.measurements.values()])
        self._needed = problem.uses(problem.q) & ~optional
        self.shortfall = Shortfall(
            problem.scales[1:], self._window, earlier.shortfall if earlier else None
        )
        self.blocks = 0
        """How many have been taken in."""

    def add(
        self,
        time: float,
        inputs: Array,
        parameters: Array,
        readings: Array,
        ages: Array,
    ) -> bool:
        """NaN leaves a reading out. True if that completes a block, for `learn`."""
        self._samples.append((time, inputs, parameters, readings, ages))
        return len(self._samples) >= self._per_block

    def learn(self, dynamics: Dynamics, noise: Array, spreads: Array) -> None:
        """``noise`` is that of one sample in a mean, and ``spreads`` serve where no model does."""
        times, u, p, y, ages = (as_array(x) for x in zip(*self._samples, strict=True))
        self._samples, last = [], self._parts[0].steady if self._parts else None
        # A mean that is exactly the last value keeps the model's solution from being repeated.
        u, p = exact_mean(u), exact_mean(p)
        counts = np.isfinite(y).sum(axis=0) * np.isfinite(noise)
        readings = np.where(counts > 0, np.nansum(y, axis=0) / np.maximum(counts, 1), np.nan)
        self._scale(readings, spreads)
        try:
            steady = self._problem.predict(u, p, None, last)
            paces, bank = self._parts = self._parts or self._start(dynamics, steady)
            elapsed = min(times[-1] - self._time, 1e3 * self._window) if last else self.block
            here = self._basis.features(u, p)
            paces.advance(steady, here, elapsed, elapsed - times[-1] + times.mean())
        except SolveError:
            return
        self._time = times[-1]
        travel = float(np.linalg.norm((u - last.point.u) / self._problem.span)) if last else 0.0
        decays = np.exp(-elapsed / paces.lags[:, paces.factors])
        windows = min(elapsed / self._window, _WINDOWS_KEPT)
        bank.predict(windows, decays, here, self._basis.tilts(u, p), travel)
        self._ages = np.where(counts > 0, ages.max(axis=0), self._ages)
        variances = np.where(counts > 0, noise, 1.0) ** 2 / np.maximum(counts, 1)
        self._correct(paces, bank, readings, variances, here)
        self._follow_parameters(steady, last)
        limits = self._problem.quantities(u, p, readings, steady.point.x)[1:]
        self.shortfall.see(
            self._time, min(elapsed, 2 * self.block), limits, steady.dq_dy[1:] ** 2 @ variances
        )
        self.blocks += 1
        if self.blocks % (BLOCKS_PER_WINDOW // 2) == 1:
            self._kept.append((self._time, bank.posterior()))

    def _scale(self, readings: Array, spreads: Array) -> None:
        """A measurement that the model lacks gets its level and its scale when it is first seen."""
        first = np.isfinite(readings) & ~self._scaled & ~self._problem.modelled
        self._level = np.where(first, readings, self._level)
        self._spreads = np.where(first, spreads, self._spreads)
        self._scaled |= np.isfinite(readings)

    def _start(self, dynamics: Dynamics, at: Prediction) -> tuple[Paces, Bank]:
        problem, response = self._problem, dynamics.at(at)
        lags = response.time_constants(response.measurements, at.dy_du * problem.span, self._period)
        lags = np.where(at.dy_du.any(axis=1), np.maximum(lags, self._period / 2), self._window / 3)
        lateness = max(tag.delay for tag in self._settings.measurements.values())
        most = max(int(_LARGEST_BANK / (Bank.KINDS * len(lags) * (self._basis.size + 2) ** 2)), 1)
        stated = self._settings.steady_state.min_wait
        paces = Paces(dynamics, lags, self._window, self.block, stated, lateness, most)
        bank = Bank(*self._covariances, problem.modelled, paces.log_odds)
        if self._earlier:
            bank.restore(self._earlier.posterior)
        return paces, bank

    def _correct(self, paces: Paces, bank: Bank, y: Array, variances: Array, here: Array) -> None:
        assert paces.steady
        expected, spreads = paces.expected(self._ages), self._spreads[:, None]
        gaps = (np.nan_to_num(y - self._level)[:, None] - expected.modelled) / spreads
        # All filters get the same noise, or the evidence would favour those that expect none.
        weights, by_pace = bank.mean()
        share = _OF_TRANSIENT * (1.0 if self._problem.has_dynamics else _WITHOUT_DYNAMICS)
        learned = np.matvec(expected.unfinished, weights[:, WEIGHTS])
        distance = np.linalg.norm(expected.unfinished[..., 1 : 1 + self._basis.inputs], axis=2)
        to_come = (expected.to_come / spreads + learned) ** 2 + (_BY_DISTANCE * distance) ** 2
        to_come = to_come**2 / (to_come + _SMALL_TRANSIENT**2)
        to_come = np.vecdot(by_pace, to_come)
        noise = variances / self._spreads**2 + _FINEST**2 + share**2 * to_come
        # Where the cost is a small difference of large terms, a transient that is a little wrong
        # would pass for a large gain. So those terms say little until all of the plant has settled.
        noise += (self._leverage**2 - 1) * to_come.max(initial=0.0)
        bank.correct(gaps, expected.features, noise, np.isfinite(y))

    def _follow_parameters(self, steady: Prediction, last: Prediction | None) -> None:
        """How fast measured parameters move each limit. One step in a demand is no habit."""
        if last is None or not self._measured:
            return
        change = steady.point.p - last.point.p
        moved = self._problem.by_parameters(steady)[1][1:] @ change if change.any() else 0.0
        most = np.maximum(9 * self._by_parameters, (1e-3 * self._problem.scales[1:]) ** 2)
        share = max(1 / (self.blocks + 5), 1 / (20 * BLOCKS_PER_WINDOW))
        seen = np.minimum(np.nan_to_num(moved) ** 2, most)
        self._by_parameters = self._by_parameters + share * (seen - self._by_parameters)

    def go_back(self, time: float) -> None:
        """Unlearns what was seen since then."""
        while len(self._kept) > 1 and self._kept[-1][0] > time:
            self._kept.pop()
        if self._parts and self._kept:
            self._parts[1].restore(self._kept[-1][1])

    @property
    def ready(self) -> bool:
        return bool(self._parts and self.blocks > 1 and self._scaled[self._needed].all())

    @property
    def learned(self) -> Learned | None:
        if self._parts is None:
            return self._earlier
        return Learned(
            posterior=self._parts[1].posterior(),
            level=self._level,
            spreads=self._spreads,
            shortfall=self.shortfall.variance,
        )

    def pace(self) -> tuple[float, float]:
        """The factor on the model's time constants, and the dead time, that the data favour."""
        if self._parts is None:
            return 1.0, self._settings.steady_state.min_wait
        paces, bank = self._parts
        logs = (np.log(bank.weights.sum(axis=2) + 1e-4) - paces.log_odds).sum(axis=0)
        best = int(np.argmax(logs + paces.log_odds))
        return float(SLOWNESS[paces.factors[best]]), float(paces.delays[best])

    def slowest_answer(self, waits: Array) -> float:
        """How long a move may take to begin to show in every measurement that is needed."""
        return self.pace()[1] + float(np.max((waits + self._ages)[self._needed], initial=0.0))

    def slopes(self, steady: Prediction) -> Array:
        """The measurements' slopes by the inputs: the model's, and what has been learned."""
        if (learned := self.learned) is None:
            return steady.dy_du
        by_place = self._basis.with_slopes(steady.point.u, steady.point.p)[1]
        gaps = learned.posterior.mean[:, WEIGHTS] @ by_place * self._spreads[:, None]
        return as_array(steady.dy_du + gaps / self._problem.span)

    def effectiveness(self) -> Array:
        """Each input's effect on the measurements, as a share of what the model gives it."""
        if not (steady := self._parts and self._parts[0].steady):
            return np.ones(self._basis.inputs)
        both = as_array([self.slopes(steady), steady.dy_du]) / self._spreads[:, None]
        found, modelled = np.linalg.norm(both, axis=1)
        return as_array(found / (modelled + 1e-300))

    def belief(self, interval: float, inputs: Array, waits: Array) -> Belief:
        """``interval`` is the time to the next decision, and ``waits`` that between readings."""
        learned = self.learned
        assert self._parts
        assert learned
        paces, bank = self._parts
        by_pace, by_kind = learned.posterior.paces, learned.posterior.kinds
        lags = np.vecdot(by_pace, paces.lags[:, paces.factors])
        dead = by_pace @ paces.delays + interval / 2 + waits / 2 + self._ages
        # A move comes through the same lag as a lagged disturbance, and so keeps up with it.
        reaction = dead[:, None] + lags[:, None] * bank.direct * _OF_LAG
        ahead = np.vecdot(by_kind, bank.drifts**2 * reaction) / self._window * self._spreads**2
        by_parameters = self._by_parameters * _INTERVALS_AHEAD * interval / self.block
        wandering = float((by_kind @ (bank.drifts > 0)).max())
        # On a calm plant, a miss was an error in the model that has been learned since.
        shortfall = self.shortfall.variance * np.where(by_parameters > 0, 1.0, wandering)
        way = self._way(paces, learned, lags, inputs)
        drifting = (
            learned.posterior.mean[:, RATE] * np.minimum(dead / self._window, 1) * self._spreads
        )
        return Belief(
            learned,
            self._measured,
            np.vecmat(by_pace, paces.features[:, paces.factors]),
            drifting,
            ahead,
            by_parameters,
            shortfall,
            *way,
            wandering,
        )

    def _way(self, paces: Paces, learned: Learned, lags: Array, u: Array) -> tuple[Array, Array]:
        steady, response = paces.steady, paces.response
        assert steady
        assert response
        factor, mean = self.pace()[0], learned.posterior.mean
        which = int(np.flatnonzero(factor == SLOWNESS)[0])
        moved = (u - steady.point.u) / self._problem.span
        transient = paces.transients[which] - response.by_inputs @ moved
        here, slopes = self._basis.with_slopes(u, steady.point.p)
        gaps = np.vecdot(mean[:, WEIGHTS], paces.features[:, which] - here) + mean[:, PENDING]
        by_gap = steady.dq_dy[1:] * self._spreads
        way, way_slopes = [], []
        for time in as_array(WAY) * lags.max():
            fading, left = (
                response.limits @ response.decay(time / factor),
                by_gap * np.exp(-time / lags),
            )
            way.append(fading @ transient + left @ gaps)
            way_slopes.append(-fading @ response.by_inputs - left @ mean[:, WEIGHTS] @ slopes)
        return as_array(way), as_array(way_slopes)
