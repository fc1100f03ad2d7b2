"""``trimtab report``."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from trimtab.cli.journals import JournalFlag, Source, open_journal
from trimtab.cli.output import console
from trimtab.cli.periods import chosen_period
from trimtab.errors import InputError
from trimtab.journal.history import History
from trimtab.journal.narration import alarm_lines
from trimtab.journal.period import period_of
from trimtab.project import load_project
from trimtab.status import Earnings
from trimtab.web import history_blocks
from trimtab.web.blocks import Block, Heading, Text
from trimtab.web.contours import Contours
from trimtab.web.document import write_page
from trimtab.web.period_summary import summary_blocks

_ROWS = 300


def command(
    source: Source = None,
    journal: JournalFlag = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE.html", help="Instead of JOURNAL.html."),
    ] = None,
    start: Annotated[
        str | None,
        typer.Option("--from", metavar="DATE", help='Such as 2026-03-01 or "2026-03-01 06:00".'),
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="DATE", help="A date alone includes that day.")
    ] = None,
    last: Annotated[
        str | None, typer.Option(metavar="TIME", help="Such as 8h or 7d, in place of --from.")
    ] = None,
) -> None:
    """Write what the agent did as one HTML file, which opens with a page to print."""
    with open_journal(source, journal) as reader:
        whole = History(reader)
        since, until = chosen_period(start, end, last, (whole.since, whole.end))
        history = History(reader, since=since, until=until)
        period = period_of(reader, since, until)
        latest = reader.status() if until == whole.end else None
        blocks: list[Block] = []
        if latest:
            blocks += [Heading("At the end"), Text(latest[0].sentence)]
            blocks += [Text(alarm, "alarm") for alarm in alarm_lines(latest[0])]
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
    earnings = latest[0].earnings if latest else Earnings()
    summary = summary_blocks(period, earnings.caveats if earnings.now is not None else ())
    write_page(output, period.run.name, blocks, summary=summary)
    console.print(f"Wrote {output}", soft_wrap=True)
