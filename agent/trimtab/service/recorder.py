"""Writes the journal from a thread, so that a slow disk never holds up sampling."""

import asyncio
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from contextlib import suppress

from trimtab.journal.writer import Journal, JournalError, JournalLost
from trimtab.records import Record, Sample
from trimtab.status import Status

_BATCH_SECONDS, _PATIENCE = 0.5, 1.5
_PRUNE_SECONDS = _RESTORE_SECONDS = _ROLL_UP_SECONDS = 5.0
_CATCH_UP_SECONDS = 0.15
# While the disk is full, only samples are ever given up, the oldest first.
_SAMPLE_BACKLOG = 5000


class Recorder:
    """What cannot be stored is kept and tried again. ``on_health`` gets each cause, then None."""

    def __init__(
        self, journal: Journal, keep_samples: float, on_health: Callable[[str | None], None]
    ) -> None:
        self._journal, self._keep, self._on_health = journal, keep_samples, on_health
        self._lock, self._urgent = threading.Lock(), threading.Event()
        self._samples: deque[Sample] = deque(maxlen=_SAMPLE_BACKLOG)
        self._records: list[Record] = []
        self._status: list[Status] = []
        self._waiting: list[Future[str | None]] = []
        self._closing = False
        self._failure: str | None = None
        self._lost = False
        self._unrestored: str | None = None
        self._pruned_at = self._restore_at = self._roll_up_at = 0.0
        self._parting: str | None = None
        self._thread = threading.Thread(target=self._work, name="journal", daemon=True)
        self._thread.start()

    def put(self, records: Iterable[Record | Status]) -> None:
        with self._lock:
            for record in records:
                if isinstance(record, Sample):
                    self._samples.append(record)
                elif isinstance(record, Status):
                    self._status = [record]
                else:
                    self._records.append(record)
                    self._urgent.set()

    def flush(self) -> Future[str | None]:
        """Resolves to None once all that was put is on disk, or to the cause of the failure."""
        done: Future[str | None] = Future()
        done.set_running_or_notify_cancel()
        with self._lock:
            self._waiting.append(done)
            self._urgent.set()
        return done

    async def stored(self) -> str | None:
        """Waits a moment for `flush`."""
        try:
            async with asyncio.timeout(_PATIENCE):
                return await asyncio.wrap_future(self.flush())
        except TimeoutError:
            return "the disk is too slow"

    def close(self, timeout: float) -> str | None:
        """Gives a line for the log, if the records are not all in the journal."""
        self._closing = True
        self._urgent.set()
        self._thread.join(timeout)
        if self._lost:  # its only copy ends with this process, so saving it may take its time
            self._thread.join()
        return self._parting

    def _work(self) -> None:
        closing = False
        while not closing:
            self._urgent.wait(_BATCH_SECONDS)
            with self._lock:
                self._urgent.clear()
                closing, samples = self._closing, list(self._samples)
                records, status, waiting = self._records, self._status, self._waiting
                self._records, self._status, self._waiting = [], [], []
                self._samples.clear()
            failure = self._store(samples, records, status)
            if failure != self._failure:
                self._failure = failure
                self._on_health(failure)
            for done in waiting:
                done.set_result(failure)
            if not (failure or closing or self._urgent.is_set()):
                self._roll_up()
        if self._failure:
            self._parting = self._save_the_rest(status)

    def _roll_up(self) -> None:
        """In short steps, between which any write goes first, so an older journal catches up."""
        if (now := time.monotonic()) < self._roll_up_at:
            return
        self._roll_up_at = now + _ROLL_UP_SECONDS
        with suppress(JournalError):  # the trends do without, and the next batch finds the cause
            while self._journal.roll_up():
                if self._urgent.is_set() or time.monotonic() > now + _CATCH_UP_SECONDS:
                    self._roll_up_at = now
                    break

    def _save_the_rest(self, status: list[Status]) -> str | None:
        self._restore_at = 0.0
        samples, records = list(self._samples), self._records
        self._records = []
        self._samples.clear()
        if (failure := self._store(samples, records, status)) is None:
            return None
        if self._lost:
            try:
                saved = self._journal.rescue([*self._samples, *self._records, *status])
            except JournalError as error:
                return f"The journal was not at its path, and could not be saved: {error}."
            return f"The journal was not at its path. It is saved as {saved}."
        return f"The last records could not be stored: {failure}."

    def _store(
        self, samples: list[Sample], records: list[Record], status: list[Status]
    ) -> str | None:
        stored = False
        try:
            self._restore()
            if samples and time.monotonic() > self._pruned_at + _PRUNE_SECONDS:
                self._pruned_at = time.monotonic()
                self._journal.prune(samples[-1].time - self._keep)
            self._journal.store([*samples, *records, *status])
            stored = True
            self._journal.check()  # a write waits on this batch, and the commit took time
        except JournalError as error:
            if not stored:
                with self._lock:
                    self._records[:0] = records
                    self._samples = deque([*samples, *self._samples], maxlen=_SAMPLE_BACKLOG)
            lost = isinstance(error, JournalLost)
            self._lost |= lost
            # Between two attempts to restore it, the cause is why the last one failed.
            return (lost and self._unrestored) or str(error)
        self._lost, self._unrestored = False, None
        return None

    def _restore(self) -> None:
        """Comes a round after the loss was reported, so that the loop holds during the copy."""
        if self._lost and time.monotonic() >= self._restore_at:
            try:
                self._journal.restore()
                self._unrestored = None
            except JournalError as error:
                self._unrestored = str(error)
                self._restore_at = time.monotonic() + _RESTORE_SECONDS
