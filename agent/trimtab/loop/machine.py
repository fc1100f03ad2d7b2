"""The agent's loop. Events go in, an `Output` comes out, and nothing here waits or touches I/O.

The rules:
1. Every sample is estimated and supervised, in every mode, whatever else is suspended.
2. Every write follows fresh readings in which the data, the handshake and the journal are good.
3. Every setpoint passes the guard, and its intent is recorded ahead of the write.
4. One write is open at a time. It is read back and never repeated.
5. Protection comes before optimizing. In a hold it alone acts, and nothing is learned.
6. Whatever makes the plant differ from what a decision saw voids that decision's move: a hold, a
   broken limit, or another hand on a setpoint. What the method learned from it is kept.
7. After a move, a hold or another hand, a whole fresh window must be steady, unless the file
   says ``when: continuous``.
8. The agent always goes on from the setpoints that it finds.
"""

from trimtab.control.base import Reading
from trimtab.loop import events
from trimtab.loop.commands import ANOTHER_HAND, Commands
from trimtab.loop.deciding.base import Decider
from trimtab.loop.deciding.continuous import ContinuousDecider
from trimtab.loop.deciding.law import LawOutlet
from trimtab.loop.deciding.outlet import Outlet
from trimtab.loop.deciding.steady import SteadyDecider
from trimtab.loop.events import Event, Memory, Output
from trimtab.loop.inspection import Inspection
from trimtab.loop.ledger import Ledger
from trimtab.loop.link_health import LinkHealth
from trimtab.loop.mover import Change
from trimtab.loop.parts import Parts
from trimtab.loop.protection import Protection
from trimtab.loop.settling import Detector
from trimtab.loop.stopping import SafeStop
from trimtab.project import Project
from trimtab.signals import HEARTBEAT
from trimtab.supervise.condition import Condition

FAILURES = ("writes", "control", "runaway")
"""The topics of the conditions in which the agent's moves do not get through."""


