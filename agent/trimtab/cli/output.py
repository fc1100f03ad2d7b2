"""What commands print. Markup is off, so that names from files and servers stay text."""

import json
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from trimtab.cli.layout import Table, wrapped
from trimtab.cli.layout import printable as printable
from trimtab.web import blocks

console = Console(markup=False, highlight=False, emoji=False)
errors = Console(markup=False, highlight=False, emoji=False, stderr=True)

AgentPath = Annotated[Path, typer.Argument(metavar="AGENT.yaml", help="The agent file.")]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
DebugLog = Annotated[
    Path | None,
    typer.Option(
        "--debug-log",
        metavar="FILE",
        envvar="TRIMTAB_DEBUG_LOG",
        help="Record the exchange with the server, without secrets.",
    ),
]


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(document: Any) -> None:
    """Strict JSON: NumPy values become plain ones, and NaN and infinity become null."""
    print(json.dumps(_plain(document)))


def table(*headers: str, title: str | None = None) -> Table:
    return Table(headers, title)


def say(text: str, indent: int = 0) -> None:
    """A terminal would break a long line anywhere. In a pipe it stays whole, to be searched."""
    text = printable(text)
    for line in wrapped(text, console.width - indent) if console.is_terminal else [text]:
        console.print(" " * indent + line, soft_wrap=True)


def _cell(value: blocks.Cell) -> str:
    if isinstance(value, blocks.Text):
        return value.text
    return blocks.number(value) if value is None or isinstance(value, float) else str(value)


def print_blocks(page: Iterable[blocks.Block]) -> None:
    """A page's words and tables, on the terminal."""
    for block in page:
        if isinstance(block, blocks.Heading):
            console.print(f"\n{block.text}", style="bold")
        elif isinstance(block, blocks.Text):
            for line in block.text.split("\n"):
                say(line, 4 * (block.style == "code"))
        elif isinstance(block, blocks.Table):
            shown = table(*block.headers)
            for row in block.rows:
                shown.add_row(*map(_cell, row))
            console.print(shown)
            if block.caption:
                say(block.caption)


def progress() -> Progress:
    """A progress bar on standard error, which is shown on a terminal only."""
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        console=errors,
        transient=True,
        disable=not errors.is_terminal,
    )


@contextmanager
def stages() -> Iterator[Callable[[str], Callable[[float], None]]]:
    """Names a stage of the work, and gives what to tell the share of it that is done."""
    with progress() as bar:

        def stage(name: str) -> Callable[[float], None]:
            task = bar.add_task(name, total=1.0)
            return lambda share: bar.update(task, completed=share)

        yield stage
