"""Writes the journal from a thread, so that a slow disk never holds up sampling."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future

from trimtab.journal.writer import Journal, JournalError
from trimtab.records import Record, Sample, Status

_BATCH_SECONDS = 0.5
_PRUNE_SECONDS = 5.0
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
        self._pruned_at = 0.0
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

    def close(self, timeout: float) -> None:
        self._closing = True
        self._urgent.set()
        self._thread.join(timeout)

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

    def _store(
        self, samples: list[Sample], records: list[Record], status: list[Status]
    ) -> str | None:
        try:
            if samples and time.monotonic() > self._pruned_at + _PRUNE_SECONDS:
                self._pruned_at = time.monotonic()
                self._journal.prune(samples[-1].time - self._keep)
            self._journal.store([*samples, *records, *status])
        except JournalError as error:
            with self._lock:
                self._records[:0] = records
                self._samples = deque([*samples, *self._samples], maxlen=_SAMPLE_BACKLOG)
            return str(error)
        return None