class Loop(Parts):
    """``speed`` is plant seconds per wall-clock second; ``seed`` sets agents apart.

    A ``detector`` replaces the file's, for a plant without dynamics whose every sample is steady.
    """

    def __init__(
        self,
        project: Project,
        memory: Memory | None = None,
        *,
        speed: float = 1.0,
        seed: int = 0,
        detector: Detector | None = None,
    ) -> None:
        memory = memory or Memory()
        super().__init__(project, memory, speed, seed, dynamic=detector is None)
        self.inspection = Inspection(self, speed)
        self.protection = Protection(self)
        outlet = LawOutlet(self, self.law) if self.law else Outlet(self)
        self.decider: Decider = (
            ContinuousDecider(self, outlet, beliefs)
            if (beliefs := self.supervisor.beliefs)
            else SteadyDecider(self, outlet, detector)
        )
        self._commands, self._safe_stop = Commands(self), SafeStop(self)
        self._link = LinkHealth(project.settings, self.conditions)
        self.ledger = Ledger(self, memory.cycles)
        self.connected = self.stopping = self._started = False

    @property
    def cycles(self) -> int:
        return self.decider.cycles

    @property
    def in_control(self) -> bool:
        """A brief hold to see what follows a step is no reason for the PLC to take over."""
        conditions, now, hold = self.conditions, self.inspection.now, self.conditions.hold
        held_up = conditions.suspension or (hold and hold.level == "alarm") or self.stopping
        failed = any(map(conditions.get, FAILURES)) or self.decider.failed
        able = now is not None and bool((now.lower < now.upper).any())
        return self.closed_loop and able and not (held_up or failed or self.only_watches)

    @property
    def finished(self) -> bool:
        """Stopping, with nothing left to write or to read back."""
        return self.stopping and not (self.mover.open or self._safe_stop.under_way)

    def handle(self, event: Event) -> Output:
        out = Output(event.time)
        if not self._started:
            self._started = True
            self.learning.greet(out)
            self._commands.pause(out, self.learning.saved.paused)
        match event:
            case events.Sampled():
                self._sampled(out, event)
            case events.Solved() if pending := self.learning.pending:
                pending.result = event.result
                self._conclude(out, None)
            case events.Written():
                self.mover.answered(event)
                self._link.written(event)
            case events.BeatAnswered():
                self.handshake.answered(event.status)
            case events.Overdue():
                self._link.overdue(out)
            case events.Connected() | events.Disconnected():
                self._link_changed(out, event)
            case events.Recording():
                self.conditions.set(
                    out, "journal", _no_journal(event.cause) if event.cause else None
                )
            case events.Commanded():
                self._commanded(out, event.command)
            case events.Stopping():
                self.stopping = True
                self._safe_stop.begin(out, event.last)
                self._interrupt(out, "the agent is stopping")
        if suspension := self.conditions.suspension:
            self._interrupt(out, suspension.what)
        self._account(out, event)
        return out

    def _account(self, out: Output, event: Event) -> None:
        sampled = isinstance(event, events.Sampled) and not event.glance
        if sampled or isinstance(event, events.Disconnected | events.Overdue):
            now = self.inspection.now if sampled else None
            self.ledger.tick(out, now, self.in_control, self.decider.plan.prices)
        elif isinstance(event, events.Stopping):
            self.ledger.close(out)

    def _sampled(self, out: Output, event: events.Sampled) -> None:
        change = self.inspection.look(out, event)
        if not event.glance:
            out.records.insert(0, self.gauged(event.time, event.readings.values))
        self._link.sampled(out, event)
        self._commands.follow_enable(out)
        self._setpoints_changed(out, change)
        out.beat = self.handshake.beat(event.time)
        allowed, now = self.schedule.allows(event.time, event.calendar), self.inspection.now
        if self.stopping:
            self._safe_stop.step(out, now)
        elif now and not (self.conditions.suspension or event.late):
            self._act(out, now.without(self.actuator.switches), allowed, event.glance)

    def _act(self, out: Output, now: Reading, allowed: bool, glance: bool) -> None:
        usable = now.without(self.protection.test.reserved)
        if hold := self.conditions.hold:
            self._interrupt(out, hold.what, protection_too=False)
        elif not glance:
            self.decider.follow(out, usable)
        if not glance:
            self.review_advice(now)
        decided = self._conclude(out, usable)
        if decided or now.time < self.conditions.resume_at:
            pass
        elif self.protection.act(out, now, allowed, self.decider.keeps_limits, glance):
            self.decider.interrupt(now.time)
        elif not (hold or glance):
            self.decider.step(out, usable, allowed)
        if not (glance or self.handshake.objection()):
            self.actuator.follow_ramp(out, now)

    def _conclude(self, out: Output, now: Reading | None) -> bool:
        """Acts on a finished solve: at once if it is void, and else on fresh readings."""
        pending = self.learning.pending
        if pending is None or pending.result is None:
            return False
        broke = pending.situation.time < self.supervisor.limits.newest_onset
        if broke and not (pending.protective or self.decider.keeps_limits):
            pending.void = pending.void or "a limit broke meanwhile"
        if pending.void or (now and not self.mover.open):
            self.decider.conclude(out, pending, pending.result, now)
        return self.actuator.busy

    def _setpoints_changed(self, out: Output, change: Change) -> None:
        if change.closed and change.closed.source != "control":
            self.decider.moved(out.time)
        if not change.by_others:
            return
        names, settings = self.project.problem.inputs, self.project.settings
        moves = (f"{names[k]} from {a:.6g} to {b:.6g}" for k, (a, b) in change.by_others.items())
        out.notice("warning", "operator", f"Someone else changed {', '.join(moves)}.")
        self._interrupt(out, ANOTHER_HAND)
        self.conditions.rest(out.time, self.window)
        pauses = self.closed_loop and settings.on_operator_change == "pause"
        if pauses and self.inspection.in_charge:
            self._commands.pause(out, ANOTHER_HAND)

    def _link_changed(self, out: Output, event: events.Connected | events.Disconnected) -> None:
        self.connected = isinstance(event, events.Connected)
        self.mover.setpoints = self.inspection.now = None
        if isinstance(event, events.Connected):
            self.actuator.connect(out, event.encodings)
            self.handshake.reset(event.time, event.encodings.get(HEARTBEAT))
            self.panel.screen.reset()
            self.decider.interrupt(event.time)
            self._link.connected(out, event.troubles)
        else:
            self._link.disconnected(out, event)
            self._safe_stop.give_up(out, "the server does not answer")

    def _commanded(self, out: Output, command: events.Command) -> None:
        reply = out.reply = self._commands.obey(out, command, self.inspection.now)
        out.notice("info", "operator", f"From {command.sender}: {reply.text}")
        if command.action == "apply" and reply.accepted:
            ramp = self.actuator.ramp
            self._interrupt(out, "an operator applied the recommendation before it")
            self.actuator.ramp = ramp

    def _interrupt(self, out: Output, cause: str, protection_too: bool = True) -> None:
        """Rules 6 and 7."""
        self.decider.interrupt(out.time)
        self.supervisor.effects.restart()
        ramp, pending = self.actuator.ramp, self.learning.pending
        if protection_too:
            self.protection.test.abandon()
        if protection_too or not (ramp and ramp.source in ("recovery", "test")):
            self.actuator.ramp = None
        if protection_too or not (self.advice and self.advice.protective):
            self.advice = None
        if pending and (protection_too or not pending.protective):
            pending.void = pending.void or cause
            self._conclude(out, None)


def _no_journal(cause: str) -> Condition:
    what = f"The journal cannot be written, so no setpoint will be: {cause}."
    doing = "The agent keeps its records in memory."
    return Condition(what, "The journal works again.", "Check its file and its disk.", doing)
