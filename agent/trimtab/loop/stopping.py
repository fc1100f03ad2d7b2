"""Going to the safe setpoints when the agent stops."""

from trimtab.arrays import as_array
from trimtab.control.base import Reading
from trimtab.loop.events import Output
from trimtab.loop.parts import Parts

_ATTEMPTS = 3


class SafeStop:
    """Steps on as far as the guard and the handshake allow. Bad or late readings do not matter."""

    def __init__(self, parts: Parts) -> None:
        self._parts, self._stalls, self._last = parts, 0, b""
        self.under_way = False

    def begin(self, out: Output, too_late: bool) -> None:
        if too_late:
            self.give_up(out, "the server did not answer in time")
        else:
            self.under_way = self._parts.project.settings.on_stop == "safe"

    def give_up(self, out: Output, cause: str) -> None:
        if self.under_way:
            out.notice("warning", "stop", f"The safe setpoints may not have been reached: {cause}.")
        self.under_way = False

    def step(self, out: Output, now: Reading | None) -> None:
        parts, actuator = self._parts, self._parts.actuator
        if not self.under_way or actuator.mover.open:
            return
        suspension = parts.conditions.suspension_besides("data", "slow")
        obstacle = suspension.what if suspension else parts.handshake.objection()
        if now:
            self._stalls += now.inputs.tobytes() == self._last
            self._last = now.inputs.tobytes()
        if now and not obstacle and self._stalls < _ATTEMPTS:
            setpoints, names = parts.project.settings.setpoints, parts.project.problem.inputs
            safe = as_array([setpoints[name].safe for name in names])
            ruling = actuator.admit(out, safe, now)
            actuator.mover.send(out, ruling, "stop", None)
            obstacle = "a setpoint cannot be moved there" if ruling.note and not out.write else None
        else:
            obstacle = obstacle or "the setpoints cannot be read or written"
        if obstacle:
            out.notice("warning", "stop", f"Not going to the safe setpoints: {obstacle}")
        self.under_way = out.write is not None
