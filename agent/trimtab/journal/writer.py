"""Writing a journal. One agent at a time holds it."""

import sqlite3
import time
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout

from trimtab.errors import Finding, InputError, TrimtabError
from trimtab.journal.reader import JournalReader
from trimtab.journal.schema import APPLICATION_ID, MIGRATIONS, TABLES, to_row
from trimtab.records import Checkpoint, Intent, Record, Run, Sample, Status


class JournalError(TrimtabError):
    """The journal could not be written. Nothing of that batch was stored."""


class Journal:
    """Opens or creates a journal. A damaged, foreign or newer file is refused and left alone.

    ``checkpoint``, ``open_intent``, ``last_write`` and ``last_time`` are as earlier runs left them.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.checkpoint: Checkpoint | None = None
        self.open_intent: Intent | None = None
        self.last_write, self.last_time, self._run, version = 0, 0.0, 0, 0
        with ExitStack() as undo:
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                # The wait outlasts `trimtab status`, which takes the lock for an instant.
                lock = FileLock(f"{path.resolve()}.lock", timeout=0.3, thread_local=False)
                undo.enter_context(lock)
                if path.exists():
                    version = self._recall()
                self._connection = sqlite3.connect(path, check_same_thread=False)
                undo.callback(self._connection.close)
                self._prepare(version)
            except Timeout:
                raise TrimtabError(f"{path}: another agent is using this journal") from None
            except (OSError, sqlite3.Error) as error:
                cause = f"cannot write a journal here ({error}); name another with --journal"
                raise InputError(Finding(cause, str(path))) from None
            self._cleanup = undo.pop_all()

    def _recall(self) -> int:
        with JournalReader(self.path) as reader:
            reader.verify()
            self.checkpoint, self.last_time = reader.checkpoint(), reader.last_time()
            self.last_write, self.open_intent = reader.last_write()
            return reader.version

    def _prepare(self, version: int) -> None:
        self._connection.execute("PRAGMA journal_mode = WAL")
        self._connection.execute("PRAGMA journal_size_limit = 16000000")
        for reached, script in enumerate(MIGRATIONS[version:], start=version + 1):
            self._connection.executescript(
                f"BEGIN; {script} PRAGMA application_id = {APPLICATION_ID}; "
                f"PRAGMA user_version = {reached}; COMMIT;"
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def store(self, records: Iterable[Record | Run | Status]) -> None:
        """All of the records or none. Anything but samples and status survives a power cut."""
        records = list(records)
        durable = not all(isinstance(record, Sample | Status) for record in records)
        try:
            self._connection.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
            with self._connection:
                for record in records:
                    self._insert(record)
        except sqlite3.Error as error:
            raise JournalError(str(error)) from None

    def _insert(self, record: Record | Run | Status) -> None:
        execute = self._connection.execute
        if isinstance(record, Sample):
            channels = record.values.astype("<f8").tobytes()
            execute(
                "INSERT INTO samples VALUES (NULL, ?, ?, ?)", (self._run, record.time, channels)
            )
        elif isinstance(record, Checkpoint | Status):
            row = (type(record).__name__, time.time(), record.model_dump_json())
            execute("INSERT OR REPLACE INTO latest VALUES (?, ?, ?)", row)
        elif isinstance(record, Run):
            run = (record.time, time.time(), record.model_dump_json())
            self._run = execute("INSERT INTO runs VALUES (NULL, ?, ?, ?)", run).lastrowid or 0
        else:
            fields = {"run": self._run, "wall": time.time(), **to_row(record)}
            columns, slots = '", "'.join(fields), ", ".join("?" * len(fields))
            sql = f'INSERT INTO {TABLES[type(record)]} ("{columns}") VALUES ({slots})'
            execute(sql, tuple(fields.values()))

    def prune(self, before: float, most: int = 5000) -> None:
        """Drops old samples, and a control law's writes, which come as often. Space is reused.

        At most ``most`` rows of each go at a time, so that a write never waits long.
        """
        old = "SELECT {} FROM {} WHERE time < :before {} ORDER BY time LIMIT :most"
        samples = old.format("id", "samples", "")
        control = "AND source = 'control' AND number < (SELECT max(number) FROM intents)"
        writes = old.format("number", "intents", control)
        try:
            with self._connection:
                for sql in (
                    f"DELETE FROM samples WHERE id IN ({samples})",
                    f"DELETE FROM outcomes WHERE number IN ({writes})",
                    f"DELETE FROM intents WHERE number IN ({writes})",
                ):
                    self._connection.execute(sql, {"before": before, "most": most})
        except sqlite3.Error as error:
            raise JournalError(str(error)) from None
