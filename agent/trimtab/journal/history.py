"""A journal's history at the resolution of a plot, in about the same time however long it is."""

import json
import math
import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.journal import envelopes
from trimtab.journal.envelopes import Envelope
from trimtab.journal.reader import JournalReader
from trimtab.records import TRACKING, Run, Signal

_STRETCHES, _MARKS = 600, 120
"""How many a period is cut into, and how many events of one kind are told apart."""
_SILENCE = 8
"""In the usual steps between two records."""
_MOVED = f"action IN ('moved', 'retargeted') AND kind NOT IN ('holding', '{TRACKING}')"
_EVENTS = {
    "move": ("decisions", "reason", _MOVED),
    "operator": ("notices", "text", "topic = 'operator'"),
    "alarm": ("notices", "text", "level = 'alarm'"),
}
_STEADY = "FROM decisions WHERE objective IS NOT NULL AND run >= ?"


@dataclass(frozen=True)
class Benefit:
    """Gains over the first steady state, in the objective's units. Positive is better."""

    since: float
    baseline: float
    now: float
    error: float | None
    average: float
    comparable: bool
    """False if a measured parameter has changed, which moves the objective by itself."""


@dataclass(frozen=True)
class Mark:
    """An event for a trend. It stands for ``count`` of its kind that a plot could not part."""

    time: float
    kind: str
    text: str
    count: int


