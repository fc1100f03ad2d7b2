"""``trimtab browse``"""

import asyncio
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from trimtab.cli.layout import shortened
from trimtab.cli.output import DebugLog, JsonFlag, console, errors, print_json, printable, say
from trimtab.durations import parse_duration
from trimtab.errors import Finding, InputError
from trimtab.settings.addresses import parse_folder

if TYPE_CHECKING:
    from trimtab.link.listing import Listed, Listing
    from trimtab.settings.document import Source
    from trimtab.settings.opcua import Opcua

_PROGRESS_SECONDS = 2.0
_FAILURES_SHOWN = 20


def command(
    server: Annotated[
        str,
        typer.Argument(
            metavar="URL",
            help="The endpoint, or an agent file, whose security and log-in are then used.",
        ),
    ],
    search: Annotated[
        str, typer.Option(help="Only tags with all these words in their path or id; * and ? work.")
    ] = "",
    limit: Annotated[int, typer.Option(min=1, help="The most tags to list.")] = 1000,
    folder: Annotated[
        str | None,
        typer.Option("--from", metavar="FOLDER", help="Only what lies under this path or node id."),
    ] = None,
    timeout: Annotated[
        str, typer.Option(metavar="TIME", help="Stop after this long, and list what was found.")
    ] = "10min",
    debug_file: DebugLog = None,
    as_json: JsonFlag = False,
) -> None:
    """List a server's tags, each with an id that is ready to paste. Writes nothing."""
    from trimtab.link.debug_log import debug_log
    from trimtab.link.listing import Search, browse

    wanted = Search(search, limit, _folder(folder), _seconds(timeout))
    opcua, source = _connection(server)
    try:
        with debug_log(debug_file), _progress() as show:
            listing = asyncio.run(browse(opcua, source, wanted, show))
    except InputError as error:
        if source.file or not error.findings[0].place.startswith("opcua"):
            raise
        advice = 'put "security" and "login" in an agent file, and give that in place of the URL'
        raise InputError(*(Finding(f"{f.message}; {advice}") for f in error.findings)) from None
    tags, complete = listing.tags, not (listing.stopped or listing.failed)
    if as_json:
        gaps = {"stopped": listing.stopped, "failed": listing.failed}
        print_json({"tags": [vars(tag) for tag in tags], "complete": complete, **gaps})
    elif tags:
        _print_columns(
            [("Tag", "Type", "Access", "Value", "Unit", "Range", "Node"), *map(_row, tags)]
        )
    elif search:
        console.print(f'No tag{" that was seen" * (not complete)} matches "{search}".')
    else:
        console.print("The server has no tags." if complete and not folder else "No tag was found.")
    for line in _gaps(listing, limit, timeout):
        errors.print(printable(line), soft_wrap=True)


def _folder(text: str | None) -> str | None:
    try:
        parse_folder(text or "")
    except ValueError as error:
        raise InputError(Finding(str(error), place="--from")) from None
    return text


def _seconds(text: str) -> float:
    try:
        seconds = parse_duration(f"{text}s" if text.replace(".", "", 1).isdecimal() else text)
    except ValueError as error:
        raise InputError(Finding(str(error), place="--timeout")) from None
    if seconds <= 0:
        raise InputError(Finding("it must be longer than zero", place="--timeout"))
    return seconds


@contextmanager
def _progress() -> Iterator[Callable[["Listing"], None]]:
    """One changing line on a terminal, and elsewhere a line now and then."""
    due = time.monotonic() + _PROGRESS_SECONDS

    def show(listing: "Listing") -> None:
        nonlocal due
        line = (
            f"Browsing: {listing.seen:,} tags seen, {len(listing.tags):,} listed, "
            f"{listing.waiting:,} nodes still to open"
        )
        if errors.is_terminal:
            status.update(line)
        elif time.monotonic() > due:
            due = time.monotonic() + _PROGRESS_SECONDS
            errors.print(line, soft_wrap=True)

    status = errors.status("Browsing")
    with status if errors.is_terminal else nullcontext():
        yield show


def _gaps(listing: "Listing", limit: int, timeout: str) -> Iterator[str]:
    yield from listing.notes
    for failure in listing.failed[:_FAILURES_SHOWN]:
        yield f"Could not browse {failure['path']}: {failure['cause']}"
    if more := listing.failed[_FAILURES_SHOWN:]:
        yield f"Could not browse {len(more)} more; --json lists them."
    if listing.stopped == "limit":
        yield f"These are the first {limit}; use --search or --from, or raise --limit."
    elif listing.stopped == "timeout":
        yield f"The list is not complete: {timeout} passed. Use --from, or raise --timeout."
    elif listing.stopped:
        yield "The list is not complete: the connection was lost."


def _connection(server: str) -> tuple["Opcua", "Source"]:
    from trimtab.settings.document import Document, Source
    from trimtab.settings.opcua import Opcua, plain_connection

    if "://" not in server and (server.endswith((".yaml", ".yml")) or Path(server).is_file()):
        # Only this block need be right: the tags are what the user has come to look up.
        document = Document(Path(server))
        opcua = document.validate(Opcua, ("opcua",))
        if opcua is None:
            raise InputError(*document.findings)
        return opcua, document.source
    return plain_connection(server), Source()


def _row(tag: "Listed") -> tuple[str, ...]:
    if tag.status != "Good" or tag.value is None:
        value = tag.status if tag.status != "Good" else ""
    elif isinstance(tag.value, list):
        value = ", ".join(map(_short, tag.value[:3])) + (", ..." if tag.value[3:] else "")
    else:
        value = _short(tag.value)
    span = "{:g} to {:g}".format(*tag.range) if tag.range else ""
    name = tag.path.removeprefix("/Objects")
    return name, tag.type, tag.access, shortened(value, 40), tag.unit, span, _quoted(tag.node)


def _short(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name}={_short(member)}" for name, member in value.items())
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _quoted(node: str) -> str:
    """As YAML wants it. Siemens identifiers are full of double quotes."""
    if '"' in node or "\\" in node:
        return "'" + node.replace("'", "''") + "'"
    return f'"{node}"'


def _print_columns(rows: list[tuple[str, ...]]) -> None:
    """An id is never wrapped, so it can be copied, and no control code reaches the terminal.

    A pipe gets a line for each tag. A terminal that would break those gets three.
    """
    cells = [list(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
    if not console.is_terminal or max(map(len, lines)) <= console.width:
        print(*lines, sep="\n")
        return
    for name, kind, access, value, unit, span, node in cells[1:]:
        say(name)
        facts = (f"{value} {unit}".strip(), kind, access, span and f"range {span}")
        say("; ".join(filter(None, facts)), indent=4)
        print(f"    {node}")
