"""The expression language. Text is parsed into a tree and never executed.

Ranges, `for` and `sum` are written out before a text gets here, so an index is a plain number.
"""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from trimtab.errors import suggest
from trimtab.model.trees import (
    CONSTANTS,
    Algebra,
    Call,
    Chain,
    Delay,
    Lookup,
    Name,
    Node,
    Number,
    names_in,
)
from trimtab.settings.fields import NAME

__all__ = ["CONSTANTS", "Algebra", "Call", "Chain", "Name", "Node", "Number", "names_in"]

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
    "if": 3,
    "delay": 2,
}
_USAGE = {"if": "if(condition, then, otherwise)", "delay": "delay(signal, time)"}
Tables = Mapping[str, int]
"""The number of arguments of each table that an expression may use."""

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME.pattern})|(?P<sign>\*\*|<=|>=|==|!=|[-+*/^(),=<>])|(?P<stray>\S)"
)
DERIVATIVE = re.compile(rf"\s*der\s*\(\s*({NAME.pattern})\s*\)\s*=")
_TYPESET = str.maketrans(
    {"\u2264": "<=", "\u2265": ">=", "\u00d7": "*", "\u00b7": "*", "\u2013": "-"}
    | {"\u00b2": "^2", "\u00b3": "^3", "\u2260": "!="}
)
_RELATIONS = {"<=": "<=", "<": "<=", ">=": ">=", ">": ">=", "==": "==", "=": "=="}
_TESTS = (*_RELATIONS, "!=")
_HINTS = {
    ",": "write decimals with a point",
    "if": f"write {_USAGE['if']}",
    "?": f"write {_USAGE['if']}",
    "&": 'write "and"',
    "|": 'write "or"',
    **dict.fromkeys(("and", "or", "!="), "that belongs in the condition of an if()"),
    **dict.fromkeys(("ms", "s", "min", "h"), "a time is a bare number, in the model's time_unit"),
}


class ExpressionError(ValueError):
    """The text is not an expression."""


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
    def __init__(self, text: str, tables: Tables | None, allow_der: bool = False) -> None:
        self.text = text.translate(_TYPESET)
        self.tokens = [
            (match.lastgroup, match.group(), match.start()) for match in _TOKEN.finditer(self.text)
        ]
        self.tokens.append(("end", "", len(self.text)))
        self.position = self.depth = 0
        self.tables, self.allow_der, self.in_condition = tables or {}, allow_der, False

    def take(self, *signs: str) -> str | None:
        text = self.tokens[self.position][1]
        self.position += text in signs
        return text if text in signs else None

    def unexpected(self, wanted: str) -> ExpressionError:
        kind, text, start = self.tokens[self.position]
        if kind == "end":
            return ExpressionError(f"expected {wanted}, but the expression ends")
        hint = "; is a * missing?" if kind in ("name", "number") or text == "(" else ""
        if text in _HINTS:
            hint = f"; {_HINTS[text]}"
        elif text in _RELATIONS:
            hint = f"; to use a comparison as a value, write {_USAGE['if']}"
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

    def either(self) -> Node:
        """A condition: "or" binds loosest, then "and", "not" and the comparisons."""
        options = [[self.test()]]
        while word := self.take("and", "or"):
            options += [[]] * (word == "or")
            options[-1].append(self.test())
        return _joined("or", [_joined("and", tests) for tests in options])

    def test(self) -> Node:
        negations = 0
        while self.tokens[self.position][1] == "not" and self._operand_follows():
            self.position, negations = self.position + 1, negations + 1
        left, links = self.sum(), list[Node]()
        while sign := self.take(*_TESTS):
            links.append(Call("==" if sign == "=" else sign, (left, left := self.sum())))
        found = _joined("and", links or [left])
        return Call("not", (_truth(found),)) if negations % 2 else found

    def _operand_follows(self) -> bool:
        kind, text, _ = self.tokens[self.position + 1]
        return kind in ("name", "number") or text == "("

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
            inner = self.either() if self.in_condition else self.sum()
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

    def call(self, function: str) -> Node:
        if function == "der" and not self.allow_der:
            raise ExpressionError('der() belongs alone on the left of an equation: "der(x) = ..."')
        arities = {**ARITY, **self.tables}
        if function != "der" and function not in arities:
            known = [*self.tables, "sum", *ARITY]
            raise ExpressionError(
                f'unknown function "{function}" {suggest(function, known, "there are")}'
            )
        outer, self.in_condition, self.allow_der = self.in_condition, function == "if", False
        arguments = [_truth(self.either()) if self.in_condition else self.sum()]
        self.in_condition = False
        while self.take(","):
            arguments.append(self.sum())
        self.close()
        self.in_condition, wanted = outer, arities.get(function, 1)
        if len(arguments) != (wanted or max(len(arguments), 2)):
            usage = f"; write {_USAGE[function]}" if function in _USAGE else ""
            takes = f"{wanted or '2 or more'} argument(s), not {len(arguments)}"
            raise ExpressionError(f"{function}() takes {takes}{usage}")
        if function == "delay":
            return Delay(*arguments)
        return (Lookup if function in self.tables else Call)(function, tuple(arguments))

    def close(self) -> None:
        if not self.take(")"):
            raise self.unexpected('")"')


def _truth(node: Node) -> Node:
    """A value that stands for a condition is true unless it is zero."""
    is_test = isinstance(node, Call) and node.function in (*_TESTS, "and", "or", "not")
    return node if is_test else Call("!=", (node, Number("0")))


def _joined(word: str, tests: list[Node]) -> Node:
    return Call(word, tuple(map(_truth, tests))) if len(tests) > 1 else tests[0]


def parse_expression(text: str, tables: Tables | None = None) -> Node:
    sides, relations = _Parser(text, tables).sides()
    if relations:
        raise ExpressionError("expected a value here, not an equation or a comparison")
    return sides[0].node


def parse_constraint(text: str, tables: Tables | None = None) -> list[Comparison]:
    """One comparison for each link of a chain, turned so that a bare number is on the right."""
    sides, relations = _Parser(text, tables).sides()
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


def parse_equation(text: str, tables: Tables | None = None) -> Equation:
    differential = DERIVATIVE.match(text)
    sides, relations = _Parser(text, tables, allow_der=bool(differential)).sides()
    if relations != ["=="]:
        raise ExpressionError('an equation needs exactly one "=": "der(x) = ..." or "a = b"')
    if differential:
        return Equation(differential.group(1), sides[1].node)
    return Equation(None, Chain(sides[0].node, (("-", sides[1].node),)))
