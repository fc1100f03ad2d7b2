"""Writing a journal. One agent at a time holds it."""

import sqlite3
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Self

from filelock import Timeout

from trimtab.errors import Finding, InputError, TrimtabError
from trimtab.journal import envelopes
from trimtab.journal.files import JournalFiles
from trimtab.journal.reader import JournalReader
from trimtab.journal.schema import APPLICATION_ID, MIGRATIONS, TABLES, to_row
from trimtab.records import (
    TRACKING,
    Checkpoint,
    Commissioning,
    Decision,
    Intent,
    Record,
    RefusedLogins,
    Remembered,
    Run,
    Sample,
)
from trimtab.status import Status

_TAKEN = "another agent is using this journal"
_LOSSES = {
    "gone": "{} or its -wal or -shm file was deleted or moved, and the agent is putting it back; "
    "stop the agent before moving its journal",
    "replaced": "{} was replaced by another file; "
    "move that one away, and the agent will put its own back",
    "changed": "{} was overwritten; move it away, and the agent will go on in a new one",
}
_LAST_ROWS = "SELECT " + ", ".join(
    f"(SELECT max(id) FROM {table})" for table in ("runs", "decisions", "intents", "notices")
)


class JournalError(TrimtabError):
    """The journal could not be written. Nothing of that batch was stored."""


class JournalLost(JournalError):
    """What is written would not be found at the journal's path. `Journal.restore` may mend it."""


def _connect(path: Path, version: int) -> sqlite3.Connection:
    """Opens a database for writing, and migrates it from ``version``."""
    with ExitStack() as undo:
        connection = undo.enter_context(closing(sqlite3.connect(path, check_same_thread=False)))
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA journal_size_limit = 16000000")
        for reached, script in enumerate(MIGRATIONS[version:], start=version + 1):
            connection.executescript(
                f"BEGIN; {script} PRAGMA application_id = {APPLICATION_ID}; "
                f"PRAGMA user_version = {reached}; COMMIT;"
            )
        undo.pop_all()
    return connection


