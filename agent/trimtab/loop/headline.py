"""What the loop is doing, in a few words and in a sentence."""

from collections.abc import Sequence
from dataclasses import dataclass

from trimtab.loop.machine import Loop
from trimtab.status import LimitState, Phase, State

_TITLES: dict[State, str] = {
    "stopped": "Stopped",
    "connecting": "Not connected",
    "down": "The unit is down",
    "beyond": "Beyond a limit",
    "paused": "Paused",
    "disabled": "Not enabled",
    "held": "Held",
    "advising": "Waiting for the advice to be applied",
    "watching": "Only watching",
    "controlling": "Controlling",
    "starting": "Starting",
    "hindered": "Not optimizing",
    "resting": "Resting at the optimum",
    "following": "Following the optimum",
    "optimizing": "Seeking the optimum",
}
_SELF_EVIDENT = ("connecting", "disabled", "held", "starting")
"""The states whose detail needs no title before it."""
_MOST_NAMED = 3


@dataclass(frozen=True)
class Headline:
    """``detail`` stands beneath the ``title``, and the ``sentence`` stands alone."""

    phase: Phase
    state: State
    title: str
    detail: str
    sentence: str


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


def _state(loop: Loop, phase: Phase, broken: bool) -> State:
    """The first that applies."""
    conditions, decider, hold = loop.conditions, loop.decider, loop.conditions.hold
    optimizes = loop.project.method_options.name != "none"
    hindered = decider.failed or conditions.get("settling")
    applies: tuple[tuple[State, object], ...] = (
        ("stopped", phase == "stopped"),
        ("connecting", phase == "connecting"),
        ("down", conditions.get("running") or loop.supervisor.steps.down),
        ("beyond", broken),
        ("paused", phase == "paused"),
        ("disabled", hold and loop.handshake.switched_off and hold.level == "info"),
        ("held", hold),
        ("advising", loop.advice),
        ("watching", loop.only_watches),
        ("hindered", hindered or (loop.closed_loop and not loop.in_control)),
        ("controlling", not optimizes),
        ("starting", decider.latest is None and not decider.outlet.engaged),
        ("resting", decider.resting),
        ("following", decider.following),
    )
    return next((state for state, holds in applies if holds), "optimizing")


def headline(loop: Loop, time: float, limits: Sequence[LimitState]) -> Headline:
    phase, detail = _activity(loop, time)
    broken = [limit.name for limit in limits if limit.standing == "broken"]
    state = _state(loop, phase, bool(broken))
    title = _TITLES[state]
    if state == "beyond":
        named = ", ".join(broken) if len(broken) <= _MOST_NAMED else ""
        many = f"the limits {named}" if named else f"{len(broken)} limits"
        title = f"Beyond {many if len(broken) > 1 else f'the limit {named}'}"
    if loop.advice and state == "beyond":
        detail = f"{_TITLES['advising']}."
    elif state == "advising":
        detail = ""
    elif state == "resting" and phase == "settling":  # that it watches on is no news
        latest = loop.decider.latest
        detail = "The last move was only a trim." if latest and latest.kind != "holding" else ""
    speaks_for_itself = detail and (state in _SELF_EVIDENT or title in detail)
    sentence = detail if speaks_for_itself else f"{title}. {detail}".rstrip()
    if state == "hindered":
        sentence = f"{detail} {title}.".lstrip()
    repeated = "Holding." if state == "held" else f"{title}."
    return Headline(phase, state, title, detail.removeprefix(repeated).lstrip(), sentence)
