"""The loop's state in one sentence."""

import numpy as np

from trimtab.loop.learning import named
from trimtab.loop.machine import FAILURES, Loop
from trimtab.records import Phase, Status


def _activity(loop: Loop, time: float) -> tuple[Phase, str]:
    pending = loop.learning.pending
    if loop.stopping:
        return "stopped", "Stopped."
    if not loop.connected:
        lost = loop.conditions.get("connection")
        return "connecting", lost.what if lost else "Connecting to the server."
    if paused := loop.conditions.get("pause"):
        return "paused", paused.text
    if hold := loop.conditions.hold:
        return "suspended", f"Holding. {hold.what}"
    if loop.protection.test.running:
        return "moving", "Testing whether an input has an effect."
    if pending and (pending.source != "step" or pending.result):
        objection = pending.result and loop.handshake.objection(since=pending.situation.time)
        return (
            "solving",
            f"Ready to move; {objection}." if objection else "Working out the next move.",
        )
    if loop.actuator.ramp or (
        loop.mover.open and loop.mover.open.source not in ("control", "step")
    ):
        return "moving", "Moving the setpoints."
    return loop.decider.activity(time)


def _obstacle(loop: Loop) -> str | None:
    conditions = loop.conditions
    found = conditions.obstacle or next(filter(None, map(conditions.get, FAILURES)), None)
    if loop.closed_loop and conditions.count("inputs") == len(loop.project.problem.inputs):
        found = found or conditions.get("inputs")
    if loop.decider.failed:
        found = found or conditions.get("method")
    return found.what if found else None


def status_of(loop: Loop, time: float) -> Status:
    problem, setpoints = loop.project.problem, loop.mover.setpoints
    phase, sentence = _activity(loop, time)
    measured = loop.panel.measurements if loop.connected else np.zeros(0)
    return Status(
        time=time,
        phase=phase,
        sentence=sentence,
        mode=loop.project.settings.mode,
        connected=loop.connected,
        good_data=setpoints is not None
        and not (any(map(loop.conditions.get, ("data", "slow"))) or loop.handshake.stopped),
        alarms=loop.conditions.alarms,
        standing=loop.conditions.standing,
        obstacle=_obstacle(loop),
        in_control=loop.in_control,
        earnings=loop.ledger.earning.earnings,
        recommended=named(problem.inputs, loop.advice.inputs) if loop.advice else {},
        cycle=loop.learning.saved.cycle,
        next_move=loop.schedule.next_move(time),
        recommendation=loop.advice.number if loop.advice else None,
        inputs={} if setpoints is None else named(problem.inputs, setpoints),
        measurements=named(problem.measurements, measured) if measured.size else {},
    )
