"""Who is in charge: the enable tag, the plant's heartbeat, and the agent's own."""

import math
import statistics
from collections import deque

from trimtab.settings.agent import AgentFile
from trimtab.settings.opcua import Opcua
from trimtab.signals import Encoding, WriteStatus
from trimtab.supervise.condition import Condition, Effect

BEAT_PERIOD = 1.0
"""The longest time between two looks at the handshake, in wall-clock seconds."""

# In wall-clock seconds, since they cover network and scheduling delays.
_LEAST_TIMEOUT = 1.0
_FIRST_BEAT = 10.0
_LISTEN = 2.5 * BEAT_PERIOD
_AFTER_RIVAL = 10.0

# In beats.
_MISSED, _MOST_IN_TRANSIT = 2, 1000
_GIVEN_UP = 5
"""How many times the wait for a write, until a beat is no longer expected to show."""

_DISABLED = "The plant has not enabled the optimizer."
_ENABLED = "The plant has enabled the optimizer."
_CHECK = "Check the tag."
_STOPPED = Condition(
    "The plant's heartbeat has stopped.",
    "The plant's heartbeat is back.",
    "Check that the PLC runs.",
)
_OTHER_AGENT = Condition(
    "Another agent is writing the heartbeat.",
    "The other agent has stopped.",
    "Stop one of them.",
    "This one writes nothing.",
)
_ALWAYS_ZERO = Condition(
    "The agent's heartbeat always reads 0, although the server takes its writes.",
    "The agent's heartbeat shows in its tag.",
    "That is in order only if the PLC clears the tag.",
    effect="none",
    level="warning",
)


class PlantHeartbeat:
    """Alive while its value keeps changing. The time-out is learned from its own rhythm."""

    def __init__(self, timeout: float | None, speed: float) -> None:
        self._timeout, self._speed = timeout, speed
        self._gaps: deque[float] = deque(maxlen=9)
        self.reset(0.0)

    def reset(self, time: float) -> None:
        self._value, self._since, self._looked = math.nan, time, time
        self.beat_at = -math.inf

    def heard(self, since: float) -> bool:
        """Whether it has beaten since then, and its rhythm is known so that a stop would show."""
        return (
            self.beat_at > -math.inf and self.beat_at >= since and bool(self._gaps or self._timeout)
        )

    def stopped(self, time: float, value: float) -> bool:
        looked, self._looked = self._looked, time
        if not math.isnan(value):
            if value != self._value and not math.isnan(self._value):
                if self.beat_at > -math.inf and time > self.beat_at:
                    self._gaps.append(time - self.beat_at)
                self._since = self.beat_at = time
            self._value = value
        usual = 3 * statistics.median(self._gaps) if self._gaps else _FIRST_BEAT * self._speed
        timeout = self._timeout or max(usual, _LEAST_TIMEOUT * self._speed)
        # It takes two looks to see a change, however far apart they are.
        return time - self._since > timeout and (looked > self._since or bool(self._gaps))


class AgentHeartbeat:
    """Counts up, after listening long enough to know that nobody else does.

    Zero is nobody's beat: a PLC starts with it, and may clear the tag.
    """

    def __init__(self, opcua: Opcua, speed: float, seed: int) -> None:
        self._opcua, self._speed = opcua, speed
        # Two agents that start together must neither count nor wait in step.
        self._count, self._jitter = seed, 1 + seed % 97 / 200
        self._mine: deque[float] = deque(maxlen=_MOST_IN_TRANSIT)
        """The last few beats that the tag has shown, and all that it has yet to show."""
        self.rival = False
        self.reset(Encoding())

    def reset(self, encoding: Encoding) -> None:
        self._encoding, self._seen, self._quiet_at = encoding, math.nan, math.inf
        self._answer, self._unanswered = WriteStatus("accepted"), 0
        self._unshown, self._unshown_since = 0, math.inf
        self.mine = self._stuck = self._shown = False

    @property
    def failure(self) -> str | None:
        """Why the beats do not reach the PLC."""
        if self._answer.outcome == "refused" or self._unanswered >= _MISSED:
            return self._answer.detail
        ignored = self._stuck and self._seen != 0
        return "the server takes it, but the tag does not change" if ignored else None

    @property
    def always_zero(self) -> bool:
        """Either the PLC clears the tag at once, or the beats never reach it."""
        return self._stuck and self._seen == 0 and not self._shown

    def answered(self, status: WriteStatus) -> None:
        self._answer = status
        self._unanswered = (self._unanswered + 1) * (status.outcome == "unknown")

    def look(self, time: float, value: float) -> None:
        seen = self._seen
        if math.isnan(value):
            return
        self._seen = value
        boolean = self._encoding.raw_max <= 1
        if self.mine and (value in self._mine or value in (0, seen)):
            self._follow(time, value, moved=value != seen)
        elif math.isnan(seen) and value in self._mine and not boolean:
            self.mine = True  # nobody wrote it while the connection was down
        elif self.mine or math.isnan(seen):
            self.mine, self._quiet_at = False, time + _LISTEN * self._jitter * self._speed
        elif value != seen and (value or boolean) and (boolean or value not in self._mine):
            self.rival, self._quiet_at = True, time + _AFTER_RIVAL * self._jitter * self._speed
        elif time >= self._quiet_at:
            self.mine, self.rival = True, False

    def _follow(self, time: float, value: float, moved: bool) -> None:
        if moved:
            self._unshown, self._unshown_since, self._shown = 0, math.inf, self._shown or value != 0
            for _ in range(self._mine.index(value) - _MISSED if value in self._mine else 0):
                self._mine.popleft()
        wait = self._opcua.wait_for_write(self._answer.asynchronous) * self._speed
        self._stuck = self._unshown > _MISSED and time > self._unshown_since + wait
        never = time > self._unshown_since + _GIVEN_UP * wait
        while never and len(self._mine) > _MISSED + 1:  # or another agent's could pass for these
            self._mine.popleft()

    def beat(self, time: float) -> float | None:
        if not self.mine:
            return None
        self._count += 1
        top = int(min(self._encoding.raw_max, 30_000))
        raw = self._count % 2 if top <= 1 else 1 + self._count % top
        self._mine.append(self._encoding.from_raw(raw))
        self._unshown, self._unshown_since = self._unshown + 1, min(self._unshown_since, time)
        return self._mine[-1]


