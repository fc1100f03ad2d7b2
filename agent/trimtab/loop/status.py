"""The loop's state in one sentence."""

import numpy as np

from trimtab.durations import format_duration
from trimtab.loop.learning import named
from trimtab.loop.machine import Loop
from trimtab.records import Phase, Status


def _activity(loop: Loop, time: float) -> tuple[Phase, str]:
    pending, verdict = loop.learning.pending, loop.settling.verdict
    if loop.stopping:
        return "stopped", "Stopped."
    if not loop.connected:
        lost = loop.conditions.get("connection")
        return "connecting", lost.text if lost else "Connecting to the server."
    if paused := loop.conditions.get("pause"):
        return "paused", paused.text
    if suspension := loop.conditions.suspension:
        return "suspended", f"Holding. {suspension.text}"
    if pending:
        objection = pending.result and loop.handshake.objection(since=pending.situation.time)
        return (
            "solving",
            f"Ready to move; {objection}." if objection else "Working out the next move.",
        )
    if loop.ramp or (loop.mover.open and loop.mover.open.source != "control"):
        return "moving", "Moving the setpoints."
    if verdict and verdict.steady:
        opens = loop.schedule.next_move(time)
        wait = f"; the next move is allowed in {format_duration(opens - time)}" if opens else ""
        return "steady", f"Steady{wait}."
    waited = format_duration(max(time - loop.settling.since, 0))
    if verdict:
        return (
            "settling",
            f"Waiting for {', '.join(verdict.unsettled[:3])} to settle, {waited} so far.",
        )
    return "settling", f"Watching for steady state, {waited} so far."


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
        and not (loop.conditions.get("data") or loop.handshake.stopped),
        alarms=loop.conditions.alarms,
        standing=loop.conditions.standing,
        in_control=loop.project.settings.mode == "closed_loop"
        and loop.connected
        and not (loop.conditions.suspension or loop.stopping),
        recommended=named(problem.inputs, loop.advice.inputs) if loop.advice else {},
        cycle=loop.learning.saved.cycle,
        next_move=loop.schedule.next_move(time),
        recommendation=loop.advice.number if loop.advice else None,
        inputs={} if setpoints is None else named(problem.inputs, setpoints),
        measurements=named(problem.measurements, measured) if measured.size else {},
    )
