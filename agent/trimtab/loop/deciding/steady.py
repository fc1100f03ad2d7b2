"""Deciding at steady state, and at once when a measured parameter has changed."""

import math
from dataclasses import replace

import numpy as np

from trimtab.arrays import Array, Mask
from trimtab.control.base import Reading
from trimtab.durations import format_duration
from trimtab.loop.advice import Advice
from trimtab.loop.deciding.base import Decider
from trimtab.loop.deciding.outlet import Outlet
from trimtab.loop.events import Output
from trimtab.loop.guard import Ruling
from trimtab.loop.learning import Pending
from trimtab.loop.parts import Parts
from trimtab.loop.settling import Detector, Settling
from trimtab.loop.solving import Request, Result, estimated_limits
from trimtab.methods.base import Observation, Situation
from trimtab.records import Action, Decision
from trimtab.status import Phase
from trimtab.steady.watch import Verdict, Watch

# A parameter's change of this many deadbands is answered sooner than the rest.
_LARGE_CHANGE = 10.0
# For this many cycles after a move back, a method may still be catching up with the plant.
_WARY_CYCLES = 8
# A plant that never settles counts as at rest once its inputs have stood for this many windows.
_STANDING = 3
# In windows: an analyser's sample counts if it was taken this long after the last move, and is
# waited for if it is due within the second figure.
_SETTLED, _WORTH_WAITING = 0.9, 8