class History:
    """The signals of a period's latest run, from all runs, between ``since`` and ``end``.

    The period ends with the journal or at ``until``, and lasts no longer than ``span``.
    """

    def __init__(
        self,
        reader: JournalReader,
        span: float = math.inf,
        *,
        since: float | None = None,
        until: float | None = None,
    ) -> None:
        self.reader, self.runs = reader, reader.runs()
        self.until = math.inf if until is None else until
        begun = [k for k, run in self.runs.items() if run.time <= self.until] or [min(self.runs)]
        self.run: Run = self.runs[max(begun)]
        self.end = min(reader.last_time(), self.until)
        first = min(run.time for run in self.runs.values())
        self.since = max(self.end - span, first, -math.inf if since is None else since)
        self.end = max(self.end, self.since)
        same = (self.run.objective, self.run.maximize)
        other = [k for k in begun if (self.runs[k].objective, self.runs[k].maximize) != same]
        self._first_run = max(other, default=0) + 1
        self._width = max((self.end - self.since) / _STRETCHES, 1e-6)

    def trends(self, signals: Sequence[Signal]) -> tuple[Array, Array]:
        """Times, and a column for each signal that passes through all its highs and lows.

        NaN breaks the line where nothing was recorded.
        """
        places = {}
        for key, run in self.runs.items():
            index = {(s.role, s.name): k for k, s in enumerate(run.signals + run.limit_signals)}
            places[key] = np.array([index.get((s.role, s.name), -1) for s in signals], dtype=int)

        def reduce(run: int, part: Envelope) -> Envelope:
            part = part.merged(self._width, self.since)
            columns = np.minimum(places.get(run, np.full(len(signals), -1)), part.low.shape[1])
            missing = np.full((len(part.start), 1), np.nan)
            low, high = (np.hstack([x, missing])[:, columns] for x in (part.low, part.high))
            return Envelope(part.start, part.end, low, high)

        samples = max(self._width / self.run.sample_period, 1.0)
        level = min(int(math.log(samples, envelopes.FACTOR)), envelopes.LEVELS)
        parts = envelopes.read(self.reader, (self.since, self.until), level, reduce)
        whole = Envelope.joined(parts, len(signals)).merged(self._width, self.since)
        return whole.line(self._gap(whole))

    def _gap(self, stretches: Envelope) -> float:
        """A silence that is out of the ordinary, and long enough to show."""
        steps = stretches.start[1:] - stretches.end[:-1]
        return max(_SILENCE * float(np.median(steps)) if steps.size else 0.0, self._width)

    def objectives(self) -> tuple[Array, Array]:
        """As `trends`, with a column for the objective and one for its baseline.

        From before there were accounts, there is only the objective at each cycle.
        """
        within = f"time BETWEEN ? AND ? AND run >= {self._first_run} ORDER BY time"
        rows, before = [], self.until
        if self.reader.has("accounts"):
            sql = f"SELECT time, objective, baseline_objective FROM accounts WHERE {within}"
            rows = list(map(tuple, self.reader.query(sql, self.since, self.until)))
            opened = f"SELECT time - seconds FROM accounts WHERE {within} LIMIT 1"
            (before,) = next(self.reader.query(opened, self.since, self.until), (before,))
        sql = f"SELECT time, objective, NULL FROM decisions WHERE objective NOT NULL AND {within}"
        table = as_array([*map(tuple, self.reader.query(sql, self.since, before)), *rows])
        times, values = np.hsplit(table.reshape(-1, 3), [1])
        whole = Envelope(times[:, 0], times[:, 0], values, values).merged(self._width, self.since)
        return whole.line(self._gap(whole))

    def steady_periods(self) -> Array:
        """Rows of start and end, joined where a plot could not show the gap."""
        sql = (
            "SELECT min(start), max(time) FROM verdicts WHERE steady AND time BETWEEN ?1 AND ?2 "
            "GROUP BY CAST((time - ?1) / ?3 AS INTEGER) ORDER BY 2"
        )
        periods: list[list[float]] = []
        slack = max(1.5 * self._width, 2 * self.run.sample_period)
        for start, end in self.reader.query(sql, self.since, self.until, self._width):
            if periods and start <= periods[-1][1] + slack:
                periods[-1][1] = end
            else:
                periods.append([max(start, self.since), end])
        return as_array(periods).reshape(-1, 2)

    def marks(self) -> list[Mark]:
        """Moves, alarms and what people did. Of those close together, the first speaks for all."""
        found = []
        width = self._width * _STRETCHES / _MARKS
        for kind, (table, text, condition) in _EVENTS.items():
            sql = (
                f"SELECT min(time), {text}, count(*) FROM {table} WHERE time BETWEEN ?1 AND ?2 "
                f"AND {condition} GROUP BY CAST((time - ?1) / ?3 AS INTEGER)"
            )
            rows = self.reader.query(sql, self.since, self.until, width)
            found += [Mark(time, kind, words, count) for time, words, count in rows]
        return found

    def _ends(self) -> list[sqlite3.Row]:
        """The first and the last steady state with the present objective, if there is any."""
        columns = "time, objective, objective_error, parameters"
        sql = f"SELECT {columns} {_STEADY} ORDER BY id {{}} LIMIT 1"
        return [
            row
            for order in ("ASC", "DESC")
            for row in self.reader.query(sql.format(order), self._first_run)
        ]

    def benefit(self) -> Benefit | None:
        found = self._ends()
        if not found or found[0]["time"] == found[1]["time"]:
            return None
        first, last = found
        # Each steady state stands for the time since the one before it, in the same run.
        lasted = (
            "SELECT objective, time - lag(time) OVER (PARTITION BY run ORDER BY id) AS dt "
            + _STEADY
        )
        ((mean,),) = self.reader.query(
            f"SELECT sum(objective * dt) / sum(dt) FROM ({lasted})", self._first_run
        )
        sign, errors = 1 if self.run.maximize else -1, [row["objective_error"] for row in found]
        before, after = (json.loads(row["parameters"]) for row in found)
        return Benefit(
            first["time"],
            first["objective"],
            sign * (last["objective"] - first["objective"]),
            None if None in errors else math.hypot(*errors),
            sign * ((last["objective"] if mean is None else mean) - first["objective"]),
            all(
                math.isclose(value, before.get(name, math.inf), rel_tol=0.02)
                for name, value in after.items()
            ),
        )
