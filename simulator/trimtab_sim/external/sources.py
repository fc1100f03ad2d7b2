"""Finds the simulator that a command line names. No file of the agent's can name one."""

import importlib
import importlib.util
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from trimtab.errors import Finding, InputError, suggest
from trimtab.project import Project
from trimtab_sim.external.fmu import unpacked
from trimtab_sim.external.simulator import Factory, blamed

Source = str | Factory
"""``FILE.py:Class``, ``module:Class``, ``FILE.fmu``, or the class itself."""

_CLASS = re.compile(r".+\.py:?|.+\.py:[^/\\]+|[\w.]{2,}:[\w.]+")


def names_simulator(plant: str | Path) -> bool:
    """False for a plant file."""
    suffix = Path(plant).suffix.lower()
    is_class = suffix not in (".yaml", ".yml") and bool(_CLASS.fullmatch(str(plant)))
    return is_class or suffix == ".fmu"


def label_of(source: Source) -> str:
    if isinstance(source, str):
        return source
    inner = getattr(source, "func", source)  # of a functools.partial
    return f"{getattr(inner, '__module__', '')}:{getattr(inner, '__qualname__', 'simulator')}"


@contextmanager
def opened(source: Source, project: Project) -> Iterator[Factory]:
    if not isinstance(source, str):
        yield source
    elif source.lower().endswith(".fmu"):
        with unpacked(Path(source), project) as factory:
            yield factory
    else:
        yield _named(source)


def _named(label: str) -> Factory:
    where, _, name = label.rpartition(":")
    if label.endswith((".py", ".py:")):
        cause = f"name the class too, as in {label.removesuffix(':')}:Plant"
        raise InputError(Finding(cause, label))
    if where.endswith(".py") and not Path(where).is_file():
        raise InputError(Finding("there is no such file", where))
    with blamed(label, lambda: "it cannot be imported"):
        found = _file(Path(where).resolve()) if where.endswith(".py") else _module(where)
    for part in name.split("."):
        if not hasattr(found, part):
            known = [n for n, x in vars(found).items() if isinstance(x, type) and n[0] != "_"]
            raise InputError(Finding(f'there is no class "{part}" {suggest(part, known)}', where))
        found = getattr(found, part)
    if not callable(found):
        raise InputError(Finding(f'"{name}" is not a class', where))
    factory: Factory = found
    return factory


def _search(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.insert(0, str(folder))


def _module(name: str) -> Any:
    _search(Path.cwd())
    return importlib.import_module(name)


def _file(path: Path) -> Any:
    """It finds the modules beside it, as a script does, and takes the name of none."""
    _search(path.parent)
    spec = importlib.util.spec_from_file_location(f"_rehearsed_{path.stem}", path)
    assert spec and spec.loader
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
