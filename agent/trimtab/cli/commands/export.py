"""``trimtab export``."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from trimtab.cli.journals import JournalFlag, Source, open_journal
from trimtab.cli.output import console
from trimtab.journal.export import TABLES, write_csv
from trimtab.web.saving import saving


class Table(StrEnum):
    DECISIONS = "decisions"
    SAMPLES = "samples"
    WRITES = "writes"
    LOG = "log"
    ACCOUNTS = "accounts"


def command(
    source: Source = None,
    journal: JournalFlag = None,
    table: Annotated[Table, typer.Option(help="What to export.")] = Table.DECISIONS,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE.csv", help="Instead of JOURNAL-TABLE.csv."),
    ] = None,
    decimal_comma: Annotated[
        bool, typer.Option("--decimal-comma", help="Write 1,5 and separate by semicolons.")
    ] = False,
) -> None:
    """Write a table of the journal as CSV for a spreadsheet."""
    with open_journal(source, journal) as reader:
        output = output or Path(f"{reader.path.stem}-{table}.csv")
        # Without the byte-order mark, Excel takes UTF-8 for the local code page.
        with saving(output, "utf-8-sig") as file:
            count = write_csv(file, TABLES[table](reader), decimal_comma)
    console.print(f"Wrote {count} rows to {output}", soft_wrap=True)
