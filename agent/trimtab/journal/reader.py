"""Reading a journal, also while an agent writes to it."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import ValidationError

from trimtab.errors import Finding, InputError
from trimtab.journal.schema import TABLES, Row, from_row, refusal, version_of
from trimtab.records import Checkpoint, Commissioning, Decision, Intent, RefusedLogins, Run, Sample
from trimtab.status import Status


class JournalReader:
    """Never changes the journal. Use it as a context manager, in one thread."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.is_file():
            cause = (
                "this is a folder, not a journal" if path.is_dir() else "there is no such journal"
            )
            raise InputError(Finding(cause, str(path)))
        # In a read-only folder SQLite cannot make its side files, and must be told to do without.
        at_rest = not (Path(f"{path}-wal").exists() or os.access(path.parent, os.W_OK))
        with self._readable():
            uri = f"{path.resolve().as_uri()}?mode=ro{'&immutable=1' if at_rest else ''}"
            self._connection = sqlite3.connect(uri, uri=True)
        self._connection.row_factory = sqlite3.Row
        try:
            with self._readable():
                self.version = version_of(self._connection, path)
        except InputError:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.close()

    @contextmanager
    def _readable(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.DatabaseError, ValidationError, ValueError) as error:
            cause = str(error).splitlines()[0]
            raise refusal(self.path, f"the journal is damaged or unreadable ({cause})") from None

    def query(self, sql: str, *parameters: Any) -> Iterator[sqlite3.Row]:
        """The rows of a query. A journal that was never written to has none."""
        if self.version:
            with self._readable():
                yield from self._connection.execute(sql, parameters)

    def chunks(self, size: int, sql: str, *parameters: Any) -> Iterator[list[tuple[Any, ...]]]:
        """As `query`, but as plain tuples and so many at a time, which is several times faster."""
        if self.version:
            with self._readable():
                cursor = self._connection.cursor()
                cursor.row_factory = None
                cursor.execute(sql, parameters)
                while rows := cursor.fetchmany(size):
                    yield rows

    def has(self, table: str) -> bool:
        """A journal gets a new release's tables only once that release has run on it."""
        return any(self.query("SELECT 1 FROM sqlite_master WHERE name = ?", table))

    def verify(self) -> None:
        for (verdict,) in self.query("PRAGMA quick_check(1)"):
            if verdict != "ok":
                raise refusal(self.path, f"the journal is damaged ({' '.join(verdict.split())})")

    def runs(self) -> dict[int, Run]:
        rows = self.query("SELECT id, description FROM runs ORDER BY id")
        with self._readable():
            return {row[0]: Run.model_validate_json(row[1]) for row in rows}

    def records(
        self, kind: type[Row], since: float = -np.inf, last: int = -1, until: float = np.inf
    ) -> list[Row]:
        """The records of a kind in a period, oldest first; at most the ``last`` so many."""
        if not self.has(TABLES[kind]):
            return []
        sql = f"SELECT * FROM {TABLES[kind]} WHERE time BETWEEN ? AND ? ORDER BY id DESC LIMIT ?"
        with self._readable():
            return [from_row(kind, row) for row in self.query(sql, since, until, last)][::-1]

    def first_and_last_cycles(self, count: int = 20) -> list[Decision]:
        """Oldest first. They tell how the plant was found, to a journal from before the books."""
        ends = "SELECT id FROM decisions WHERE cycle IS NOT NULL ORDER BY id {} LIMIT ?"
        sql = f"SELECT * FROM decisions WHERE id IN ({ends.format('ASC')}) "
        sql += f"OR id IN ({ends.format('DESC')}) ORDER BY id"
        with self._readable():
            return [from_row(Decision, row) for row in self.query(sql, count, count // 4)]

    def samples(self, since: float = -np.inf) -> Iterator[tuple[int, Sample]]:
        """Each sample with the id of its run, whose signals say what the values are."""
        sql = "SELECT run, time, channels FROM samples WHERE time >= ? ORDER BY time"
        for run, time, channels in self.query(sql, since):
            yield run, Sample(time, np.frombuffer(channels, dtype="<f8"))

    def _latest(self, kind: type[Row]) -> tuple[Row, float] | None:
        for wall, value in self.query(
            "SELECT wall, value FROM latest WHERE name = ?", kind.__name__
        ):
            with self._readable():
                return kind.model_validate_json(value), wall
        return None

    def checkpoint(self) -> Checkpoint | None:
        latest = self._latest(Checkpoint)
        return latest[0] if latest else None

    def commissioning(self) -> Commissioning:
        latest = self._latest(Commissioning)
        return latest[0] if latest else Commissioning()

    def refused_logins(self) -> RefusedLogins:
        latest = self._latest(RefusedLogins)
        return latest[0] if latest else RefusedLogins()

    def status(self) -> tuple[Status, float] | None:
        """The last status that the agent stored, and the wall-clock time at which it did."""
        return self._latest(Status)

    def last_write(self) -> tuple[int, Intent | None]:
        """The number of the last write, and its intent if it was never read back."""
        for intent in self.records(Intent, last=1):
            closed = list(self.query("SELECT 1 FROM outcomes WHERE number = ?", intent.number))
            return intent.number, None if closed else intent
        return 0, None

    def last_time(self) -> float:
        tables = ("runs", "samples", "decisions", "intents", "notices")
        times = (row[0] for table in tables for row in self.query(f"SELECT max(time) FROM {table}"))
        return max((time for time in times if time is not None), default=0.0)
