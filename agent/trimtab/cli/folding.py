"""The shift log's lines, with a run of decisions that bring no news folded into one."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from trimtab.durations import format_duration
from trimtab.journal.narration import Narrator
from trimtab.records import TRACKING, Decision, Level, Record, Run

_NUMBER = re.compile(r"(?<![\w\[.])[-+]?\d+\.?\d*(?:e[-+]?\d+)?")
_SENTENCE_END = re.compile(r"(?<=\.) +")
# What `auto` says between its searches while it rests.
_NO_NEWS = frozenset({"", "Nothing has changed.", "Measuring again to be sure."})
# A rest is summed up after so many decisions and a shift's time, so that the log shows life.
_MANY, _SHIFT = 50, 8 * 3600.0


class Line(NamedTuple):
    time: float
    level: Level
    text: str


def _holds(decision: Decision) -> bool:
    stays = decision.action == "held" or decision.kind == "holding"
    return decision.action != "refused" and (stays or decision.proposed == decision.inputs)


def _news(decision: Decision) -> set[str]:
    """What a hold says, without its numbers."""
    sentences = _SENTENCE_END.split(f"{decision.reason} {decision.note}".strip())
    active = f"Active: {sorted(decision.shadow_prices)}"
    return {active, *(_NUMBER.sub("#", sentence) for sentence in sentences)} - _NO_NEWS


class Folder:
    """The first hold is told at once. Its repeats are counted, and summed up before other news."""

    def __init__(self, run: Run) -> None:
        self._narrator, self._unit = Narrator(run), run.objective_unit
        self._said: set[str] = set()
        self._holding, self._since = False, 0.0
        self._last: Decision | None = None
        self._count, self._moves = 0, 0

    def lines(self, record: Record) -> list[Line]:
        if isinstance(record, Decision) and self._repeats(record):
            self._last, self._count = record, self._count + 1
            self._moves += not _holds(record)
            long = self._count >= _MANY and record.time - self._since >= _SHIFT
            return self.rest() if long else []
        if not (told := self._told(record)):
            return []
        lines = self.rest() + told
        self._holding, self._since = False, told[0].time
        if isinstance(record, Decision):
            self._holding = _holds(record)
            self._said = self._said | _news(record) if self._holding else set()
        return lines

    def rest(self) -> list[Line]:
        """The summary of what has been folded and not yet told, at the time of its end."""
        last, count, moves = self._last, self._count, self._moves
        self._last, self._count, self._moves = None, 0, 0
        if last is None:
            return []
        span, self._since = format_duration(last.time - self._since), last.time
        if count == 1:
            return self._told(last)
        text = f"Held {count} more times in {span}"
        if moves:
            text = f"Tracked the optimum for {span}, with small moves in {moves} of {count} cycles"
        if last.cycle is not None:
            text += f", until cycle {last.cycle}"
        if last.objective is not None:
            text += f". The objective is {last.objective:.5g} {self._unit}".rstrip()
        return [Line(last.time, "info", f"{text}.")]

    def _repeats(self, decision: Decision) -> bool:
        same = self._holding and _holds(decision) and _news(decision) <= self._said
        return same or decision.kind == TRACKING

    def _told(self, record: Record) -> list[Line]:
        line = self._narrator.line(record)
        return [Line(getattr(record, "time", 0.0), *line)] if line else []


def folded(run: Run, records: Iterable[Record]) -> Iterator[Line]:
    """The log of a run that has ended."""
    folder = Folder(run)
    for record in records:
        yield from folder.lines(record)
    yield from folder.rest()
