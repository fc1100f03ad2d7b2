"""Printing the shift log, as text with its repeats folded, or as JSON lines."""

import json
import queue
import sys
import threading
from contextlib import suppress
from datetime import UTC, datetime
from typing import Self

from trimtab.cli.folding import Folder, Line
from trimtab.journal.narration import Narrator
from trimtab.printable import one_line
from trimtab.records import Decision, Notice, Record, Run


def _text(line: Line) -> str:
    when = datetime.fromtimestamp(line.time, UTC).astimezone()
    # A server's text must not be able to forge a line, or steer the terminal.
    text = one_line(line.text)
    mark = "" if line.level == "info" else f"{line.level.upper()}: "
    return f"{when:%Y-%m-%d %H:%M:%S}  {mark}{text}"


def _json(line: Line, record: Record) -> str:
    when = datetime.fromtimestamp(line.time, UTC).isoformat(timespec="milliseconds")
    entry = {"time": when, "level": line.level, "message": line.text}
    if isinstance(record, Decision):
        entry["decision"] = json.loads(record.model_dump_json(), parse_constant=lambda _: None)
    return json.dumps(entry)


class ShiftLog:
    """Prints from a thread, so that a full pipe or a paused console cannot stop the agent."""

    def __init__(self, as_json: bool = False, to_stderr: bool = False) -> None:
        self._as_json, self._to_stderr = as_json, to_stderr
        self._narrator: Narrator | None = None
        self._folder: Folder | None = None
        self._lines: queue.Queue[str | None] = queue.Queue(maxsize=10_000)
        self._thread = threading.Thread(target=self._print, name="log", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        for line in self._folder.rest() if self._folder else ():
            self._put(_text(line))
        self._put(None)
        self._thread.join(timeout=0.5)

    def begin(self, run: Run, journal: str, page: str | None) -> None:
        if self._as_json:
            self._narrator = Narrator(run)
        else:
            self._folder = Folder(run)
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
        if self._folder:
            for line in self._folder.lines(record):
                self._put(_text(line))
        elif self._narrator and (told := self._narrator.line(record)):
            self._put(_json(Line(getattr(record, "time", 0.0), *told), record))

    def _put(self, line: str | None) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait(line)

    def _print(self) -> None:
        while (line := self._lines.get()) is not None:
            with suppress(OSError, ValueError):
                print(line, file=sys.stderr if self._to_stderr else sys.stdout, flush=True)
