"""The bundled example plants."""

import re
from pathlib import Path

from trimtab.errors import Finding, InputError, suggest

_PACKAGE = Path(__file__).resolve().parent.parent
_REFERENCE = re.compile(r"(^(?:model|extends):\s*|\bfile:\s*)([^\s,}]+)", re.MULTILINE)


def examples() -> dict[str, Path]:
    """Each example's folder: from the wheel or, in a clone, from config/."""
    root = _PACKAGE / "examples"
    root = root if root.is_dir() else _PACKAGE.parent.parent / "config"
    return {agent.parent.name: agent.parent for agent in sorted(root.glob("*/agent.yaml"))}


def example(name: str) -> Path:
    known = examples()
    if (folder := known.get(name.replace("-", "_"))) is None:
        raise InputError(
            Finding(f'there is no example "{name}" {suggest(name, known, "there are")}')
        )
    return folder


def files_of(folder: Path) -> dict[str, str]:
    """Its files' texts by name, with those that it borrows from others, to stand in one folder."""
    own = (path for path in sorted(folder.iterdir()) if path.suffix in (".yaml", ".csv", ".md"))
    names = {path.resolve(): path.name for path in own}
    texts: dict[str, str] = {}

    def adopt(path: Path) -> str:
        prefix = f"{path.parent.name}_" if path.name in names.values() else ""
        return names.setdefault(path, prefix + path.name)

    while pending := [path for path, name in names.items() if name not in texts]:
        path = pending[0]
        pieces = _REFERENCE.split(path.read_text(encoding="utf-8"))
        if path.suffix == ".yaml":
            pieces[2::3] = [adopt((path.parent / name).resolve()) for name in pieces[2::3]]
        texts[names[path]] = "".join(pieces)
    return texts