class SteadyDecider(Decider):
    def __init__(self, parts: Parts, outlet: Outlet, detector: Detector | None) -> None:
        super().__init__(parts, outlet)
        problem, settings = parts.project.problem, parts.project.settings
        late = max(tag.delay * (not tag.every) for tag in settings.measurements.values())
        waiting = settings.steady_state
        waiting = waiting.model_copy(update={"min_wait": waiting.min_wait + late})
        watch = detector or Watch(
            waiting,
            problem.measurements,
            problem.noise,
            settings.schedule.sample,
            problem.y_scales * problem.modelled,
        )
        self.settling = Settling(problem, waiting, watch, parts.conditions)
        self._observed_at = self._reacted_at = self._rested_at = self._wary_until = -math.inf
        self._last = np.zeros(len(problem.measurements))
        self._used_at = self._last - math.inf
        self._awaited: list[str] = []

    @property
    def resting(self) -> bool:
        verdict = self.settling.verdict
        changed = self._parts.parameters.change() or (verdict and not verdict.steady)
        return super().resting and not changed

    def moved(self, time: float) -> None:
        self.settling.restart(time)

    def follow(self, out: Output, now: Reading) -> None:
        parts = self._parts
        if parts.parameters.add(now.time, parts.panel.values):
            self.settling.restart(now.time)
        # What stands in for a missing measurement must not keep the plant from settling.
        missing = np.isnan(parts.panel.good_measurements) | parts.panel.analysers.slow
        self._last = np.where(missing, self._last, now.measurements)
        if not self.outlet.moving:
            self.settling.add(out, now, self._last)
            self._note_rest(now)

    def _note_rest(self, now: Reading) -> None:
        parts, verdict = self._parts, self.settling.verdict
        if not (verdict and verdict.start >= self._rested_at and parts.supervisor.dynamic):
            return
        standing = verdict.steady or now.time > self.settling.moved_at + _STANDING * parts.window
        at_rest = standing and self.settling.inputs_at_rest() and not self.outlet.struggles
        if at_rest and parts.closed_loop:
            self._rested_at = verdict.end
            parts.supervisor.effects.rested(now.time, self._inputs(now), now.parameters)

    def _consider(self, out: Output, now: Reading) -> None:
        parts, verdict = self._parts, self.settling.verdict
        if self.outlet.moving and parts.mover.open:
            return
        change = parts.parameters.change()
        # Small changes wait longer, or a drifting tag would keep the plant from ever settling.
        rest = parts.window * (0.25 if change > _LARGE_CHANGE else 3)
        situation: Situation
        if verdict and verdict.steady and not self._waits_for_analyser(now.time):
            situation = self._observe(out, now, verdict)
        elif change > 1 and now.time >= self._reacted_at + rest:
            parameters = parts.parameters.take()
            situation = Situation(now.time, now.inputs, parameters, now.lower, now.upper)
            self._reacted_at, parts.actuator.ramp = now.time, None
        else:
            return
        parts.schedule.use(now.time)
        situation = replace(situation, cliffs=parts.supervisor.falls.state.explored.cliffs)
        wary, shown = self.cycles < self._wary_until, self.outlet.shown(situation, now)
        limits = estimated_limits(now) if wary and not self.keeps_limits else None
        request = Request(parts.learning.saved.method_state, shown, wary, limits)
        parts.learning.begin(out, Pending(situation), request)

    def _analysed(self) -> Mask:
        """The analysers whose latest value describes this steady state, and has not been used."""
        parts, sampled_at = self._parts, self._parts.panel.analysers.sampled_at
        settled = self.settling.moved_at + _SETTLED * parts.window * bool(self.cycles)
        settled += parts.project.settings.steady_state.min_wait
        found: Mask = (sampled_at > self._used_at) & (sampled_at >= settled)
        return found

    def _waits_for_analyser(self, time: float) -> bool:
        parts, analysers = self._parts, self._parts.panel.analysers
        good = np.isfinite(parts.panel.good_measurements)
        lacking = analysers.slow & good & ~self._analysed()
        if np.any(good & ~analysers.slow):
            due_in = analysers.sampled_at + analysers.every - time
            lacking &= (due_in < _WORTH_WAITING * parts.window) & (-due_in < analysers.patience)
        self._awaited = [parts.project.problem.measurements[k] for k in np.flatnonzero(lacking)]
        return bool(self._awaited)

    def _observe(self, out: Output, now: Reading, verdict: Verdict) -> Observation:
        parts, inputs, analysers = self._parts, self._inputs(now), self._parts.panel.analysers
        history, readings = parts.supervisor.history, parts.panel.good_measurements
        if (absent := np.isnan(readings) | analysers.slow).any():
            analysed = absent & self._analysed() & np.isfinite(readings)
            expected = now.estimate.steady.y if now.estimate else now.measurements
            mean = np.where(analysed, readings, expected)
            error = np.where(analysed, parts.project.problem.noise, history.spreads)
            mean, error = np.where(absent, [mean, error], [verdict.mean, verdict.error])
            verdict = replace(verdict, mean=mean, error=error)
            self._used_at = np.where(analysed, analysers.sampled_at, self._used_at)
        verdict = self.settling.use(out, verdict, inputs)
        self.settling.restart(now.time, wait=False)
        disturbed = parts.supervisor.steps.disturbed_at > self._observed_at
        self._observed_at = verdict.start
        situation = now.time, inputs, parts.parameters.take(), now.lower, now.upper
        return Observation(*situation, verdict.mean, verdict.error, disturbed)

    def _inputs(self, now: Reading) -> Array:
        return self.settling.mean_inputs() if self.outlet.engaged else now.inputs

    def _record(
        self, out: Output, pending: Pending, result: Result, ruling: Ruling, action: Action
    ) -> Decision | None:
        if pending.protective and action == "moved":
            self._wary_until = self.cycles + _WARY_CYCLES
        return super()._record(out, pending, result, ruling, action)

    def _advice(self, decision: Decision) -> Advice | None:
        steady = self.settling.last_used
        return Advice(self._parts.project, decision, steady) if steady else None

    def activity(self, time: float) -> tuple[Phase, str]:
        verdict, waited = self.settling.verdict, format_duration(max(time - self.settling.since, 0))
        if verdict is None:
            return "settling", f"Watching for steady state, {waited} so far."
        if not verdict.steady:
            names = ", ".join(verdict.unsettled[:3])
            return "settling", f"Waiting for {names} to settle, {waited} so far."
        if opens := self._parts.schedule.next_move(time):
            return "steady", f"Steady; the next move is allowed in {format_duration(opens - time)}."
        awaited = f"; waiting for the next value of {self._awaited[0]}" if self._awaited else ""
        return "steady", f"Steady{awaited}."