class Journal:
    """Opens or creates a journal. A damaged, foreign or newer file is refused and left alone.

    Its public attributes are as earlier runs left them.
    """

    def __init__(self, path: Path) -> None:
        self.path, self._files = path, JournalFiles(path)
        self.checkpoint: Checkpoint | None = None
        self.open_intent: Intent | None = None
        self.cycles: list[Decision] = []
        """Some early and late ones, if the checkpoint has no books."""
        self.commissioning, self.refused_logins = Commissioning(), RefusedLogins()
        self.last_write, self.last_time, self._run = 0, 0.0, 0
        self._overwritten = False
        with ExitStack() as undo:
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                self._files.lock()
                undo.callback(self._files.unlock)
                self._open(self._recall() if path.exists() else 0)
                undo.callback(lambda: self._connection.close())
            except Timeout:
                raise TrimtabError(f"{path}: {_TAKEN}") from None
            except (OSError, sqlite3.Error) as error:
                cause = f"cannot write a journal here ({error}); name another with --journal"
                raise InputError(Finding(cause, str(path))) from None
            self._cleanup = undo.pop_all()
        # What a new journal would need for the run to go on in it.
        self._essentials: dict[type, Run | Remembered] = {
            type(record): record for record in (self.checkpoint, self.commissioning) if record
        }

    def _recall(self) -> int:
        with JournalReader(self.path) as reader:
            reader.verify()
            self.checkpoint, self.last_time = reader.checkpoint(), reader.last_time()
            self.last_write, self.open_intent = reader.last_write()
            if self.checkpoint and not self.checkpoint.books:
                self.cycles = reader.first_and_last_cycles()
            self.commissioning, self.refused_logins = (
                reader.commissioning(),
                reader.refused_logins(),
            )
            return reader.version

    def _open(self, version: int) -> None:
        connection = _connect(self._files.database, version)
        self._last_rows = connection.execute(_LAST_ROWS).fetchone()
        self._connection = connection
        self._files.opened()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def check(self) -> None:
        """Raises `JournalError` unless all that was stored is at the journal's path."""
        state = self._files.state()
        if state == "changed" and not self._overwritten:
            self._overwritten = not self._intact()
        if state in ("gone", "replaced") or self._overwritten:
            raise JournalLost(_LOSSES.get(state, _LOSSES["changed"]).format(self.path))
        with self._failures():
            self._files.lock()
            if state == "changed":
                self._connection.execute("PRAGMA wal_checkpoint")
                self._files.written()

    def _intact(self) -> bool:
        """Tells a harmless change, such as another program's checkpoint, from lost content."""
        execute = self._connection.execute
        try:
            execute("PRAGMA shrink_memory")  # or the cache would answer for the file
            found = execute(_LAST_ROWS).fetchone(), execute("PRAGMA quick_check(1)").fetchall()
        except sqlite3.Error:
            return False
        return found == (self._last_rows, [("ok",)])

    @contextmanager
    def _failures(self, wording: str = "{}") -> Iterator[None]:
        try:
            yield
        except Timeout:
            raise JournalError(wording.format(f"{_TAKEN}; stop one of the two")) from None
        except (OSError, sqlite3.Error) as error:
            raise JournalError(wording.format(error)) from None

    @contextmanager
    def _transaction(self, durable: bool) -> Iterator[None]:
        self.check()
        try:
            with self._failures():
                self._connection.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
                with self._connection:
                    yield
                    last_rows = self._connection.execute(_LAST_ROWS).fetchone()
            self._last_rows = last_rows
        finally:
            self._files.written()

    def store(self, records: Iterable[Record | Run | Status]) -> None:
        """All of the records or none. Anything but samples and status survives a power cut."""
        records = list(records)
        with self._transaction(not all(isinstance(r, Sample | Status) for r in records)):
            for record in records:
                if isinstance(record, Run):
                    self._run = (self._connection.execute(_LAST_ROWS).fetchone()[0] or 0) + 1
                self._insert(self._connection, record)
        self._essentials |= {type(r): r for r in records if isinstance(r, Run | Remembered)}

    def restore(self) -> None:
        """Puts the open database back at its path, unless that would destroy another file."""
        if not self._overwritten:
            with suppress(sqlite3.Error):  # a file that was moved gets what only the log held
                self._connection.execute("PRAGMA wal_checkpoint(FULL)")
        if self._files.state() == "replaced":
            self._files.withdraw_log()
        if self._files.state() != "gone":
            return
        copy = Path(f"{self._files.database}.restoring")
        wording = "its file was deleted or moved, and cannot be put back until this is mended: {}"
        with self._failures(wording):
            copy.parent.mkdir(parents=True, exist_ok=True)
            self._files.lock()
            copy.unlink(missing_ok=True)
            self._copy(copy, ())
            if self._files.state() != "gone":  # a large copy takes time
                copy.unlink()
                return
            self._files.install(copy)
            lost = self._connection
            self._open(len(MIGRATIONS))
            self._overwritten = False
            lost.close()

    def rescue(self, records: Iterable[Record | Status]) -> Path:
        """Saves a journal that cannot be restored, and ``records``, in a new file beside it."""
        name = f"{self.path.stem}-rescued-{time.strftime('%Y%m%d-%H%M%S')}{self.path.suffix}"
        with self._failures():
            self._copy(copy := self._files.database.with_name(name), records)
        return copy

    def _copy(self, path: Path, records: Iterable[Record | Status]) -> None:
        """Writes a new file, whole or not at all."""
        path.touch(exist_ok=False)
        try:
            if not self._overwritten:
                with closing(sqlite3.connect(path)) as copy:
                    self._connection.backup(copy)
            with closing(_connect(path, 0 if self._overwritten else len(MIGRATIONS))) as copy:
                with copy:
                    essentials = self._essentials.values() if self._overwritten else ()
                    for record in (*essentials, *records):
                        self._insert(copy, record)
                copy.execute("PRAGMA wal_checkpoint(TRUNCATE)")  # closing would hide a full disk
        except sqlite3.Error:
            for suffix in ("", "-wal", "-shm"):
                Path(f"{path}{suffix}").unlink(missing_ok=True)
            raise

    def _insert(self, connection: sqlite3.Connection, record: Record | Run | Status) -> None:
        execute = connection.execute
        if isinstance(record, Sample):
            blobs = (values.astype("<f8").tobytes() for values in (record.values, record.limits))
            sample = (self._run, record.time, *blobs)
            execute("INSERT INTO samples VALUES (NULL, ?, ?, ?, ?)", sample)
        elif isinstance(record, Remembered | Status):
            row = (type(record).__name__, time.time(), record.model_dump_json())
            execute("INSERT OR REPLACE INTO latest VALUES (?, ?, ?)", row)
        elif isinstance(record, Run):
            run = (self._run, record.time, time.time(), record.model_dump_json())
            execute("INSERT INTO runs VALUES (?, ?, ?, ?)", run)
        else:
            fields = {"run": self._run, "wall": time.time(), **to_row(record)}
            columns, slots = '", "'.join(fields), ", ".join("?" * len(fields))
            sql = f'INSERT INTO {TABLES[type(record)]} ("{columns}") VALUES ({slots})'
            execute(sql, tuple(fields.values()))

    def roll_up(self, most: int = 1000) -> bool:
        """Sums up at most so many samples for the trends. True if there are more to do."""
        with self._transaction(durable=False):
            return envelopes.roll_up(self._connection, most)

    def prune(self, before: float, most: int = 5000) -> None:
        """Drops old samples, and the writes and decisions that come nearly as often.

        At most ``most`` rows of each go at a time, so that a write never waits long.
        """
        old = "SELECT {} FROM {} WHERE time < :before {} ORDER BY time LIMIT :most"
        samples = old.format("id", "samples", "")
        control = "AND source IN ('control', 'step') AND number < (SELECT max(number) FROM intents)"
        quiet = old.format("id", "decisions", f"AND kind = '{TRACKING}'")
        writes = old.format("number", "intents", control)
        with self._transaction(durable=False):
            for sql in (
                f"DELETE FROM samples WHERE id IN ({samples})",
                f"DELETE FROM decisions WHERE id IN ({quiet})",
                f"DELETE FROM outcomes WHERE number IN ({writes})",
                f"DELETE FROM intents WHERE number IN ({writes})",
            ):
                self._connection.execute(sql, {"before": before, "most": most})
            envelopes.prune(self._connection, before, most)
