"""``trimtab report``."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from trimtab.cli.journals import JournalFlag, Source, open_journal
from trimtab.cli.output import console
from trimtab.errors import InputError
from trimtab.journal.history import History
from trimtab.journal.narration import alarm_lines
from trimtab.project import load_project
from trimtab.web import history_blocks
from trimtab.web.blocks import Block, Facts, Moment, Text
from trimtab.web.contours import Contours
from trimtab.web.document import write_page

_ROWS = 300


def command(
    source: Source = None,
    journal: JournalFlag = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE.html", help="Instead of JOURNAL.html."),
    ] = None,
) -> None:
    """Write what the agent did as one self-contained HTML file."""
    with open_journal(source, journal) as reader:
        history, latest = History(reader), reader.status()
        run = history.run
        period = {"From": Moment(history.since), "To": Moment(history.end)}
        blocks: list[Block] = [
            Facts({"Method": run.method, "Mode": run.mode.replace("_", " "), **period})
        ]
        if latest:
            blocks += [
                Text(latest[0].sentence),
                *(Text(alarm, "alarm") for alarm in alarm_lines(latest[0])),
            ]
        blocks += history_blocks.trend_blocks(history)
        # The contours need the model, so they come only with an agent file that still loads.
        if source != reader.path:
            with suppress(InputError):
                blocks += Contours(load_project(source or "agent.yaml")).blocks(history)
        blocks += [
            *history_blocks.decision_blocks(history, _ROWS),
            *history_blocks.log_blocks(history, _ROWS),
        ]
        output = output or Path(f"{reader.path.stem}.html")
    write_page(output, run.name, blocks)
    console.print(f"Wrote {output}", soft_wrap=True)
