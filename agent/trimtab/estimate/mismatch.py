"""How wrong the model is, how the plant answers a move, and how sure we are: from every sample.

Samples are averaged over a tenth of a window. The `Learner` explains what the model misses in those
blocks, and the result is the `Forecast`. It is worked out only when somebody asks for it.
"""

import math
from contextlib import suppress

import numpy as np

from trimtab.arrays import Array, Mask, as_array, exact_mean
from trimtab.errors import SolveError
from trimtab.estimate.basis import Basis
from trimtab.estimate.blocks import Blocks
from trimtab.estimate.dead_times import DeadTimes
from trimtab.estimate.forecast import HORIZON, TICKS, Forecast, ModelTransients
from trimtab.estimate.gaussian import Posterior
from trimtab.estimate.learned import Frame, Learned, description
from trimtab.estimate.learner import Learner
from trimtab.estimate.motion import Motion, regressors
from trimtab.estimate.response import Dynamics, Response
from trimtab.estimate.shortfall import Shortfall
from trimtab.estimate.upgrade import Polynomials
from trimtab.model.problem import Prediction, Problem
from trimtab.settings.agent import AgentFile

BLOCKS_PER_WINDOW = TICKS
# An error in the learned response is the same for all five steps of a window, so each says less.
_ALIKE = 5


