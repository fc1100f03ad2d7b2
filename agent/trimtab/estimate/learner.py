"""From the blocks to a posterior: sets up the regression, and keeps its variances and its steps."""

import math
from collections import deque
from dataclasses import replace
from functools import partial

import numpy as np

from trimtab.arrays import Array, Mask, Packed, Stored, as_array
from trimtab.errors import SolveError
from trimtab.estimate import laguerre, prior
from trimtab.estimate.basis import Basis
from trimtab.estimate.blocks import Blocks
from trimtab.estimate.dead_times import DeadTimes
from trimtab.estimate.forecast import LEADS, TICKS
from trimtab.estimate.gaussian import Posterior, Regression, Solution, Variances, reestimated
from trimtab.estimate.kernels import DISTURBANCES, SHARED, SLOW, STEPS, Kind, Span
from trimtab.estimate.laguerre import ORDER
from trimtab.estimate.motion import Motion, regressors
from trimtab.model.problem import Problem
from trimtab.settings.agent import AgentFile

# Each shared direction adds a weight for each knot and step, and the work grows with their square.
_MOST_DIRECTIONS = 5
# No sensor is taken to be finer than this share of its spread.
FINEST = 5e-4
# A step is suspected at this many standard errors: by chance, once in 16,000 tests.
_SIGNIFICANT = 4.0
# Its onset is looked for in the blocks of the last window.
_ONSETS = 10
# The variances are estimated again at once while one changes by more than this log, but no oftener.
_SETTLED = 1.0
_ROUNDS = 3
# So many of the earlier variances are kept to go back to: those of twenty windows.
_SIZES_KEPT = 100
# In spreads: a reading further off is taken for this, which keeps the arithmetic sound.
_WILDEST = 1e3
# A parameter shows in a measurement that it moves by this share of the most that it moves any.
_SHOWS = 0.1


class Sizes(Stored):
    """The factors of the variances, and the times of the steps."""

    own: Packed
    shared: Packed
    onsets: Packed
    dead_times: DeadTimes
    walks: Packed
    """How many times their usual size the parameters' walks are expected to be."""


