"""What the ways of deciding share: acting on a solve, and recording it."""

from abc import ABC, abstractmethod

from trimtab.control.base import Reading
from trimtab.loop.advice import Advice
from trimtab.loop.deciding.outlet import Outlet
from trimtab.loop.deciding.plan import Plan, stays
from trimtab.loop.events import Output
from trimtab.loop.guard import Ruling
from trimtab.loop.learning import Pending
from trimtab.loop.parts import Parts
from trimtab.loop.solving import Result
from trimtab.records import Action, Decision
from trimtab.status import Phase
from trimtab.supervise.condition import Condition


class Decider(ABC):
    def __init__(self, parts: Parts, outlet: Outlet) -> None:
        self._parts, self.outlet, self._direct = parts, outlet, Outlet(parts)
        self.cycles = 0
        """Completed in this run."""
        self.failed = False
        """Whether the last solve did."""
        self.latest: Decision | None = None
        self.plan = Plan()
        self._stays = False
        """Whether the method has seen the plant as it is, and found nothing better."""

    @property
    def resting(self) -> bool:
        return self._stays

    @property
    def following(self) -> bool:
        """Whether it is at an optimum that moves, and keeps up with it."""
        return False

    @property
    def keeps_limits(self) -> bool:
        """Whether it defends the limits by itself, so that no protective move need."""
        return self.outlet.engaged

    def interrupt(self, time: float) -> None:
        """The plant is no longer as it was seen."""
        self._stays = False
        self.outlet.interrupt()
        self.moved(time)

    @abstractmethod
    def moved(self, time: float) -> None:
        """The setpoints or their targets have changed."""

    @abstractmethod
    def follow(self, out: Output, now: Reading) -> None:
        """Takes a sample."""

    def step(self, out: Output, now: Reading, allowed: bool) -> None:
        """``allowed`` is the schedule's word, which a control law does not need."""
        if allowed and not self._parts.learning.pending:
            self._consider(out, now)
        self.outlet.step(out, now)

    @abstractmethod
    def _consider(self, out: Output, now: Reading) -> None:
        """Starts a solve if it is time for one."""

    @abstractmethod
    def activity(self, time: float) -> tuple[Phase, str]:
        """What it is doing between two moves, if there is more to say than the headline."""

    @abstractmethod
    def _advice(self, decision: Decision) -> Advice | None:
        """A recommendation of the method's, for an operator to apply."""

    def conclude(self, out: Output, pending: Pending, result: Result, now: Reading | None) -> None:
        """Acts on a solve, unless the handshake says to wait."""
        parts, seen = self._parts, pending.situation
        action: Action
        if now is None or pending.void:
            ruling, action = Ruling(seen.inputs, note=f"Not acted on: {pending.void}"), "dropped"
        else:
            outlet = self._direct if pending.protective else self.outlet
            # The guard gets the window's bounds too, or a tag's rounding could go beyond them.
            windowed = pending.protective or (pending.source == "step" and not parts.law)
            reach = parts.actuator.within_window(now) if windowed else now
            ruling, action = outlet.take(out, result, reach)
            if ruling.writable and parts.handshake.objection(since=seen.time):
                return
        parts.learning.pending = None
        if pending.protective and action in ("held", "dropped") and not result.failed:
            return
        self.failed = result.failed
        parts.conditions.set(out, "method", _alarm(result))
        self._note(pending, result, action)
        decision = self._record(out, pending, result, ruling, action)
        if action == "moved" or (action == "retargeted" and result.proposal.kind != "holding"):
            self.moved(out.time)
        if action == "moved" and now:
            if pending.protective:
                parts.schedule.use(now.time)
            parts.actuator.move(
                out, ruling, now, pending.source, decision.number if decision else None
            )

    def _note(self, pending: Pending, result: Result, action: Action) -> None:
        problem, sound = self._parts.project.problem, not (pending.protective or result.failed)
        if sound:
            self.plan = self.plan.after(problem, result.proposal)
        current = sound and action not in ("dropped", "refused")
        self._stays = current and stays(problem, result.proposal, pending.situation.inputs)

    def _record(
        self, out: Output, pending: Pending, result: Result, ruling: Ruling, action: Action
    ) -> Decision | None:
        parts = self._parts
        decision = parts.learning.conclude(out, pending, result, ruling.inputs, action, ruling.note)
        self.cycles += decision.cycle is not None
        self.latest, parts.advice = decision, None
        if action == "recommended" and pending.protective:
            parts.advice = Advice(parts.project, decision, protective=True)
        elif action == "recommended":
            parts.advice = self._advice(decision)
        return decision


def _alarm(result: Result) -> Condition | None:
    if not (text := result.proposal.alarm):
        return None
    remedy = "If it lasts, check the model, the limits and the setpoints' bounds."
    doing = "The agent tries again at its next decision."
    return Condition(text, "The optimizer is back to normal.", remedy, doing, "none")
