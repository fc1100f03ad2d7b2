"""A Python function as a simulator. Only a worker of `sampling` imports the user's file."""

import dataclasses
import importlib.util
import inspect
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from trimtab.errors import Finding, InputError, suggest
from trimtab.fit.sampling import Outcome, Unusable, Values


@dataclass(frozen=True)
class Function:
    label: str
    """As ``file.py:name`` or ``package.module:name``."""
    inputs: Sequence[str]
    outputs: Sequence[str]
    """None at all takes every number that it returns by name."""

    def __post_init__(self) -> None:
        source, _, name = self.label.rpartition(":")
        if not (source and all(part.isidentifier() for part in name.split("."))):
            message = f'"{self.label}" names no function; write it like plant.py:steady_state'
            raise InputError(Finding(message, place="--function"))
        if source.endswith(".py") and not Path(source).is_file():
            raise InputError(Finding("there is no such file", source, place="--function"))

    def load(self) -> Callable[[Values], Outcome]:
        source, _, name = self.label.rpartition(":")
        found = _imported(source)
        for part in name.split("."):
            if not hasattr(found, part):
                known = [n for n, item in vars(found).items() if callable(item) and n[0] != "_"]
                raise Unusable(f'there is no function "{part}" {suggest(part, known)}')
            found = getattr(found, part)
        if not callable(found):
            raise Unusable(f'"{name}" is not a function')
        call = _caller(found, self.inputs)
        return lambda point: self._outcome(call(point))

    def _outcome(self, result: Any) -> Outcome:
        if result is None:
            return Outcome(failure="it returned None")
        named = _by_name(result, self.outputs)
        wanted = self.outputs or [name for name, value in named.items() if _is_number(value)]
        if missing := [name for name in wanted if name not in named]:
            lack = f'it returned no "{missing[0]}" {suggest(missing[0], named, "but")}'
            return Outcome(failure=lack)
        for name in wanted:
            if not _is_number(named[name]) or not np.isfinite(named[name]).all():
                return Outcome(failure=f"{name} is {str(named[name])[:40]}")
        return Outcome({name: float(np.asarray(named[name]).item()) for name in wanted})


def _imported(source: str) -> Any:
    if not source.endswith(".py"):
        sys.path.insert(0, str(Path.cwd()))
        return importlib.import_module(source)
    path = Path(source).resolve()
    # As when it is run as a script, it finds the modules beside it.
    sys.path.insert(0, str(path.parent))
    name = f"{path.stem}_" if path.stem in sys.modules else path.stem
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec and spec.loader
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


class _Point(dict[Any, float]):
    """The inputs as one argument. They are found by name, or by their place."""

    def __missing__(self, key: Any) -> float:
        if isinstance(key, int):
            return list(self.values())[key]
        raise KeyError(key)


def _caller(function: Callable[..., Any], inputs: Sequence[str]) -> Callable[[Values], Any]:
    """By name if the function has those names; else as one argument, or in order."""
    try:
        signature = inspect.signature(function)
    except ValueError:  # compiled, with no signature to read
        return lambda point: function(*point.values())
    try:
        signature.bind(**dict.fromkeys(inputs))
    except TypeError as error:
        parameters = signature.parameters.values()
        needed = [p for p in parameters if p.default is p.empty and p.kind != p.VAR_KEYWORD]
        if needed and all(p.kind in (p.POSITIONAL_ONLY, p.VAR_POSITIONAL) for p in needed):
            return lambda point: function(*point.values())
        if len(needed) == 1 and not set(inputs) & set(signature.parameters):
            return lambda point: function(_Point(point))
        raise Unusable(f"it takes {signature}, which does not fit --inputs: {error}") from None
    return lambda point: function(**point)


def _is_number(value: Any) -> bool:
    return not isinstance(value, list | tuple) and (
        np.size(value) == 1 and np.asarray(value).dtype.kind in "fiub"
    )


def _by_name(result: Any, outputs: Sequence[str]) -> dict[str, Any]:
    if isinstance(result, Mapping) or hasattr(result, "keys"):
        return {str(name): value for name, value in dict(result).items()}
    if hasattr(result, "_asdict"):
        return dict(result._asdict())
    if dataclasses.is_dataclass(result):
        return {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    if not isinstance(result, int | float | complex | list | tuple | np.ndarray | np.generic):
        names = outputs or getattr(result, "__dict__", ())
        return {name: getattr(result, name) for name in names if hasattr(result, name)}
    values = list(result) if isinstance(result, list | tuple) else list(np.ravel(result))
    if len(values) != len(outputs):
        raise ValueError(
            f"it returned {len(values)} value(s) without names, and --outputs has {len(outputs)}; "
            "name each in order, or return a dict"
        )
    return dict(zip(outputs, values, strict=True))
