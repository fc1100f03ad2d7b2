"""The address space: the standard nodes, and the plant's under Objects/Plant."""

import gc
from functools import cache, partial
from typing import Any

from asyncua import ua
from asyncua.server.address_space import (
    AddressSpace,
    AttributeValue,
    NodeData,
    NodeManagementService,
)

from trimtab.settings.plant import PlantFile
from trimtab_sim.plc import Plc
from trimtab_sim.server.tags import Tags, Variable, encoding_id

NAMESPACE = "urn:trimtab:plant"
VALUE = ua.AttributeIds.Value

_OBJECTS = ua.NodeId(ua.ObjectIds.ObjectsFolder)
_FOLDER, _FIRST_NUMBER, _FIRST_PROPERTY = 1, 1001, 1_000_000
_READ, _READ_WRITE = 1, 3


@cache
def _standard_nodes() -> list[NodeData]:
    # The collector would spend a third of the time rescanning what is being built.
    collecting = gc.isenabled()
    gc.disable()
    try:
        from asyncua.server.standard_address_space.standard_address_space import fill_address_space

        space = AddressSpace()
        fill_address_space(NodeManagementService(space))
    finally:
        if collecting:
            gc.enable()
    return [space[node] for node in list(space.keys())]


def add_standard_nodes(space: AddressSpace) -> None:
    """Building them takes a second, so each server in a process copies the first one's."""
    for original in _standard_nodes():
        space[original.nodeid] = node = NodeData(original.nodeid)
        node.references, node.attributes = list(original.references), dict(original.attributes)
        if VALUE in node.attributes:
            node.attributes[VALUE] = AttributeValue(original.attributes[VALUE].value)


