"""Bringing every condition up to date with one look at the plant."""

import math

from trimtab.arrays import Array
from trimtab.control.base import Reading
from trimtab.loop.events import Output, Sampled
from trimtab.loop.handshake import BEAT_PERIOD
from trimtab.loop.mover import Change
from trimtab.loop.parts import Parts


class Inspection:
    def __init__(self, parts: Parts, speed: float) -> None:
        self._parts, self._looked_at = parts, -math.inf
        settings = parts.project.settings
        waiting = max(2.5 * BEAT_PERIOD, BEAT_PERIOD + settings.opcua.max_age) * speed
        self._longest_gap = max(2.5 * settings.schedule.sample, waiting)
        self._believed = parts.panel.measurements
        self._in_service = parts.panel.in_service
        self._saved_at, self._frozen = -math.inf, False
        self.in_charge = False
        """Whether the setpoints were the agent's at this look. If not, the PLC may have taken them
        over, which is not an operator's doing."""
        self.now: Reading | None = None
        """None while the setpoints cannot be read."""

    def look(self, out: Output, event: Sampled) -> Change:
        parts, time = self._parts, event.time
        conditions, panel = parts.conditions, parts.panel
        away = time > self._looked_at + self._longest_gap or parts.supervisor.steps.down
        away = away or bool(conditions.suspension_besides("data"))
        self._looked_at = time
        needed, optional = panel.take(time, event.readings, event.glance)
        conditions.update(out, "data", needed)
        conditions.update(out, "optional", optional)
        conditions.update(out, "handshake", parts.handshake.look(time, panel.values.tolist()))
        conditions.set(out, "heartbeat", parts.handshake.remark)
        self.in_charge = not (away or conditions.get("handshake"))
        change = Change() if panel.setpoints is None else self._setpoints(out, panel.setpoints)
        parameters = parts.parameters.latest(panel.good)
        if not event.glance:
            self._supervise(out, parameters)
        self.now = self._reading(out, parameters)
        return change

    def _setpoints(self, out: Output, found: Array) -> Change:
        parts, supervisor = self._parts, self._parts.supervisor
        change = parts.actuator.look(out, found)
        # The setpoint of a loop in manual may follow its measurement, up to the moment it returns.
        tracking = (parts.panel.in_service == 0) | (self._in_service == 0)
        self._in_service = parts.panel.in_service
        if change.by_others:
            supervisor.steps.another_hand(out.time)
            supervisor.effects.set_by_hand(list(change.by_others), found)
        change.by_others = {k: x for k, x in change.by_others.items() if not tracking[k]}
        return change

    def _supervise(self, out: Output, parameters: Array) -> None:
        parts, panel, mover = self._parts, self._parts.panel, self._parts.mover
        supervisor, conditions = parts.supervisor, parts.conditions
        inputs = panel.read_setpoints
        if panel.setpoints is not None and mover.setpoints is not None and not mover.open:
            inputs = mover.setpoints  # without the read-back's noise
        found = supervisor.sample(
            out.time, inputs, parameters, panel.good_measurements, panel.analysers
        )
        self._believed, before = found.believed, conditions.hold
        for line in panel.news:
            out.notice("warning", "data", line)
        if panel.frozen and not self._frozen:  # it takes half a window to be sure of that
            supervisor.go_back(out.time - parts.window * 0.6)
        self._frozen = panel.frozen
        conditions.update(out, "running", found.running)
        conditions.update(out, "sensors", found.sensors)
        conditions.update(out, "effects", supervisor.effects.conditions)
        conditions.update(out, "tables", supervisor.tables.conditions)
        conditions.update(out, "ranges", supervisor.ranges.conditions)
        alarmed = conditions.get("limits")
        conditions.update(out, "limits", supervisor.limits.conditions(self._response))
        for line in found.news:
            out.notice("info" if alarmed else "warning", "limits", line)
        due = out.time >= self._saved_at + parts.window
        if due or found.memorable or conditions.hold is not before:
            self.save(out)

    def save(self, out: Output) -> None:
        self._saved_at = out.time
        state = self._parts.supervisor.state.model_dump_json()
        self._parts.learning.save(out, supervision=state)

    def _response(self) -> tuple[str, str]:
        """What the agent is doing about a broken limit, and what a person should."""
        parts, by_hand = self._parts, "Move the plant back by hand"
        if parts.conditions.suspension or parts.supervisor.steps.down:
            return "The agent cannot act now.", f"{by_hand}, or clear what holds the agent up."
        if parts.only_watches:
            return "The agent only watches.", f"{by_hand}."
        if not parts.closed_loop:
            return "The agent only recommends.", f"{by_hand}, or apply its recommendation."
        if not parts.recovers_any_time:
            doing = "The agent moves back when its schedule allows."
            return doing, f"{by_hand}, or set schedule.recover_any_time."
        remedy = "If it lasts, look for an upset, or give the inputs more room."
        return "The agent moves back as far as its inputs allow.", remedy

    def _reading(self, out: Output, parameters: Array) -> Reading | None:
        parts, panel, inputs = self._parts, self._parts.panel, self._parts.mover.setpoints
        if inputs is None or panel.setpoints is None:
            return None
        supervisor, limits = parts.supervisor, (panel.lower, panel.upper)
        lower, upper, found = supervisor.obedience.bounds(
            out.time, inputs, limits, panel.in_service
        )
        parts.conditions.update(out, "inputs", found)
        if (stuck := lower == upper).any():
            supervisor.effects.excuse(stuck, inputs)
        estimate = supervisor.estimator.estimate
        return Reading(out.time, inputs, parameters, lower, upper, self._believed, estimate)
