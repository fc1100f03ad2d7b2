"""Ways to make the simulator's server misbehave that no plant file offers."""

from asyncua import ua
from asyncua.server.address_space import AttributeValue, NodeManagementService

from trimtab_sim.server.sessions import PlantSession

IDS = ua.AttributeIds
OBJECTS = ua.NodeId(ua.ObjectIds.ObjectsFolder)


def ours(identifier):
    return ua.NodeId(identifier, 2)


def address(identifier):
    return f"nsu=urn:trimtab:plant;{'i' if isinstance(identifier, int) else 's'}={identifier}"


def code(name, bits=0):
    return ua.StatusCode(getattr(ua.StatusCodes, name) | bits)


class Space:
    """Plain nodes beside the plant's, which can be changed under an open session."""

    def __init__(self, server):
        self.nodes = server._core.aspace

    def add(self, identifier, name, parent, kind, attributes, link="HasComponent"):
        item = ua.AddNodesItem(
            ParentNodeId=parent if isinstance(parent, ua.NodeId) else ours(parent),
            ReferenceTypeId=ua.NodeId(getattr(ua.ObjectIds, link)),
            RequestedNewNodeId=ours(identifier),
            BrowseName=ua.QualifiedName(name, 0 if link == "HasProperty" else 2),
            NodeClass=kind,
            NodeAttributes=attributes,
        )
        attributes.DisplayName = ua.LocalizedText(name)
        NodeManagementService(self.nodes).add_nodes([item])[0].StatusCode.check()

    def folder(self, identifier, name=None, parent=OBJECTS, link="Organizes"):
        self.add(
            identifier, name or identifier, parent, ua.NodeClass.Object, ua.ObjectAttributes(), link
        )

    def variable(self, identifier, name, parent, value=1.0, kind=None, link="HasComponent"):
        variant = value if isinstance(value, ua.Variant) else ua.Variant(value)
        attributes = ua.VariableAttributes(
            Value=variant,
            DataType=kind or ua.NodeId(variant.VariantType.value),
            ValueRank=1 if variant.is_array else -1,
            AccessLevel=3,
            UserAccessLevel=3,
        )
        self.add(identifier, name, parent, ua.NodeClass.Variable, attributes, link)

    def data_type(self, identifier, fields, kind=ua.StructureType.Structure):
        """With no ``fields``, it has no DataTypeDefinition."""
        base = ua.NodeId(ua.ObjectIds.Structure)
        self.add(
            identifier,
            identifier,
            base,
            ua.NodeClass.DataType,
            ua.DataTypeAttributes(),
            "HasSubtype",
        )
        if fields:
            self.define(identifier, fields, kind)

    def define(self, identifier, fields, kind=ua.StructureType.Structure):
        definition = ua.StructureDefinition(StructureType=kind, Fields=fields)
        self.put(identifier, definition, which=IDS.DataTypeDefinition)

    def remove(self, *identifiers):
        for node in map(ours, identifiers):
            for reference in self.nodes[node].references:
                if not reference.IsForward and (parent := self.nodes.get(reference.NodeId)):
                    parent.references = [r for r in parent.references if r.NodeId != node]
            del self.nodes[node]

    def put(self, identifier, value, status=None, which=IDS.Value):
        variant = value if isinstance(value, ua.Variant) else ua.Variant(value)
        data = ua.DataValue(variant, status or ua.StatusCode())
        self.nodes[ours(identifier)].attributes[which] = AttributeValue(data)

    def value(self, identifier):
        return self.nodes[ours(identifier)].attributes[IDS.Value].value.Value.Value


def intercept(monkeypatch, service, wrapper):
    """``wrapper(proceed, request, session)`` answers in the server's place."""
    original = getattr(PlantSession, service)

    async def patched(session, request, *arguments, **named):
        def proceed():
            return original(session, request, *arguments, **named)

        return await (wrapper(proceed, request, session) if session.external else proceed())

    monkeypatch.setattr(PlantSession, service, patched)


def hang_up(server):
    for client in list(server._clients):
        client.transport.abort()