class PlantSpace:
    """The plant's nodes, in whichever namespace index they have at present."""

    def __init__(self, space: AddressSpace, plc: Plc, tags: Tags) -> None:
        self._space, self._plc, self._tags = space, plc, tags
        self._nodes = NodeManagementService(space)
        self.variables: dict[ua.NodeId, Variable] = {}
        self.folder = ua.NodeId()

    def publish(self) -> None:
        """Puts the plant in a new namespace index.

        Nodes from an earlier call stay behind as spare variables of another namespace, so a client
        that keeps the old index reads and writes the wrong ones with Good status.
        """
        holder = self._space[ua.NodeId(ua.ObjectIds.Server_NamespaceArray)].attributes[VALUE]
        assert holder.value and holder.value.Value
        uris = list(holder.value.Value.Value)
        if self.variables:
            uris[-1] = f"urn:trimtab:spare{len(uris) - 1}"
            self._retire(ua.NodeId(_FOLDER, len(uris) - 1))
        holder.value = ua.DataValue(ua.Variant([*uris, NAMESPACE], ua.VariantType.String))
        index = len(uris)
        folder = ua.NodeId(_FOLDER, index)
        attributes = ua.ObjectAttributes(DisplayName=ua.LocalizedText("Plant"))
        self._add(folder, _OBJECTS, ua.QualifiedName("Plant", index), "FolderType", attributes)
        self.folder, self._tags.namespace = folder, index
        for variable in self._tags.variables:
            if variable.members:
                self._add_type(variable, index)
        self._add_variables()

    def renumber(self) -> None:
        """An online change: each tag takes the next one's numeric id, and no status says so."""
        for node in self.variables:
            for reference in self._space[node].references:
                if reference.ReferenceTypeId == ua.NodeId(ua.ObjectIds.HasProperty):
                    del self._space[reference.NodeId]
            del self._space[node]
        folder = self._space[self.folder]
        folder.references = [r for r in folder.references if r.NodeId not in self.variables]
        self._add_variables()

    def _add_variables(self) -> None:
        variables, numeric = self._tags.variables, self._plc.spec.server.numeric_ids
        self.variables = {}
        for place, variable in enumerate(variables):
            number = _FIRST_NUMBER + (place + self._plc.renumberings) % len(variables)
            node = ua.NodeId(number if numeric else variable.identifier, self.folder.NamespaceIndex)
            self.variables[node] = variable
            self._add_variable(node, self.folder, variable, _FIRST_PROPERTY + 10 * place)

    def _add_type(self, variable: Variable, index: int) -> None:
        node, name = _type_id(variable, index), f"{variable.name}Type"
        item = ua.AddNodesItem(
            ParentNodeId=ua.NodeId(ua.ObjectIds.Structure),
            ReferenceTypeId=ua.NodeId(ua.ObjectIds.HasSubtype),
            RequestedNewNodeId=node,
            BrowseName=ua.QualifiedName(name, index),
            NodeClass=ua.NodeClass.DataType,
            NodeAttributes=ua.DataTypeAttributes(DisplayName=ua.LocalizedText(name)),
        )
        self._nodes.add_nodes([item])[0].StatusCode.check()
        fields = [
            ua.StructureField(member, DataType=ua.NodeId(getattr(ua.ObjectIds, kind)), ValueRank=-1)
            for member, kind in variable.members
        ]
        definition = ua.StructureDefinition(
            encoding_id(variable, index), item.ParentNodeId, Fields=fields
        )
        self._space[node].attributes[ua.AttributeIds.DataTypeDefinition] = AttributeValue(
            ua.DataValue(ua.Variant(definition))
        )

    async def notify_subscribers(self) -> None:
        watched = [
            (variable, callbacks)
            for node, variable in self.variables.items()
            if (callbacks := self._space[node].attributes[VALUE].datachange_callbacks)
        ]
        if watched:
            values = self._tags.read([(variable, None) for variable, _ in watched])
            for (_, callbacks), value in zip(watched, values, strict=True):
                for handle, callback in list(callbacks.items()):
                    await callback(handle, value)

    def _retire(self, folder: ua.NodeId) -> None:
        objects = self._space[_OBJECTS]
        objects.references = [r for r in objects.references if r.NodeId != folder]
        for node, variable in self.variables.items():
            holder = self._space[node].attributes[VALUE]
            holder.value, holder.value_callback = self._present_value(variable), None

    def _present_value(self, variable: Variable, *_: object) -> ua.DataValue:
        return self._tags.read([(variable, None)])[0]

    def _add_variable(
        self, node: ua.NodeId, folder: ua.NodeId, variable: Variable, first_property: int
    ) -> None:
        index = node.NamespaceIndex
        properties = self._properties(variable)
        analog = "AnalogItemType" if "EURange" in properties else "BaseAnalogType"
        attributes = _attributes(variable.name, variable.type, variable.writable)
        if variable.members:
            attributes.DataType = _type_id(variable, index)
        if variable.is_array:
            attributes.ValueRank, attributes.ArrayDimensions = 1, [len(variable.elements)]
        kind = analog if properties else "BaseDataVariableType"
        self._add(node, folder, ua.QualifiedName(variable.name, index), kind, attributes)
        self._space.set_attribute_value_callback(
            node, VALUE, partial(self._present_value, variable)
        )
        for number, (name, value) in enumerate(properties.items(), start=first_property):
            attributes = _attributes(name, type(value).__name__, writable=False)
            attributes.Value = ua.Variant(value)
            self._add(
                ua.NodeId(number, index), node, ua.QualifiedName(name), "PropertyType", attributes
            )

    def _properties(self, variable: Variable) -> dict[str, object]:
        if variable.is_array or variable.type in ("String", "Structure"):
            return {}
        found: dict[str, object] = {}
        spec, encoding = self._plc.spec, self._plc.encoding(variable.name)
        tag = spec.server.tags.get(variable.name)
        unit = spec.unit_of(tag.follows if tag and tag.follows else variable.name)
        if unit and (encoding.scale, encoding.offset) == (1, 0):
            found["EngineeringUnits"] = ua.EUInformation(
                UnitId=-1, DisplayName=ua.LocalizedText(unit)
            )
        if span := _range(spec, variable.name):
            found["EURange"] = ua.Range(
                *sorted((v - encoding.offset) / encoding.scale for v in span)
            )
        return found

    def _add(
        self, node: ua.NodeId, parent: ua.NodeId, name: ua.QualifiedName, kind: str, attributes: Any
    ) -> None:
        link = {"FolderType": "Organizes", "PropertyType": "HasProperty"}.get(kind, "HasComponent")
        item = ua.AddNodesItem(
            ParentNodeId=parent,
            ReferenceTypeId=ua.NodeId(getattr(ua.ObjectIds, link)),
            RequestedNewNodeId=node,
            BrowseName=name,
            NodeClass=ua.NodeClass.Object if kind == "FolderType" else ua.NodeClass.Variable,
            NodeAttributes=attributes,
            TypeDefinition=ua.NodeId(getattr(ua.ObjectIds, kind)),
        )
        self._nodes.add_nodes([item])[0].StatusCode.check()


def _type_id(variable: Variable, index: int) -> ua.NodeId:
    return ua.NodeId(f"{variable.name}.Type", index)


def _attributes(name: str, data_type: str, writable: bool) -> ua.VariableAttributes:
    access = _READ_WRITE if writable else _READ
    return ua.VariableAttributes(
        DisplayName=ua.LocalizedText(name),
        DataType=ua.NodeId(getattr(ua.ObjectIds, data_type)),
        ValueRank=ua.ValueRank.Scalar,
        AccessLevel=access,
        UserAccessLevel=access,
    )


def _range(spec: PlantFile, name: str) -> tuple[float, float] | None:
    tag = spec.server.tags.get(name)
    name = tag.follows if tag and tag.follows else name
    for declared in (tag, spec.inputs.get(name), spec.states.get(name)):
        if declared and declared.min is not None and declared.max is not None:
            return declared.min, declared.max
    return None
