"""``trimtab init``."""

import re
from pathlib import Path
from typing import Annotated

import typer

from trimtab.cli import examples
from trimtab.cli.file_schema import schema_text
from trimtab.cli.output import console
from trimtab.errors import Finding, InputError

_MODEL_LINE = re.compile(r"^(model:\s*)(\S+)", re.MULTILINE)
_EXTENDS_LINE = re.compile(r"^(extends:\s*)(\S+)", re.MULTILINE)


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
    agent = (source / "agent.yaml").read_text(encoding="utf-8")
    # An example may borrow another's model. The new project gets its own copy.
    model = next(source / line.group(2) for line in _MODEL_LINE.finditer(agent))
    texts = {
        "model": model.read_text(encoding="utf-8"),
        "plant": (source / "plant.yaml").read_text(encoding="utf-8"),
        "agent": _MODEL_LINE.sub(r"\1model.yaml", agent),
    }
    others = {path.name: path.read_text(encoding="utf-8") for path in model.parent.glob("*.csv")}
    if extends := _EXTENDS_LINE.search(texts["plant"]):
        base, name = source / extends[2], "model.yaml"
        if base != model:  # another example's plant, which extends the same model
            others[name := "base_plant.yaml"] = base.read_text(encoding="utf-8")
        texts["plant"] = _EXTENDS_LINE.sub(rf"\1{name}", texts["plant"])
    if folder.exists() and not folder.is_dir():
        raise InputError(Finding("this is a file; name a folder", str(folder)))
    names = [*(f"{kind}.yaml" for kind in texts), *others]
    if taken := [path for name in names if (path := folder / name).exists()]:
        cause = "this file exists, so nothing was written; name another folder"
        raise InputError(*(Finding(cause, str(path)) for path in taken))
    (folder / ".schema").mkdir(parents=True, exist_ok=True)
    for kind, text in texts.items():
        completion = f"# yaml-language-server: $schema=.schema/{kind}.json\n"
        (folder / f"{kind}.yaml").write_text(completion + text, encoding="utf-8")
        (folder / ".schema" / f"{kind}.json").write_text(schema_text(kind), encoding="utf-8")
    for name, text in others.items():
        (folder / name).write_text(text, encoding="utf-8")
    agent_path, plant_path = folder / "agent.yaml", folder / "plant.yaml"
    console.print(
        f"Wrote model.yaml, plant.yaml and agent.yaml in {folder.resolve()}. Next:\n"
        f"  trimtab check {agent_path}\n"
        f"  trimtab rehearse {agent_path} --plant {plant_path}",
        soft_wrap=True,
    )
