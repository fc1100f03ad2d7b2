"""Members of structures, bits of words, and tags that are read as true or false."""

import math
import random
import struct

import numpy as np
import pytest
from asyncua import ua
from asyncua.server.address_space import NodeManagementService

from tests.link.quirks import Space, address, ours
from tests.link.rig import agent, connected, node, plant
from tests.link.test_inspection import assert_says
from trimtab.link.client import Link, LinkDown
from trimtab.link.inspection import inspect_server
from trimtab_sim.server import PlantServer

SERVER = """
server:
  tags:
    mode: {value: 3, type: Int16}
    auto: {in_service: u1}
    word: {bits: [auto, enable]}
    loop: {structure: {Pv: level, Sp: u1, Mode: mode, Status: word}}
"""
DICTIONARY = b"""<opc:TypeDictionary xmlns:opc="http://opcfoundation.org/BinarySchema/">
  <opc:EnumeratedType Name="Mode" LengthInBits="32"/>
  <opc:StructuredType Name="Inner">
    <opc:Field Name="On" TypeName="opc:Boolean"/><opc:Field Name="Pv" TypeName="opc:Float"/>
  </opc:StructuredType>
  <opc:StructuredType Name="&quot;Outer&quot;">
    <opc:Field Name="SpareSpecified" TypeName="opc:Bit"/>
    <opc:Field Name="Reserved1" TypeName="opc:Bit" Length="31"/>
    <opc:Field Name="Text" TypeName="opc:CharArray"/>
    <opc:Field Name="Spare" TypeName="opc:Double" SwitchField="SpareSpecified"/>
    <opc:Field Name="NoOfLoops" TypeName="opc:Int32"/>
    <opc:Field Name="Loops" TypeName="tns:Inner" LengthField="NoOfLoops"/>
    <opc:Field Name="Op.Mode" TypeName="tns:Mode"/>
  </opc:StructuredType>
</opc:TypeDictionary>"""


def member(name, **more):
    return {"node": node("loop"), "member": name, **more}


def field(name, kind, rank=-1, optional=False):
    data_type = (
        ua.NodeId(getattr(ua.ObjectIds, kind)) if hasattr(ua.ObjectIds, kind) else ours(kind)
    )
    return ua.StructureField(name, DataType=data_type, ValueRank=rank, IsOptional=optional)


def value(body):
    return ua.ExtensionObject(ours("Binary"), body)


async def test_members_bits_and_comparisons_wherever_a_tag_is_read(tmp_path):
    setpoint = {
        "node": node("u1"),
        "readback": member("Sp"),
        "operator_max": member("Mode", scale=2),
        "in_service": member("Status", bit=0),
    }
    blocks = {
        "setpoints": {"u1": setpoint},
        "measurements": {"level": member("Pv", quality=member("Mode", equals=[3, 4]))},
        "parameters": {"on": {"node": node("word"), "bit": 1}},
        "handshake": {"enable": {"node": node("mode"), "equals": 0, "invert": True}},
    }
    async with connected(tmp_path, SERVER, **blocks) as rig:
        assert await rig.values() == [20, 2, 1, 6, 1, 1, 1]
        rig.inject("fault: manual, operator: {mode: 0}")
        assert await rig.values() == [20, 2, 1, 0, 0, 0, 0]
        rig.inject("fault: bad, tags: mode")
        assert np.isnan(await rig.values()).tolist() == [1, 1, 0, 1, 1, 1, 1]


async def test_every_bit_of_a_wide_signed_word(tmp_path):
    bits = {f"b{bit}": {"node": address("word"), "bit": bit} for bit in range(64)}
    async with PlantServer(plant()) as server:
        space, chance = Space(server), random.Random(0)
        space.variable("word", "word", 1, ua.Variant(0, ua.VariantType.Int64))
        link = Link(*agent(tmp_path, server.endpoint, measurements=bits))
        await link.connect()
        for _ in range(10):
            word = chance.randbytes(8)
            space.put("word", ua.Variant(struct.unpack("<q", word)[0], ua.VariantType.Int64))
            expected = np.unpackbits(np.frombuffer(word, np.uint8), bitorder="little")
            assert (await link.read()).values[:64].tolist() == expected.tolist()
        await link.close()


