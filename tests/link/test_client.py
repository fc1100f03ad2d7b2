"""What real servers do to a client, one behaviour a test, over real sockets."""

import math
import random
import struct
import time
from contextlib import suppress

import numpy as np
import pytest
from asyncua import Client, Server, ua

from tests.link.rig import agent, connected, node, plant, recorded, until
from trimtab.errors import InputError
from trimtab.link.client import Link, LinkDown
from trimtab.signals import HEARTBEAT
from trimtab_sim.server import PlantServer

HANDSHAKE = {name: node(name) for name in ("enable", "plant_heartbeat", "agent_heartbeat")}
ELEMENTS = {"u1": {"node": node("sp"), "index": 0}, "u2": {"node": node("sp"), "index": 2}}
ARRAY = "tags: {spare: {value: 7}, sp: {array: [u1, spare, u2]}}"


def outcomes(statuses):
    return {name: status.outcome for name, status in statuses.items()}


async def test_reads_every_channel_and_writes(tmp_path):
    async with connected(tmp_path, handshake=HANDSHAKE, parameters={"gain": node("gain")}) as rig:
        assert set(rig.encodings) == {"u1", "u2", HEARTBEAT}
        assert (await rig.values())[:6] == [20, 4, 2, 3, 10, 1]
        statuses = await rig.link.write({"u1": 2.5, HEARTBEAT: 9})
        assert outcomes(statuses) == {"u1": "accepted", HEARTBEAT: "accepted"}
        values = await rig.values()
        assert (values[0], values[2], values[-1]) == (25, 2.5, 9)


async def test_a_write_carries_the_value_alone(tmp_path):
    spec = plant("server: {timestamped_writes: refuse}")
    async with PlantServer(spec) as server, recorded(server) as (endpoint, sent):
        link = Link(*agent(tmp_path, endpoint))
        await link.connect()
        assert outcomes(await link.write({"u1": 2.5})) == {"u1": "accepted"}
        # OPC UA Part 6, 5.2.2.17: a mask of 1 is "value only"; type 11 is Double.
        assert sent.endswith(struct.pack("<BBd", 1, 11, 2.5))
        await link.close()


async def test_writes_are_typed_as_each_node_demands(tmp_path):
    tags = "u1: {type: Float}, u2: {type: Int16, scale: 0.01, offset: -4}"
    server = f"server: {{tags: {{{tags}, agent_heartbeat: {{type: Boolean}}}}}}"
    setpoints = {"u1": node("u1"), "u2": {"node": node("u2"), "scale": 0.01, "offset": -4}}
    async with connected(tmp_path, server, setpoints=setpoints, handshake=HANDSHAKE) as rig:
        beat = rig.encodings[HEARTBEAT]
        assert (beat.kind, beat.raw_min, beat.raw_max) == ("integer", 0, 1)
        # 0.1 as a Float lies above 0.1, so the value below it has to be chosen.
        u1, u2 = rig.encodings["u1"].nearest(0.1, 0, 0.1), rig.encodings["u2"].nearest(5.678, 0, 8)
        statuses = await rig.link.write({"u1": u1, "u2": u2, HEARTBEAT: 1})
        assert set(outcomes(statuses).values()) == {"accepted"}
        values = await rig.values()
        assert (values[2], values[3], values[-1]) == (u1, u2, 1)
        assert 0.0999999 < rig.inputs["u1"] <= 0.1
        assert rig.inputs["u2"] == pytest.approx(5.68)


@pytest.mark.parametrize("value", [math.nan, math.inf, 40000.0])
async def test_a_value_that_the_tag_cannot_hold_is_not_clamped_and_sent(tmp_path, value):
    async with connected(tmp_path, "server: {tags: {u1: {type: Int16}}}") as rig:
        statuses = await rig.link.write({"u1": value, "u2": 4})
        assert outcomes(statuses) == {"u1": "refused", "u2": "accepted"}
        assert rig.inputs == {"u1": 2, "u2": 4}


@pytest.mark.parametrize("address", [node("u1"), "ns=2;s=u1", "/Objects/Plant/u1", "/Plant/u1"])
async def test_follows_a_namespace_that_moves(tmp_path, address):
    async with connected(tmp_path, setpoints={"u1": address}) as rig:
        rig.inject("fault: namespace_shift")
        with pytest.raises(LinkDown):
            await rig.link.read()
        await rig.link.connect()
        await rig.link.write({"u1": 5})
        assert rig.inputs["u1"] == 5
        async with Client(rig.server.endpoint) as other:
            assert await other.get_node("ns=2;s=u1").read_value() == 2


async def test_a_write_that_times_out_is_unknown_and_is_not_repeated(tmp_path):
    async with connected(tmp_path, opcua={"timeout": "1s"}) as rig:
        rig.inject("fault: write_timeout")
        assert outcomes(await rig.link.write({"u1": 5})) == {"u1": "unknown"}
        assert (await rig.values())[2] == 5
        assert len(rig.server.plc.writes) == 1


