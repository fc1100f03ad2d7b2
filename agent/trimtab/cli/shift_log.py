"""Printing the shift log, as text or as JSON lines."""

import json
import queue
import sys
import threading
from contextlib import suppress
from datetime import UTC, datetime
from typing import Self

from trimtab.journal.narration import Narrator
from trimtab.records import Decision, Level, Notice, Record, Run


class ShiftLog:
    """Prints from a thread, so that a full pipe or a paused console cannot stop the agent."""

    def __init__(self, as_json: bool = False, to_stderr: bool = False) -> None:
        self._as_json, self._to_stderr = as_json, to_stderr
        self._narrator: Narrator | None = None
        self._lines: queue.Queue[str | None] = queue.Queue(maxsize=10_000)
        self._thread = threading.Thread(target=self._print, name="log", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._put(None)
        self._thread.join(timeout=0.5)

    def begin(self, run: Run, journal: str, page: str | None) -> None:
        self._narrator = Narrator(run)
        how = (
            "in closed loop"
            if run.mode == "closed_loop"
            else "in advisory mode: it only recommends"
        )
        text = f"Starting {run.name} with {run.method}, {how}. The journal is {journal}."
        self(Notice(time=run.time, level="info", topic="start", text=text))
        if page:
            self(Notice(time=run.time, level="info", topic="start", text=f"The page is at {page}"))

    def __call__(self, record: Record) -> None:
        if self._narrator and (line := self._narrator.line(record)):
            self._put(self._format(record, *line))

    def _format(self, record: Record, level: Level, text: str) -> str:
        when = datetime.fromtimestamp(getattr(record, "time", 0.0), UTC)
        if not self._as_json:
            # A server's text must not be able to forge a line, or steer the terminal.
            text = "".join(c if c.isprintable() else " " for c in text)
            mark = "" if level == "info" else f"{level.upper()}: "
            return f"{when.astimezone():%Y-%m-%d %H:%M:%S}  {mark}{text}"
        entry = {"time": when.isoformat(timespec="milliseconds"), "level": level, "message": text}
        if isinstance(record, Decision):
            return json.dumps(
                entry
                | {"decision": json.loads(record.model_dump_json(), parse_constant=lambda _: None)}
            )
        return json.dumps(entry)

    def _put(self, line: str | None) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait(line)

    def _print(self) -> None:
        while (line := self._lines.get()) is not None:
            with suppress(OSError, ValueError):
                print(line, file=sys.stderr if self._to_stderr else sys.stdout, flush=True)
