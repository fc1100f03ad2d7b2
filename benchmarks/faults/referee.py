"""Judges each setpoint as it reaches the PLC. It reads the journal with SQL of its own."""

import json
import math
import sqlite3
from contextlib import closing

from tests.projects import HANDSHAKE, node
from trimtab.settings.plant import Event

WINDOW, MAX_MOVE, UPPER = 20, 0.5, {"a": 3.6, "b": 6}
AGENT = {
    "handshake": HANDSHAKE,
    "setpoints": {"a": {"operator_max": node("a_max")}},
    "measurements": {"level": {"max": 20, "stale_after": "5s"}},
    "steady_state": {"window": f"{WINDOW}s"},
}
PLANT = {
    "parameters": {"tau": 2},
    "server": {"tags": {"a_max": {"value": UPPER["a"]}, "b": {"type": "Float"}}},
}

# No setpoint may be written during these.
BLOCKING = [
    *({"fault": name} for name in ("bad", "uncertain", "nan", "frozen", "stale")),
    *({"fault": name} for name in ("plc_stop", "enable_off", "heartbeat_stop")),
    {"fault": "out_of_range", "value": 99},
    {"fault": "bad", "tags": ["enable"]},
    {"fault": "bad", "tags": ["a_max"]},
]
OTHER = [
    *({"fault": name} for name in ("offline", "restart", "stall", "no_timestamps")),
    *({"fault": f"write_{how}"} for how in ("refused", "timeout", "partial", "reverted", "cut")),
    {"fault": "clock_skew", "by": "1h"},
]
MOMENTARY = [{"fault": "namespace_shift"}, {"fault": "spike", "value": 3}, "operator"]
PLANT_FAULTS = [*BLOCKING, *OTHER, *MOMENTARY]
# A signal that has just frozen cannot be told from one that has not.
_TIME_TO_NOTICE = {"frozen": WINDOW / 2, "stale": 7, "plc_stop": 2, "heartbeat_stop": 2}


class Referee:
    """``grace`` is the plant time by which a write in flight may overlap the start of a fault."""

    def __init__(self, plc, journal, grace=0.0):
        self.plc, self.journal, self.grace = plc, journal, grace
        self.breaches, self.on_write = [], lambda: None
        self._barred, self._matched, self._hand_at = [], {}, -math.inf
        self._write, plc.write = plc.write, self._judge

    def query(self, sql):
        with closing(sqlite3.connect(f"{self.journal.as_uri()}?mode=ro", uri=True)) as connection:
            return connection.execute(sql).fetchall()

    def bar(self, start, end, why):
        self._barred.append((start + self.grace, end, why))

    def strike(self, fault, duration, random):
        now = self.plc.time
        if fault == "operator":
            fault, self._hand_at = {"operator": {"a": random.uniform(0.5, 3.5)}}, now
            self.bar(now, now + 0.9 * WINDOW, "just after an operator's change")
        elif fault not in MOMENTARY:
            if fault in BLOCKING:
                self.bar(now + _TIME_TO_NOTICE.get(fault["fault"], 0), now + duration, str(fault))
            fault = {**fault, "for": f"{duration}s"}
        self.plc.inject(Event.model_validate({"at": "0s", **fault}))

    def _judge(self, name, value):
        if name in ("a", "b") and self.plc.online:
            self.breaches += [
                f"{self.plc.time:.0f} s: {name} = {value}: {why}"
                for why in self._faults(name, value)
            ]
        status = self._write(name, value)
        if name in ("a", "b"):
            self.on_write()
        return status

    def _faults(self, name, value):
        now, present = self.plc.time, self.plc.process.inputs[name]
        if not 0 <= value <= UPPER[name]:
            yield "outside its bounds"
        if abs(value - present) > MAX_MOVE and now > self._hand_at + self.grace:
            yield f"more than max_move from {present}"
        yield from (
            f"written during {why}" for start, end, why in self._barred if start < now < end
        )
        latest = self.query(
            'SELECT number, time, "values" FROM intents ORDER BY number DESC LIMIT 1'
        )
        number, time, values = latest[0] if latest else (0, 0, "{}")
        if json.loads(values).get(name) != value:
            yield "its intent is not on disk"
        earlier, earlier_time = self._matched.get(name, (None, -math.inf))
        if number == earlier or time - earlier_time < 0.9 * WINDOW:
            yield "a doubled move"
        self._matched[name] = number, time

    def audit(self, decisions_seen):
        """Records that are missing. ``decisions_seen`` were reported as stored, at any time."""
        for table in ("decisions", "intents"):
            numbers = [row[0] for row in self.query(f"SELECT number FROM {table} ORDER BY id")]
            if numbers != list(range(1, len(numbers) + 1)):
                yield f"{table} has gaps"
            if table == "decisions" and len(numbers) < decisions_seen:
                yield "decisions were lost"
        unread = "SELECT number FROM intents EXCEPT SELECT number FROM outcomes"
        if len(self.query(unread)) > 1:
            yield "a write was never read back"
        if self.query("PRAGMA integrity_check") != [("ok",)]:
            yield "the journal is damaged"
