"""The expression language. Text is parsed into a tree and never executed."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from trimtab.errors import suggest

MAX_NESTING = 60

_UNARY = (
    "exp log ln log10 log1p expm1 sqrt abs sign floor ceil erf "
    "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"
)
# The number of arguments; None means two or more.
ARITY: dict[str, int | None] = {
    **dict.fromkeys(_UNARY.split(), 1),
    "min": None,
    "max": None,
    "atan2": 2,
    "pow": 2,
}
CONSTANTS = {"pi": math.pi}

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)|(?P<sign>\*\*|<=|>=|==|[-+*/^(),=<>])|(?P<stray>\S)"
)
_TYPESET = str.maketrans(
    {"\u2264": "<=", "\u2265": ">=", "\u00d7": "*", "\u00b7": "*", "\u2013": "-"}
    | {"\u00b2": "^2", "\u00b3": "^3"}
)
_RELATIONS = {"<=": "<=", "<": "<=", ">=": ">=", ">": ">=", "==": "==", "=": "=="}


class ExpressionError(ValueError):
    """The text is not an expression."""


@dataclass(frozen=True)
class Number:
    text: str


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Call:
    function: str
    arguments: tuple["Node", ...]


@dataclass(frozen=True)
class Chain:
    """Operands joined left to right by ``+ - * / ^``. A long sum stays one level deep."""

    first: "Node"
    rest: tuple[tuple[str, "Node"], ...]


Node = Number | Name | Call | Chain


@dataclass(frozen=True)
class Side:
    """One side of a comparison, with the text that it was written as."""

    node: Node
    text: str


@dataclass(frozen=True)
class Comparison:
    left: Side
    relation: str
    right: Side


@dataclass(frozen=True)
class Equation:
    """``der(state) = rate`` when ``state`` is set; otherwise ``0 = rate``."""

    state: str | None
    rate: Node


class _Parser:
    def __init__(self, text: str, allow_der: bool = False) -> None:
        self.text = text.translate(_TYPESET)
        self.tokens = [
            (match.lastgroup, match.group(), match.start()) for match in _TOKEN.finditer(self.text)
        ]
        self.tokens.append(("end", "", len(self.text)))
        self.position = self.depth = 0
        self.allow_der = allow_der

    def take(self, *signs: str) -> str | None:
        text = self.tokens[self.position][1]
        self.position += text in signs
        return text if text in signs else None

    def unexpected(self, wanted: str) -> ExpressionError:
        kind, text, start = self.tokens[self.position]
        if kind == "end":
            return ExpressionError(f"expected {wanted}, but the expression ends")
        hint = "; write decimals with a point" if text == "," else ""
        if kind in ("name", "number") or text == "(":
            hint = "; is a * missing?"
        after = f' after "{self.text[max(0, start - 20) : start].strip()}"' if start else ""
        return ExpressionError(f'expected {wanted}{after}, found "{text}"{hint}')

    def sides(self) -> tuple[list[Side], list[str]]:
        sides: list[Side] = []
        relations: list[str] = []
        while True:
            start = self.tokens[self.position][2]
            node = self.sum()
            sides.append(Side(node, self.text[start : self.tokens[self.position][2]].strip()))
            if not (relation := self.take(*_RELATIONS)):
                break
            relations.append(_RELATIONS[relation])
        if self.tokens[self.position][0] != "end":
            raise self.unexpected("an operator")
        return sides, relations

    def chain(self, operand: Callable[[], Node], *signs: str) -> Node:
        first, rest = operand(), []
        while sign := self.take(*signs):
            rest.append((sign, operand()))
        return Chain(first, tuple(rest)) if rest else first

    def sum(self) -> Node:
        return self.chain(lambda: self.chain(self.signed, "*", "/"), "+", "-")

    def signed(self) -> Node:
        """A power binds tighter than its sign, and to the right: -2^2 is -4, 2^3^2 is 512."""
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise ExpressionError(f"nested deeper than the limit of {MAX_NESTING} levels")
        node: Node
        if sign := self.take("+", "-"):
            node = Chain(Number("0"), ((sign, self.signed()),))
        else:
            node = self.atom()
            if self.take("^", "**"):
                node = Chain(node, (("^", self.signed()),))
        self.depth -= 1
        return node

    def atom(self) -> Node:
        kind, text, _ = self.tokens[self.position]
        if self.take("("):
            inner = self.sum()
            self.close()
            return inner
        if kind not in ("number", "name"):
            raise self.unexpected("a number, a name or a bracket")
        self.position += 1
        if kind == "name":
            return self.call(text) if self.take("(") else Name(text)
        if not math.isfinite(float(text)):
            raise ExpressionError(f"the number {text[:30]} is too large")
        return Number(text)

    def call(self, function: str) -> Call:
        if function == "der" and not self.allow_der:
            raise ExpressionError('der() belongs alone on the left of an equation: "der(x) = ..."')
        if function != "der" and function not in ARITY:
            raise ExpressionError(
                f'unknown function "{function}" {suggest(function, ARITY, "there are")}'
            )
        self.allow_der = False
        arguments = [self.sum()]
        while self.take(","):
            arguments.append(self.sum())
        self.close()
        wanted = ARITY.get(function, 1)
        if len(arguments) != (wanted or max(len(arguments), 2)):
            raise ExpressionError(
                f"{function}() takes {wanted or '2 or more'} argument(s), not {len(arguments)}"
            )
        return Call(function, tuple(arguments))

    def close(self) -> None:
        if not self.take(")"):
            raise self.unexpected('")"')


def parse_expression(text: str) -> Node:
    sides, relations = _Parser(text).sides()
    if relations:
        raise ExpressionError("expected a value here, not an equation or a comparison")
    return sides[0].node


def parse_constraint(text: str) -> list[Comparison]:
    """One comparison for each link of a chain, turned so that a bare number is on the right."""
    sides, relations = _Parser(text).sides()
    if not relations:
        raise ExpressionError("a constraint needs <=, >= or ==")
    if len(set(relations)) > 1:
        raise ExpressionError('a chain must run one way, like "5 <= h <= 30"')
    turned = {"<=": ">=", ">=": "<=", "==": "=="}
    return [
        Comparison(left, relation, right)
        if names_in(left.node)
        else Comparison(right, turned[relation], left)
        for left, relation, right in zip(sides, relations, sides[1:], strict=False)
    ]


def parse_equation(text: str) -> Equation:
    differential = re.match(r"\s*der\s*\(\s*(\w+)\s*\)\s*=", text)
    sides, relations = _Parser(text, allow_der=bool(differential)).sides()
    if relations != ["=="]:
        raise ExpressionError('an equation needs exactly one "=": "der(x) = ..." or "a = b"')
    if differential:
        return Equation(differential.group(1), sides[1].node)
    return Equation(None, Chain(sides[0].node, (("-", sides[1].node),)))


def _walk(node: Node) -> Iterator[Node]:
    yield node
    if isinstance(node, Call):
        for argument in node.arguments:
            yield from _walk(argument)
    elif isinstance(node, Chain):
        for operand in (node.first, *(operand for _, operand in node.rest)):
            yield from _walk(operand)


def names_in(node: Node) -> list[str]:
    """The names that an expression uses, each once, in order of appearance."""
    return list(dict.fromkeys(part.name for part in _walk(node) if isinstance(part, Name)))


_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": lambda a, b: a + b,
    "-": lambda a, b: a - b,
    "*": lambda a, b: a * b,
    "/": lambda a, b: a / b,
    "^": lambda a, b: a**b,
}


@dataclass(frozen=True)
class Algebra:
    """What a tree is turned into: how to make a number from its text, and each function."""

    number: Callable[[str], Any]
    functions: Mapping[str, Callable[..., Any]]

    def build(self, node: Node, values: Mapping[str, Any]) -> Any:
        if isinstance(node, Number):
            return self.number(node.text)
        if isinstance(node, Name):
            known = node.name in values
            return values[node.name] if known else self.number(repr(CONSTANTS[node.name]))
        if isinstance(node, Call):
            return self.functions[node.function](*(self.build(a, values) for a in node.arguments))
        result = self.build(node.first, values)
        for sign, operand in node.rest:
            result = _OPERATORS[sign](result, self.build(operand, values))
        return result
