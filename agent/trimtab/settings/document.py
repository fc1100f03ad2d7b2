"""One YAML file being checked. It gathers every finding, each with its line."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from trimtab.errors import Finding, InputError, closest, suggest
from trimtab.settings.text import read_text
from trimtab.settings.yaml_tree import KeyPath, YamlError, YamlTree, plain_scalar

MAX_BYTES = 5_000_000

_VARIABLE = re.compile(r"\$\{(\w+)(?::-([^}]*))?\}")
_INDEX = re.compile(r"\[[-0-9,]+\]")
_EXPECTED = {
    "float": "a number",
    "int": "a whole number",
    "bool": "true or false",
    "string": "text",
    "path": "a path",
    "dict": "a block of keys and values",
    "model": "a block of keys and values",
    "list": "a list",
    "tuple": "a list",
    "finite": "a finite number",
}

Settings = TypeVar("Settings", bound=BaseModel)


@dataclass(frozen=True)
class Source:
    """Where settings came from, so that a later check can still point at a line."""

    file: str = ""
    lines: Mapping[KeyPath, int] = field(default_factory=dict)
    origins: Mapping[KeyPath, tuple["Source", KeyPath]] = field(default_factory=dict)
    """Where an entry was written, if it comes from a range or from a file that is extended."""

    def finding(self, path: KeyPath, message: str) -> Finding:
        for n in range(len(path), -1, -1):
            if origin := self.origins.get(path[:n]):
                return origin[0].finding((*origin[1], *path[n:]), message)
        known = (path[:n] for n in range(len(path), -1, -1) if path[:n] in self.lines)
        line = self.lines.get(next(known, ()))
        place = "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in path)
        return Finding(message, self.file, line, place.lstrip("."))


class Document:
    """Raises `InputError` when the file cannot be read at all; else it collects ``findings``."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            tree = YamlTree(read_text(path, MAX_BYTES))
        except YamlError as error:
            raise InputError(Finding(str(error), str(path), error.line)) from None
        if not isinstance(tree.data, dict):
            cause = "the file is empty" if tree.data is None else 'expected lines like "key: value"'
            raise InputError(Finding(cause, str(path), 1))
        self.data: dict[str, Any] = tree.data
        self._lines = tree.lines
        self.source = Source(str(path), tree.lines)
        self.findings: list[Finding] = []
        self._reported: set[Finding] = set()
        self._unset: set[KeyPath] = set()
        for key, line, first in tree.duplicates:
            message = f'duplicate key "{key[-1]}", first used on line {first}; keep one'
            self.findings.append(Source(str(path), {key: line}).finding(key, message))
        self._substitute(self.data, ())

    def report(self, path: KeyPath, message: str) -> None:
        """A mistake that a range repeats is reported for its first element only."""
        finding = self.source.finding(path, message)
        if (kind := replace(finding, message=_INDEX.sub("", message))) not in self._reported:
            self._reported.add(kind)
            self.findings.append(finding)

    def beside(self, name: str) -> Path:
        """The path that this file means by ``name``."""
        return self.path.parent / Path(name.strip().replace("\\", "/")).expanduser()

    def open(self, at: KeyPath, path: Path) -> "Document":
        """The file that is named ``at`` a key. If there is none to read, that key is blamed."""
        try:
            return Document(path)
        except InputError as error:
            if error.findings[0].line:
                raise
            raise InputError(self.source.finding(at, str(error))) from None

    def override(self, path: tuple[str, ...], value: Any) -> None:
        """Replaces a value, as a command-line flag does. A finding about it has no line."""
        block = self.data
        for key in path[:-1]:
            if not isinstance(block.get(key), dict):
                block[key] = {}
            block = block[key]
        block[path[-1]] = value
        self._lines[path] = 0
        for inner in [known for known in self._lines if known[: len(path)] == path != known]:
            del self._lines[inner]

    def section(self, *path: str) -> dict[str, Any]:
        """The raw mapping at ``path``; empty if it is missing or malformed."""
        value = self._at(path)
        return value if isinstance(value, dict) else {}

    def items(self, *path: str) -> list[Any]:
        """The raw list at ``path``; empty if it is missing or malformed."""
        value = self._at(path)
        return value if isinstance(value, list) else []

    def validate(self, kind: type[Settings], at: KeyPath = ()) -> Settings | None:
        """The settings at a key path, or None if they cannot be built.

        A misspelt key is reported and then read as the key that was meant. So what lies under it
        is checked too, and it is not reported again as missing.
        """
        while True:
            context: dict[str, Any] = {"keys": {}, "folder": self.path.parent}
            try:
                return kind.model_validate(self._at(at) or {}, context=context)
            except ValidationError as failure:
                errors = failure.errors()
            unknown = [(*at, *e["loc"]) for e in errors if e["type"] == "extra_forbidden"]
            if not [path for path in unknown if self._repair(path, context["keys"])]:
                break
        for error in errors:
            path = (*at, *(key for key in error["loc"] if key != "[key]"))
            if not any(unset[: len(path)] == path for unset in self._unset):
                self.report(path, _describe(error))
        return None

    def _at(self, path: KeyPath) -> Any:
        value: Any = self.data
        for key in path:
            try:
                value = value[key]
            except (KeyError, IndexError, TypeError):
                return None
        return value

    def _repair(self, path: KeyPath, keys: dict[int, list[str]]) -> bool:
        parent, key = self._at(path[:-1]), str(path[-1])
        if not isinstance(parent, dict) or key not in parent:
            return False
        allowed = keys.get(id(parent), [])
        value = parent.pop(key)
        if key[:1].isdigit() and value is None:
            self.report(path[:-1], f'stray ",{key}": write decimals with a point, not a comma')
            return True
        self.report(path, f'unknown key "{key}" {suggest(key, allowed, "expected")}')
        meant = closest(key, allowed)
        if meant and meant not in parent:
            parent[meant] = value
            depth = len(path)
            for old in [known for known in self._lines if known[:depth] == path]:
                self._lines[(*path[:-1], meant, *old[depth:])] = self._lines[old]
        return True

    def _substitute(self, value: Any, path: KeyPath) -> Any:
        """Fills in ``${NAME}`` and ``${NAME:-default}`` from the environment."""
        if isinstance(value, dict | list):
            for key in list(value) if isinstance(value, dict) else range(len(value)):
                value[key] = self._substitute(value[key], (*path, key))
        if not isinstance(value, str) or not _VARIABLE.search(value):
            return value

        def fill(match: re.Match[str]) -> str:
            name, default = match.groups()
            text = os.environ.get(name) or default
            if text is None:
                self._unset.add(path)
                self.report(path, f"the environment variable {name} is not set")
            return text or ""

        return plain_scalar(_VARIABLE.sub(fill, value))


def _describe(error: ErrorDetails) -> str:
    kind, value, limits = error["type"], error["input"], error.get("ctx", {})
    if kind == "missing":
        return "this key is required"
    if kind == "value_error":
        return str(limits["error"])
    if kind == "too_short":
        return f"needs at least {limits['min_length']} entry"
    found = {dict: "a block", list: "a list", type(None): "nothing"}.get(type(value))
    found = found or f'"{str(value)[:60]}"'
    if kind == "literal_error":
        choices = re.findall(r"'([^']*)'", limits["expected"])
        return f"{found} is not a choice here {suggest(str(value), choices, 'expected')}"
    if expected := _EXPECTED.get(kind.split("_")[0]):
        comma = isinstance(value, str) and re.fullmatch(r"[-+]?[\d.]+,[\d.,eE+-]+", value)
        hint = "; write decimals with a point, and no thousands separator" if comma else ""
        return f"expected {expected}, found {found}{hint}"
    return f"{error['msg'].replace('Input should', 'must')}, found {found}"
