"""Reading recorded data for a command: the flags that settle an ambiguous file, and the notes."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated

import typer

from trimtab.cli.output import errors
from trimtab.durations import parse_duration
from trimtab.errors import Finding, InputError
from trimtab.table.hints import DateOrder, DecimalMark, Hints, Progress, TimeUnit
from trimtab.table.recording import Recording, read_recording


def _hint(metavar: str | None, text: str) -> object:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="If the file is ambiguous")


Time = Annotated[str | None, _hint("COLUMN", "The column that holds the time.")]
Unit = Annotated[TimeUnit | None, _hint("UNIT", "Of times that are numbers: ns to d.")]
Sample = Annotated[str | None, _hint("DURATION", "The time between rows, if none.")]
Dates = Annotated[DateOrder | None, _hint("ORDER", "day-, month- or year-first.")]
Zone = Annotated[str | None, _hint("ZONE", "Of local times, as in Europe/Oslo.")]
Decimal = Annotated[DecimalMark | None, _hint(None, "The decimal mark.")]
Encoding = Annotated[str | None, _hint("NAME", "A code page, such as cp1251.")]
Sheet = Annotated[str | None, _hint("NAME", "The sheet of a workbook.")]
Tags = Annotated[str | None, _hint("COLUMN", "The names, if each value has a row; or none.")]
Good = Annotated[str | None, _hint("CODES", "The quality codes of good values; or any.")]


def duration(text: str | None, flag: str) -> float | None:
    try:
        seconds = None if text is None else parse_duration(text)
    except ValueError as error:
        raise InputError(Finding(str(error), place=flag)) from None
    if seconds == 0:
        raise InputError(Finding("the duration must be longer than zero", place=flag))
    return seconds


def _is_journal(path: Path) -> bool:
    if path.is_file():
        with suppress(OSError), path.open("rb") as file:
            return file.read(16) == b"SQLite format 3\0"
    return False


@contextmanager
def reading(path: Path, hints: Hints, progress: Progress) -> Iterator[Recording]:
    """An export or a journal. Its notes are printed at the end: they may explain a failure."""
    if _is_journal(path):
        from trimtab.cli.journals import open_journal
        from trimtab.journal.export import recording_of

        with open_journal(path, None) as reader:
            recording = recording_of(reader)
    else:
        recording = read_recording(path, hints, progress)
    if {"cycle", "action", "reason"} <= {column.heading.tag for column in recording.columns}:
        recording.notes.append(
            "These are the agent's decisions. Its samples are in the journal itself, and in "
            "what trimtab export --table samples writes."
        )
    try:
        yield recording
    finally:
        for note in dict.fromkeys(recording.notes):
            errors.print(note, soft_wrap=True)
