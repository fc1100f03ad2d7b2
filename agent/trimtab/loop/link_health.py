"""The conditions that the link to the server raises, so that none of its faults is silent."""

import math
from collections.abc import Mapping

from trimtab.loop import events
from trimtab.loop.conditions import Conditions
from trimtab.loop.events import Output
from trimtab.records import Outcome
from trimtab.settings.agent import AgentFile
from trimtab.settings.yaml_tree import KeyPath
from trimtab.signals import TagTroubles
from trimtab.supervise.condition import Condition, Effect

_LOST_WRITES = 2
"""In a row, for an alarm."""
_FORGOTTEN = 10
"""Windows after the last lost write, if no other is tried."""
_NAMED = 3


def changed_tags_alarm(code: str) -> str:
    """The key of the alarm that a person accepts."""
    return f"tags:changed-{code}"


class LinkHealth:
    def __init__(self, settings: AgentFile, conditions: Conditions) -> None:
        self._settings, self._conditions = settings, conditions
        self._lost, self._lost_at, self._cause = 0, -math.inf, ""

    def connected(self, out: Output, troubles: TagTroubles) -> None:
        self._conditions.set(out, "connection", None)
        found = {}
        if troubles.changed:
            found[changed_tags_alarm(troubles.code).partition(":")[2]] = Condition(
                f"Not the tag that was commissioned: {_listed(troubles.changed)}.",
                "That change of tags no longer stands.",
                "Correct the address. If the change is meant, accept it on the page, or start the "
                f"agent with --accept-tags {troubles.code}.",
                *self._consequence(troubles.changed),
            )
        if troubles.unusable:
            found["unusable"] = Condition(
                f"A tag cannot be used: {_listed(troubles.unusable)}.",
                "The tags can be used again.",
                "Check the PLC's program.",
                *self._consequence(troubles.unusable),
            )
        self._conditions.update(out, "tags", found)

    def disconnected(self, out: Output, event: events.Disconnected) -> None:
        lost = Condition(
            f"No connection: {event.cause}{'.' * (event.cause[-1:] not in '.?')}",
            "Connected to the server.",
            event.remedy or "Check the server and the network.",
            "The agent sees nothing, and tries again.",
        )
        self._conditions.set(out, "connection", lost)

    def overdue(self, out: Output) -> None:
        max_age = self._settings.opcua.max_age
        slow = Condition(
            f"The server is too slow: its readings do not arrive within {max_age:g} s.",
            "The server answers in time again.",
            "Look for a dead device behind it. If it is always this slow, raise opcua.max_age.",
            "The agent moves no setpoint.",
        )
        if not self._conditions.get("connection"):
            self._conditions.set(out, "slow", slow)

    def written(self, event: events.Written) -> None:
        """A refusal is the input's own fault, and is judged elsewhere."""
        lost = (x for x in event.statuses.values() if x.outcome == "unknown" or not x.sent)
        self._cause = next((status.detail for status in lost), "")

    def sampled(self, out: Output, event: events.Sampled) -> None:
        """Follows the look at the setpoints, whose outcome is then in ``out``."""
        if not event.late:
            self._conditions.set(out, "slow", None)
        for record in out.records if self._cause or self._lost else ():
            if isinstance(record, Outcome):
                self._lost = self._lost + 1 if self._cause and not record.confirmed else 0
                self._lost_at = out.time
                if self._lost == _LOST_WRITES:
                    self._conditions.set(out, "writes", _undelivered(self._cause))
        if out.time > self._lost_at + _FORGOTTEN * self._settings.steady_state.window:
            self._lost = 0
        if not self._lost:
            self._conditions.set(out, "writes", None)

    def _consequence(self, paths: Mapping[KeyPath, str]) -> tuple[str, Effect]:
        optional = [name for name, tag in self._settings.measurements.items() if tag.optional]
        if all(p[0] == "publish" or (p[0] == "measurements" and p[1] in optional) for p in paths):
            return "The agent goes on without it.", "none"
        return "The agent leaves it alone, and moves no setpoint.", "suspend"


def _listed(causes: Mapping[KeyPath, str]) -> str:
    lines = [f"{'.'.join(map(str, path))}: {cause}" for path, cause in causes.items()]
    more = f"; and {len(lines) - _NAMED} more, which check --connect lists" * (len(lines) > _NAMED)
    return "; ".join(lines[:_NAMED]) + more


def _undelivered(cause: str) -> Condition:
    return Condition(
        f"Setpoints do not get through to the plant: {cause}.",
        "Setpoints are no longer seen to get lost.",
        "Check the server and the network.",
        "The agent goes on trying.",
        "none",
    )
