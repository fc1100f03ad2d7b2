"""Finding the journal that a command is to read."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from trimtab.errors import Finding, InputError
from trimtab.journal.reader import JournalReader

Source = Annotated[
    Path | None,
    typer.Argument(
        metavar="[JOURNAL|AGENT.yaml]", help="A journal, or the agent file that owns it."
    ),
]
JournalFlag = Annotated[
    Path | None,
    typer.Option("--journal", metavar="FILE", envvar="TRIMTAB_JOURNAL", help="The journal."),
]


def _locate(source: Path | None, flag: Path | None) -> Path:
    if source and source.suffix.lower() not in (".yaml", ".yml"):
        return source
    if flag:
        return flag
    from trimtab.settings.agent import JournalSettings
    from trimtab.settings.document import Document

    # Only this one block is read, so a mistake elsewhere in the file does not hide the record.
    agent = Document(source or Path("agent.yaml"))
    settings = agent.validate(JournalSettings, ("journal",))
    if settings is None:
        raise InputError(*agent.findings)
    return settings.path or agent.path.with_suffix(".db")


@contextmanager
def open_journal(source: Path | None, flag: Path | None) -> Iterator[JournalReader]:
    with JournalReader(_locate(source, flag)) as reader:
        if not reader.runs():
            raise InputError(Finding("no agent has written to this journal yet", str(reader.path)))
        yield reader
