"""Learning a structure's layout from the server.

Since OPC UA 1.04 a data type has a DataTypeDefinition (Part 3, 5.8). Older servers publish an XML
dictionary instead (Part 5, Annex E).
"""

from typing import Any
from xml.etree import ElementTree

from asyncua import ua

from trimtab.link.catalogue import properties
from trimtab.link.nodes import Variable, built_in_type, linked
from trimtab.link.session import Session, attribute
from trimtab.link.status import value_of
from trimtab.link.structures import Layout, Member

Fact = tuple[ua.ReadValueId, Any]
"""Something that can be read, and what it was."""

_DEEPEST = 16
_SMALL_DICTIONARY = 8000
_STRUCTURE = ua.NodeId(ua.ObjectIds.Structure)
_UNIONS = (ua.StructureType.Union, ua.StructureType.UnionWithSubtypedValues)
_SUBTYPED = (ua.StructureType.StructureWithSubtypedValues, ua.StructureType.UnionWithSubtypedValues)
_SYNONYMS = {"CharArray": "String", "Char": "Byte"}
_UNDEFINED = "the server does not publish its layout; address the member's own node, if it has one"


class Definitions:
    """Belongs to one look at the server."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._known: dict[ua.NodeId, tuple[Layout | str, list[Fact]]] = {}

    async def layout(self, variable: Variable) -> tuple[Layout, list[Fact]]:
        """With what it was learned from, which a download may change. Raises ValueError."""
        data_type, value = variable.data_type, value_of(variable.reading)
        value = value[0] if isinstance(value, list) and value else value
        if value is not None and (data_type == _STRUCTURE or not variable.has_fixed_type):
            data_type = getattr(value, "data_type", None)
            if isinstance(value, ua.ExtensionObject):
                owners = await linked(
                    self._session, value.TypeId, ua.ObjectIds.HasEncoding, up=True
                )
                data_type = owners[0] if owners else None
        layout, facts = await self._type(data_type, _DEEPEST) if data_type else ("", [])
        if not isinstance(layout, Layout):
            raise ValueError(_UNDEFINED)
        return layout, facts

    async def _type(self, data_type: ua.NodeId, depth: int) -> tuple[Layout | str, list[Fact]]:
        if not depth:
            raise ValueError("its type is nested too deeply, or holds itself")
        if data_type not in self._known:
            name = await built_in_type(self._session, data_type)
            defined = name in ("Structure", "unknown") and data_type != _STRUCTURE
            self._known[data_type] = await self._define(data_type, depth) if defined else (name, [])
        return self._known[data_type]

    async def _define(self, data_type: ua.NodeId, depth: int) -> tuple[Layout | str, list[Fact]]:
        item = attribute(data_type, ua.AttributeIds.DataTypeDefinition)
        definition = value_of((await self._session.read([item]))[0])
        if isinstance(definition, ua.EnumDefinition):
            return "Int32", []
        if not (isinstance(definition, ua.StructureDefinition) and definition.Fields):
            return await self._from_dictionary(data_type)
        members, facts = [], [(item, definition)]
        subtyped = definition.StructureType in _SUBTYPED
        for field in definition.Fields:
            kind, more = await self._type(field.DataType, depth - 1)
            if subtyped and field.IsOptional:  # here the flag means that subtypes are allowed
                kind = "Structure" if isinstance(kind, Layout) or kind == "Structure" else "Variant"
            optional = definition.StructureType == ua.StructureType.StructureWithOptionalFields
            rank = max(field.ValueRank, 0)
            members.append(Member(field.Name or "", kind, rank, optional and field.IsOptional))
            facts += [fact for fact in more if fact not in facts]
        return Layout(tuple(members), definition.StructureType in _UNIONS), facts

    async def _from_dictionary(self, data_type: ua.NodeId) -> tuple[Layout | str, list[Fact]]:
        session = self._session
        for encoding in await linked(session, data_type, ua.ObjectIds.HasEncoding):
            for entry in await linked(session, encoding, ua.ObjectIds.HasDescription):
                for holder in await linked(session, entry, ua.ObjectIds.HasComponent, up=True):
                    items = [attribute(entry), attribute(holder)]
                    name, text = map(value_of, await session.read(items))
                    if isinstance(text, bytes) and b"TypeDictionary" in text:
                        name = name.decode(errors="replace") if isinstance(name, bytes) else name
                        return parse_dictionary(text, str(name)), await self._version(holder, text)
        raise ValueError(_UNDEFINED)

    async def _version(self, dictionary: ua.NodeId, text: bytes) -> list[Fact]:
        """A large dictionary cannot be read with every sample."""
        found = await properties(self._session, [dictionary], ("DataTypeVersion", "NodeVersion"))
        facts = [(attribute(version.node), version.value) for version in found[dictionary].values()]
        return facts + [(attribute(dictionary), text)] * (len(text) <= _SMALL_DICTIONARY)


def parse_dictionary(text: bytes, name: str) -> Layout | str:
    """A type of an OPC Binary dictionary. Raises ValueError."""
    try:
        root = ElementTree.fromstring(text.rstrip(b"\0"))
    except (ElementTree.ParseError, LookupError) as error:
        raise ValueError(f"the server's type dictionary is not valid XML ({error})") from None
    return _described({element.get("Name", ""): element for element in root}, name, _DEEPEST)


def _described(types: dict[str, ElementTree.Element], name: str, depth: int) -> Layout | str:
    if name not in types or not depth:
        raise ValueError(f'the server\'s type dictionary does not define "{name}"')
    if types[name].tag.endswith("EnumeratedType"):
        return "Int32"
    fields = [field.attrib for field in types[name] if field.tag.endswith("Field")]
    is_union = any("SwitchValue" in field for field in fields)
    implied = {field.get(key) for field in fields for key in ("LengthField", "SwitchField")}
    members = []
    for field in fields:
        prefix, _, kind = field.get("TypeName", "").rpartition(":")
        if kind == "Bit" or field.get("Name") in implied:
            continue
        kind = _SYNONYMS.get(kind, kind)
        built_in = kind in ua.VariantType.__members__ and (
            prefix in ("opc", "ua") or kind not in types
        )
        inner = kind if built_in else _described(types, kind, depth - 1)
        optional = "SwitchField" in field and not is_union
        members.append(Member(field.get("Name", ""), inner, int("LengthField" in field), optional))
    return Layout(tuple(members), is_union)
