"""Stepping one input, with the others still, to see whether it has an effect.

The first step is the smallest that should show. If it does not, a larger one follows, as a valve
may stick, or the model overrate the input. An input that is found dead is tested again, less and
less often.
"""

import math
from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Array, Mask, as_array
from trimtab.control.base import Reading
from trimtab.errors import SolveError
from trimtab.loop.events import Output
from trimtab.loop.parts import Parts
from trimtab.loop.settling import AT_REST

# The effect that is aimed for: this share of a spread, and this many standard errors.
_LEAST_EFFECT, _STANDARD_ERRORS = 0.01, 8.0
_LARGER, _LARGEST = 10.0, 0.2
"""The second step, against the first and against the range."""
_SEEN = 0.4
"""Of the expected effect."""
_PATIENCE = 2
"""In steps' durations: a plant that does not hold still for the second step is not waited for."""
_FIRST_RETEST, _LAST_RETEST = 4, 16
"""In windows."""


@dataclass(frozen=True)
class _Step:
    """``expected`` is its effect, ``before`` the readings, and ``resolution`` what can be seen."""

    time: float
    inputs: Array
    before: Array
    expected: Array
    resolution: Array


class StepTest:
    def __init__(self, parts: Parts) -> None:
        self._parts, self._problem = parts, parts.project.problem
        self._effects, self._history = parts.supervisor.effects, parts.supervisor.history
        delay = parts.project.settings.steady_state.min_wait
        self._duration = max(parts.window, 2 * self._history.lag) + delay
        self._input: int | None = None
        self._step: _Step | None = None
        self._large, self._direction, self._stepped_at = False, 0.0, 0.0
        self._retest_at = np.zeros(len(self._problem.inputs))
        self._wait, self._cycle = _FIRST_RETEST, -1

    @property
    def running(self) -> bool:
        return self._input is not None

    @property
    def reserved(self) -> Mask:
        """The inputs that nothing else may move: the dead, and the one under test."""
        tested: Mask = np.arange(len(self._retest_at)) == self._input
        return self._effects.without_effect | tested

    def parked(self, inputs: Array) -> Array:
        """With each dead input where it last worked, so that its return makes no bump."""
        names, dead = self._problem.inputs, self._effects.dead
        return as_array(
            [
                dead[name].worked_at if name in dead and k != self._input else inputs[k]
                for k, name in enumerate(names)
            ]
        )

    def abandon(self) -> None:
        self._input = self._step = None

    def _give_up(self, now: Reading, k: int) -> None:
        """The evidence stays, and calls for another test at the next rest."""
        self._retest_at[k], self._effects.suspect = now.time + self._parts.window, None
        self.abandon()

    def step(self, out: Output, now: Reading, allowed: bool) -> bool:
        """True while a test is under way."""
        parts = self._parts
        if parts.conditions.hold not in (None, parts.conditions.get("effects")):
            self.abandon()
        elif self._input is not None and self._step:
            self._watch(out, now, self._input, self._step)
        elif (
            self._input is not None
            and now.time > self._stepped_at + _PATIENCE * self._duration
            and parts.recovers_any_time
        ):
            self._give_up(now, self._input)
        elif allowed and not parts.actuator.busy and (k := self._due(now)) is not None:
            self._make(out, now, k)
        return self.running

    def _due(self, now: Reading) -> int | None:
        if self._input is not None:
            return self._input
        self._direction, self._large = 0.0, False
        if self._effects.suspect is not None or not self._effects.dead:
            return self._effects.suspect
        due = self._effects.without_effect & (now.time >= self._retest_at) & (now.lower < now.upper)
        # Under a sparse schedule, the method gets its turn between two tests.
        turn = self._parts.learning.saved.cycle > self._cycle or self._parts.conditions.hold
        return int(due.argmax()) if due.any() and (turn or self._parts.recovers_any_time) else None

    def _make(self, out: Output, now: Reading, k: int) -> None:
        parts, problem, history = self._parts, self._problem, self._history
        if now.estimate is None:
            return
        before, error = history.mean(history.window / 5)
        gain = self._effects.gain(now.estimate.steady)[:, k] * history.spreads / problem.span[k]
        resolution = np.maximum(_LEAST_EFFECT * history.spreads, _STANDARD_ERRORS * error)
        resolution = np.nan_to_num(resolution + history.wander, nan=np.inf, posinf=np.inf)
        if not self._still(now, before, resolution):
            return
        size = _LARGER**self._large / max(float(np.max(np.abs(gain) / resolution)), 1e-300)
        size = max(size, 3 * parts.mover.resolution(now.inputs)[k])
        reach = parts.actuator.within_window(now)
        steady, mismatch = now.estimate.steady, parts.supervisor.mismatch
        learned = mismatch.slopes(steady)[:, k] if mismatch else gain
        misjudged = steady.dq_dy @ (learned - steady.dy_du[:, k])
        wanted = self._least_harmful(reach, k, min(size, _LARGEST * problem.span[k]), misjudged)
        ruling = parts.actuator.admit(out, wanted, reach)
        expected = gain * (ruling.inputs - now.inputs)[k]
        if np.max(np.abs(expected) / resolution) < 0.7:
            # No step that is allowed could show anything.
            self._effects.excuse(np.arange(len(wanted)) == k, now.inputs)
            self._give_up(now, k)
            return
        name, self._direction = problem.inputs[k], np.sign(wanted[k] - now.inputs[k])
        text = f"Stepping {name} to {ruling.inputs[k]:.5g}, to see whether it has an effect."
        out.notice("info", "test", text)
        self._input, self._stepped_at = k, now.time
        self._step = _Step(now.time, ruling.inputs, before, expected, resolution)
        parts.actuator.move(out, ruling, now, "test", None)
        parts.schedule.use(now.time)

    def _still(self, now: Reading, readings: Array, resolution: Array) -> bool:
        """What is on its way would pass for the effect of a step."""
        history, first = self._history, self._input is None
        moved = np.abs(now.inputs - history.ago(history.window).inputs) / self._problem.span
        change = np.abs(readings - history.ago(history.window / 2).readings)
        moving = first and moved.max() > AT_REST
        return not (moving or np.any(change > resolution + 4 * history.error))

    def _least_harmful(self, now: Reading, k: int, size: float, misjudged: Array) -> Array:
        """``misjudged`` is what has been learned of the model's error in each quantity's slope."""
        problem, options = self._problem, []
        lower, upper = now.reach(problem.max_move)
        for sign in [self._direction] if self._direction else [1.0, -1.0]:
            inputs = now.inputs.copy()
            inputs[k] = np.clip(inputs[k] + sign * size, lower[k], upper[k])
            try:
                q = now.estimated.at(inputs).q + misjudged * (inputs - now.inputs)[k]
            except SolveError:
                continue
            q = q / problem.scales
            harm = np.maximum(q[1:], 0) @ ~problem.equality
            cramped = abs(inputs[k] - now.inputs[k]) < 0.7 * min(size, problem.max_move[k])
            options.append(((cramped, round(float(harm), 4), q[0]), inputs))
        return min(options, key=lambda option: option[0])[1] if options else now.inputs

    def _watch(self, out: Output, now: Reading, k: int, step: _Step) -> None:
        parts, history, name = self._parts, self._history, self._problem.inputs[k]
        if parts.actuator.ramp:
            return
        if np.any(np.abs(now.inputs - step.inputs) > parts.mover.resolution(now.inputs)):
            self._give_up(now, k)
            return
        weights = step.expected / step.resolution**2
        change = np.nan_to_num(history.mean(history.window / 5)[0] - step.before)
        share = weights @ change / (weights @ step.expected)
        over = now.time >= step.time + self._duration + parts.actuator.ramp_time(k)
        # An effect of another size or sign is the model's fault. It counts at the end, or as soon
        # as it breaks a limit.
        broke = parts.supervisor.limits.newest_onset > step.time
        if share > _SEEN or ((over or broke) and np.any(np.abs(change) > step.resolution)):
            if name in self._effects.dead:  # the others may be back too
                self._retest_at[:], self._wait = -math.inf, _FIRST_RETEST
            else:
                out.notice("info", "test", f"The input {name} has an effect.")
            self._effects.works(k, now.inputs[k])
            self.abandon()
        elif over and not self._large:
            self._large, self._step = True, None
            self._direction *= -1.0 if broke else 1.0
        elif over:
            if name not in self._effects.dead:
                since = self._effects.fails(k).since
                parts.learning.go_back(out, since)
                parts.supervisor.go_back(since)
            self._retest_at[k] = now.time + self._wait * parts.window
            self._wait, self._cycle = min(2 * self._wait, _LAST_RETEST), parts.learning.saved.cycle
            self.abandon()
