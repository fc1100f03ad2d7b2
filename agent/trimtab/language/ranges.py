"""Writing out ranges, ``for`` and ``sum``, so that what is left is plain expressions."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from trimtab.language.tokens import WORD, Group, Item, clauses, split, text_of, tokens, trimmed
from trimtab.model.algebra import NUMBERS
from trimtab.model.expressions import ExpressionError, names_in, parse_expression

MAX_RANGE = 5_000
MAX_TOKENS = 500_000

_INDEXED = re.compile(r"\[|\bfor\b|\bsum\s*\(")
_GATHERING = ("sum", "min", "max")
# Working out a condition or an index counts as this many terms, for it takes as long.
_PARSING = 30
_HOW = 'write "for i in 1..4"'

Index = tuple[int, ...]


class TooLarge(ExpressionError):
    """Past a limit, so that nothing more should be written out."""


@dataclass(frozen=True)
class Scope:
    """The values of the loop variables, and how far along the ranges in brackets are."""

    variables: Mapping[str, int] = field(default_factory=dict)
    position: int = 0


def is_indexed(text: str) -> bool:
    return bool(_INDEXED.search(text))


def indexed_name(name: str, index: Index) -> str:
    return f"{name}[{','.join(map(str, index))}]"


class Ranges:
    """An index may use ``parameters``. Those that one does use are gathered in ``sizes``."""

    def __init__(self, parameters: Mapping[str, float]) -> None:
        self.parameters, self._left = parameters, MAX_TOKENS
        self.sizes: dict[str, int] = {}

    def spend(self, count: int) -> None:
        self._left -= count
        if self._left < 0:
            raise TooLarge(f"written out, this is over the limit of {MAX_TOKENS:,} terms and signs")

    def _foresee(self, before: int, count: int) -> None:
        """The first of ``count`` turns shows their size, so far too much is refused at once."""
        if (before - self._left) * count > 2 * MAX_TOKENS:
            self.spend(MAX_TOKENS)

    def constant(self, text: str) -> float | None:
        """The value of an expression, unless it has names. Most indices need no parser."""
        if plain := re.fullmatch(r"([0-9]{1,9}) *(?:([-+]) *([0-9]{1,9}))?", text):
            return int(plain[1]) + int(plain[2] + plain[3] if plain[2] else 0)
        self.spend(_PARSING)
        tree = parse_expression(text)
        with np.errstate(all="ignore"):
            return None if names_in(tree) else float(NUMBERS.build(tree, {}))

    def texts(self, text: str) -> list[str]:
        """One text for each turn of its ``for``, or for each element of its ranges."""
        return self.write_each(*self.scopes(tokens(text), Scope()))

    def scopes(self, items: list[Item], outer: Scope) -> tuple[list[Item], list[Scope]]:
        """The items before their ``for``, and each scope to write them in."""
        body, loops = clauses(items)
        found: list[Scope] = []
        for scope in self.turns(loops, outer):
            found += [replace(scope, position=k) for k in range(self.count(body, scope) or 1)]
            if len(found) > MAX_RANGE:
                raise TooLarge(f"more elements than the limit of {MAX_RANGE:,}")
        return body, found

    def turns(self, loops: list[Item], outer: Scope) -> Iterator[Scope]:
        """``loops`` is what follows the first ``for``."""
        parts = [x for part in split(loops, "for") for x in split(part, ",")] if loops else []
        if len(parts) > 8:
            raise ExpressionError("more loops than the limit of 8")
        return self._turns(parts, outer)

    def _turns(self, loops: list[list[Item]], scope: Scope) -> Iterator[Scope]:
        if not loops:
            yield scope
            return
        variable, span, tests = _loop(loops[0])
        values, before = self._values(span, scope), self._left
        for k, value in enumerate(values):
            if k == 1:
                self._foresee(before, len(values))
            self.spend(1)
            inner = replace(scope, variables={**scope.variables, variable: value})
            if all(self._whole([Group("if", "(", [*x, ",1,0"])], inner, x) for x in tests):
                yield from self._turns(loops[1:], inner)

    def _values(self, span: list[Item], scope: Scope) -> Sequence[int]:
        if len(span) == 1 and isinstance(span[0], Group) and not span[0].name:
            return [k for part in split(span[0].items, ",") for k in self._span(part, scope)]
        if ".." not in span:
            raise ExpressionError(f'"{text_of(span)}" is not a range; {_HOW}')
        return self._span(span, scope)

    def _span(self, items: list[Item], scope: Scope) -> range:
        parts, text = split(items, ".."), text_of(items)
        if len(parts) > 2 or not all(parts) or ":" in items or "..." in text:
            raise ExpressionError(f'"{text}" is not an index, or a range like 1..4')
        first, last = (self._whole(part, scope, part) for part in (parts[0], parts[-1]))
        # A computed range may be empty, as 1..i-1 is for the first i.
        if last < first and not WORD.search(text):
            raise ExpressionError(f"the range {text} runs backwards; write {last}..{first}")
        if last - first >= MAX_RANGE:
            raise TooLarge(f"the range {text} has more elements than the limit of {MAX_RANGE:,}")
        return range(first, last + 1)

    def _whole(self, items: list[Item], scope: Scope, written: list[Item]) -> int:
        for word in _words(items):
            if word not in scope.variables and float(self.parameters.get(word, 0.5)).is_integer():
                self.sizes[word] = int(self.parameters[word])
        text = self.write(items, Scope({**self.sizes, **scope.variables}))
        if (value := self.constant(text)) is None:
            name = names_in(parse_expression(text))[0]
            known = name in self.parameters
            advice = "" if known else f'; is "for {name} in 1..4" missing?'
            kinds = "a whole number" if known else "a loop variable or a parameter"
            raise ExpressionError(f'in "{text_of(written)}", {name} is not {kinds}{advice}')
        if not (math.isfinite(value) and value == int(value)):
            raise ExpressionError(f'"{text_of(written)}" is {value:g}; an index is a whole number')
        return int(value)

    def indices(self, group: Group, scope: Scope) -> list[Index]:
        """Every element that square brackets name, with the last index running fastest."""
        spans = [self._span(part, scope) for part in split(group.items, ",")]
        if (count := math.prod(map(len, spans))) > MAX_RANGE:
            raise TooLarge(f"{count:,} elements are over the limit of {MAX_RANGE:,}")
        if not count:
            raise ExpressionError(f"{text_of([group])} has no elements")
        self.spend(count // 100)
        return list(product(*spans))

    def count(self, items: list[Item], scope: Scope) -> int | None:
        """The length that all the ranges in brackets share. Those in a sum are its own."""
        counts = {len(self.indices(x, scope)): text_of([x]) for x in ranged(items)}
        if len(counts) > 1:
            raise ExpressionError(f"{' and '.join(counts.values())} differ in length")
        return next(iter(counts), None)

    def write_each(self, items: list[Item], scopes: list[Scope]) -> list[str]:
        before = self._left
        texts = [self.write(items, scope) for scope in scopes[:1]]
        self._foresee(before, len(scopes))
        return texts + [self.write(items, scope) for scope in scopes[1:]]

    def write(self, items: list[Item], scope: Scope) -> str:
        self.spend(len(items))
        words = []
        for item in items:
            if isinstance(item, Group):
                words.append(self._group(item, scope))
            elif (value := scope.variables.get(item)) is not None:
                words.append(str(value) if value >= 0 else f"({value})")
            elif item == "..":
                raise ExpressionError('a range belongs in square brackets, or after "for i in"')
            else:
                words.append(item)
        return "".join(words)

    def _group(self, group: Group, scope: Scope) -> str:
        if group.bracket == "[":
            if not group.name:
                raise ExpressionError("square brackets follow a name, as in x[1] or x[1,2]")
            spans = [self._span(part, scope) for part in split(group.items, ",")]
            index, position = [], scope.position
            for span in reversed(spans):
                position, along = divmod(position, len(span) or 1)
                index.append(span.start + along)
            return indexed_name(group.name, tuple(index[::-1]))
        if group.name in _GATHERING:
            return self._gathered(group, scope)
        if clauses(group.items)[1]:
            raise ExpressionError('"for" belongs at the very end, or in sum(), min() or max()')
        if group.name == "if" and (branch := self._branch(group, scope)):
            return f"({self.write(branch, scope)})"
        return f"{group.name}({self.write(group.items, scope)})"

    def _gathered(self, group: Group, scope: Scope) -> str:
        items = group.items
        if len(only := trimmed(items)) == 1 and isinstance(only[0], Group) and not only[0].name:
            items = only[0].items  # as in Python's sum([x[i] for ...])
        parts = [items] if clauses(items)[1] else split(items, ",")
        if not all(parts):
            raise ExpressionError(f"{group.name}() lacks an argument")
        each = (self.scopes(part, scope) for part in parts)
        terms = [term for body, scopes in each for term in self.write_each(body, scopes)]
        if group.name == "sum":
            return f"({' + '.join(terms) or 0})"
        if not terms:
            raise ExpressionError(f"{text_of([group])} has no elements")
        return f"{group.name * (len(terms) > 1)}({', '.join(terms)})"

    def _branch(self, group: Group, scope: Scope) -> list[Item] | None:
        """The branch that the indices alone choose. The other may name what does not exist."""
        parts = split(group.items, ",")
        known = {**self.sizes, **scope.variables}
        if len(parts) != 3 or not {*_words(parts[0])} <= {*known, "and", "or", "not"}:
            return None
        if any(_has_index(item) for item in parts[0]):
            return None
        truth = self.constant(f"if({self.write(parts[0], Scope(known))}, 1, 0)")
        return None if truth is None else parts[1 if truth else 2]


def _loop(items: list[Item]) -> tuple[str, list[Item], list[list[Item]]]:
    """The variable, the range and the conditions of ``i in 1..9 if i != 5``."""
    flat: list[Item] = []
    for item in items:  # a keyword right before a bracket was taken for a function
        keyword = isinstance(item, Group) and item.name in ("in", "if")
        flat += (
            [item.name, replace(item, name="")] if isinstance(item, Group) and keyword else [item]
        )
    head, *tests = split(flat, "if")
    variable, *span = split(head, "in")
    if len(variable) != 1 or len(span) != 1 or not WORD.fullmatch(text_of(variable)):
        raise ExpressionError(f'cannot read "for {text_of(items)}"; {_HOW}')
    return text_of(variable), span[0], tests


def _words(items: list[Item]) -> Iterator[str]:
    for item in items:
        if isinstance(item, Group):
            yield from _words(item.items)
        elif WORD.fullmatch(item):
            yield item


def _has_index(item: Item) -> bool:
    """Or a call, which may be of a table."""
    return isinstance(item, Group) and (
        item.name not in ("", "not", "and", "or") or any(map(_has_index, item.items))
    )


def ranged(items: list[Item]) -> Iterator[Group]:
    """The names that have a range in their brackets, but for those in a sum."""
    for item in items:
        if isinstance(item, Group) and item.bracket == "[":
            yield from [item] if ".." in item.items and item.name else []
        elif isinstance(item, Group) and item.name not in _GATHERING:
            yield from ranged(item.items)
