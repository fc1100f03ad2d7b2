"""Deciding at steady state, and at once when a measured parameter has changed."""

import math
from dataclasses import replace

import numpy as np

from trimtab.arrays import Array
from trimtab.control.base import Reading
from trimtab.loop.advice import Advice
from trimtab.loop.events import Output
from trimtab.loop.guard import Ruling
from trimtab.loop.learning import Pending
from trimtab.loop.parts import Parts
from trimtab.loop.settling import Detector, Settling
from trimtab.loop.solving import Request, Result, estimated_limits
from trimtab.methods.base import Observation, Situation
from trimtab.records import Action, WriteSource
from trimtab.steady.watch import Verdict, Watch
from trimtab.supervise.condition import Condition

# A parameter's change of this many deadbands is answered sooner than the rest.
_LARGE_CHANGE = 10.0
# For this many cycles after a move back, a method may still be catching up with the plant.
_WARY_CYCLES = 8
# A plant that never settles counts as at rest once its inputs have stood for this many windows.
_STANDING = 3


class SteadyDecider:
    """Also the interface of all deciders: the loop calls the public methods, and no others."""

    keeps_limits = False
    """Whether it defends the limits on every sample by itself."""

    def __init__(self, parts: Parts, detector: Detector | None) -> None:
        problem, settings = parts.project.problem, parts.project.settings
        watch = detector or Watch(
            settings.steady_state, problem.measurements, problem.noise, settings.schedule.sample
        )
        self._parts = parts
        self.settling = Settling(problem, settings.steady_state, watch, parts.conditions)
        self.cycles = 0
        """Completed in this run."""
        self.failed = False
        """Whether the last solve did."""
        self._observed_at = self._reacted_at = self._rested_at = self._wary_until = -math.inf
        self._last = np.zeros(len(problem.measurements))

    def interrupt(self, time: float) -> None:
        """The plant is no longer as it was seen."""
        self.settling.restart(time)

    def follow(self, out: Output, now: Reading) -> None:
        """Takes a sample."""
        parts = self._parts
        if parts.parameters.add(now.time, parts.panel.values):
            self.settling.restart(now.time)
        # What stands in for a missing measurement must not keep the plant from settling.
        self._last = np.where(np.isnan(parts.panel.good_measurements), self._last, now.measurements)
        if not self._moving():
            self.settling.add(out, now, self._last)
            self._note_rest(now)

    def _moving(self) -> bool:
        return self._parts.actuator.busy

    def _note_rest(self, now: Reading) -> None:
        parts, verdict = self._parts, self.settling.verdict
        if not (verdict and verdict.start >= self._rested_at and parts.supervisor.dynamic):
            return
        standing = verdict.steady or now.time > self.settling.moved_at + _STANDING * parts.window
        if standing and parts.closed_loop and self.settling.inputs_at_rest():
            self._rested_at = verdict.end
            parts.supervisor.effects.rested(now.time, self._inputs(now), now.parameters)

    def step(self, out: Output, now: Reading, allowed: bool) -> None:
        """Starts a solve if it is time for one. ``allowed`` is the schedule's word."""
        parts, verdict = self._parts, self.settling.verdict
        if not allowed or parts.learning.pending or (self._moving() and parts.mover.open):
            return
        change = parts.parameters.change()
        # Small changes wait longer, or a drifting tag would keep the plant from ever settling.
        rest = parts.window * (0.25 if change > _LARGE_CHANGE else 3)
        situation: Situation
        if verdict and verdict.steady:
            situation = self._observe(out, now, verdict)
        elif change > 1 and now.time >= self._reacted_at + rest:
            situation = Situation(
                now.time, now.inputs, parts.parameters.take(), now.lower, now.upper
            )
            self._reacted_at, parts.actuator.ramp = now.time, None
        else:
            return
        parts.schedule.use(now.time)
        wary = self.cycles < self._wary_until
        shown = self._shown(situation, now)
        limits = estimated_limits(now) if wary and not self.keeps_limits else None
        request = Request(parts.learning.saved.method_state, shown, wary, limits)
        parts.learning.begin(out, Pending(situation), request)

    def _observe(self, out: Output, now: Reading, verdict: Verdict) -> Observation:
        parts, inputs = self._parts, self._inputs(now)
        if (missing := np.isnan(parts.panel.good_measurements)).any():
            expected = now.estimate.steady.y if now.estimate else now.measurements
            verdict = replace(
                verdict,
                mean=np.where(missing, expected, verdict.mean),
                error=np.where(missing, parts.supervisor.history.spreads, verdict.error),
            )
        verdict = self.settling.use(out, verdict, inputs)
        self.settling.restart(now.time, wait=False)
        parameters = parts.parameters.take()
        disturbed = parts.supervisor.steps.disturbed_at > self._observed_at
        self._observed_at = verdict.start
        situation = now.time, inputs, parameters, now.lower, now.upper
        return Observation(*situation, verdict.mean, verdict.error, disturbed)

    def _inputs(self, now: Reading) -> Array:
        return now.inputs

    def _shown(self, situation: Situation, now: Reading) -> Situation:
        """The record keeps a situation as it was measured. The method gets this."""
        return situation

    def conclude(self, out: Output, pending: Pending, result: Result, now: Reading | None) -> None:
        """Acts on a solve and records the decision, unless the handshake says to wait."""
        parts, seen = self._parts, pending.situation
        action: Action
        if now is None or pending.void:
            ruling, action = Ruling(seen.inputs, note=f"Not acted on: {pending.void}"), "dropped"
        else:
            ruling, action = self._rule(out, pending, result, now)
            if ruling.writable and parts.handshake.objection(since=seen.time):
                return
        if pending.protective and action in ("held", "dropped") and not result.failed:
            parts.learning.pending = None
            return
        decision = parts.learning.conclude(out, pending, result, ruling.inputs, action, ruling.note)
        self.failed = result.failed
        self.cycles += decision.cycle is not None
        parts.conditions.set(out, "method", _alarm(result))
        parts.advice = None
        if action == "recommended":
            steady = None if pending.protective else self.settling.last_used
            if steady or pending.protective:
                parts.advice = Advice(parts.project, decision, steady)
        if action == "moved" or (action == "retargeted" and decision.kind != "holding"):
            self.settling.restart(out.time)
        if action == "moved" and now:
            if pending.protective:
                parts.schedule.use(now.time)
                self._wary_until = self.cycles + _WARY_CYCLES
            source: WriteSource = "recovery" if pending.protective else "method"
            parts.actuator.move(out, ruling, now, source, decision.number)

    def _rule(
        self, out: Output, pending: Pending, result: Result, now: Reading
    ) -> tuple[Ruling, Action]:
        ruling = self._parts.actuator.admit(out, result.proposal.inputs, now)
        if ruling.refused:
            return ruling, "refused"
        return ruling, "moved" if ruling.writable else "recommended" if ruling.changes else "held"


def _alarm(result: Result) -> Condition | None:
    if not (text := result.proposal.alarm):
        return None
    remedy = "If it lasts, check the model, the limits and the setpoints' bounds."
    doing = "The agent tries again at the next steady state."
    return Condition(text, "The optimizer is back to normal.", remedy, doing, "none")
