"""``trimtab browse``"""

import asyncio
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from trimtab.cli.output import JsonFlag, console, errors, print_json
from trimtab.errors import Finding, InputError

if TYPE_CHECKING:
    from trimtab.link.listing import Listed
    from trimtab.settings.document import Source
    from trimtab.settings.opcua import Opcua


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
    as_json: JsonFlag = False,
) -> None:
    """List a server's tags, each with an id that is ready to paste. Writes nothing."""
    from trimtab.link.listing import list_tags

    opcua, source = _connection(server)
    try:
        tags = asyncio.run(list_tags(opcua, source, search, limit + 1))
    except InputError as error:
        if source.file:
            raise
        advice = 'put "security" and "login" in an agent file, and give that in place of the URL'
        raise InputError(*(Finding(f"{f.message}; {advice}") for f in error.findings)) from None
    tags, more = tags[:limit], len(tags) > limit
    if as_json:
        print_json({"tags": [asdict(tag) for tag in tags], "complete": not more})
    elif tags:
        _print_columns(
            [("Tag", "Type", "Access", "Value", "Unit", "Range", "Node"), *map(_row, tags)]
        )
    else:
        console.print(f'No tag matches "{search}".' if search else "The server has no tags.")
    if more:
        errors.print(f"These are the first {limit}; use --search, or raise --limit.")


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
    return name, tag.type, tag.access, value[:40], tag.unit, span, _quoted(tag.node)


def _short(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _quoted(node: str) -> str:
    """As YAML wants it. Siemens identifiers are full of double quotes."""
    if '"' in node or "\\" in node:
        return "'" + node.replace("'", "''") + "'"
    return f'"{node}"'


def _print_columns(rows: list[tuple[str, ...]]) -> None:
    """Lines are never wrapped, so an id can be copied, and no control code reaches the terminal."""
    cells = [["".join(c if c.isprintable() else "?" for c in cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
