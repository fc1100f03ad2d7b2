"""Sends what the loop wants written: the heartbeat, and setpoints once their intent is on disk."""

import math
import time
from collections import Counter

from trimtab.link.client import Link
from trimtab.records import Intent
from trimtab.service.clock import PlantClock
from trimtab.service.pace import Pace
from trimtab.service.recorder import Recorder
from trimtab.signals import HEARTBEAT, WriteStatus


class Sender:
    def __init__(
        self, link: Link, recorder: Recorder, pace: Pace, clock: PlantClock, counts: Counter[str]
    ) -> None:
        self._link, self._recorder, self._pace = link, recorder, pace
        self._clock, self._counts = clock, counts
        self.beating = False
        """Whether the server took the last beat."""

    async def beat(self, value: float, just_read: bool) -> WriteStatus:
        status = (await self._send({HEARTBEAT: value}, just_read, math.inf))[HEARTBEAT]
        self.beating = status.outcome == "accepted"
        self._counts["failed_heartbeats"] += not self.beating
        return status

    async def move(self, intent: Intent, needs_heartbeat: bool) -> dict[str, WriteStatus]:
        failure = await self._recorder.stored()
        if needs_heartbeat and not self.beating:
            failure = "the agent's heartbeat was not taken"
        if failure:
            return dict.fromkeys(intent.values, WriteStatus("refused", f"not sent, {failure}"))
        left = self._clock.seconds_until(intent.time) + self._pace.max_age
        deadline = math.inf if intent.source == "stop" else time.monotonic() + left
        statuses = await self._send(intent.values, False, deadline)
        self._counts["writes"] += any(status.sent for status in statuses.values())
        return statuses

    async def _send(
        self, values: dict[str, float], just_read: bool, deadline: float
    ) -> dict[str, WriteStatus]:
        # On a slow server, reading the tags' names again would only make the readings older.
        started, just_read = time.monotonic(), just_read or self._pace.slow_reads
        statuses = await self._link.write(values, just_read=just_read, deadline=deadline)
        self._pace.written(started, any(status.asynchronous for status in statuses.values()))
        return statuses