@pytest.mark.parametrize("published_as", ["definition", "dictionary"])
async def test_a_nested_type_with_arrays_and_optional_members(tmp_path, published_as):
    """The bytes are packed here by OPC UA Part 6, 5.2.6 and 5.2.7."""
    tail = struct.pack("<i?f?fi", 2, False, 1.5, True, 2.5, 7)
    with_spare = struct.pack("<Ii2sd", 1, 2, b"ab", 9.0) + tail
    without = struct.pack("<Ii", 0, -1) + tail
    names = {"pv": "Loops[1].Pv", "spare": "Spare", "mode": '"Op.Mode"', "beyond": "Loops[2].Pv"}
    tags = {key: {"node": address("x"), "index": 1, "member": name} for key, name in names.items()}
    async with PlantServer(plant()) as server:
        space = Space(server)
        if published_as == "definition":
            space.data_type("Inner", [field("On", "Boolean"), field("Pv", "Float")])
            fields = [field("Text", "String"), field("Spare", "Duration", optional=True)]
            fields += [field("Loops", "Inner", rank=1), field("Op.Mode", "ServerState")]
            space.data_type("Outer", fields, ua.StructureType.StructureWithOptionalFields)
        else:
            space.data_type("Outer", None)
            space.folder("Binary", "Default Binary", "Outer", link="HasEncoding")
            space.variable("types", "types", 1, DICTIONARY)
            space.variable("entry", "Outer", "types", '"Outer"')
            described = ua.NodeId(ua.ObjectIds.HasDescription)
            NodeManagementService(space.nodes).add_references(
                [ua.AddReferencesItem(ours("Binary"), described, True, None, ours("entry"))]
            )
        array = ua.Variant([value(without), value(with_spare)], ua.VariantType.ExtensionObject)
        space.variable("x", "x", 1, array, ours("Outer"))
        link = Link(*agent(tmp_path, server.endpoint, measurements=tags))
        await link.connect()
        np.testing.assert_equal((await link.read()).values[:4], [2.5, 9, 7, math.nan])
        array.Value.reverse()
        np.testing.assert_equal((await link.read()).values[:4], [2.5, math.nan, 7, math.nan])
        array.Value[1] = value(without + b"\0")
        with pytest.raises(LinkDown, match="no longer fits"):
            await link.read()


async def test_members_that_change_places_in_a_download_are_not_mixed_up(tmp_path):
    fields = [field("Pv", "Double"), field("Sp", "Double")]
    async with PlantServer(plant()) as server:
        space = Space(server)
        space.data_type("Pid", fields)
        space.variable("x", "x", 1, value(struct.pack("<dd", 1, 2)), ours("Pid"))
        link = Link(
            *agent(
                tmp_path,
                server.endpoint,
                measurements={"y": {"node": address("x"), "member": "Pv"}},
            )
        )
        await link.connect()
        space.define("Pid", fields[::-1])
        space.put("x", value(struct.pack("<dd", 2, 1)))
        with pytest.raises(LinkDown, match="changed its address space"):
            await link.read()
        await link.connect()
        assert (await link.read()).values[0] == 1
        await link.close()


async def test_check_says_what_does_not_fit(tmp_path):
    cases = {
        "whole": (node("loop"), 'is a structure; read a part with "member"'),
        "misspelt": (
            member("PV"),
            'has no member "PV" (it has Pv, Sp, Mode, Status); did you mean "Pv"?',
        ),
        "deeper": (member("Pv.x"), "has the type Double, which has no members"),
        "element": (member("Pv[0]"), "is not an array"),
        "plain": ({"node": node("level"), "member": "Pv"}, 'so it takes no "member"'),
        "real": (member("Pv", bit=0), 'has the type Double, so it takes no "bit"'),
        "beyond": ({"node": node("word"), "bit": 16}, "whose bits are 0 to 15"),
    }
    measurements = {name: tag for name, (tag, _) in cases.items()}
    measurements["good"] = {"node": node("flow"), "quality": {"node": node("auto"), "invert": True}}
    async with PlantServer(plant(SERVER)) as server:
        errors, warnings = await inspect_server(
            *agent(tmp_path, server.endpoint, measurements=measurements), {}
        )
    assert_says(errors, {f"measurements.{name}": words for name, (_, words) in cases.items()})
    assert_says(warnings, {"measurements.good.quality": "would count as bad"})
