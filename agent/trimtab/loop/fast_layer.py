"""Running a control law: engaging it, keeping its state, and holding when it fails."""

import logging
from collections.abc import Callable
from typing import Any

from trimtab.arrays import Array, Stored
from trimtab.control.base import ControlLaw, Reading
from trimtab.errors import SolveError
from trimtab.loop.conditions import Condition, Conditions
from trimtab.loop.events import Output
from trimtab.methods.base import Proposal, Situation

log = logging.getLogger(__name__)


class FastLayer:
    def __init__(
        self, law: ControlLaw[Any, Any], stored: str | None, conditions: Conditions
    ) -> None:
        self._law, self._conditions = law, conditions
        self._state: Stored | None = law.state_type.model_validate_json(stored) if stored else None
        self._engaged = False
        self.news = False
        """Whether the last step had something to report, and so something worth storing."""

    @property
    def stored(self) -> str | None:
        return None if self._state is None else self._state.model_dump_json()

    def disengage(self) -> None:
        self._engaged = False

    def interpret(self, seen: Situation) -> Situation:
        """What the method should see: the law may have estimated the unmeasured disturbances."""
        try:
            return self._law.interpret(self._state, seen) if self._engaged else seen
        except SolveError:
            return seen

    def retarget(self, out: Output, proposal: Proposal, reading: Reading) -> bool:
        def call() -> None:
            self._state = self._law.retarget(self._state, proposal, reading)

        return self._attempt(out, reading, call)

    def step(self, out: Output, reading: Reading) -> Array:
        """The setpoints that the law wants; the present ones if it failed."""
        wanted = reading.inputs

        def call() -> None:
            nonlocal wanted
            self._state, action = self._law.step(self._state, reading)
            wanted, self.news = action.inputs, bool(action.news)
            if action.news:
                out.notice("info", "control", action.news)
            alarm = action.alarm and Condition(action.alarm, "The law acts again.", suspends=False)
            self._conditions.set(out, "runaway", alarm or None)

        self._attempt(out, reading, call)
        return wanted

    def _attempt(self, out: Output, reading: Reading, call: Callable[[], None]) -> bool:
        try:
            if not self._engaged:
                self._state, self._engaged = self._law.engage(self._state, reading), True
            call()
        except Exception as error:  # a failing law must leave the plant held, and the agent alive
            log.debug("the control law raised", exc_info=True)
            self._engaged = False
            if not self._conditions.get("control"):
                text = f"The control law failed, so the setpoints are held: {error}."
                failed = Condition(text, "The control law works again.", suspends=False)
                self._conditions.set(out, "control", failed)
            return False
        self._conditions.set(out, "control", None)
        return True
