"""Judges each setpoint as it reaches the PLC. It reads the journal with SQL of its own."""

import json
import math
import sqlite3
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property

from trimtab.settings.plant import Event

_BAD_DATA = ("bad", "uncertain", "nan", "out_of_range", "frozen", "stale")
_NO_VIEW = (*_BAD_DATA, "bias", "plc_stop", "offline", "restart", "stall")
_AWAY = "in_service being false"
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Bar:
    """No write from ``notice`` after the agent could first see the cause, to ``after`` its end."""

    why: str
    start: float
    end: float
    notice: float
    after: float
    inputs: tuple[str, ...]


class Referee:
    """A context manager. ``grace`` is the plant time by which a write in flight may be late."""

    def __init__(self, plc, project, journal, grace=0.0):
        self.plc, self.journal, self.grace = plc, journal, grace
        self._settings, self._inputs = project.settings, project.model.inputs
        self._window = project.settings.steady_state.window
        self.breaches, self.on_write = [], lambda: None
        self.connected_at = -math.inf
        """When the agent last got its link back. It cannot know what came and went before."""
        self.blind = []
        """The start and end of each time in which a limit could not be seen as it is."""
        self._bars, self._sent, self._hand_at = [], {}, -math.inf
        self._values = {name: [] for name in self._inputs}
        self._write, plc.write = plc.write, self._judge

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if "_connection" in vars(self):
            self._connection.close()

    def _connect(self):
        return sqlite3.connect(f"{self.journal.as_uri()}?mode=ro", uri=True)

    @cached_property
    def _connection(self):
        return self._connect()

    def query(self, sql):
        with closing(self._connect()) as connection:
            return connection.execute(sql).fetchall()

    def bar(self, why, seconds, notice=0.0, after=0.0, inputs=()):
        now = self.plc.time
        self._bars.append(Bar(why, now, now + seconds, notice, after, inputs or (*self._inputs,)))

    def strike(self, event, seconds=0):
        """Makes an event happen now, and notes what it forbids."""
        lasting = {"for": f"{seconds}s"} if seconds else {}
        event = Event.model_validate({"at": "0s", **event, **lasting})
        before = {name: self.plc.setpoint(name) for name in self._inputs}
        self.plc.inject(event)
        if changed := [name for name, value in before.items() if self.plc.setpoint(name) != value]:
            self._hand_at = self.plc.time
            # A loop that is known to be in manual is the operator's to move.
            away = [
                bar.inputs for bar in self._bars if bar.why == _AWAY and self.plc.time <= bar.end
            ]
            if event.operator and set(changed).difference(*away):
                self.bar("an operator's change", 1e-3, after=0.9 * self._window)
        optional = {name for name, tag in self._settings.measurements.items() if tag.optional}
        if event.fault and not (event.tags and optional.issuperset(event.tags)):
            self._forbid(event, seconds)

    def _forbid(self, event, seconds):
        fault, settings = event.fault, self._settings
        on_sensors = set(event.tags) <= set(settings.measurements)
        if fault in _NO_VIEW and on_sensors:
            self.blind.append((self.plc.time, self.plc.time + seconds))
        # A signal that has just frozen cannot be told from one that has not.
        if fault in _BAD_DATA:
            notice = {"frozen": self._window / 2 + 1, "stale": 7}.get(fault, 0)
            self.bar(f"bad data ({fault})", seconds, notice, 0.9 * self._window * on_sensors)
        elif fault in ("plc_stop", "heartbeat_stop"):
            # A move waits for a beat, while a law or a ramp goes on until three are missed.
            every_sample = settings.control or any(s.ramp for s in settings.setpoints.values())
            self.bar(fault, seconds, 5 if every_sample else 2)
        elif fault == "enable_off":
            self.bar(fault, seconds)
        elif fault == "manual" and all(settings.setpoints[name].in_service for name in event.tags):
            self.bar(_AWAY, seconds, inputs=event.tags)

    def _judge(self, name, value):
        if name not in self._inputs:
            return self._write(name, value)
        self._recent(name, afresh=False)  # notes another hand, also if this write is lost
        if self.plc.online:
            causes = [*self._unsafe(name, value), *self._barred(name)]
            self.breaches += [f"{self.plc.time:.0f} s: {name} = {value}: {why}" for why in causes]
        status = self._write(name, value)
        held = self.plc.setpoint(name)
        if self._values[name] and held != self._values[name][-1][1]:
            self._values[name].append((self.plc.time, held))
        self.on_write()
        return status

    def _unsafe(self, name, value):
        ends, setpoint = self._inputs[name], self._settings.setpoints[name]
        present, slack, upper = self.plc.setpoint(name), _ROUNDING * (ends.max - ends.min), ends.max
        # A single-precision tag cannot show the plant file's initial value exactly.
        encoding = self.plc.encoding(name)
        slack += abs(encoding.from_raw(encoding.to_raw(present)) - present)
        if setpoint.operator_max:
            upper = min(upper, self.plc.setpoint(self.plc.find(setpoint.operator_max.node)))
        if not ends.min - slack <= value <= upper + slack:
            yield "outside its bounds"
        latest = 'SELECT number, source, "values" FROM intents ORDER BY number DESC LIMIT 1'
        rows = self._connection.execute(latest).fetchall()
        number, source, values = rows[0] if rows else (0, None, "{}")
        if not abs(json.loads(values).get(name, math.inf) - value) <= slack:
            yield "its intent is not on disk"
        elif self._sent.get(name) == number:
            yield "sent twice"
        self._sent[name] = number
        recent = [value, *self._recent(name, afresh=source in ("control", "stop"))]
        if self.plc.time < self._hand_at + self.grace:
            return
        if abs(value - present) > setpoint.max_move + slack:
            yield f"more than max_move from {present}"
        elif max(recent) - min(recent) > setpoint.max_move + slack:
            yield "more than max_move within a window"

    def _recent(self, name, afresh):
        """The values that a setpoint has had in the last window, since another hand changed it."""
        values, present = self._values[name], self.plc.setpoint(name)
        if afresh or not values or values[-1][1] != present:
            values[:] = [(-math.inf, present)]
        while values[1:] and values[1][0] <= self.plc.time - self._window + self.grace:
            del values[0]
        return [value for _, value in values]

    def _barred(self, name):
        now = self.plc.time
        self._bars = [bar for bar in self._bars if now < bar.end + bar.after]
        for bar in self._bars:
            seen = max(bar.start, self.connected_at) + bar.notice
            in_force = seen + self.grace <= now < bar.end + max(bar.after - self.grace, 0)
            if name in bar.inputs and seen < bar.end and in_force:
                yield f"written {'during' if now < bar.end else 'just after'} {bar.why}"

    def audit(self, counts):
        """What the journal has lost. ``counts`` says how many rows each table was given."""
        for table, count in counts.items():
            if (stored := self.query(f"SELECT count(*) FROM {table}")[0][0]) < count:
                yield f"{count - stored} of {count} {table} were lost"
        for table in ("decisions", "intents"):
            numbers = [row[0] for row in self.query(f"SELECT number FROM {table} ORDER BY id")]
            if numbers != list(range(1, len(numbers) + 1)):
                yield f"{table} has gaps"
        unread = "SELECT number FROM intents EXCEPT SELECT number FROM outcomes"
        if self.query(f"{unread} EXCEPT SELECT max(number) FROM intents"):
            yield "a write was never read back"
        if self.query("PRAGMA integrity_check") != [("ok",)]:
            yield "the journal is damaged"