class Mismatch:
    def __init__(
        self, problem: Problem, settings: AgentFile, earlier: Learned | Polynomials | None
    ) -> None:
        self.problem, self._settings, self.window = problem, settings, settings.steady_state.window
        period = settings.schedule.sample
        self._per_block = max(round(self.window / period / BLOCKS_PER_WINDOW), 1)
        self.block = self._per_block * period
        self.stated_wait = max(settings.steady_state.min_wait - problem.dead_time, 0.0)
        """The dead time that the file states, and the model lacks."""
        lateness = max((tag.delay for tag in settings.measurements.values()), default=0.0)
        self._waiting = math.ceil(lateness / self.block) + 2
        earlier = earlier if reusable(earlier, problem, settings) else None
        self._state = earlier if isinstance(earlier, Learned) else None
        self._released = earlier if isinstance(earlier, Polynomials) else None
        self._parts: tuple[Basis, Learner] | None = None
        self._last: tuple[Prediction, Response, Dynamics] | None = None
        self._posterior: Posterior | None = None
        self._samples: list[tuple[float, Array, Array, Array, Array]] = []
        self._unmodelled = np.zeros(len(problem.measurements))
        """The readings that the model lacks, without which the cost may be undefined."""
        self.ages, self.noise = np.zeros((2, len(problem.measurements)))
        """Each measurement's stated delay, and the standard error of its last block."""
        optional = np.array([tag.optional for tag in settings.measurements.values()])
        self.needed: Mask = problem.uses(problem.q) & ~optional
        self.shortfall = Shortfall(
            problem.scales[1:], self.window, earlier.shortfall if earlier else None
        )
        self.blocks = 0
        """How many have been taken in."""

    def add(
        self, time: float, inputs: Array, parameters: Array, readings: Array, ages: Array
    ) -> bool:
        """NaN leaves a reading out. True if that completes a block, for `learn`."""
        self._samples.append((time, inputs, parameters, readings, ages))
        return len(self._samples) >= self._per_block

    def learn(self, dynamics: Dynamics, noise: Array, spreads: Array) -> Prediction | None:
        """``noise`` is that of one sample in a mean. Gives the model there, unless that fails."""
        times, u, p, y, ages = (as_array(x) for x in zip(*self._samples, strict=True))
        self._samples, last = [], self._last[0] if self._last else None
        # A mean that is exactly the last value keeps the model's solution from being repeated.
        u, p, seen = exact_mean(u), exact_mean(p), np.isfinite(y) & np.isfinite(noise)
        counts = np.where(seen.any(axis=0), seen.sum(axis=0), np.nan)
        readings = np.sum(y, axis=0, where=seen) / counts
        variances = np.where(counts > 0, noise, np.nan) ** 2 / counts
        self._unmodelled = np.where(
            (counts > 0) & ~self.problem.modelled, readings, self._unmodelled
        )
        try:
            steady = self.problem.predict(u, p, self._unmodelled, last)
            elapsed = self._advance(steady, dynamics, float(times[-1]), float(times.mean()))
        except SolveError:
            return None
        self.ages = np.where(counts > 0, ages.max(axis=0), self.ages)
        self.noise = np.where(counts > 0, np.sqrt(variances), self.noise)
        self._take(readings, variances, times @ seen / counts - self.ages, spreads)
        limits = self.problem.quantities(u, p, readings, steady.point.x)[1:]
        noise = steady.dq_dy[1:] ** 2 @ np.nan_to_num(variances)
        self.shortfall.see(times[-1], min(elapsed, 2 * self.block), limits, noise)
        self.blocks += 1
        return steady

    def _response(self, at: Prediction, dynamics: Dynamics) -> Response:
        if self._last and at.point is self._last[0].point and dynamics is self._last[2]:
            return self._last[1]
        return dynamics.at(at)

    def _advance(self, steady: Prediction, dynamics: Dynamics, end: float, middle: float) -> float:
        """Adds a row without readings, and gives the time since the last."""
        response = self._response(steady, dynamics)
        if self._parts is None:
            self._start(steady, response, end - self.block)
        state, basis, _ = self.known
        elapsed, frame = min(end - state.time, 1e3 * self.window), state.frame
        # A sample shows the inputs that have been in force since the one before it.
        first, second = max(elapsed - end + middle, 0.0), end - middle
        half = state.motion.moved(basis, steady, response).after(
            first, frame.lag, self.window, response
        )
        own = half.own(response, frame.middle)
        row = Blocks.unread(as_array([middle]), half, own, state.sizes.dead_times)
        motion = half.after(second, frame.lag, self.window, response)
        self._last, self._posterior = (steady, response, dynamics), None
        self._keep(time=end, motion=motion, blocks=state.blocks.followed_by(row))
        return elapsed

    def _start(self, at: Prediction, response: Response, time: float) -> None:
        problem, state, old = self.problem, self._state, self._released
        frame = state.frame if state else Frame.around(problem, self._settings, at, response)
        basis = Basis(problem, set(self._settings.live_parameters), frame.origin)
        stated, per_window = round(self.stated_wait / self.block), self.window / self.block
        dead_times = DeadTimes.before_data(len(at.y), stated, per_window, time)
        state = self._state = state and state.ending_by(time)
        learner = Learner(
            problem, self._settings, basis, frame.lag, state.sizes if state else dead_times
        )
        self._parts, self._released = (basis, learner), None
        if state:
            return
        # The plant is taken to have been at rest, for as long as any reading may look back.
        motion = Motion.at_rest(basis, at, response)
        times = time + self.block * (np.arange(-dead_times.candidates[-1] - self._waiting, 0) + 0.5)
        blocks = Blocks.unread(times, motion, motion.own(response, frame.middle), dead_times)
        if old:
            frame = frame.model_copy(update={"level": old.level, "spreads": old.spreads})
            then = times[0] - 2 * self.block
            blocks = old.blocks(
                problem, basis, frame, (at, response), then, dead_times
            ).followed_by(blocks)
        self._state = Learned(
            describes=description(problem, self._settings),
            time=time,
            frame=frame,
            motion=motion,
            blocks=blocks,
            sizes=learner.sizes,
            shortfall=self.shortfall.variance,
        )

    def _take(self, readings: Array, variances: Array, sampled: Array, spreads: Array) -> None:
        """Each reading goes to the block in which it was sampled, less each possible dead time."""
        state, _, learner = self.known
        frame, dead_times = (
            state.frame.seen(readings, spreads, self.problem.modelled),
            learner.sizes.dead_times,
        )
        times = sampled[:, None] - dead_times.candidates * self.block
        blocks = state.blocks.read(
            times, self.block, readings - frame.level - frame.middle, variances
        )
        waiting = self._waiting + int(dead_times.candidates[-1])
        self._keep(frame=frame, blocks=blocks.thinned(waiting, dead_times.chosen))

    def _keep(self, **changes: object) -> None:
        self._state = self.known[0].model_copy(update=changes)

    @property
    def known(self) -> tuple[Learned, Basis, Learner]:
        """There once a block has been taken in."""
        assert self._state
        assert self._parts
        return self._state, *self._parts

    def go_back(self, time: float) -> None:
        """Unlearns what was read since then."""
        if not self._last:
            return
        state, _, learner = self.known
        read = state.blocks.times[:, None, None] + state.sizes.dead_times.candidates * self.block
        residuals = np.where(read + self.ages[:, None] > time, np.nan, state.blocks.residuals)
        self._keep(blocks=state.blocks.model_copy(update={"residuals": residuals}))
        self._posterior = None
        learner.go_back(time)

    @property
    def ready(self) -> bool:
        """Whether every measurement that is needed has been read."""
        if not self._last:
            return False
        read = np.isfinite(self.known[0].blocks.residuals[:, self.needed])
        return bool(read.any(axis=(0, 2)).all())

    @property
    def learned(self) -> Learned | Polynomials | None:
        if not self._last:
            return self._state or self._released
        changes = {"sizes": self.known[2].sizes, "shortfall": self.shortfall.variance}
        return self.known[0].model_copy(update=changes)

    @property
    def dead_times(self) -> Array:
        """In seconds, beyond the model's and the sensors' own."""
        return self.known[2].sizes.dead_times.blocks * self.block

    @property
    def stepped_lately(self) -> bool:
        """Whether the plant seems to have changed suddenly, and may still be answering that."""
        since = (
            self.known[0].time - self.dead_times.max(initial=0.0) - HORIZON * self.window / TICKS
        )
        return bool(np.any(self.known[2].sizes.onsets > since))

    def forecast(self, inputs: Array | None = None, parameters: Array | None = None) -> Forecast:
        """From the end of the last block, with these in force since, if the model works there."""
        assert self._last
        (state, basis, learner), (steady, response, dynamics) = self.known, self._last
        problem, frame, motion = self.problem, state.frame, state.motion
        level, spreads = np.nan_to_num(frame.level), np.nan_to_num(frame.spreads, nan=1.0)
        if self._posterior is None:
            costly = np.sign(np.nan_to_num(steady.dq_dy[0])) * ~problem.modelled
            self._posterior = learner.learn(state.blocks, state.time, motion, spreads, costly)
        if inputs is not None and parameters is not None:
            with suppress(SolveError):
                there = problem.predict(inputs, parameters, steady.gap, steady)
                steady, response = there, self._response(there, dynamics)
                motion = motion.moved(basis, steady, response)
        gains = steady.dy_du * problem.span
        return Forecast(
            self._posterior,
            level,
            spreads,
            frame.middle,
            state.motion.coordinates,
            motion,
            basis.with_slopes(steady.point.u, steady.point.p)[1],
            ModelTransients.of(response, motion.transient, gains, self.window / TICKS),
            self.window,
            frame.lag,
        )

    def slopes(self, steady: Prediction) -> Array:
        """The measurements' slopes by the inputs: the model's, and what has been learned."""
        if not self.ready:
            return steady.dy_du
        forecast, span = self.forecast(), self.problem.span
        features, by_place = self.known[1].with_slopes(steady.point.u, steady.point.p)
        h = forecast.steady(features, steady.y - steady.gap, by_place, steady.dy_du * span)
        return as_array(steady.dy_du + forecast.mean(h[:, 1:]) / span)

    def effectiveness(self) -> Array:
        """Each input's effect on the measurements, as a share of what the model gives it."""
        if not (self.ready and self._last):
            return np.ones(len(self.problem.inputs))
        steady, spreads = self._last[0], self.forecast().spreads
        both = as_array([self.slopes(steady), steady.dy_du]) / spreads[:, None]
        found, modelled = np.linalg.norm(both, axis=1)
        return as_array(found / (modelled + 1e-300))

    def settled(self, since: float, at: Prediction) -> tuple[Array, Array]:
        """What the readings since then say of the steady state ``at`` the model's, and the variance
        of that: their mean, with what was still to come of the moves added. NaN without any."""
        (state, basis, learner), forecast = self.known, self.forecast()
        blocks, spreads, inputs = state.blocks, forecast.spreads, basis.inputs
        residuals = blocks.under(learner.sizes.dead_times.chosen)
        rows = np.isfinite(residuals) & (
            blocks.times + (self.dead_times + self.ages)[:, None] > since
        )
        shares = rows / np.maximum(rows.sum(axis=1, keepdims=True), 1)
        features = basis.features(at.point.u, at.point.p)
        h = forecast.steady(features, at.y, forecast.slopes, forecast.model.gains)[:, :1]
        H = regressors(blocks.lagged, blocks.moves, blocks.own.swapaxes(0, 1), spreads)
        h[:, 0, : H.shape[-1]] -= np.vecmat(shares, H)
        h[:, 0, -inputs:] -= shares @ (blocks.lagged[:, 1 : 1 + inputs] - forecast.centre[:inputs])
        read = np.where(rows.any(axis=1), np.vecdot(shares, np.nan_to_num(residuals)), np.nan)
        unfinished = np.vecdot(shares, learner.unfinished(blocks, state.motion, spreads))
        variance = (_ALIKE * forecast.posterior.variance(h)[:, 0] + unfinished) * spreads**2
        noise = np.vecdot(shares**2, blocks.variances.T)
        return at.y + forecast.level + read + forecast.mean(h)[:, 0], variance + noise


def reusable(earlier: Learned | Polynomials | None, problem: Problem, settings: AgentFile) -> bool:
    """Whether it describes this plant as it is measured now, given the same model and tags."""
    if isinstance(earlier, Polynomials):
        return earlier.suits(Basis(problem, set(settings.live_parameters)))
    return earlier is not None and earlier.describes == description(problem, settings)
