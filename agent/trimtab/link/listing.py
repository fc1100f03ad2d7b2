"""A server's tags as ``trimtab browse`` shows them."""

import re
from contextlib import aclosing
from dataclasses import dataclass

from trimtab.link.catalogue import Entry, Scale, scales, walk
from trimtab.link.nodes import Variable, address_of, describe
from trimtab.link.sampler import cause_of
from trimtab.link.session import Session, value_of
from trimtab.settings.addresses import format_path
from trimtab.settings.document import Source
from trimtab.settings.opcua import Opcua


@dataclass(frozen=True)
class Listed:
    """One tag. ``node`` and ``path`` can each be used as its address in an agent file."""

    node: str
    path: str
    type: str
    access: str
    value: object
    status: str
    unit: str
    range: tuple[float, float] | None


async def list_tags(opcua: Opcua, source: Source, search: str, limit: int) -> list[Listed]:
    """The first ``limit`` tags whose path or address has every word of ``search``."""
    words = [re.escape(w).replace(r"\*", ".*").replace(r"\?", ".") for w in search.split()]
    patterns = [re.compile(word, re.IGNORECASE) for word in words]
    entries: list[Entry] = []
    async with Session(opcua, source) as session, aclosing(walk(session)) as batches:
        async for batch in batches:
            for entry in batch:
                # Without the namespace and "Objects", which would match short words in every tag.
                text = "/".join(entry.steps) + f"\n{entry.node.Identifier}"
                if all(pattern.search(text) for pattern in patterns):
                    entries.append(entry)
            if len(entries) >= limit:
                break
        nodes = [entry.node for entry in entries[:limit]]
        variables, published = await describe(session, nodes), await scales(session, nodes)
    return [
        _listed(entry, variable, published[entry.node], session.namespaces)
        for entry, variable in zip(entries, variables, strict=False)
        if isinstance(variable, Variable)
    ]


def _listed(entry: Entry, variable: Variable, scale: Scale, namespaces: list[str]) -> Listed:
    status = variable.reading.StatusCode
    rights = {"read": variable.readable, "write": variable.writable}
    size = f"[{variable.length or ''}]" + "[]" * (variable.rank - 1) if variable.rank else ""
    return Listed(
        node=address_of(entry.node, namespaces),
        path=format_path(entry.steps),
        type=variable.type_name + size,
        access="/".join(right for right, given in rights.items() if given) or "none",
        value=_plain(value_of(variable.reading)),
        status="Good" if status is None or status.is_good() else cause_of(variable.reading),
        unit=scale.unit,
        range=scale.range,
    )


def _plain(value: object) -> object:
    if isinstance(value, list):
        return [_plain(element) for element in value]
    return value if value is None or isinstance(value, float | int | str) else str(value)
