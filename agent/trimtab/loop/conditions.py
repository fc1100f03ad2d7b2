"""Conditions that come and go. Each is logged once as it comes, and once as it goes."""

from collections.abc import Mapping
from dataclasses import dataclass

from trimtab.loop.events import Output
from trimtab.records import Alarm, Level


@dataclass(frozen=True)
class Condition:
    text: str
    cleared: str
    """What to log when it is over."""
    level: Level = "alarm"
    suspends: bool = True


class Conditions:
    def __init__(self) -> None:
        self._topics: dict[str, Mapping[str, Condition]] = {}
        self._since: dict[str, float] = {}
        self.suspension: Condition | None = None
        """The oldest condition that stands in the way of any decision."""

    def update(self, out: Output, topic: str, now: Mapping[str, Condition]) -> None:
        """Replaces all the conditions of a topic."""
        before = self._topics.get(topic, {})
        if now == before:
            return
        for key, condition in now.items():
            if key not in before:
                self._since[f"{topic}:{key}"] = out.time
            if before.get(key) != condition:
                out.notice(condition.level, topic, condition.text)
        for key in [key for key in before if key not in now]:
            out.notice("info", topic, before[key].cleared)
        if now:
            self._topics[topic] = now
        else:
            del self._topics[topic]
        self.suspension = next((c for c in self._standing() if c.suspends), None)

    def set(self, out: Output, topic: str, condition: Condition | None) -> None:
        self.update(out, topic, {topic: condition} if condition else {})

    def get(self, topic: str) -> Condition | None:
        return next(iter(self._topics.get(topic, {}).values()), None)

    def suspension_besides(self, topic: str) -> Condition | None:
        others = (now for name, now in self._topics.items() if name != topic)
        return next((c for now in others for c in now.values() if c.suspends), None)

    @property
    def alarms(self) -> tuple[str, ...]:
        return tuple(c.text for c in self._standing() if c.level == "alarm")

    @property
    def standing(self) -> tuple[Alarm, ...]:
        return tuple(
            Alarm(key=f"{topic}:{key}", text=c.text, since=self._since[f"{topic}:{key}"])
            for topic, now in self._topics.items()
            for key, c in now.items()
            if c.level == "alarm"
        )

    def _standing(self) -> list[Condition]:
        return [condition for now in self._topics.values() for condition in now.values()]
