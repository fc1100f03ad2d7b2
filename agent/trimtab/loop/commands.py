"""What people ask of the agent, and its pause."""

from trimtab.control.base import Reading
from trimtab.loop.events import Command, Output, Reply
from trimtab.loop.link_health import changed_tags_alarm
from trimtab.loop.parts import Parts
from trimtab.supervise.condition import Condition

# Journals hold these words.
_ASKED = "an operator asked for it"
ANOTHER_HAND = "someone else changed a setpoint"


class Commands:
    def __init__(self, parts: Parts) -> None:
        self._parts, self._tripped = parts, False

    def pause(self, out: Output, cause: str | None, by: str = "") -> None:
        """With None, resumes. Only a person ends a pause that a person asked for."""
        saved = self._parts.learning.saved
        if cause and saved.paused == _ASKED:
            cause, by = _ASKED, saved.paused_by
        text = f"Paused by {by}." if by else f"Paused: {cause}."
        paused = Condition(text, "Resumed.", level="warning") if cause else None
        self._parts.conditions.set(out, "pause", paused)
        if cause != saved.paused:
            self._parts.learning.save(out, paused=cause, paused_by=by)

    def follow_enable(self, out: Output) -> None:
        """Switching enable off and on ends a pause that nobody asked for, unless a trip did it."""
        parts = self._parts
        asked = parts.learning.saved.paused == _ASKED
        if parts.handshake.switched_on and not (self._tripped or asked):
            self.pause(out, None)
        down = bool(parts.conditions.get("running") or parts.supervisor.steps.holds)
        self._tripped = parts.handshake.switched_off and (self._tripped or down)

    def obey(self, out: Output, command: Command, now: Reading | None) -> Reply:
        match command.action:
            case "pause":
                self.pause(out, _ASKED, command.name)
                return Reply(True, "Pause accepted.")
            case "resume":
                self.pause(out, None)
                return Reply(True, "Resume accepted.")
            case "confirm":
                return self._confirm()
            case "acknowledge":
                return self._acknowledge(command.alarm, command.name)
            case "accept":
                return self._accept(command.alarm)
            case "apply":
                return self._apply(out, command.decision, now)

    def _confirm(self) -> Reply:
        if not self._parts.supervisor.confirm():
            return Reply(False, "Not confirmed: no reading is in doubt.")
        return Reply(True, "The readings in doubt are confirmed, and will be believed.")

    def _accept(self, key: str | None) -> Reply:
        """The driver then binds the tags afresh."""
        for alarm in self._parts.conditions.standing:
            if alarm.key == key and alarm.key.startswith(changed_tags_alarm("")):
                return Reply(True, "The changed tags are accepted, and will be used.")
        return Reply(False, "Not accepted: no such change of tags stands.")

    def _acknowledge(self, key: str | None, by: str) -> Reply:
        """To have seen every alarm is not to say that a tripped unit runs."""
        seen = self._parts.conditions.acknowledge(key, by)
        if not seen:
            return Reply(False, "Not acknowledged: no such alarm stands.")
        text = f"Acknowledged: {' '.join(condition.what for condition in seen.values())}"
        confirms = any(condition.confirms for condition in seen.values())
        if confirms and (key or not self._parts.supervisor.steps.down):
            text += f" {self._confirm().text}"
        return Reply(True, text)

    def _apply(self, out: Output, number: int | None, now: Reading | None) -> Reply:
        parts, advice = self._parts, self._parts.advice
        if advice is None or now is None or advice.number != number:
            return Reply(False, "Not applied: that recommendation is no longer current.")
        if objection := parts.handshake.objection():
            return Reply(False, f"Not applied: {objection}.")
        ruling = parts.actuator.admit(out, advice.inputs, now, approved=True)
        if not ruling.writable or ruling.note or parts.mover.open:
            return Reply(False, "Not applied: the limits have changed since it was recommended.")
        parts.actuator.move(out, ruling, now, "operator", advice.number)
        return Reply(True, f"Applied decision {advice.number}.")
