"""A journal's history at the resolution of a plot, in about the same time however long it is."""

import json
import math
import sqlite3
from dataclasses import dataclass
from typing import Any

import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.journal.reader import JournalReader
from trimtab.records import Run, Signal

_POINTS = 1200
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


class History:
    """The latest run's signals, from all runs, between ``since`` and the journal's end."""

    def __init__(self, reader: JournalReader, span: float = math.inf) -> None:
        self.reader, self.runs = reader, reader.runs()
        self.run: Run = self.runs[max(self.runs)]
        self.end = reader.last_time()
        self.since = max(self.end - span, min(run.time for run in self.runs.values()))
        same = (self.run.objective, self.run.maximize)
        other = [k for k, run in self.runs.items() if (run.objective, run.maximize) != same]
        self._first_run = max(other, default=0) + 1

    def _spread_ids(self, table: str) -> str:
        """Evenly spaced row ids over the span, as JSON."""
        first = list(
            self.reader.query(
                f"SELECT id FROM {table} WHERE time >= ? ORDER BY time LIMIT 1", self.since
            )
        )
        ((last,),) = self.reader.query(f"SELECT max(id) FROM {table}")
        ids = np.linspace(first[0][0], last, _POINTS).round().astype(int) if first else np.zeros(0)
        return json.dumps(np.unique(ids).tolist())

    def _spread(self, table: str, columns: str, condition: str = "1") -> list[tuple[Any, ...]]:
        chosen = "id IN (SELECT value FROM json_each(?))"
        sql = f"SELECT {columns} FROM {table} WHERE {chosen} AND {condition} ORDER BY id"
        return [tuple(row) for row in self.reader.query(sql, self._spread_ids(table))]

    def trends(self, signals: list[Signal]) -> tuple[Array, Array]:
        """Times, and a column for each signal. NaN breaks the line where nothing was recorded."""
        places = {}
        for key, run in self.runs.items():
            index = {(s.role, s.name): k for k, s in enumerate(run.signals)}
            places[key] = [index.get((signal.role, signal.name), -1) for signal in signals]
        rows = self._spread("samples", "run, time, channels")
        times = as_array([row[1] for row in rows])
        values = as_array(
            [np.append(np.frombuffer(blob, "<f8"), np.nan)[places[run]] for run, _, blob in rows]
        ).reshape(len(rows), len(signals))
        steps = np.diff(times)
        holes = 1 + np.flatnonzero(steps > 8 * (np.median(steps) if steps.size else 0))
        return np.insert(times, holes, times[holes]), np.insert(values, holes, np.nan, axis=0)

    def steady_periods(self) -> Array:
        """Rows of start and end, joined where a plot could not show the gap."""
        periods: list[list[float]] = []
        slack = max((self.end - self.since) / 400, 2 * self.run.sample_period)
        for start, end in as_array(self._spread("verdicts", "start, time", "steady")).tolist():
            if periods and start <= periods[-1][1] + slack:
                periods[-1][1] = end
            else:
                periods.append([start, end])
        return as_array(periods).reshape(-1, 2)

    def objectives(self) -> Array:
        """Rows of time and the objective at each steady state."""
        condition = f"objective IS NOT NULL AND run >= {self._first_run}"
        return as_array(self._spread("decisions", "time, objective", condition)).reshape(-1, 2)

    def ends(self) -> list[sqlite3.Row]:
        """The first and the last steady state with the present objective, if there is any."""
        columns = "time, objective, objective_error, parameters"
        sql = f"SELECT {columns} {_STEADY} ORDER BY id {{}} LIMIT 1"
        return [
            row
            for order in ("ASC", "DESC")
            for row in self.reader.query(sql.format(order), self._first_run)
        ]

    def benefit(self) -> Benefit | None:
        found = self.ends()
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
