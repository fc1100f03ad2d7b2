"""The conditions that stand. Each is logged as it comes, changes and goes.

A condition belongs to its topic's owner, and nothing else resets its clock.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from trimtab.loop.events import Output
from trimtab.status import Alarm
from trimtab.supervise.condition import Condition


@dataclass
class _Standing:
    condition: Condition
    since: float
    acknowledged: bool = False
    acknowledged_by: str = ""


class Conditions:
    def __init__(self) -> None:
        self._topics: dict[str, Mapping[str, Condition]] = {}
        self._standing: dict[tuple[str, str], _Standing] = {}
        self.suspension: Condition | None = None
        """The oldest condition that forbids any write."""
        self.hold: Condition | None = None
        """That, or else the oldest that forbids learning and optimizing."""
        self.resume_at = -math.inf
        """Nothing is written before this time, after a condition that asks for a rest."""

    def update(self, out: Output, topic: str, now: Mapping[str, Condition]) -> None:
        """Replaces all the conditions of a topic."""
        before = self._topics.get(topic, {})
        if now == before:
            return
        for key, condition in now.items():
            if (old := before.get(key)) != condition:
                out.notice(condition.level, topic, condition.text)
                since = out.time if condition.onset is None else condition.onset
                since = self._standing[topic, key].since if old else since
                self._standing[topic, key] = _Standing(condition, since)
        for key in [key for key in before if key not in now]:
            out.notice("info", topic, before[key].cleared)
            self.rest(out.time, self._standing.pop((topic, key)).condition.rest)
        self._topics[topic] = now
        self.suspension = self.suspension_besides()
        holds = (x.condition for x in self._standing.values() if x.condition.effect == "hold")
        self.hold = self.suspension or next(holds, None)

    def set(self, out: Output, topic: str, condition: Condition | None) -> None:
        self.update(out, topic, {topic: condition} if condition else {})

    def get(self, topic: str) -> Condition | None:
        return next(iter(self._topics.get(topic, {}).values()), None)

    def stands(self, topic: str, key: str) -> bool:
        return (topic, key) in self._standing

    def count(self, topic: str) -> int:
        return len(self._topics.get(topic, ()))

    @property
    def obstacle(self) -> Condition | None:
        """The oldest alarm that holds the agent up."""
        return next(
            (x.condition for x in self._alarms().values() if x.condition.effect != "none"), None
        )

    def rest(self, time: float, seconds: float) -> None:
        self.resume_at = max(self.resume_at, time + seconds)

    def suspension_besides(self, *topics: str) -> Condition | None:
        others = (x.condition for key, x in self._standing.items() if key[0] not in topics)
        return next((condition for condition in others if condition.effect == "suspend"), None)

    def acknowledge(self, key: str | None, by: str = "") -> dict[str, Condition]:
        """Marks one alarm as seen, or with None all. Gives those that it marked."""
        found = {name: x for name, x in self._alarms().items() if key in (name, None)}
        for standing in found.values():
            if not standing.acknowledged:
                standing.acknowledged, standing.acknowledged_by = True, by
        return {name: standing.condition for name, standing in found.items()}

    @property
    def alarms(self) -> tuple[str, ...]:
        return tuple(x.condition.text for x in self._alarms().values())

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those that have no effect on the loop."""
        found = (x.condition for x in self._standing.values())
        return tuple(x.text for x in found if x.level == "warning" and x.effect == "none")

    @property
    def alarm_topics(self) -> frozenset[str]:
        return frozenset(k[0] for k, x in self._standing.items() if x.condition.level == "alarm")

    @property
    def standing(self) -> tuple[Alarm, ...]:
        return tuple(
            Alarm(
                key=key,
                text=x.condition.text,
                since=x.since,
                acknowledged=x.acknowledged,
                acknowledged_by=x.acknowledged_by,
                confirms=x.condition.confirms,
            )
            for key, x in self._alarms().items()
        )

    def _alarms(self) -> dict[str, _Standing]:
        return {
            ":".join(key): x for key, x in self._standing.items() if x.condition.level == "alarm"
        }