async def test_a_batch_that_succeeds_in_part(tmp_path):
    async with connected(tmp_path) as rig:
        rig.inject("fault: write_partial")
        statuses = await rig.link.write({"u1": 5, "u2": 6})
        assert outcomes(statuses) == {"u1": "accepted", "u2": "refused"}
        assert statuses["u2"].detail == "BadUserAccessDenied"
        assert (await rig.values())[2:] == [5, 3]


async def test_a_reverted_write_shows_in_the_read_back(tmp_path):
    async with connected(tmp_path) as rig:
        rig.inject("fault: write_reverted")
        assert outcomes(await rig.link.write({"u1": 5})) == {"u1": "accepted"}
        assert (await rig.values())[2] == 2


async def test_a_cut_in_the_middle_of_a_write(tmp_path):
    async with connected(tmp_path) as rig:
        rig.inject("fault: write_cut")
        assert set(outcomes(await rig.link.write({"u1": 5, "u2": 6})).values()) == {"unknown"}
        with pytest.raises(LinkDown):
            await rig.link.read()
        assert outcomes(await rig.link.write({"u2": 6})) == {"u2": "unknown"}
        await rig.link.connect()
        assert (await rig.values())[2:] == [5, 3]
        assert len(rig.server.plc.writes) == 1


async def test_a_stopped_plc_shows_in_its_heartbeat_and_read_back(tmp_path):
    server = "server: {heartbeat: 1ms, tags: {in_force: {follows: u1}}}"
    blocks = {
        "setpoints": {"u1": {"node": node("u1"), "readback": node("in_force")}},
        "measurements": {"noisy": node("noisy")},
        "handshake": {"plant_heartbeat": node("plant_heartbeat")},
    }
    async with connected(tmp_path, server, **blocks) as rig:
        rig.inject("fault: plc_stop")
        stopped, since = await rig.values(), rig.server.plc.time
        assert outcomes(await rig.link.write({"u1": 5})) == {"u1": "accepted"}
        await until(lambda: rig.server.plc.time > since + 0.01)
        assert await rig.values() == stopped
        rig.server.plc.clear_faults()
        noisy, in_force, beat = await rig.values()
        assert noisy != stopped[0] and in_force == 5 and beat > stopped[2]


async def test_each_tag_keeps_its_own_status(tmp_path):
    async with connected(tmp_path) as rig:
        rig.inject("fault: uncertain, tags: level")
        rig.inject("fault: bad, tags: u2")
        rig.inject("fault: nan, tags: flow")
        readings = await rig.link.read()
        assert readings.faults == {0: "UncertainSensorNotAccurate", 3: "BadSensorFailure"}
        np.testing.assert_equal(readings.values, [math.nan, math.nan, 2, math.nan])


async def test_wrong_stale_and_missing_timestamps_leave_the_values_alone(tmp_path):
    async with connected(tmp_path) as rig:
        rig.inject("fault: clock_skew, by: -1h")
        rig.inject("fault: stale, tags: flow")
        first = await rig.link.read()
        since = rig.server.plc.time
        assert first.stamps[0] == pytest.approx(time.time() - 3600, abs=60)
        await until(lambda: rig.server.plc.time > since + 0.01)
        second = await rig.link.read()
        assert second.stamps[0] > first.stamps[0] and second.stamps[1] == first.stamps[1]
        rig.inject("fault: no_timestamps")
        third = await rig.link.read()
        assert np.isnan(third.stamps).all()
        assert first.values.tolist() == third.values.tolist() == [20, 4, 2, 3]


async def test_requests_are_split_by_the_operation_limits(tmp_path):
    names = [f"t{number}" for number in range(250)]
    tags = ", ".join(f"{name}: {{value: {number}}}" for number, name in enumerate(names))
    server = f"server: {{max_nodes_per_request: 100, tags: {{{tags}}}}}"
    async with connected(tmp_path, server, setpoints={n: node(n) for n in names}) as rig:
        assert (await rig.values())[2:] == list(range(250))
        statuses = await rig.link.write(dict.fromkeys(names, 7))
        assert set(outcomes(statuses).values()) == {"accepted"}
        assert (await rig.values())[2:] == [7] * 250


async def test_a_limit_that_the_server_does_not_state_is_found(tmp_path):
    async with connected(tmp_path, "server: {max_nodes_per_request: 3}") as rig:
        limit = ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead
        unlimited = ua.DataValue(ua.Variant(0, ua.VariantType.UInt32))
        await rig.server._core.write_attribute_value(ua.NodeId(limit), unlimited)
        await rig.link.connect()
        assert await rig.values() == [20, 4, 2, 3]


async def test_siemens_identifiers_are_kept_verbatim(tmp_path):
    identifier = '"DB 1"."Set;point=1"'
    server = f"server: {{tags: {{u1: {{id: '{identifier}'}}}}}}"
    async with connected(tmp_path, server, setpoints={"u1": node(identifier)}) as rig:
        await rig.link.write({"u1": 5})
        assert rig.inputs["u1"] == 5