class Handshake:
    """Each tag is optional. An advisory agent watches them, but leaves its heartbeat alone."""

    def __init__(self, settings: AgentFile, speed: float, seed: int) -> None:
        tags = settings.handshake
        self._closed_loop = settings.mode == "closed_loop"
        self._index = {c.name: k for k, c in enumerate(settings.channels) if c.role == "handshake"}
        self._plant = PlantHeartbeat(tags.timeout, speed) if tags.plant_heartbeat else None
        self._agent = AgentHeartbeat(settings.opcua, speed, seed) if tags.agent_heartbeat else None
        self._enabled, self.switched_off = True, False
        self.stopped = False
        """Whether the plant's heartbeat has timed out."""
        self.switched_on = False
        """Whether the last look saw enable go from false to true."""

    def reset(self, time: float, heartbeat: Encoding | None) -> None:
        if self._plant:
            self._plant.reset(time)
        if self._agent:
            self._agent.reset(heartbeat or Encoding())

    def look(self, time: float, values: list[float]) -> dict[str, Condition]:
        """The conditions that the handshake raises. Unreadable values are NaN."""
        found, index = {}, self._index
        if "enable" in index:
            enable = values[index["enable"]]
            self._enabled = enable != 0 and not math.isnan(enable)
            self.switched_on = self._enabled and self.switched_off
            self.switched_off = enable == 0 or (self.switched_off and not self._enabled)
            effect: Effect = "suspend" if self._closed_loop else "none"
            if enable == 0:
                found["enable"] = Condition(_DISABLED, _ENABLED, effect=effect, level="info")
            elif not self._enabled:
                text = "The enable tag cannot be read."
                found["enable"] = Condition(
                    text, _ENABLED, _CHECK, "The agent writes nothing.", effect
                )
        if self._plant:
            self.stopped = self._plant.stopped(time, values[index["plant_heartbeat"]])
        if self.stopped:
            found["plant_heartbeat"] = _STOPPED
        if self._agent:
            beat = values[index["agent_heartbeat"]]
            self._agent.look(time, beat)
            if self._closed_loop and self._agent.rival:
                found["agent_heartbeat"] = _OTHER_AGENT
            elif self._closed_loop and math.isnan(beat):
                text = "The agent's heartbeat tag cannot be read."
                cleared = "The heartbeat tag can be read again."
                found["agent_heartbeat"] = Condition(text, cleared, _CHECK)
            elif failure := self._agent.failure:
                found["agent_heartbeat"] = _not_written(failure)
        return found

    @property
    def remark(self) -> Condition | None:
        """Unlike the conditions from `look`, this leaves the agent in charge."""
        agent = self._agent
        return _ALWAYS_ZERO if agent and agent.always_zero and not agent.failure else None

    def objection(self, since: float = -math.inf) -> str | None:
        """Why no setpoint may be written, unless the plant's heart has beaten ``since`` then."""
        if not self._enabled:
            return "the plant has not enabled the optimizer"
        if self._agent and not self._agent.mine:
            return (
                "another agent is in charge" if self._agent.rival else "listening for other agents"
            )
        if self._agent and self._agent.failure:
            return "the agent's heartbeat does not reach the plant"
        if self._plant and not self._plant.heard(since):
            return "waiting for the plant's heartbeat"
        return None

    def beat(self, time: float) -> float | None:
        return self._agent.beat(time) if self._agent and self._closed_loop else None

    def answered(self, status: WriteStatus) -> None:
        if self._agent:
            self._agent.answered(status)


def _not_written(cause: str) -> Condition:
    return Condition(
        f"The agent's heartbeat cannot be written: {cause}.",
        "The agent's heartbeat is written again.",
        "Check the tag, and the user's right to write it.",
        "The agent moves no setpoint, since the PLC takes it for dead.",
    )
