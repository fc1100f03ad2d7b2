"""A server's nodes: what lies under and above each, and what kind of variable it is."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, cast, get_args

from asyncua import ua

from trimtab.link.session import References, Session, attribute
from trimtab.link.status import NODE_GONE, code_name, value_of
from trimtab.settings.addresses import format_address
from trimtab.settings.tag_types import TagType

OBJECTS = ua.NodeId(ua.ObjectIds.ObjectsFolder)
HIERARCHY = ua.ObjectIds.HierarchicalReferences

_ATTRIBUTES = (
    ua.AttributeIds.NodeClass,
    ua.AttributeIds.DataType,
    ua.AttributeIds.ValueRank,
    ua.AttributeIds.AccessLevel,
    ua.AttributeIds.UserAccessLevel,
    ua.AttributeIds.Value,
)
_NAMES = (ua.AttributeIds.BrowseName, ua.AttributeIds.DisplayName)
_READ, _WRITE = 1, 2
_DEEPEST_TYPE = 8
_ABSTRACT = [
    ua.NodeId(getattr(ua.ObjectIds, name))
    for name in ("BaseDataType", "Number", "Integer", "UInteger")
]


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
    data_type: ua.NodeId | None = None
    name: ua.QualifiedName | None = None
    label: ua.LocalizedText | None = None

    @property
    def tag_type(self) -> TagType | None:
        return tag_type_of(self.type_name)

    @property
    def has_fixed_type(self) -> bool:
        """False if each of its values may have another type."""
        return self.data_type not in _ABSTRACT

    @property
    def length(self) -> int | None:
        value = value_of(self.reading)
        return len(value) if isinstance(value, list) else None


@dataclass(frozen=True)
class Missing:
    """Why an address leads to no variable. ``node`` is set if it is simply not there."""

    cause: str
    node: ua.NodeId | None = None


def tag_type_of(type_name: str) -> TagType | None:
    """None unless it holds numbers."""
    return cast(TagType, type_name) if type_name in get_args(TagType) else None


def address_of(node: ua.NodeId, namespaces: Sequence[str]) -> str:
    if 0 < node.NamespaceIndex < len(namespaces):
        return format_address(namespaces[node.NamespaceIndex], node.Identifier)
    plain = format_address("", node.Identifier).partition(";")[2]
    return f"ns={node.NamespaceIndex};{plain}" if node.NamespaceIndex else plain


def links(node: ua.NodeId, kind: int = HIERARCHY, *, up: bool = False) -> ua.BrowseDescription:
    return ua.BrowseDescription(
        NodeId=node,
        BrowseDirection=ua.BrowseDirection.Inverse if up else ua.BrowseDirection.Forward,
        ReferenceTypeId=ua.NodeId(kind),
        IncludeSubtypes=True,
        ResultMask=ua.BrowseResultMask.All,
    )


async def relatives(
    session: Session, nodes: Iterable[ua.NodeId], *, up: bool = False
) -> list[References]:
    """The objects and variables of this server that lie directly under, or above, each node."""
    kinds = (ua.NodeClass.Object, ua.NodeClass.Variable)
    return [
        References(
            [
                r
                for r in x.found
                if r.NodeClass in kinds and not getattr(r.NodeId, "ServerIndex", 0)
            ],
            x.failure,
        )
        for x in await session.browse([links(node, up=up) for node in nodes])
    ]


async def linked(
    session: Session, node: ua.NodeId, kind: int, *, up: bool = False
) -> list[ua.NodeId]:
    [references] = await session.browse([links(node, kind, up=up)])
    return [local(reference.NodeId, session) for reference in references.found]


def local(node: ua.NodeId, session: Session) -> ua.NodeId:
    """A plain node id, for one that may give its namespace as a URI."""
    uri = getattr(node, "NamespaceUri", None)
    index = session.namespaces.index(uri) if uri in session.namespaces else node.NamespaceIndex
    return ua.NodeId(node.Identifier, index)


async def describe(
    session: Session, nodes: Sequence[ua.NodeId], *, named: bool = False
) -> list[Variable | Missing]:
    asked = _ATTRIBUTES + _NAMES * named
    results = await session.read([attribute(n, which) for n in nodes for which in asked])
    type_names: dict[ua.NodeId, str] = {}
    found: list[Variable | Missing] = []
    for number, node in enumerate(nodes):
        facts = results[number * len(asked) : (number + 1) * len(asked)]
        kind, data_type, rank, access, user_access, _, *names = map(value_of, facts)
        if kind != ua.NodeClass.Variable:
            found.append(_missing(node, facts[0], address_of(node, session.namespaces)))
            continue
        # The value shows the type on the wire, also for a vendor's own or an abstract DataType.
        reading = facts[len(_ATTRIBUTES) - 1]
        variant = reading.Value or ua.Variant()
        if data_type not in _ABSTRACT and value_of(reading) is None:
            variant = ua.Variant()  # a Bad value may be a placeholder of any type
        if variant.Value is None and data_type not in type_names:
            type_names[data_type] = await built_in_type(session, data_type)
        name = type_names[data_type] if variant.Value is None else variant.VariantType.name
        access = (_READ | _WRITE if access is None else access) & (
            -1 if user_access is None else user_access
        )
        rank = max(rank or 0, 0) if variant.Value is None else _rank(variant.Value)
        name = "Structure" if name == "ExtensionObject" else name
        rights = bool(access & _READ), bool(access & _WRITE)
        names = [x if isinstance(x, ua.QualifiedName | ua.LocalizedText) else None for x in names]
        found.append(Variable(node, name, rank, *rights, reading, data_type, *names))
    return found


def _missing(node: ua.NodeId, node_class: ua.DataValue, address: str) -> Missing:
    status = node_class.StatusCode or ua.StatusCode()
    if status.is_good():
        return Missing(f'"{address}" is a folder or an object, not a variable')
    if code_name(status) in NODE_GONE:
        return Missing(f'the server has no node "{address}"', node)
    return Missing(f'the server will not describe "{address}" ({code_name(status)})')


def _rank(value: Any) -> int:
    return 1 + _rank(value[0] if value else None) if isinstance(value, list) else 0


async def built_in_type(session: Session, data_type: ua.NodeId | None) -> str:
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
        parents = await linked(session, data_type, ua.ObjectIds.HasSubtype, up=True)
        data_type = parents[0] if parents else None
    return "unknown"
