"""Whether the files at a journal's path are still those that the agent holds open.

A file that is deleted or moved stays writable through its descriptor, so SQLite goes on committing
to it without complaint. Only `stat` is used: to open and close one of these files would drop the
locks that SQLite holds on it.
"""

import os
from contextlib import suppress
from pathlib import Path
from typing import Literal

from filelock import FileLock

State = Literal["in place", "changed", "gone", "replaced"]


def _stat(path: Path) -> os.stat_result | None:
    try:
        return path.stat()
    except OSError:
        return None


class JournalFiles:
    """The database, its write-ahead log and that log's index, and the agent's lock."""

    def __init__(self, path: Path) -> None:
        self.database = path.resolve()
        self._log, self._index = Path(f"{self.database}-wal"), Path(f"{self.database}-shm")
        self._lock_file = Path(f"{self.database}.lock")
        # The wait outlasts `trimtab status`, which takes the lock for an instant.
        self._lock = FileLock(self._lock_file, timeout=0.3, thread_local=False)
        self._held: dict[Path, os.stat_result | None] = {}
        self._written: list[tuple[int, int] | None] = []

    def lock(self) -> None:
        """Takes the lock, or takes it again if its file is gone. Raises filelock's `Timeout`."""
        if not (self._lock.is_locked and self._ours(self._lock_file)):
            self.unlock()
            self._lock.acquire()
            self._held[self._lock_file] = _stat(self._lock_file)

    def unlock(self) -> None:
        self._lock.release()

    def opened(self) -> None:
        """The files that are there now are the agent's own."""
        self._held |= {path: _stat(path) for path in (self.database, self._log, self._index)}
        self.written()

    def written(self) -> None:
        """Whatever has changed in them was the agent's doing."""
        self._written = self._marks()

    def state(self) -> State:
        if not self._ours(self.database):
            # An empty file is what the sqlite3 shell leaves where it found none.
            found = _stat(self.database)
            return "replaced" if found and found.st_size else "gone"
        if not (self._ours(self._log) and self._ours(self._index)):
            return "gone"
        return "in place" if self._marks() == self._written else "changed"

    def withdraw_log(self) -> None:
        """Removes the agent's log, which would corrupt any other database at this path."""
        for path in filter(self._ours, (self._log, self._index)):
            with suppress(OSError):
                path.unlink()

    def install(self, copy: Path) -> None:
        """Makes ``copy`` the database at this path."""
        if held := self._held[self.database]:
            copy.chmod(held.st_mode)
        for path in (self._log, self._index):
            path.unlink(missing_ok=True)
        copy.replace(self.database)

    def _ours(self, path: Path) -> bool:
        held, found = self._held.get(path), _stat(path)
        return held is None or (found is not None and os.path.samestat(held, found))

    def _marks(self) -> list[tuple[int, int] | None]:
        found = map(_stat, (self.database, self._log))
        return [(stat.st_size, stat.st_mtime_ns) if stat else None for stat in found]
