"""``trimtab schema``."""

from enum import StrEnum
from typing import Annotated

import typer

from trimtab.cli.file_schema import schema_text


class FileKind(StrEnum):
    AGENT = "agent"
    MODEL = "model"
    PLANT = "plant"


def command(kind: Annotated[FileKind, typer.Argument(help="Which file.")] = FileKind.AGENT) -> None:
    """Print the JSON Schema of a file, for completion in an editor."""
    print(schema_text(kind), end="")
