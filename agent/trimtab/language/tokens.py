"""Text as tokens, grouped by their brackets. Spaces are kept, so the text can be put back."""

import re
from dataclasses import dataclass, field

from trimtab.model.expressions import MAX_NESTING, ExpressionError

WORD = re.compile(r"[^\W\d]\w*")
_TOKEN = re.compile(
    rf"\s+|[0-9]+(?=\.\.)|\.\.|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|{WORD.pattern}|."
)
_CLOSING = {"(": ")", "[": "]"}


@dataclass
class Group:
    """What is between two brackets. ``name`` is the word before them, if any."""

    name: str
    bracket: str
    items: list["Item"] = field(default_factory=list)


Item = str | Group


def tokens(text: str) -> list[Item]:
    stack = [Group("", "")]
    for token in _TOKEN.findall(text.replace("\N{HORIZONTAL ELLIPSIS}", "..").replace("][", ",")):
        items = stack[-1].items
        if token in _CLOSING:
            stack.append(Group(_take_name(items), token))
            items.append(stack[-1])
            if len(stack) > MAX_NESTING:
                raise ExpressionError(f"nested deeper than the limit of {MAX_NESTING} levels")
        elif token in ")]":
            if _CLOSING.get(stack[-1].bracket) != token:
                wanted = _CLOSING.get(stack[-1].bracket)
                cause = f'expected "{wanted}", found' if wanted else "nothing opens"
                raise ExpressionError(f'{cause} "{token}"')
            stack.pop()
        else:
            items.append(token)
    if len(stack) > 1:
        raise ExpressionError(f'expected "{_CLOSING[stack[-1].bracket]}", but the expression ends')
    return stack[0].items


def _take_name(items: list[Item]) -> str:
    """A keyword stays where it is, as in ``for i in [1, 3]``."""
    before = trimmed(items[-2:])
    name = before[-1] if before else ""
    if not isinstance(name, str) or not WORD.fullmatch(name):
        return ""
    if items[-1] != name and name in ("in", "and", "or", "not"):
        return ""
    del items[-1 - (items[-1] != name) :]
    return name


def trimmed(items: list[Item]) -> list[Item]:
    filled = [k for k, item in enumerate(items) if isinstance(item, Group) or item.strip()]
    return items[filled[0] : filled[-1] + 1] if filled else []


def split(items: list[Item], separator: str) -> list[list[Item]]:
    parts: list[list[Item]] = [[]]
    for item in items:
        if item == separator:
            parts.append([])
        else:
            parts[-1].append(item)
    return [trimmed(part) for part in parts]


def text_of(items: list[Item]) -> str:
    return "".join(
        x if isinstance(x, str) else f"{x.name}{x.bracket}{text_of(x.items)}{_CLOSING[x.bracket]}"
        for x in items
    )


def clauses(items: list[Item]) -> tuple[list[Item], list[Item]]:
    """What comes before the first ``for``, and what after. Where a value belongs, it is a name."""
    after_value = False
    for k, item in enumerate(items):
        if item == "for" and after_value:
            if not (rest := trimmed(items[k + 1 :])):
                raise ExpressionError('nothing follows "for"; write "for i in 1..4"')
            return trimmed(items[:k]), rest
        if isinstance(item, Group) or item.strip():
            after_value = isinstance(item, Group) or bool(re.search(r"[\w.]$", item))
    return trimmed(items), []
