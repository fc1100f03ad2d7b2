"""One file with its indexed keys and every ``for`` written out, and where each entry came from."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from trimtab.errors import InputError
from trimtab.language.ranges import (
    Index,
    Ranges,
    Scope,
    TooLarge,
    indexed_name,
    is_indexed,
    ranged,
)
from trimtab.language.shares import check_own_tags, flattened, share
from trimtab.language.tokens import WORD, Group, Item, clauses, tokens
from trimtab.model.expressions import ExpressionError
from trimtab.settings.document import Document, Source
from trimtab.settings.yaml_tree import KeyPath

MAX_ELEMENTS = 20_000

_INDEXED_KEY = re.compile(rf"{WORD.pattern}\s*\[")
_RANGED_NAME = re.compile(rf"{WORD.pattern}\[[^\]]*\.\.[^\]]*\]")
_LISTS_OF_EXPRESSIONS = ("equations", "constraints", "running")
_BLOCKS_OF_TAGS = (("setpoints",), ("measurements",), ("parameters",), ("publish", "recommended"))
_NODE = re.compile(r"^\s*(/|\w+=(?!=))|[;:]")
_OBJECTIVES = ("minimize", "maximize")


class Entries:
    """Replaces the document's data. What cannot be written out is reported, and raised at the end.

    The checks that follow would only repeat such a mistake as a row of unknown names.
    """

    def __init__(self, document: Document, ranges: Ranges) -> None:
        self._document, self._ranges, self._count = document, ranges, 0
        self._origins: dict[KeyPath, KeyPath] = {(): ()}
        self._failed = False

    def write_out(self) -> None:
        document = self._document
        # The declarations come first, for they say which parameters are sizes.
        order = sorted(document.data, key=lambda key: key in ("define", *_LISTS_OF_EXPRESSIONS))
        data = {key: self._value(document.data[key], (key,), (key,)) for key in order}
        if self._failed:
            raise InputError(*sorted(document.findings, key=lambda finding: finding.line or 0))
        document.data = {key: data[key] for key in document.data}
        if len(self._origins) > 1:
            origins = {new: (document.source, old) for new, old in self._origins.items()}
            document.source = Source(document.source.file, origins=origins)

    @contextmanager
    def _at(self, written: KeyPath) -> Iterator[None]:
        try:
            yield
        except TooLarge as error:
            raise InputError(self._document.source.finding(written, str(error))) from None
        except ExpressionError as error:
            self._document.report(written, str(error))
            self._failed = True

    def _place(self, path: KeyPath, written: KeyPath) -> None:
        self._count += 1
        if self._count > MAX_ELEMENTS:
            raise TooLarge(f"written out, the file is over the limit of {MAX_ELEMENTS:,} entries")
        self._origins[path] = written

    def _value(self, value: Any, path: KeyPath, written: KeyPath) -> Any:
        if isinstance(value, dict) and path != ("server", "users"):
            return self._block(value, path, written)
        if isinstance(value, list):
            return self._list(value, path, written)
        if (
            isinstance(value, str)
            and path[-1] in ("tags", "array")
            and path[0] in ("events", "server")
        ):
            return self._list([value], path, written) if _RANGED_NAME.fullmatch(value) else value
        is_expression = path[0] in _OBJECTIVES or path[0] in ("define", "baseline")
        if isinstance(value, str) and is_expression and is_indexed(value):
            with self._at(written):
                body, loops = clauses(tokens(value))
                if loops or self._ranges.count(body, Scope()):
                    advice = "" if path[0] in _OBJECTIVES else f', or name it "{path[-1]}[i]"'
                    raise ExpressionError(f"this is several values; add them with sum(){advice}")
                return self._ranges.write(body, Scope())
        return value

    def _list(self, items: list[Any], path: KeyPath, written: KeyPath) -> list[Any]:
        found: list[Any] = []
        for number, item in enumerate(items):
            with self._at(here := (*written, number)):
                if len(path) == 1 and path[0] in _LISTS_OF_EXPRESSIONS:
                    copies = self._expressions(item, named=path[0] == "constraints")
                elif isinstance(item, str) and _RANGED_NAME.fullmatch(item):
                    copies = self._ranges.texts(item)
                else:
                    copies = [self._value(item, (*path, len(found)), here)]
                for copy in copies:
                    if len(found) != number:
                        self._place((*path, len(found)), here)
                    found.append(copy)
        return found

    def _expressions(self, item: Any, named: bool) -> list[Any]:
        """A limit with a sum in it keeps the name that it was written as."""
        block = item if isinstance(item, dict) else {"expression": item}
        text = block.get("expression")
        if not (isinstance(text, str) and is_indexed(text)):
            return [item]
        ranges = self._ranges
        body, scopes = ranges.scopes(tokens(text), Scope())
        texts = ranges.write_each(body, scopes)
        if not named:
            return [item] if isinstance(item, dict) else list(texts)
        if len(texts) == 1:
            short = {"name": text} if len(texts[0]) > max(len(text), 40) else {}
            return [short | block | {"expression": texts[0]}]
        first = next(ranged(body), None)
        copies = []
        for k, (scope, expression) in enumerate(zip(scopes, texts, strict=True)):
            index = tuple(scope.variables.values())
            if not index and first:
                index = ranges.indices(first, scope)[k]
            copy = share(self._ranges, block | {"expression": None}, k, len(texts), index)
            if copy.get("name") and copy["name"] == block["name"]:
                copy["name"] = indexed_name(copy["name"], index)
            copies.append(copy | {"expression": expression})
        return copies

    def _block(self, block: dict[str, Any], path: KeyPath, written: KeyPath) -> dict[str, Any]:
        found: dict[str, Any] = {}
        keys: dict[str, str] = {}
        for key, value in block.items():
            with self._at(here := (*written, key)):
                indexed = _INDEXED_KEY.match(key)
                for name, own in self._named(key, value, path) if indexed else [(key, value)]:
                    if keys.get(name) == key:
                        raise ExpressionError(f"{name} comes twice; use every loop variable in it")
                    if name in keys:
                        line = self._document.source.finding((*written, keys[name]), "").line
                        raise ExpressionError(f"{name} is also given on line {line}; keep one")
                    if name != key:
                        self._place((*path, name), here)
                    done = indexed and isinstance(own, str)
                    found[name] = own if done else self._value(own, (*path, name), here)
                    keys[name] = key
        return found

    def _named(self, key: str, value: Any, path: KeyPath) -> list[tuple[str, Any]]:
        """Each name that an indexed key stands for, with its value."""
        head, loops = clauses(tokens(key))
        if len(head) != 1 or not isinstance(group := head[0], Group):
            raise ExpressionError("expected a name like x[1], x[1..4] or x[1..4, 1..2]")
        computed = path in (("define",), ("baseline",), ("states",))
        computed |= path == ("parameters",) and not _NODE.search(str(value))
        body: list[Item] = []
        if computed and isinstance(value, str):
            body, more = clauses(tokens(value))
            loops = [*loops, "for", *more] if loops and more else loops or more
        elements = self._elements(group, loops)
        names = [indexed_name(group.name, index) for index, _ in elements]
        if body:
            return list(zip(names, self._computed(body, elements, path), strict=True))
        if len(elements) == 1 and ".." not in group.items and not loops:
            return [(names[0], value)]
        value = flattened(value, [index for index, _ in elements])
        values = [share(self._ranges, value, k, len(names), x[0]) for k, x in enumerate(elements)]
        if path == ("define",):  # a list of expressions
            values = [self._value(x, (*path, key), (*path, key)) for x in values]
        elif path in _BLOCKS_OF_TAGS:
            check_own_tags(values)
        return list(zip(names, values, strict=True))

    def _elements(self, group: Group, loops: list[Item]) -> list[tuple[Index, Scope]]:
        """A range in a key runs in step with a ``for``. With none, its index is called i."""
        ranges = self._ranges
        if loops and ".." not in group.items:
            scopes = ranges.scopes([group, "for", *loops], Scope())[1]
            if not scopes:
                raise ExpressionError('the "for" has no elements')
            return [(ranges.indices(group, scope)[0], scope) for scope in scopes]
        indices = ranges.indices(group, Scope())
        if loops:
            scopes = ranges.scopes(["0", "for", *loops], Scope())[1]
            if len(scopes) != len(indices):
                raise ExpressionError(
                    f'{len(indices)} names, but the "for" has {len(scopes)} turns'
                )
        else:
            letters = "ijk" if ".." in group.items else ""
            scopes = [Scope(dict(zip(letters, index, strict=False))) for index in indices]
        pairs = enumerate(zip(indices, scopes, strict=True))
        return [(index, replace(scope, position=k)) for k, (index, scope) in pairs]

    def _computed(
        self, body: list[Item], elements: list[tuple[Index, Scope]], path: KeyPath
    ) -> list[Any]:
        ranges = self._ranges
        if (count := ranges.count(body, elements[0][1])) not in (None, len(elements)):
            raise ExpressionError(
                f"{count} values for {len(elements)} name(s); is a sum() missing?"
            )
        texts = ranges.write_each(body, [scope for _, scope in elements])
        if path in (("define",), ("baseline",)):
            return list(texts)
        return [text if (value := ranges.constant(text)) is None else value for text in texts]
