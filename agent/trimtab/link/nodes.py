"""Finding nodes on a server, and learning what kind of variable each is."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, cast, get_args

from asyncua import ua

from trimtab.errors import suggest
from trimtab.link.session import Session, attribute, value_of
from trimtab.settings.addresses import (
    BrowsePath,
    format_address,
    format_path,
    namespace_index,
    parse_address,
)
from trimtab.settings.tag_types import TagType

OBJECTS = ua.NodeId(ua.ObjectIds.ObjectsFolder)

_ATTRIBUTES = (
    ua.AttributeIds.NodeClass,
    ua.AttributeIds.DataType,
    ua.AttributeIds.ValueRank,
    ua.AttributeIds.AccessLevel,
    ua.AttributeIds.UserAccessLevel,
    ua.AttributeIds.Value,
)
_READ, _WRITE = 1, 2
_DEEPEST_TYPE = 8


@dataclass(frozen=True)
class Variable:
    """What a server says of a variable, to the user who is logged in."""

    node: ua.NodeId
    type_name: str
    rank: int
    """0 for a single value, 1 for a list, 2 for a matrix."""
    readable: bool
    writable: bool
    reading: ua.DataValue

    @property
    def tag_type(self) -> TagType | None:
        """None unless it holds numbers."""
        return cast(TagType, self.type_name) if self.type_name in get_args(TagType) else None

    @property
    def length(self) -> int | None:
        value = value_of(self.reading)
        return len(value) if isinstance(value, list) else None


@dataclass(frozen=True)
class Missing:
    """Why an address leads to no variable. ``node`` is set if it is simply not there."""

    cause: str
    node: ua.NodeId | None = None


def address_of(node: ua.NodeId, namespaces: Sequence[str]) -> str:
    if 0 < node.NamespaceIndex < len(namespaces):
        return format_address(namespaces[node.NamespaceIndex], node.Identifier)
    return str(node.to_string())


async def children(
    session: Session, nodes: Iterable[ua.NodeId]
) -> list[list[ua.ReferenceDescription]]:
    """The objects and variables directly under each node."""
    found = await session.browse([_links(n, ua.ObjectIds.HierarchicalReferences) for n in nodes])
    kinds = (ua.NodeClass.Object, ua.NodeClass.Variable)
    return [
        [r for r in references if r.NodeClass in kinds and not getattr(r.NodeId, "ServerIndex", 0)]
        for references in found
    ]


def target(reference: ua.ReferenceDescription) -> ua.NodeId:
    return ua.NodeId(reference.NodeId.Identifier, reference.NodeId.NamespaceIndex)


class Resolver:
    """Turns addresses into variables. ``numbering`` says which URI each ``ns=`` index means."""

    def __init__(self, session: Session, numbering: Sequence[str]) -> None:
        self._session, self._numbering = session, numbering
        self._children: dict[ua.NodeId, list[ua.ReferenceDescription]] = {}

    async def resolve(self, addresses: Iterable[str]) -> dict[str, Variable | Missing]:
        located = {address: await self._locate(address) for address in dict.fromkeys(addresses)}
        nodes = list(dict.fromkeys(n for n in located.values() if not isinstance(n, Missing)))
        described = dict(zip(nodes, await describe(self._session, nodes), strict=True))
        return {a: n if isinstance(n, Missing) else described[n] for a, n in located.items()}

    async def _locate(self, text: str) -> ua.NodeId | Missing:
        address, namespaces = parse_address(text), self._session.namespaces
        if isinstance(address, BrowsePath):
            return await self._follow(address.steps)
        uri = address.namespace
        if isinstance(uri, int):
            if uri < 2 or uri >= len(self._numbering):  # 0 and 1 are fixed by the standard
                return ua.NodeId(address.identifier, uri)
            if namespaces[uri : uri + 1] == [self._numbering[uri]]:
                return ua.NodeId(address.identifier, uri)
            uri = self._numbering[uri]
        index = namespace_index(uri, namespaces)
        if index is None:
            return Missing(f'the server has no namespace "{uri}" {suggest(uri, namespaces[1:])}')
        return ua.NodeId(address.identifier, index)

    async def _follow(self, steps: tuple[str, ...]) -> ua.NodeId | Missing:
        node = OBJECTS
        for depth, step in enumerate(steps):
            if node not in self._children:
                [self._children[node]] = await children(self._session, [node])
            names = {target(r): r.BrowseName for r in self._children[node]}
            matches = [n for n, name in names.items() if step in (name.Name, name.to_string())]
            if len(matches) != 1:
                here = format_path(steps[:depth])
                if matches:
                    both = " and ".join(address_of(n, self._session.namespaces) for n in matches)
                    return Missing(f'{here} has more than one "{step}": {both}')
                known = [name.Name for name in names.values()]
                return Missing(f'{here} has no "{step}" {suggest(step, known)}')
            [node] = matches
        return node


async def describe(session: Session, nodes: Sequence[ua.NodeId]) -> list[Variable | Missing]:
    results = await session.read([attribute(n, which) for n in nodes for which in _ATTRIBUTES])
    type_names: dict[ua.NodeId, str] = {}
    found: list[Variable | Missing] = []
    for number, node in enumerate(nodes):
        *facts, reading = results[number * len(_ATTRIBUTES) : (number + 1) * len(_ATTRIBUTES)]
        kind, data_type, rank, access, user_access = map(value_of, facts)
        if kind != ua.NodeClass.Variable:
            found.append(_missing(node, facts[0], address_of(node, session.namespaces)))
            continue
        # The value shows the type on the wire, also for a vendor's own or an abstract DataType.
        variant = reading.Value or ua.Variant()
        if variant.Value is None and data_type not in type_names:
            type_names[data_type] = await _built_in_type(session, data_type)
        name = type_names[data_type] if variant.Value is None else variant.VariantType.name
        access = (_READ | _WRITE if access is None else access) & (
            -1 if user_access is None else user_access
        )
        rank = max(rank or 0, 0) if variant.Value is None else _rank(variant.Value)
        found.append(
            Variable(node, name, rank, bool(access & _READ), bool(access & _WRITE), reading)
        )
    return found


def _missing(node: ua.NodeId, node_class: ua.DataValue, address: str) -> Missing:
    status = node_class.StatusCode or ua.StatusCode()
    if status.is_good():
        return Missing(f'"{address}" is a folder or an object, not a variable')
    if status.name.startswith("BadNodeId"):
        return Missing(f'the server has no node "{address}"', node)
    return Missing(f'the server will not describe "{address}" ({status.name})')


def _rank(value: Any) -> int:
    return 1 + _rank(value[0] if value else None) if isinstance(value, list) else 0


async def _built_in_type(session: Session, data_type: ua.NodeId | None) -> str:
    """The standard type that a DataType derives from."""
    for _ in range(_DEEPEST_TYPE):
        if data_type is None:
            break
        number = data_type.Identifier
        if data_type.NamespaceIndex == 0 and isinstance(number, int):
            if number == ua.ObjectIds.Enumeration:
                return "Int32"
            if number < ua.ObjectIds.Enumeration:
                return str(ua.ObjectIdNames.get(number, "unknown"))
        [parents] = await session.browse([_links(data_type, ua.ObjectIds.HasSubtype, up=True)])
        data_type = target(parents[0]) if parents else None
    return "unknown"


def _links(node: ua.NodeId, kind: int, *, up: bool = False) -> ua.BrowseDescription:
    return ua.BrowseDescription(
        NodeId=node,
        BrowseDirection=ua.BrowseDirection.Inverse if up else ua.BrowseDirection.Forward,
        ReferenceTypeId=ua.NodeId(kind),
        IncludeSubtypes=True,
        ResultMask=ua.BrowseResultMask.All,
    )
