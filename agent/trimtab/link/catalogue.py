"""Walking a server's folders, and reading the properties that it publishes of its tags."""

import heapq
import itertools
from collections.abc import AsyncGenerator, Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from asyncua import ua

from trimtab.link.nodes import OBJECTS, local, relatives
from trimtab.link.session import Session, attribute
from trimtab.link.status import value_of

UNIT, RANGE = "EngineeringUnits", "EURange"

_FOLDERS_AT_ONCE, _VARIABLES_AT_ONCE = 10, 200
_DESCRIBING = (
    UNIT,
    RANGE,
    "InstrumentRange",
    "ValuePrecision",
    "Definition",
    "EnumStrings",
    "MaxStringLength",
)
_SERVER = ua.NodeId(ua.ObjectIds.Server)


@dataclass(frozen=True, slots=True)
class Entry:
    """A node, and the way to it from the Objects folder."""

    node: ua.NodeId
    name: ua.QualifiedName | None = None
    parent: "Entry | None" = None

    @property
    def route(self) -> tuple["Entry", ...]:
        """From the first node under Objects down to this one."""
        found, entry = [], self
        while entry.parent:
            found.append(entry)
            entry = entry.parent
        return tuple(reversed(found))

    @property
    def steps(self) -> tuple[str, ...]:
        return tuple((entry.name and entry.name.Name) or "" for entry in self.route)


ROOT = Entry(OBJECTS)


@dataclass
class Stretch:
    """What one request of a walk has found."""

    variables: list[Entry] = field(default_factory=list)
    failures: list[tuple[Entry, str]] = field(default_factory=list)
    waiting: int = 0
    """How many nodes are known and have yet to be browsed."""


@dataclass(frozen=True)
class Scale:
    """A variable's unit and range, in the server's raw values."""

    unit: str = ""
    range: tuple[float, float] | None = None


@dataclass(frozen=True)
class Property:
    node: ua.NodeId
    value: Any


Properties = dict[str, Property]


async def walk(
    session: Session, start: Entry = ROOT, promising: Callable[[str], bool] = lambda name: False
) -> AsyncGenerator[Stretch, None]:
    """The variables under ``start``, without the server's own diagnostics.

    Nodes with a ``promising`` name are browsed first, then folders, nearest first. Variables come
    last: only a structure has anything but properties under it.
    """
    order, seen = itertools.count(), {start.node, OBJECTS, _SERVER}
    waiting = [((False, False), next(order), start)]
    while waiting:
        rank, parents = waiting[0][0], list[Entry]()
        most = _VARIABLES_AT_ONCE if rank[1] else _FOLDERS_AT_ONCE
        while waiting and waiting[0][0] == rank and len(parents) < most:
            parents.append(heapq.heappop(waiting)[2])
        stretch = Stretch()
        found = await relatives(session, [parent.node for parent in parents])
        for parent, references in zip(parents, found, strict=True):
            if references.failure:
                stretch.failures.append((parent, references.failure))
            for reference in references.found:
                entry = Entry(local(reference.NodeId, session), reference.BrowseName, parent)
                name = reference.BrowseName.Name or ""
                if entry.node in seen or name in _DESCRIBING:
                    continue
                seen.add(entry.node)
                is_variable = reference.NodeClass == ua.NodeClass.Variable
                heapq.heappush(waiting, ((not promising(name), is_variable), next(order), entry))
                if is_variable and entry.node.NamespaceIndex:
                    stretch.variables.append(entry)
        stretch.waiting = len(waiting)
        yield stretch


async def properties(
    session: Session, nodes: Sequence[ua.NodeId], names: Sequence[str]
) -> dict[ua.NodeId, Properties]:
    """Those of the named properties that each node has."""
    wanted = [
        (node, reference.BrowseName.Name, local(reference.NodeId, session))
        for node, references in zip(nodes, await relatives(session, nodes), strict=True)
        for reference in references.found
        if reference.BrowseName.Name in names
    ]
    results = await session.read([attribute(holder) for _, _, holder in wanted])
    found: dict[ua.NodeId, Properties] = {node: {} for node in nodes}
    for (node, name, holder), result in zip(wanted, results, strict=True):
        if (value := value_of(result)) is not None:
            found[node][name] = Property(holder, value)
    return found


def scale_of(published: Properties) -> Scale:
    unit, span = (published[n].value if n in published else None for n in (UNIT, RANGE))
    if isinstance(unit, ua.EUInformation):
        unit = unit.DisplayName.Text
    # Servers leave a range that nobody has set at 0 to 0.
    known = (span.Low, span.High) if isinstance(span, ua.Range) and span.Low < span.High else None
    return Scale(unit if isinstance(unit, str) else "", known)