class Learner:
    """It goes on from earlier sizes, or begins with those dead times. Times are in seconds."""

    def __init__(
        self,
        problem: Problem,
        settings: AgentFile,
        basis: Basis,
        lag: float,
        start: Sizes | DeadTimes,
    ) -> None:
        self._basis, self._lag, self._window = basis, lag, settings.steady_state.window
        self._leads = LEADS * self._window / TICKS
        self._problem, self._intervals = problem, np.zeros(0)
        self._directions = basis.directions(_MOST_DIRECTIONS)
        self._kinds = SHARED if self._directions.size else ()
        self._responses = problem.region.responses
        self.read_every(as_array([tag.every or 0.0 for tag in settings.measurements.values()]))
        own, shared = self._own.start, self._shared.start
        if isinstance(start, DeadTimes):
            walks = np.ones(self._directions.shape[-1])
            start = Sizes(own=own, shared=shared, onsets=np.zeros(0), dead_times=start, walks=walks)
        self.sizes = start
        self._earlier = deque([(-math.inf, self.sizes)], maxlen=_SIZES_KEPT)
        self.wander = np.zeros(len(problem.measurements))
        """How far each measurement usually gets by itself in a window, in spreads."""

    def read_every(self, waits: Array) -> None:
        """Takes the time between each measurement's readings, as stated or as found."""
        intervals = np.maximum(waits / self._window, 1.0)
        if not np.array_equal(intervals, self._intervals):
            self._intervals, self._own = intervals, prior.own(self._basis, self._problem, intervals)
            self._shared = prior.shared(self._directions.shape[-1], intervals.min(initial=np.inf))

    def learn(
        self, blocks: Blocks, now: float, motion: Motion, spreads: Array, costly: Array
    ) -> Posterior:
        """``costly`` is 1 or -1 for an unmodelled measurement whose rise or fall costs."""
        try:
            posterior = self._learn(blocks, now, motion, spreads, costly)
        except SolveError:  # the variances have run too far apart for the arithmetic
            start = {"own": self._own.start, "shared": self._shared.start}
            self.sizes = self.sizes.model_copy(update=start)
            newest = blocks.rows(np.arange(len(blocks)) >= len(blocks) - _ONSETS)
            posterior = self._learn(newest, now, motion, spreads, costly)
        self._earlier.append((now, self.sizes))
        return posterior

    def _learn(
        self, blocks: Blocks, now: float, motion: Motion, spreads: Array, costly: Array
    ) -> Posterior:
        expected = costly[:, None] * prior.bowl(self._basis, self._own.variances(self.sizes.own))
        expected[:, 0] = -expected @ blocks.lagged[0]
        most = _WILDEST * spreads[:, None]
        less = (blocks.lagged @ expected.T * spreads)[..., None]
        residuals = np.clip(blocks.residuals - less, -most, most)
        blocks = blocks.model_copy(update={"residuals": residuals})
        units = self._units(blocks, motion)
        apart = blocks.lagged[:, 1 : 1 + len(units)] - motion.coordinates
        times = np.append(blocks.times - now, self._leads) / self._window
        apart = np.vstack([apart / units, np.zeros((len(self._leads), len(units)))])
        span = Span(times, len(blocks), apart, self._basis.inputs, self._lag / self._window)
        data = None
        for _ in range(_ROUNDS):
            data = data or self._regression(blocks, span, now, motion, spreads, units)
            variances = self._variances(units)
            solution = Solution(data, variances)
            before = self.sizes.dead_times
            dead_times = before.weighed(
                partial(_innovations, solution, blocks, spreads), blocks.times
            )
            self.sizes = self.sizes.model_copy(update={"dead_times": dead_times})
            if dead_times.chosen != before.chosen:
                data = replace(data, y=blocks.under(dead_times.chosen) / spreads[:, None])
                solution = Solution(data, variances)
            change = self._reestimate(solution)
            if change < _SETTLED and self._finds_step(solution, span, now):
                data = None
            elif change < _SETTLED:
                break
        self._note_wander(variances, span, motion, spreads)
        self._expect_walks(np.isfinite(blocks.under(self.sizes.dead_times.chosen)), motion, spreads)
        posterior = solution.posterior()
        posterior.mean[:, : self._basis.size] += expected
        return posterior

    def go_back(self, time: float) -> None:
        """To the variances, steps and dead times as they were then."""
        while len(self._earlier) > 1 and self._earlier[-1][0] > time:
            self._earlier.pop()
        self.sizes = self._earlier[-1][1]

    def unfinished(self, blocks: Blocks, motion: Motion, spreads: Array) -> Array:
        """(measurements, rows): the variance of the transients that no weight accounts for."""
        kernels = self._own.variances(self.sizes.own)[:, -len(Kind) - STEPS :]
        sizes = kernels[:, [list(Kind).index(kind) for kind in (Kind.UNFINISHED, Kind.UNSETTLED)]]
        parts = self._unsettled(blocks, self._units(blocks, motion), spreads)
        return as_array(sizes @ [np.sum(part**2, axis=1) for part in parts])

    @staticmethod
    def _unsettled(blocks: Blocks, units: Array, spreads: Array) -> tuple[Array, Array]:
        shape = prior.transient_shape() * (laguerre.NETWORK != laguerre.TAIL)
        moves = blocks.moves / units[:, None] * shape
        slow = np.append([False, True], laguerre.NETWORK == laguerre.TAIL)
        to_come = blocks.own[..., slow] / spreads[:, None] / len(spreads) ** 0.5
        return moves.reshape(len(blocks), -1), to_come.reshape(len(blocks), -1)

    def _units(self, blocks: Blocks, motion: Motion) -> Array:
        """Where the model gives a parameter no unit, it is half of the range that has been seen."""
        seen = np.vstack([blocks.lagged[:, 1 : 1 + self._basis.dimension], motion.coordinates])
        ranges = np.ptp(seen, axis=0) / 2
        return np.where(self._basis.scaled | (ranges < 1e-9), 1.0, ranges)

    def _variances(self, units: Array) -> Variances:
        own, size = self._own.variances(self.sizes.own), self._basis.size
        own[:, :size] /= np.append(1.0, units)[self._basis.terms].prod(axis=0) ** 2
        first = size + 2 + ORDER
        own[:, first : first + len(units) * ORDER] /= np.repeat(units, ORDER) ** 2
        shared = self._shared.variances(self.sizes.shared)
        kinds, directions = len(self._kinds), self._directions.shape[-1]
        shared = shared * prior.shared_scales(self.sizes.walks)
        weights, drifts = np.split(shared, [len(shared) - kinds * directions])
        return Variances(own, weights, drifts.reshape(kinds, directions))

    def _regression(
        self, blocks: Blocks, span: Span, now: float, motion: Motion, spreads: Array, units: Array
    ) -> Regression:
        count, rows, inputs = len(spreads), len(blocks), self._basis.inputs
        H = regressors(blocks.lagged, blocks.moves, blocks.own.swapaxes(0, 1), spreads)
        onsets = (self.sizes.onsets - now) / self._window
        directions = self._directions * (self._responses / spreads)[:, None, None]
        ahead = np.tile(motion.features, (len(self._leads), 1))
        features = np.pad(np.vstack([blocks.lagged, ahead]), ((0, inputs), (0, 0)))
        effects, size = features @ directions, len(features)
        lags = {Kind.LAGGED_WALK: span.lag, Kind.SLOW_WALK: SLOW}
        y = blocks.under(self.sizes.dead_times.chosen) / spreads[:, None]
        at = span.knots(np.isfinite(y))
        walks = [span.shared_walk(lags[kind], at) for kind in self._kinds]
        steps = np.pad(span.step(onsets, True), ((0, 0), (0, STEPS - len(onsets))))
        present = np.arange(len(span.times)) < rows  # at the targets, S carries a lasting error
        shapes = np.column_stack([present, *(knots for knots, _ in walks), steps])
        shapes = np.pad(shapes, ((0, inputs), (0, 0)))
        G = (shapes[:, :, None] * effects[:, :, None]).reshape(count, size, -1)
        S = np.zeros((count, H.shape[-1], G.shape[-1]))
        S[:, : self._basis.size, : directions.shape[-1]] = directions
        bridge = as_array([np.pad(x, (0, inputs)) for _, x in walks]).reshape(-1, size, size)
        R = blocks.variances.T / spreads[:, None] ** 2 + FINEST**2
        K = span.kernels(*self._unsettled(blocks, units, spreads), onsets)
        return Regression(y, R, H, K, G, S, bridge, effects)

    def _reestimate(self, solution: Solution) -> float:
        """Gives the largest rise in the log of a variance."""
        (a, b), sizes = solution.scores(), self.sizes
        own = reestimated(sizes.own, self._own.loadings, a.own, b.own)
        both = np.append(a.shared, a.drifts), np.append(b.shared, b.drifts)
        shared = reestimated(sizes.shared, self._shared.loadings, *both)
        self.sizes = sizes.model_copy(update={"own": own, "shared": shared})
        changes = (
            np.matvec(self._own.loadings, own - sizes.own),
            self._shared.loadings @ (shared - sizes.shared),
        )
        return max(float(np.max(x, initial=0.0)) for x in changes)

    def _finds_step(self, solution: Solution, span: Span, now: float) -> bool:
        """A generalized likelihood ratio test. The evidence then decides the step's size."""
        sizes, rows = self.sizes, span.rows
        known = (sizes.onsets - now) / self._window
        late = int(sizes.dead_times.blocks.max(initial=0))
        onsets = (span.times[: rows - 1] + span.times[1:rows])[-_ONSETS - late :] / 2
        onsets = onsets[np.all(np.abs(onsets[:, None] - known) > span.lag / 2, axis=1)]
        if not onsets.size:
            return False
        shapes = np.hstack([span.step(onsets, lagged)[:rows] + 1 for lagged in (True, False)])
        size, error = solution.test(shapes)
        scores = np.max(np.abs(size) / error, axis=0)
        if scores.max() < _SIGNIFICANT:
            return False
        own, shared = sizes.own.copy(), sizes.shared.copy()
        smallest = int(own[:, self._own.steps].max(axis=0).argmin())
        slot = len(known) if len(known) < STEPS else smallest
        times = np.resize(sizes.onsets, max(len(known), slot + 1))
        times[slot] = now + self._window * onsets[scores.argmax() % len(onsets)]
        found = np.hypot(size, error)[:, scores.argmax()].clip(FINEST, 1 / prior.STEP)
        own[:, self._own.steps[slot]] = np.log(found / prior.STEP) / prior.UNKNOWN
        shared[self._shared.steps[slot : slot + 1]] = own[:, self._own.steps[slot]].max()
        self.sizes = sizes.model_copy(update={"own": own, "shared": shared, "onsets": times})
        return True

    def _note_wander(
        self, variances: Variances, span: Span, motion: Motion, spreads: Array
    ) -> None:
        ends = Span(as_array([-1.0, 0.0]), 0, np.zeros((2, 1)), 1, span.lag)
        K = ends.kernels(np.zeros((0, 1)), np.zeros((0, 1)), np.zeros(0))[: len(DISTURBANCES)]
        change = K[:, 0, 0] + K[:, 1, 1] - 2 * K[:, 0, 1]
        own = variances.own[:, -len(Kind) - STEPS :][:, : len(DISTURBANCES)] @ change
        effects = motion.features @ self._directions * (self._responses / spreads)[:, None]
        shared = change[[DISTURBANCES.index(kind) for kind in self._kinds]] @ variances.drifts
        self.wander = np.sqrt(own + effects**2 @ shared)

    def _expect_walks(self, seen: Mask, motion: Motion, spreads: Array) -> None:
        """One sensor cannot tell its own wander from a parameter's. So a parameter is expected to
        do all that the fast sensors leave room for, and the evidence must say otherwise."""
        effects = np.abs(motion.features @ self._directions) * (self._responses / spreads)[:, None]
        counts = seen.sum(axis=1)
        shows = (2 * counts >= counts.max())[:, None] & (effects > _SHOWS * effects.max(axis=0))
        room = np.where(shows, self.wander[:, None] / (effects + 1e-300), np.inf).min(axis=0)
        walks = np.nan_to_num(room, posinf=0.0) / (prior.DISTURBANCE * max(len(room), 1) ** 0.5)
        self.sizes = self.sizes.model_copy(update={"walks": np.maximum(walks, 1.0)})


def _innovations(solution: Solution, blocks: Blocks, spreads: Array, i: int, chosen: int) -> Array:
    """(2, rows, dead times): innovations in their standard deviations, and those."""
    y = blocks.residuals[:, i] / spreads[i]
    found = np.full((2, *y.shape), np.nan)
    if (rows := np.isfinite(y[:, chosen]) | np.isfinite(y[:, 0])).any():
        # A row that has no reading under one dead time takes that of the nearest which has.
        y, each = y[rows], np.arange(y.shape[1])
        nearest = np.argmin(np.abs(each[:, None] - each) + 1e9 * np.isnan(y[:, None]), axis=2)
        z, deviations = solution.innovations(i, rows, np.take_along_axis(y, nearest, 1))
        found[0, rows], found[1, rows] = np.where(np.isnan(y), np.nan, z), deviations[:, None]
    return found
