"""Listing a server's tags, with the units and ranges that it publishes."""

from collections.abc import AsyncGenerator, Sequence
from dataclasses import dataclass

from asyncua import ua

from trimtab.link.nodes import OBJECTS, children, target
from trimtab.link.session import Session, attribute, value_of

_FOLDERS_AT_ONCE = 50
_PROPERTIES = ("EngineeringUnits", "EURange")
_DESCRIBING = (
    *_PROPERTIES,
    "InstrumentRange",
    "ValuePrecision",
    "Definition",
    "EnumStrings",
    "MaxStringLength",
)
_SERVER = ua.NodeId(ua.ObjectIds.Server)


@dataclass(frozen=True)
class Entry:
    """A variable, and the browse names that lead to it."""

    node: ua.NodeId
    steps: tuple[str, ...]


@dataclass(frozen=True)
class Scale:
    """A variable's unit and range, in the server's raw values."""

    unit: str = ""
    range: tuple[float, float] | None = None


async def walk(session: Session) -> AsyncGenerator[list[Entry], None]:
    """The variables under Objects, nearest first, without the server's own diagnostics."""
    waiting, seen = [Entry(OBJECTS, ())], {OBJECTS, _SERVER}
    while waiting:
        parents, waiting = waiting[:_FOLDERS_AT_ONCE], waiting[_FOLDERS_AT_ONCE:]
        variables = []
        found = await children(session, [parent.node for parent in parents])
        for parent, references in zip(parents, found, strict=True):
            for reference in references:
                entry = Entry(target(reference), (*parent.steps, reference.BrowseName.Name or ""))
                if entry.node in seen or entry.steps[-1] in _DESCRIBING:
                    continue
                seen.add(entry.node)
                waiting.append(entry)  # a structure's members lie under its variable
                if reference.NodeClass == ua.NodeClass.Variable and entry.node.NamespaceIndex:
                    variables.append(entry)
        yield variables


async def properties(
    session: Session, nodes: Sequence[ua.NodeId], names: Sequence[str]
) -> dict[tuple[ua.NodeId, str], object]:
    """The values of those named properties that the nodes have."""
    found = {
        (node, reference.BrowseName.Name): target(reference)
        for node, references in zip(nodes, await children(session, nodes), strict=True)
        for reference in references
        if reference.BrowseName.Name in names
    }
    results = await session.read([attribute(node) for node in found.values()])
    return dict(zip(found, map(value_of, results), strict=True))


async def scales(session: Session, nodes: Sequence[ua.NodeId]) -> dict[ua.NodeId, Scale]:
    values = await properties(session, nodes, _PROPERTIES)
    return {node: _scale(*(values.get((node, name)) for name in _PROPERTIES)) for node in nodes}


def _scale(unit: object, span: object) -> Scale:
    if isinstance(unit, ua.EUInformation):
        unit = unit.DisplayName.Text
    # Servers leave a range that nobody has set at 0 to 0.
    known = (span.Low, span.High) if isinstance(span, ua.Range) and span.Low < span.High else None
    return Scale(unit if isinstance(unit, str) else "", known)
