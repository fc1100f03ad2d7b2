"""What each name of a range gets of the value that is written for them all."""

import re
from typing import Any

from trimtab.language.ranges import Index, Ranges, Scope
from trimtab.language.tokens import Group, tokens
from trimtab.model.expressions import ExpressionError
from trimtab.settings.yaml_tree import plain_scalar

# In a tag's text: [i], {i}, [1..4] or {1..4}. Only the square brackets stay.
_BLANK = re.compile(r"\[(i|\w+\.\.[\w+-]+)\]|\{(i|\w+\.\.[\w+-]+)\}")
# How deep the lists are that a key takes by itself. One level more is a value for each element.
_DEPTHS = dict.fromkeys(("x", "y", "array", "bits", "equals", "accept_status"), 1) | {"z": 2}
_ADDRESS = ("node", "index", "member", "bit")


def share(ranges: Ranges, value: Any, k: int, count: int, index: Index, depth: int = 0) -> Any:
    """What element ``k`` gets of a value that ``count`` share."""
    ranges.spend(1)
    if isinstance(value, dict):
        return {
            key: share(ranges, item, k, count, index, _DEPTHS.get(key, 0))
            for key, item in value.items()
        }
    if isinstance(value, list) and _depth(value) > depth:
        if len(value) != count:
            raise ExpressionError(
                f"{len(value)} values for {count} names; give {count}, or one for all"
            )
        return value[k]
    if isinstance(value, list):
        ranges.spend(len(value))
    if not isinstance(value, str):
        return value

    def number(blank: str) -> str:
        if blank == "i":
            return ",".join(map(str, index))
        found = ranges.indices(Group("", "[", tokens(blank)), Scope())
        if len(found) != count:
            raise ExpressionError(f"{blank} has {len(found)} values for {count} names")
        return str(found[k][0])

    if re.fullmatch(r"[0-9]+\.\.[0-9]+", value):
        return plain_scalar(number(value))
    return _BLANK.sub(lambda x: f"[{number(x[1])}]" if x[1] else number(x[2]), value)


def _depth(value: Any) -> int:
    return 1 + _depth(value[0]) if isinstance(value, list) and value else 0


def _shape(value: Any) -> list[int]:
    """The lengths of nested lists, as far down as they agree."""
    if not isinstance(value, list):
        return []
    inner = [_shape(item) for item in value]
    return [len(value), *(inner[0] if inner and all(x == inner[0] for x in inner) else [])]


def flattened(value: Any, indices: list[Index]) -> Any:
    """Rows of values, for names with several indices, as one list."""
    shape = [len(set(along)) for along in zip(*indices, strict=True)]
    for _ in shape[1:] if _shape(value) == shape else ():
        value = [item for row in value for item in row]
    return value


def check_own_tags(values: list[Any]) -> None:
    """Several names on one node would all write to it, or all read it."""
    blocks = [x if isinstance(x, dict) else {"node": x} for x in values]
    tags = [str([*map(x.get, _ADDRESS)]) for x in blocks if isinstance(x.get("node"), str)]
    if len(set(tags)) < len(tags):
        raise ExpressionError(
            "these names would share one tag; put [i] or {i} in the node, or give a list of nodes"
        )
    if readbacks := [x["readback"] for x in blocks if "readback" in x]:
        check_own_tags(readbacks)
