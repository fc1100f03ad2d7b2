"""``trimtab init``."""

from pathlib import Path
from typing import Annotated

import typer

from trimtab.cli import examples
from trimtab.cli.file_schema import schema_text
from trimtab.cli.output import console
from trimtab.errors import Finding, InputError


def command(
    folder: Annotated[Path, typer.Argument(help="Where to write the files.")] = Path(),
    example: Annotated[
        str | None,
        typer.Option(metavar="NAME", help=f"Start from one of: {', '.join(examples.examples())}."),
    ] = None,
) -> None:
    """Write a commented model, plant and agent file: blank ones, or a bundled example's."""
    blank = example in (None, "blank")
    source = (
        Path(examples.__file__).with_name("starter") if blank else examples.example(example or "")
    )
    texts = examples.files_of(source)
    if folder.exists() and not folder.is_dir():
        raise InputError(Finding("this is a file; name a folder", str(folder)))
    if taken := [path for name in texts if (path := folder / name).exists()]:
        cause = "this file exists, so nothing was written; name another folder"
        raise InputError(*(Finding(cause, str(path)) for path in taken))
    (folder / ".schema").mkdir(parents=True, exist_ok=True)
    for name, text in texts.items():
        if name.endswith(".yaml"):
            kind = next((k for k in ("model", "plant") if name.endswith(f"{k}.yaml")), "agent")
            text = f"# yaml-language-server: $schema=.schema/{kind}.json\n{text}"
            (folder / ".schema" / f"{kind}.json").write_text(schema_text(kind), encoding="utf-8")
        (folder / name).write_text(text, encoding="utf-8")
    agent_path, plant_path = folder / "agent.yaml", folder / "plant.yaml"
    console.print(
        f"Wrote {', '.join(texts)} in {folder.resolve()}. Next:\n"
        f"  trimtab check {agent_path}\n"
        f"  trimtab rehearse {agent_path} --plant {plant_path}",
        soft_wrap=True,
    )
