"""The moves that come before optimizing, and wait for no steady state.

In order: answering a half-applied move, undoing what was done on a doubted reading or to an input
without effect, moving back within a limit, and testing an input.
"""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from trimtab.arrays import Array
from trimtab.control.base import Reading
from trimtab.loop.events import Output
from trimtab.loop.learning import Pending
from trimtab.loop.parts import Parts
from trimtab.loop.solving import Request, estimated_limits
from trimtab.loop.step_test import StepTest
from trimtab.methods.base import Situation, Trial

# In windows: between two moves back, how long they may go on without headway, and the pause then.
_SPACING, _TRIAL, _PAUSE = 0.2, 1.5, 3.0
_SHRUNK, _GROWN, _LONGER = 0.97, 1.2, 8.0


class Headway:
    """Stops moves back that do no good, as with a wrong sign or a dead input, so that the plant can
    settle and show why. If the violation grows even then, a disturbance is at work."""

    def __init__(self, window: float, delay: float) -> None:
        self._window, self._trial = window, _TRIAL * window + delay
        self.mended()

    def mended(self) -> None:
        self._trail: deque[tuple[float, float, bytes]] = deque(maxlen=50)
        self._paused_at: float | None = None
        self._worst, self._disturbed, self._pause = 0.0, False, _PAUSE * self._window
        self.second_choice = False
        """Whether to try the other of the model's slopes and those that the method has learned."""

    def allows(self, now: Reading, violation: float, testing: bool) -> bool:
        time, window = now.time, self._window
        if self._paused_at is not None:
            if time < self._paused_at + window:
                self._worst = violation
            self._disturbed = violation > _GROWN * self._worst
            if not self._disturbed and (testing or time < self._paused_at + self._pause):
                return False
            self._pause *= _LONGER
            self._paused_at, self.second_choice = None, self.second_choice == self._disturbed
        self._trail.append((time, violation, place := now.inputs.tobytes()))
        earlier = [x for x in self._trail if x[0] <= time - self._trial]
        if self._disturbed or not earlier or earlier[-1][2] == place:
            return True
        # The first moves come while an upset is still growing.
        first = self._trail[0][0] + window / 2
        past = [x[1] for x in self._trail if first <= x[0] <= time - window]
        if violation < _SHRUNK * min(past, default=math.inf):
            return True
        self._trail.clear()
        self._paused_at = time
        return False


class Protection:
    def __init__(self, parts: Parts) -> None:
        settings, self._parts = parts.project.settings, parts
        delay, self._recovered_at = settings.steady_state.min_wait, -math.inf
        self._spacing = max(_SPACING * parts.window, delay + 3 * settings.schedule.sample)
        self._headway = Headway(parts.window, delay)
        self.test = StepTest(parts)

    def act(self, out: Output, now: Reading, allowed: bool, defended: bool, glance: bool) -> bool:
        """True if it has taken the plant over. With ``defended``, the decider keeps the limits."""
        parts, actuator = self._parts, self._parts.actuator
        if parts.only_watches or not parts.supervisor.dynamic:
            return False
        if parts.learning.pending or actuator.mover.open:
            return self.test.running
        if actuator.half_applied:
            actuator.half_applied = False
            return not (defended and parts.law) and self._replan(out, now)
        if glance or (parts.closed_loop and parts.handshake.objection()):
            return self.test.running
        may_recover = allowed or parts.recovers_any_time
        if may_recover and self._go_back(out, now):
            return True
        if may_recover and not defended:
            self._recover(out, now)
        return self.test.running if parts.learning.pending else self.test.step(out, now, allowed)

    def _go_back(self, out: Output, now: Reading) -> bool:
        parts, supervisor = self._parts, self._parts.supervisor
        undo = supervisor.undo
        if not parts.closed_loop or (undo is None and not supervisor.effects.dead):
            return False
        target = self.test.parked(now.inputs if undo is None else undo)
        if not parts.actuator.guard.admit(target, now).changes:
            if undo is not None:
                supervisor.undone(now.time)
            return False
        ramp = parts.actuator.ramp
        ruling = parts.actuator.admit(out, target, parts.actuator.within_window(now))
        if ruling.writable and not (ramp and ramp.source == "recovery"):
            where = parts.project.problem.describe(ruling.inputs)
            why = "before this began" if undo is not None else "when the inputs last worked"
            out.notice("info", "recovery", f"Moving to {where}, towards how it was {why}.")
            parts.actuator.move(out, ruling, now, "recovery", None)
            parts.schedule.use(now.time)
        return undo is not None or parts.actuator.busy

    def _replan(self, out: Output, now: Reading) -> bool:
        limits, parts = estimated_limits(now), self._parts
        if limits is None or not parts.closed_loop:
            return False
        self.test.abandon()
        out.notice("info", "recovery", "The last move was only partly taken: planning again.")
        self._solve(out, now, limits, replan=not parts.conditions.hold)
        return True

    def _recover(self, out: Output, now: Reading) -> None:
        parts, supervisor = self._parts, self._parts.supervisor
        if not supervisor.limits.broken.any():
            self._headway.mended()
            return
        ramp, steps = parts.actuator.ramp, supervisor.steps
        waits = steps.down or steps.falling or supervisor.falls.state.fall is not None
        waits = waits or bool(ramp and ramp.source == "recovery")
        if waits or parts.advice or now.time < self._recovered_at + self._spacing:
            return
        limits, urgent = supervisor.limits.heading()
        if not urgent.any() or now.estimate is None:
            return
        self._recovered_at = now.time
        violation = float(np.abs(limits / parts.project.problem.scales[1:]) @ urgent)
        if not parts.closed_loop or self._headway.allows(now, violation, self.test.running):
            parts.actuator.ramp = None
            self._solve(out, now, (now.inputs, limits), replan=False)

    def _solve(self, out: Output, now: Reading, limits: tuple[Array, Array], replan: bool) -> None:
        parts = self._parts
        reach = parts.actuator.within_window(now).without(self.test.reserved)
        situation = Situation(now.time, now.inputs, now.parameters, reach.lower, reach.upper)
        by_model = self._headway.second_choice == parts.project.method.weighs_its_slopes
        learned = None if by_model and not replan else parts.learning.saved.method_state
        request = Request(learned, situation, replan, limits)
        if (beliefs := parts.supervisor.beliefs) and beliefs.mismatch.ready:
            waits = parts.panel.analysers.every
            belief = beliefs.at(now.inputs, now.parameters, beliefs.mismatch.block, waits)
            explored = parts.supervisor.falls.state.explored
            trial = None if by_model and not replan else Trial(belief, explored, 0, 0.0, {})
            request = replace(request, state=None, trial=trial)
        parts.learning.begin(out, Pending(situation, "recovery"), request)