@pytest.mark.parametrize("habit", ["ignore", "refuse"])
async def test_single_elements_are_never_sent_to_a_server_that_mishandles_them(tmp_path, habit):
    async with PlantServer(plant(f"server: {{index_ranges: {habit}, {ARRAY}}}")) as server:
        loaded = agent(tmp_path, server.endpoint, {"array_writes": "element"}, setpoints=ELEMENTS)
        with pytest.raises(InputError, match="does not address single elements"):
            await Link(*loaded).connect()


@pytest.mark.parametrize(
    ("habit", "way"), [("honour", "element"), ("ignore", "whole"), ("refuse", "whole")]
)
async def test_writing_an_element_leaves_the_rest_of_the_array(tmp_path, habit, way):
    server = f"server: {{index_ranges: {habit}, {ARRAY}}}"
    async with connected(tmp_path, server, {"array_writes": way}, setpoints=ELEMENTS) as rig:
        rig.inject("operator: {spare: 8}")
        assert outcomes(await rig.link.write({"u2": 6})) == {"u2": "accepted"}
        assert (await rig.values())[2:] == [2, 6]
        await rig.link.write({"u1": 4, "u2": 5})
        assert rig.server.plc.read(["u1", "spare", "u2"]).values.tolist() == [4, 8, 5]


async def test_an_array_that_cannot_be_read_is_not_written_back(tmp_path):
    server = f"server: {{index_ranges: ignore, {ARRAY}}}"
    async with connected(tmp_path, server, setpoints=ELEMENTS) as rig:
        rig.inject("fault: uncertain, tags: spare")
        assert outcomes(await rig.link.write({"u2": 6})) == {"u2": "refused"}
        assert not rig.server.plc.writes


async def test_under_random_faults_no_write_is_doubled_or_misreported(tmp_path):
    faults = ["write_cut", "namespace_shift"] + [
        f"{fault}, for: 20ms" for fault in ("offline", "restart", "stall", "write_refused", "bad")
    ]
    chance, reported = random.Random(0), {}
    async with connected(tmp_path) as rig:
        for step in range(300):
            if chance.random() < 0.15:
                rig.inject(f"fault: {chance.choice(faults)}")
            reported[step / 64] = (await rig.link.write({"u1": step / 64}))["u1"].outcome
            try:
                await rig.link.read()
            except LinkDown:
                while not rig.server.session_count:
                    with suppress(LinkDown):
                        await rig.link.connect()
        applied = [value for _, _, value in rig.server.plc.writes]
    assert applied == sorted(set(applied))
    assert set(reported.values()) == {"accepted", "refused", "unknown"}
    for value, outcome in reported.items():
        assert outcome == "unknown" or (value in applied) == (outcome == "accepted")


async def test_a_read_only_setpoint_stops_only_the_closed_loop(tmp_path):
    server = "server: {tags: {u2: {read_only: true}}}"
    async with connected(tmp_path, server, mode="advisory") as rig:
        blocks = {"measurements": {"level": node("levle")}}
        with pytest.raises(InputError) as caught:
            await Link(*agent(tmp_path, rig.server.endpoint, **blocks)).connect()
        assert [(f.line, f.place) for f in caught.value.findings] == [
            (8, "setpoints.u2"),
            (10, "measurements.level"),
        ]
        assert rig.server.session_count == 1


async def test_a_plain_asyncua_server(tmp_path):
    """It ignores index ranges, and here it also changes under an open session."""
    server = Server()
    await server.init()
    server.disable_clock()
    server.set_endpoint("opc.tcp://127.0.0.1:0")
    index = await server.register_namespace("urn:other")
    add = server.nodes.objects.add_variable
    array = await add(ua.NodeId(1, index), "array", [1.0, 2.0, 3.0], ua.VariantType.Float)
    await array.set_writable()
    period = await add(
        ua.NodeId(2, index), "period", 5.0, datatype=ua.NodeId(ua.ObjectIds.Duration)
    )
    await period.write_value(ua.DataValue(StatusCode=ua.StatusCode(ua.StatusCodes.BadOutOfService)))
    blocks = {
        "setpoints": {"u": {"node": "nsu=urn:other;i=1", "index": 1}},
        "measurements": {"period": "/period"},
    }
    async with server:
        link = Link(*agent(tmp_path, f"opc.tcp://127.0.0.1:{server.bserver.port}", **blocks))
        await link.connect()
        await link.write({"u": 7})
        assert await array.read_value() == [1, 7, 3]
        await array.write_value([1.0], ua.VariantType.Float)
        assert (await link.read()).faults == {0: "BadOutOfService", 1: "no numeric value"}
        assert outcomes(await link.write({"u": 7})) == {"u": "refused"}
        standard, own, other = await server.get_namespace_array()
        await server.nodes.namespace_array.write_value([standard, own, "urn:new", other])
        with pytest.raises(LinkDown, match="renumbered"):
            await link.read()
