"""The agent's loop. Events go in, an `Output` comes out, and nothing here waits or touches I/O.

The rules:
1. Every write follows fresh readings in which the data, the handshake and the journal are good.
2. Every setpoint passes the guard, and its intent is recorded ahead of the write.
3. One write is open at a time. It is read back and never repeated.
4. Whatever makes the plant differ from what a decision saw voids that decision's move: a
   suspension, or another hand on a setpoint. What the method learned from it is kept.
5. After a move, a suspension or another hand, a whole fresh window must be steady.
6. The agent always goes on from the setpoints that it finds.
"""

import math

import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.control.base import Reading
from trimtab.loop import events
from trimtab.loop.advice import Advice
from trimtab.loop.conditions import Condition, Conditions
from trimtab.loop.events import Event, Memory, Output, Reply
from trimtab.loop.fast_layer import FastLayer
from trimtab.loop.guard import Guard, Ruling
from trimtab.loop.handshake import BEAT_PERIOD, Handshake
from trimtab.loop.learning import Learning, Pending
from trimtab.loop.mover import Mover, Ramp
from trimtab.loop.panel import Panel
from trimtab.loop.parameters import LiveParameters
from trimtab.loop.schedule import MoveSchedule
from trimtab.loop.settling import Detector, Settling
from trimtab.loop.solving import Result
from trimtab.methods.base import Observation, Situation
from trimtab.project import Project
from trimtab.records import Action, Sample, WriteSource
from trimtab.signals import HEARTBEAT
from trimtab.steady.watch import Watch

_FAILED_WRITES = 3
_LARGE_CHANGE = 10.0


