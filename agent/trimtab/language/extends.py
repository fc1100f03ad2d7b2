"""``extends``: a file laid over the one that it names."""

from itertools import permutations
from typing import Any

from trimtab.errors import InputError
from trimtab.model.checks import SECTIONS
from trimtab.model.expressions import DERIVATIVE
from trimtab.settings.document import Document, Source
from trimtab.settings.fields import NAME
from trimtab.settings.yaml_tree import KeyPath

MAX_FILES = 8

_SHORTHANDS = {"states": "initial", "sensors": "noise", "parameters": "value"}
# Here an empty entry is one with all its defaults. Elsewhere it removes the base's.
_MAY_BE_EMPTY = ("states", "sensors")
_PATHS = ("certificate", "private_key", "trust_folder", "password_file")


def chain(document: Document) -> list[Document]:
    """The document after all that it extends. Their ``extends`` keys are taken out."""
    found = [document]
    while (name := (last := found[-1]).data.pop("extends", None)) is not None:
        path = last.beside(name) if isinstance(name, str) else None
        if path is None:
            cause = "expected the name of one file"
        elif any(path.resolve() == known.path.resolve() for known in found):
            names = " -> ".join(x.name for x in (*(known.path for known in found), path))
            cause = f"the files extend each other in a circle: {names}"
        elif len(found) == MAX_FILES:
            cause = f"the chain is longer than the limit of {MAX_FILES} files"
        else:
            found.append(last.open(("extends",), path))
            if "setpoints" not in found[-1].data:
                continue
            cause = f"{path.name} is an agent file; name a model or a plant file"
        raise InputError(last.source.finding(("extends",), cause))
    return found[::-1]


class Merge:
    """Puts ``base`` under ``document``, in which both have had their ranges written out."""

    def __init__(self, base: Document, document: Document) -> None:
        self._base, self._own = base, document
        self._origins: dict[KeyPath, tuple[Source, KeyPath]] = {(): (document.source, ())}

    def apply(self) -> None:
        base, own = self._base, self._own
        unit = base.data.get("time_unit") or "s"
        timed = base.items("equations") or "delay" in str(base.section("define"))
        if timed and (own.data.get("time_unit") or unit) != unit:
            own.report(
                ("time_unit",), f"the equations of {base.path.name} are in {unit}; keep that"
            )
        _anchor_paths(base.section("server"), base)
        states = set(base.section("states"))
        self._drop_redeclared()
        equations = self._equations(gone=states - base.section("states").keys())
        own.data = self._block(base.data, own.data, ())
        if equations is not None:
            own.data["equations"] = equations
        own.findings = base.findings + own.findings
        own.source = Source(own.source.file, origins=self._origins)

    def _drop_redeclared(self) -> None:
        """A name may move to another section, as when a definition becomes a state."""
        for section, other in permutations(SECTIONS, 2):
            for name, entry in self._own.section(section).items():
                if entry is not None or section in _MAY_BE_EMPTY:
                    self._base.section(other).pop(name, None)

    def _block(self, base: dict[str, Any], own: dict[str, Any], path: KeyPath) -> dict[str, Any]:
        merged = base | own
        for key, old in base.items():
            here, new = (*path, key), own.get(key)
            short = _SHORTHANDS.get(str(path[0])) if len(path) == 1 else None
            if short and (isinstance(old, dict) or isinstance(new, dict)):
                old, new = (x if isinstance(x, dict | None) else {short: x} for x in (old, new))
            if new is None and key in own and path and path[0] not in _MAY_BE_EMPTY:
                del merged[key]
            elif new is None:
                merged[key], self._origins[here] = old, (self._base.source, here)
            elif isinstance(old, dict) and isinstance(new, dict):
                # New points make a new table, but new values alone keep the old points.
                whole = path == ("tables",) and "x" in new
                merged[key] = new if whole else self._block(old, new, here)
        return merged

    def _equations(self, gone: set[str]) -> list[Any] | None:
        """``gone`` are no longer states, and their equations go with them."""
        base, own = self._base, self._own
        if not isinstance(own.data.get("equations") or [], list) or not base.items("equations"):
            return None
        rows = [(text, base, k) for k, text in enumerate(base.items("equations"))]
        rows = [row for row in rows if _subject(row[0]) not in gone]
        states = base.section("states") | own.section("states")
        surplus = len(rows) + len(own.items("equations")) - len(states)
        added, old = [], {n: str(row[0]) for n, row in enumerate(rows)}
        for k, text in enumerate(own.items("equations")):
            if (n := _replaced(str(text), old, surplus > 0, base.section("states"))) is None:
                added.append((text, own, k))
            else:
                rows[n], surplus = (text, own, k), surplus - 1
                del old[n]
        for n, (_, document, k) in enumerate(rows + added):
            self._origins["equations", n] = document.source, ("equations", k)
        return [text for text, _, _ in rows + added]


def _subject(equation: Any) -> str:
    """The state of ``der(x) = ...``, or else the left side."""
    rate = DERIVATIVE.match(str(equation))
    return rate[1] if rate else "".join(str(equation).partition("=")[0].split())


def _replaced(text: str, old: dict[int, str], spare: bool, states: dict[str, Any]) -> int | None:
    """The one of the ``old`` equations that ``text`` replaces. ``spare``: there are too many."""
    subject, is_rate = _subject(text), DERIVATIVE.match(text)
    alike = [n for n, other in old.items() if subject in other and _subject(other) == subject]
    rates = [n for n in alike if DERIVATIVE.match(old[n])]
    if not (spare or (is_rate and rates)):
        return None
    if not alike and subject in states:  # its equation is an implicit one
        algebraic = (n for n, other in old.items() if not DERIVATIVE.match(other))
        alike = [n for n in algebraic if subject in NAME.findall(old[n])]
    found = (rates if is_rate else [n for n in alike if n not in rates]) or alike
    return found[0] if len(found) == 1 else None


def _anchor_paths(block: dict[str, Any], document: Document) -> None:
    """Paths stay relative to the file that names them."""
    for key, value in block.items():
        if isinstance(value, dict):
            _anchor_paths(value, document)
        elif key in _PATHS and isinstance(value, str):
            block[key] = str(document.beside(value).absolute())
