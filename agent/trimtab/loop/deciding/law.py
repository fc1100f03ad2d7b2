"""A control law beneath the method: it acts on every sample, and proposals are its targets."""

import logging
import math
from collections.abc import Callable
from typing import Any

from trimtab.arrays import Stored
from trimtab.control.base import ControlLaw, Reading
from trimtab.errors import SolveError
from trimtab.loop.deciding.outlet import Outlet
from trimtab.loop.events import Output
from trimtab.loop.guard import Ruling
from trimtab.loop.parts import Parts
from trimtab.loop.solving import Result
from trimtab.methods.base import Situation
from trimtab.records import Action
from trimtab.supervise.condition import Condition

log = logging.getLogger(__name__)

# A unit is still coming up while it moves by this many spreads in this share of a window.
_COMING_UP, _LOOK = 0.02, 0.2


class LawOutlet(Outlet):
    def __init__(self, parts: Parts, law: ControlLaw[Any, Any]) -> None:
        super().__init__(parts)
        self._law, stored = law, parts.learning.saved.law_state
        self._state: Stored | None = law.state_type.model_validate_json(stored) if stored else None
        self._saved_at = -math.inf

    def interrupt(self) -> None:
        self.engaged = False

    @property
    def struggles(self) -> bool:
        return bool(self._state and self._law.struggles(self._state))

    def shown(self, situation: Situation, now: Reading) -> Situation:
        """The law may have estimated the unmeasured disturbances."""
        try:
            return self._law.interpret(situation, now.estimated) if self.engaged else situation
        except SolveError:
            return situation

    def step(self, out: Output, now: Reading) -> None:
        parts, actuator = self._parts, self._parts.actuator
        if actuator.busy or parts.handshake.objection() or not (self.engaged or self._up()):
            return

        def call() -> None:
            self._state, action = self._law.step(self._state, now)
            if self.struggles:  # the lull that cast suspicion on an input was no rest
                parts.supervisor.effects.suspect = None
            if action.news:
                out.notice("info", "control", action.news)
            stopped = Condition(action.alarm or "", "The law acts again.", effect="none")
            parts.conditions.set(out, "runaway", stopped if action.alarm else None)
            if action.news or now.time >= self._saved_at + parts.window:
                self._save(out)
            actuator.mover.send(out, actuator.admit(out, action.inputs, now), "control", None)

        self._attempt(out, now, call)

    def _up(self) -> bool:
        """A law would spend the room that a unit still has on its way up. A broken limit cannot
        wait."""
        history = self._parts.supervisor.history
        if self._parts.supervisor.limits.broken.any():
            return True
        look = _LOOK * history.window
        watched = self._parts.supervisor.steps.watched
        return history.covers(look) and not history.moving(look, _COMING_UP)[watched].any()

    def take(self, out: Output, result: Result, now: Reading) -> tuple[Ruling, Action]:
        def call() -> None:
            self._state = self._law.retarget(self._state, result.proposal, now)
            self._save(out)

        taken = not result.failed and self._attempt(out, now, call)
        return Ruling(result.proposal.inputs), "retargeted" if taken else "held"

    def _save(self, out: Output) -> None:
        self._saved_at = out.time
        self._parts.learning.save(out, law_state=self._state and self._state.model_dump_json())

    def _attempt(self, out: Output, now: Reading, call: Callable[[], None]) -> bool:
        conditions = self._parts.conditions
        try:
            if not self.engaged:
                self._state, self.engaged = self._law.engage(self._state, now), True
                self._parts.supervisor.effects.begin(now.time, now.inputs, now.parameters)
            call()
        except Exception as error:  # a failing law must leave the plant held, and the agent alive
            log.debug("the control law raised", exc_info=True)
            self.engaged = False
            failed = Condition(
                f"The control law failed: {error}.",
                "The control law works again.",
                "If it lasts, check the model at these setpoints.",
                "The setpoints are held, unless a limit breaks.",
                effect="none",
            )
            conditions.set(out, "control", conditions.get("control") or failed)
            return False
        conditions.set(out, "control", None)
        return True
