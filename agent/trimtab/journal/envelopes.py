"""The lowest and the highest of each signal over stretches of time, so that no spike is lost.

A stretch of level n lasts 16^n sample periods, and level 0 is the samples. Each level is summed up
from the one below, oldest first, and all that is needed to go on is in the table itself. A reader
takes from the level below whatever a level lacks, so the table may lag behind or be missing.
"""

import json
import math
import sqlite3
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby, takewhile
from operator import itemgetter
from typing import Any

import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.journal.reader import JournalReader

FACTOR, LEVELS = 16, 3
_CHUNK = 2000
"""Rows at a time, which bounds the memory and how long the interpreter's lock is held."""


@dataclass(frozen=True)
class Envelope:
    """Stretches in order of time. ``low`` and ``high`` have a row for each."""

    start: Array
    end: Array
    low: Array
    high: Array

    @classmethod
    def joined(cls, parts: Iterable["Envelope"], columns: int) -> "Envelope":
        nothing = np.zeros(0), np.zeros(0), np.zeros((0, columns)), np.zeros((0, columns))
        arrays = zip(nothing, *((x.start, x.end, x.low, x.high) for x in parts), strict=True)
        return cls(*map(np.concatenate, arrays))

    def merged(self, width: float, origin: float = 0.0) -> "Envelope":
        """With the stretches that start in the same ``width`` of time as one."""
        if not self.start.size:
            return self
        cell = np.floor((self.start - origin) / width)
        firsts = np.flatnonzero(np.append(True, cell[1:] != cell[:-1]))
        ends = np.maximum.reduceat(self.end, firsts)
        lows, highs = np.fmin.reduceat(self.low, firsts), np.fmax.reduceat(self.high, firsts)
        return Envelope(self.start[firsts], ends, lows, highs)

    def line(self, gap: float) -> tuple[Array, Array]:
        """Times and values through both extremes of each stretch, in the order of the trend.

        NaN breaks the line where nothing was recorded for longer than ``gap``.
        """
        middle = self.low / 2 + self.high / 2
        rising = np.vstack([middle[1:], middle[-1:]]) >= np.vstack([middle[:1], middle[:-1]])
        first, last = np.where(rising, [self.low, self.high], [self.high, self.low])
        after = np.append(self.start[1:], self.end[-1:])
        kept = np.column_stack([after == after, self.end > self.start, after - self.end > gap])
        times = np.column_stack([self.start, self.end, after])[kept]
        return times, np.stack([first, last, first + np.nan], axis=1)[kept]


def _select(level: int, gauged: bool = True) -> str:
    """Rows from after one time up to another. Older journals' samples are not ``gauged``."""
    if level:
        return (
            f"SELECT run, time, low, high, start FROM envelopes WHERE level = {level} "
            "AND time > ?1 AND start > ?1 AND time <= ?2 ORDER BY time"
        )
    columns = "run, time, channels" + ", limits" * gauged
    return f"SELECT {columns} FROM samples WHERE time > ?1 AND time <= ?2 ORDER BY time"


def _matrix(blobs: tuple[bytes, ...]) -> Array:
    """A damaged row must not stop the journal's thread, so it is taken as not known."""
    size = max(map(len, blobs)) // 8
    if len(joined := b"".join(blobs)) != 8 * size * len(blobs):
        unknown = np.full(size, np.nan, "<f8").tobytes()
        joined = b"".join(blob if len(blob) == 8 * size else unknown for blob in blobs)
    return np.frombuffer(joined, "<f8").reshape(len(blobs), size)


def _by_run(level: int, rows: Iterable[tuple[Any, ...]]) -> Iterator[tuple[int, Envelope]]:
    for run, group in groupby(rows, itemgetter(0)):
        _, times, *rest = zip(*group, strict=True)
        end = as_array(times)
        if level:
            yield run, Envelope(as_array(rest[2]), end, _matrix(rest[0]), _matrix(rest[1]))
        else:
            values = np.hstack(list(map(_matrix, rest)))
            yield run, Envelope(end, end, values, values)


def roll_up(connection: sqlite3.Connection, most: int) -> bool:
    """Adds the stretches that are over, from at most so many rows a level. True if more wait."""
    behind = False
    for level in range(1, LEVELS + 1):
        done = connection.execute("SELECT max(time) FROM envelopes WHERE level = ?", (level,))
        after = done.fetchone()[0]
        period = (-math.inf if after is None else after, math.inf)
        rows = connection.execute(f"{_select(level - 1)} LIMIT ?3", (*period, most)).fetchall()
        found = []
        for run, part in _by_run(level - 1, rows):
            whole = part.merged(_sample_period(connection, run) * FACTOR**level)
            blobs = ([row.astype("<f8").tobytes() for row in x] for x in (whole.low, whole.high))
            stretches = zip(whole.start.tolist(), whole.end.tolist(), *blobs, strict=True)
            found += [(level, run, *stretch) for stretch in stretches]
        full = len(rows) == most
        over = found if full and len(found) == 1 else found[:-1]  # the last may yet grow
        connection.executemany("INSERT INTO envelopes VALUES (NULL, ?, ?, ?, ?, ?, ?)", over)
        behind |= full
    return behind


def _sample_period(connection: sqlite3.Connection, run: int) -> float:
    found = connection.execute("SELECT description FROM runs WHERE id = ?", (run,)).fetchone()
    try:
        return float(json.loads(found[0])["sample_period"])
    except (TypeError, KeyError, ValueError):  # any period gives true envelopes
        return 1.0


def prune(connection: sqlite3.Connection, before: float, most: int) -> None:
    """A stretch goes as soon as its first sample does."""
    oldest = "SELECT id, start FROM envelopes WHERE level = ? ORDER BY time LIMIT ?"
    for level in range(1, LEVELS + 1):
        rows = connection.execute(oldest, (level, most))
        old = [(key,) for key, _ in takewhile(lambda row: row[1] < before, rows)]
        rows.close()
        connection.executemany("DELETE FROM envelopes WHERE id = ?", old)


def read(
    reader: JournalReader,
    period: tuple[float, float],
    level: int,
    reduce: Callable[[int, Envelope], Envelope],
) -> list[Envelope]:
    """All that was sampled in the period, at ``level`` or finer.

    ``reduce`` gets each part with the id of its run, and makes it small.
    """
    rolled_up = reader.has("envelopes")

    def between(level: int, after: float, until: float) -> list[Envelope]:
        chunks = reader.chunks(_CHUNK, _select(level, rolled_up), after, until)
        parts = [reduce(*found) for chunk in chunks for found in _by_run(level, chunk)]
        if not level:
            return parts
        if not parts:
            return between(level - 1, after, until)
        head = between(level - 1, after, math.nextafter(parts[0].start[0], -math.inf))
        return [*head, *parts, *between(level - 1, float(parts[-1].end[-1]), until)]

    return between(level * rolled_up, math.nextafter(period[0], -math.inf), period[1])
