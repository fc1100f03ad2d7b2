"""The bundled example plants."""

from pathlib import Path

from trimtab.errors import Finding, InputError, suggest

_PACKAGE = Path(__file__).resolve().parent.parent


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