class Loop:
    """``speed`` is plant seconds per wall-clock second; ``seed`` sets agents apart."""

    def __init__(
        self,
        project: Project,
        memory: Memory | None = None,
        *,
        speed: float = 1.0,
        seed: int = 0,
        detector: Detector | None = None,
    ) -> None:
        problem, settings, memory = project.problem, project.settings, memory or Memory()
        self.project, self._window = project, settings.steady_state.window
        closed_loop, period = settings.mode == "closed_loop", settings.schedule.sample
        watch = detector or Watch(
            settings.steady_state, problem.measurements, problem.noise, period
        )
        self.conditions = Conditions()
        self.learning = Learning(project, memory.checkpoint)
        self.panel = Panel(problem, settings)
        self.handshake = Handshake(settings, speed, seed)
        self.schedule = MoveSchedule(settings.schedule, self.learning.saved.decided_at)
        self.settling = Settling(problem, settings.steady_state, watch, self.conditions)
        self._parameters = LiveParameters(problem, settings)
        self._guard = Guard(problem, closed_loop)
        self.mover = Mover(problem, settings, self._guard, memory, speed)
        law = project.law if closed_loop else None
        self._fast = law and FastLayer(law, self.learning.saved.law_state, self.conditions)
        self.ramp: Ramp | None = None
        self.advice: Advice | None = None
        self.connected = self.stopping = self._safe = self._started = False
        self.cycles = 0
        """Completed in this run."""
        self._calm_at = self._reacted_at = self._law_saved_at = self._looked_at = -math.inf
        self._gap = 2.5 * max(period, BEAT_PERIOD * speed)

    @property
    def finished(self) -> bool:
        """Stopping, with nothing left to write or to read back."""
        return self.stopping and not self.mover.open and not self._safe

    def handle(self, event: Event) -> Output:
        out = Output(event.time)
        if not self._started:
            self._greet(out)
        match event:
            case events.Sampled():
                self._sampled(out, event)
            case events.Solved() if self.learning.pending:
                self.learning.pending.result = event.result
                if self.learning.pending.void:
                    self._decide(out, self.learning.pending, event.result, None)
            case events.Written():
                self.mover.answered(event)
            case events.Connected() | events.Disconnected():
                self._link_changed(out, event)
            case events.Recording():
                text = f"The journal cannot be written, so no setpoint will be: {event.cause}."
                failed = Condition(text, "The journal works again.") if event.cause else None
                self.conditions.set(out, "journal", failed)
            case events.Commanded():
                out.reply = self._command(out, event.command)
                out.notice("info", "operator", f"From {event.command.origin}: {out.reply.text}")
            case events.Stopping():
                self.stopping, self._safe = True, self.project.settings.on_stop == "safe"
                self._interrupt(out, "the agent is stopping")
        if suspension := self.conditions.suspension:
            self._interrupt(out, suspension.text)
        return out

    def _greet(self, out: Output) -> None:
        self._started = True
        if self.learning.greeting:
            out.notice("info", "start", self.learning.greeting)
        if self.learning.saved.paused:
            self._pause(out, self.learning.saved.paused)

    def _link_changed(self, out: Output, event: events.Connected | events.Disconnected) -> None:
        self.mover.setpoints, self.connected = None, isinstance(event, events.Connected)
        if isinstance(event, events.Connected):
            self._guard.encodings = event.encodings
            self.handshake.reset(event.time, event.encodings.get(HEARTBEAT))
            self.panel.screen.reset()
            self.settling.restart(event.time)
            self.conditions.set(out, "connection", None)
        else:
            lost = Condition(f"No connection: {event.cause}", "Connected to the server.")
            self.conditions.set(out, "connection", lost)
            self._safe = False

    def _interrupt(self, out: Output, cause: str) -> None:
        """Rules 4 and 5."""
        self.settling.restart(out.time)
        self.ramp = self.advice = None
        if self._fast:
            self._fast.disengage()
        if pending := self.learning.pending:
            pending.void = pending.void or cause
            if pending.result:
                self._decide(out, pending, pending.result, None)

    def _sampled(self, out: Output, event: events.Sampled) -> None:
        if not event.glance:
            out.records.append(Sample(event.time, event.readings.values))
        self._inspect(out, event)
        out.beat = self.handshake.beat()
        allowed = self.schedule.allows(event.time, event.calendar)
        if self.stopping:
            self._go_safe(out)
        now = self._now(event.time)
        if now is None or self.conditions.suspension or self.stopping:
            return
        if not event.glance:
            self._follow(out, now)
        pending = self.learning.pending
        if pending and pending.result and not self.mover.open:
            self._decide(out, pending, pending.result, now)
        elif not pending and allowed and not event.glance:
            self._consider(out, now)
        if not event.glance:
            self._act_on_sample(out, now)

    def _inspect(self, out: Output, event: events.Sampled) -> None:
        """Rule 1: brings every condition up to date with the readings."""
        # While the agent is away, the PLC may take over the setpoints. That is not an operator.
        away = (
            self.conditions.suspension_besides("data") or event.time > self._looked_at + self._gap
        )
        self._looked_at = event.time
        bad = self.panel.take(event.time, event.readings, event.glance)
        self.conditions.update(out, "data", bad)
        if bad:
            self._calm_at = event.time + self._window
        values = event.readings.values.tolist()
        self.conditions.update(out, "handshake", self.handshake.look(event.time, values))
        if self.handshake.switched_on:
            self._pause(out, None)
        if (found := self.panel.setpoints) is None:
            return
        was_open, failures = self.mover.open, self.mover.failures
        change = self.mover.look(out, found)
        if was_open and not self.mover.open and was_open.source != "control":
            self.settling.restart(event.time)
        if change:
            out.notice("warning", "operator", f"Someone else changed {change}.")
            self._interrupt(out, "someone else changed a setpoint")
            self._calm_at = event.time + self._window
            in_charge = not (away or self.conditions.get("handshake"))
            settings = self.project.settings
            if in_charge and (settings.mode, settings.on_operator_change) == (
                "closed_loop",
                "pause",
            ):
                self._pause(out, "someone else changed a setpoint")
        self._watch_failures(out, self.mover.failures > failures)

    def _watch_failures(self, out: Output, another: bool) -> None:
        """A PLC that keeps refusing or undoing writes is asked less and less often."""
        failures, failing = self.mover.failures, None
        if failures >= _FAILED_WRITES:
            text = "Several writes in a row were refused or undone; trying less often."
            failing = Condition(text, "Writes are taking effect again.", suspends=False)
            if another:
                self._calm_at = out.time + self._window * 2 ** min(failures - 2, 5)
                self._interrupt(out, text)
        self.conditions.set(out, "writes", failing)

    def _now(self, time: float) -> Reading | None:
        panel, inputs = self.panel, self.mover.setpoints
        if inputs is None or panel.setpoints is None:
            return None
        parameters = self._parameters.latest(panel.values)
        return Reading(time, inputs, parameters, panel.lower, panel.upper, panel.measurements)

    def _follow(self, out: Output, now: Reading) -> None:
        if self._parameters.add(now.time, self.panel.values):
            self.settling.restart(now.time)
        if self._fast or not (self.ramp or self.mover.open):
            self.settling.add(out, now, now.measurements)
        if self._parameters.change() or not (
            self.advice and self.advice.outlasts(now.time, now.measurements)
        ):
            self.advice = None

    def _consider(self, out: Output, now: Reading) -> None:
        """Starts a solve: on a steady state, or at once when a measured parameter has changed."""
        verdict, change = self.settling.verdict, self._parameters.change()
        if now.time < self._calm_at or (self.mover.open and not self._fast):
            return
        # Small changes wait longer, or a drifting tag would keep the plant from ever settling.
        rest = self._window * (0.25 if change > _LARGE_CHANGE else 3)
        situation: Situation
        if verdict and verdict.steady:
            self.mover.settled()
            inputs = self.settling.mean_inputs() if self._fast else now.inputs
            verdict = self.settling.use(out, verdict, inputs)
            situation = Observation(
                now.time,
                inputs,
                self._parameters.take(),
                now.lower,
                now.upper,
                verdict.mean,
                verdict.error,
            )
            self.settling.restart(now.time, wait=False)
        elif change > 1 and now.time >= self._reacted_at + rest:
            situation = Situation(
                now.time, now.inputs, self._parameters.take(), now.lower, now.upper
            )
            self._reacted_at, self.ramp = now.time, None
        else:
            return
        self.schedule.use(now.time)
        self.learning.begin(
            out, situation, self._fast.interpret(situation) if self._fast else situation
        )

    def _decide(self, out: Output, pending: Pending, result: Result, now: Reading | None) -> None:
        proposal, seen = result.proposal, pending.situation
        action: Action
        if now is None or pending.void:
            ruling, action = Ruling(seen.inputs, note=f"Not acted on: {pending.void}"), "dropped"
        elif self._fast:
            taken = not result.failed and self._fast.retarget(out, proposal, now)
            ruling, action = Ruling(proposal.inputs), "retargeted" if taken else "held"
            self._save_law(out)
        else:
            ruling = self._admit(out, proposal.inputs, now)
            if ruling.writable and self.handshake.objection(since=seen.time):
                return
            action = "moved" if ruling.writable else "recommended" if ruling.changes else "held"
            action = "refused" if ruling.refused else action
        decision = self.learning.conclude(out, pending, result, ruling.inputs, action, ruling.note)
        self.cycles += decision.cycle is not None
        alarm = proposal.alarm
        raised = (
            Condition(alarm, "The optimizer is back to normal.", suspends=False) if alarm else None
        )
        self.conditions.set(out, "method", raised)
        self.advice = None
        if action == "recommended" and (steady := self.settling.last_used):
            self.advice = Advice(self.project, decision, steady.mean, steady.noise)
        if action == "retargeted" and decision.kind != "holding":
            self.settling.restart(out.time)
        if action == "moved" and now:
            self._move(out, ruling, now, "method", decision.number)

    def _admit(self, out: Output, wanted: Array, now: Situation, approved: bool = False) -> Ruling:
        ruling = self._guard.admit(wanted, now, approved)
        refusal = Condition(ruling.note, "The guard admits moves again.", suspends=False)
        self.conditions.set(out, "guard", refusal if ruling.refused else None)
        return ruling

    def _move(
        self, out: Output, ruling: Ruling, now: Reading, source: WriteSource, decision: int
    ) -> None:
        self.settling.restart(now.time)
        durations = np.where(ruling.inputs != now.inputs, self.mover.ramp_times, 0.0)
        if durations.any():
            self.ramp = Ramp(now.time, now.inputs, ruling.inputs, durations, decision)
        else:
            self.mover.send(out, ruling, source, decision)

    def _act_on_sample(self, out: Output, now: Reading) -> None:
        """The next step of a ramp, or of the control law."""
        if self.mover.open or not (self.ramp or self._fast) or self.handshake.objection():
            return
        if ramp := self.ramp:
            ruling = self._admit(out, ramp.at(now.time), now, approved=True)
            self.mover.send(out, ruling, "ramp", ramp.decision)
            if ramp.over(now.time) or ruling.refused:
                self.ramp = None
                self.settling.restart(now.time)
        elif self._fast and now.time >= self._calm_at:
            ruling = self._admit(out, self._fast.step(out, now), now)
            if self._fast.news or now.time >= self._law_saved_at + self._window:
                self._save_law(out)
            self.mover.send(out, ruling, "control", None)

    def _save_law(self, out: Output) -> None:
        self._law_saved_at = out.time
        self.learning.save(out, law_state=self._fast.stored if self._fast else None)

    def _go_safe(self, out: Output) -> None:
        """Steps to the safe setpoints, as far as the guard and the handshake allow."""
        if not self._safe or self.mover.open:
            return
        now, suspension = self._now(out.time), self.conditions.suspension_besides("data")
        obstacle = suspension.text if suspension else self.handshake.objection()
        if now and not obstacle and self.mover.failures < _FAILED_WRITES:
            setpoints = self.project.settings.setpoints
            safe = as_array([setpoints[name].safe for name in self.project.problem.inputs])
            self.mover.send(out, self._admit(out, safe, now), "stop", None)
        else:
            cause = obstacle or "the setpoints cannot be read or written"
            out.notice("warning", "stop", f"Not going to the safe setpoints: {cause}")
        self._safe = out.write is not None

    def _pause(self, out: Output, cause: str | None) -> None:
        paused = Condition(f"Paused: {cause}.", "Resumed.", "warning") if cause else None
        self.conditions.set(out, "pause", paused)
        if cause != self.learning.saved.paused:
            self.learning.save(out, paused=cause)

    def _command(self, out: Output, command: events.Command) -> Reply:
        if command.action != "apply":
            self._pause(out, "an operator asked for it" if command.action == "pause" else None)
            return Reply(
                True, "Pause accepted." if command.action == "pause" else "Resume accepted."
            )
        advice, now = self.advice, self._now(out.time)
        if advice is None or now is None or advice.number != command.decision:
            return Reply(False, "Not applied: that recommendation is no longer current.")
        if objection := self.handshake.objection():
            return Reply(False, f"Not applied: {objection}.")
        ruling = self._admit(out, advice.inputs, now, approved=True)
        if not ruling.writable or ruling.note or self.mover.open:
            return Reply(False, "Not applied: the limits have changed since it was recommended.")
        self._interrupt(out, "an operator applied the recommendation before it")
        self._move(out, ruling, now, "operator", advice.number)
        return Reply(True, f"Applied decision {advice.number}.")
