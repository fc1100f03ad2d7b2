"""Expressions as trees, and turning a tree into numbers or symbols."""

import math
import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

CONSTANTS = {"pi": math.pi}


@dataclass(frozen=True)
class Number:
    text: str


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Call:
    """A function; in the condition of an ``if``, also a comparison, "and", "or" or "not"."""

    function: str
    arguments: tuple["Node", ...]


@dataclass(frozen=True)
class Chain:
    """Operands joined left to right by ``+ - * / ^``. A long sum stays one level deep."""

    first: "Node"
    rest: tuple[tuple[str, "Node"], ...]


@dataclass(frozen=True)
class Lookup:
    """A table's value."""

    table: str
    arguments: tuple["Node", ...]


@dataclass(frozen=True)
class Delay:
    """``signal`` as it was ``time`` ago."""

    signal: "Node"
    time: "Node"


Node = Number | Name | Call | Chain | Lookup | Delay
Values = Mapping[Any, Any]
"""By name. A table's function is under its `table_key`, and a `Delay` may have a value too."""


def table_key(table: str) -> str:
    """Tables have names of their own, so ``cop: cop(load)`` is no circle."""
    return f"{table}()"


def children(node: Node) -> tuple[Node, ...]:
    if isinstance(node, Call | Lookup):
        return node.arguments
    if isinstance(node, Chain):
        return (node.first, *(operand for _, operand in node.rest))
    return (node.signal, node.time) if isinstance(node, Delay) else ()


def walk(node: Node) -> Iterator[Node]:
    yield node
    for child in children(node):
        yield from walk(child)


def names_in(node: Node) -> list[str]:
    """The names and table keys that an expression uses, each once, in order of appearance."""
    used = (part for part in walk(node) if isinstance(part, Name | Lookup))
    return list(dict.fromkeys(x.name if isinstance(x, Name) else table_key(x.table) for x in used))


def delays_in(node: Node) -> list[Delay]:
    return [part for part in walk(node) if isinstance(part, Delay)]


_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
}


@dataclass(frozen=True)
class Algebra:
    """What a tree is turned into: how to make a number from its text, and each function.

    The function "if" gets the values and then its trees, unbuilt. The function "table" gets the
    table's entry in the values and then its arguments.
    """

    number: Callable[[str], Any]
    functions: Mapping[str, Callable[..., Any]]

    def build(self, node: Node, values: Values) -> Any:
        """A delay that has no value is its signal, as at steady state."""
        if isinstance(node, Number):
            return self.number(node.text)
        if isinstance(node, Name):
            known = node.name in values
            return values[node.name] if known else self.number(repr(CONSTANTS[node.name]))
        if isinstance(node, Delay):
            return values[node] if node in values else self.build(node.signal, values)
        if isinstance(node, Chain):
            result = self.build(node.first, values)
            for sign, operand in node.rest:
                result = _OPERATORS[sign](result, self.build(operand, values))
            return result
        if isinstance(node, Call) and node.function == "if":
            return self.functions["if"](values, *node.arguments)
        arguments = [self.build(argument, values) for argument in node.arguments]
        if isinstance(node, Lookup):
            return self.functions["table"](values.get(table_key(node.table)), *arguments)
        return self.functions[node.function](*arguments)
