"""The loop's state, for people."""

from collections.abc import Sequence

import numpy as np

from trimtab.loop.headline import headline
from trimtab.loop.learning import named
from trimtab.loop.machine import FAILURES, Loop
from trimtab.loop.status_tables import limit_states, setpoint_states
from trimtab.status import Attention, LimitState, State, Status


def _obstacle(loop: Loop) -> str | None:
    conditions = loop.conditions
    found = conditions.obstacle or next(filter(None, map(conditions.get, FAILURES)), None)
    if loop.closed_loop and conditions.count("inputs") == len(loop.project.problem.inputs):
        found = found or conditions.get("inputs")
    if loop.decider.failed:
        found = found or conditions.get("method")
    return found.what if found else None


def _attention(loop: Loop, state: State, limits: Sequence[LimitState]) -> Attention:
    standings = {limit.standing for limit in limits}
    if loop.conditions.alarm_topics or "broken" in standings:
        return "alarm"
    idle = state in ("stopped", "connecting", "down", "paused", "disabled", "held", "hindered")
    if idle or loop.conditions.warnings or standings & {"threatened", "mending", "unknown"}:
        return "warning"
    return "advice" if loop.advice else "none"


def status_of(loop: Loop, time: float) -> Status:
    problem, setpoints, panel = loop.project.problem, loop.mover.setpoints, loop.panel
    limits, latest = limit_states(loop), loop.decider.latest
    words, estimate = headline(loop, time, limits), loop.supervisor.estimator.estimate
    measured = panel.measurements if loop.connected else np.zeros(0)
    bad = np.flatnonzero(np.isnan(panel.good_measurements)) if measured.size else ()
    live = named(problem.parameters, loop.parameters.latest(panel.good)) if loop.connected else {}
    return Status(
        time=time,
        phase=words.phase,
        sentence=words.sentence,
        state=words.state,
        headline=words.title,
        detail=words.detail,
        attention=_attention(loop, words.state, limits),
        mode=loop.project.settings.mode,
        connected=loop.connected,
        good_data=setpoints is not None
        and not (any(map(loop.conditions.get, ("data", "slow"))) or loop.handshake.stopped),
        alarms=loop.conditions.alarms,
        standing=loop.conditions.standing,
        warnings=loop.conditions.warnings,
        paused=bool(loop.conditions.get("pause")),
        paused_by=loop.learning.saved.paused_by,
        obstacle=_obstacle(loop),
        in_control=loop.in_control,
        earnings=loop.ledger.earning.earnings,
        recommended=named(problem.inputs, loop.advice.inputs) if loop.advice else {},
        cycle=loop.learning.saved.cycle,
        next_move=loop.schedule.next_move(time),
        recommendation=loop.advice.number if loop.advice else None,
        latest=latest,
        limits=limits,
        setpoints=setpoint_states(loop),
        inputs={} if setpoints is None else named(problem.inputs, setpoints),
        measurements=named(problem.measurements, measured) if measured.size else {},
        bad=tuple(problem.measurements[k] for k in bad),
        heading=named(problem.measurements, estimate.steady.y)
        if estimate and measured.size
        else {},
        parameters={n: live[n] for n in loop.project.settings.live_parameters if n in live},
    )
