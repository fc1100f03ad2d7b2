"""Status codes, and the server's own state."""

import math

import pytest
from asyncua import ua

from tests.link.quirks import Space, address, code, intercept
from tests.link.rig import agent, connected, event, node, plant
from trimtab.link.client import Link, LinkDown
from trimtab_sim.server import PlantServer

# OPC UA Part 4, StatusCode: InfoType DataValue is 0x400, and the limit bits are 8 and 9.
LOW, HIGH, CONSTANT, OVERFLOW, INTERPOLATED = 0x500, 0x600, 0x700, 0x480, 0x402
EVERYONE = "measurement lenient setpoint parameter"
BELIEVERS = [
    (code("Good", OVERFLOW), EVERYONE),
    (code("Good", 0x800 | 0x200), EVERYONE),  # under a reserved InfoType the bits mean nothing
    (code("GoodOverload"), EVERYONE),
    (code("GoodCascade"), EVERYONE),
    (code("GoodLocalOverride"), "lenient"),
    (code("GoodLocalOverride", HIGH), ""),
    (code("GoodClamped"), "setpoint"),
    (code("Good", LOW), "lenient setpoint"),
    (code("Good", HIGH), "setpoint"),
    (code("Good", 0x200), "setpoint"),
    (code("Good", CONSTANT), "setpoint parameter"),
    (code("Good", INTERPOLATED), ""),
    (code("GoodEdited"), ""),
    (code("GoodNoData"), ""),
    (code("GoodFaultStateActive"), ""),
    (code("GoodEdited_DominantValueChanged"), ""),
    (ua.StatusCode(0x0FF00000), ""),
    (code("UncertainLastUsableValue", LOW), ""),
    (ua.StatusCode(0xC0000000), ""),
]


async def test_a_good_status_counts_only_if_the_value_is_the_process_s(tmp_path):
    tag = address("x")
    lenient = {"node": tag, "accept_status": ["GoodLocalOverride", "LimitLow"]}
    blocks = {
        "measurements": {"measurement": tag, "lenient": lenient},
        "setpoints": {"setpoint": tag},
        "parameters": {"parameter": tag},
    }
    async with PlantServer(plant()) as server:
        space = Space(server)
        space.variable("x", "x", 1)
        link = Link(*agent(tmp_path, server.endpoint, **blocks))
        await link.connect()
        causes = set()
        for status, believers in BELIEVERS:
            space.put("x", 7.0, status)
            readings = await link.read()
            values = dict(zip(EVERYONE.split(), readings.values, strict=True))
            assert [n for n, value in values.items() if not math.isnan(value)] == believers.split()
            causes.add(readings.faults.get(0))
        await link.close()
    assert {"GoodLocalOverride", "Good, LimitHigh", "Good 0x0FF00000"} < causes


async def test_the_simulator_forces_and_saturates_a_sensor(tmp_path):
    measurements = {"level": node("level"), "flow": node("flow")}
    measurements["shown"] = {"node": node("level"), "accept_status": "GoodLocalOverride"}
    async with connected(tmp_path, measurements=measurements) as rig:
        rig.inject("fault: forced, tags: level, value: 9")
        rig.inject("fault: saturated, tags: flow, max: 5")
        readings = await rig.link.read()
        assert (readings.faults, *readings.values[1:3]) == ({0: "GoodLocalOverride"}, 4, 9)
        await rig.link.write({"u2": 7})
        assert (await rig.link.read()).faults[1] == "Good, LimitHigh"


async def test_what_a_write_s_status_means(tmp_path, monkeypatch):
    expected = {
        "GoodCompletesAsynchronously": ("accepted", "", True),
        "GoodClamped": ("accepted", "GoodClamped", False),
        "GoodLocalOverride": ("accepted", "GoodLocalOverride", False),
        "UncertainSubNormal": ("unknown", "UncertainSubNormal", False),
        "BadTimeout": ("unknown", "BadTimeout", False),
        "BadOutOfRange": ("refused", "BadOutOfRange", False),
    }
    answers = [[code(name, 0x400)] for name in expected]

    async def answer(*_):
        return answers.pop(0)

    async with connected(tmp_path) as rig:
        intercept(monkeypatch, "write", answer)
        for meaning in expected.values():
            status = (await rig.link.write({"u1": 5}))["u1"]
            assert (status.outcome, status.detail, status.asynchronous) == meaning


async def test_an_array_with_a_forced_element_is_not_written_back(tmp_path):
    server = "server: {tags: {spare: {value: 7}, sp: {array: [u1, spare]}}}"
    async with connected(
        tmp_path, server, setpoints={"u1": {"node": node("sp"), "index": 0}}
    ) as rig:
        rig.inject("fault: forced, tags: spare, value: 0")
        assert not (await rig.link.write({"u1": 5}))["u1"].sent


async def test_a_server_that_is_not_running_is_waited_for_and_not_written_to(tmp_path):
    states = ["Test", "NoConfiguration", "Failed", "Suspended", "CommunicationFault", "Unknown"]
    cases = {f"state: {state}": f"in the state {state}" for state in states}
    cases |= {"service_level: 0": "under maintenance", "service_level: 1": "has no data"}
    async with connected(tmp_path) as rig:
        fresh = Link(*agent(tmp_path, rig.server.endpoint))
        for fault, cause in cases.items():
            rig.inject(f"fault: server_state, {fault}")
            assert cause in (await rig.link.write({"u1": 5}))["u1"].detail
            for attempt in (rig.link.read, rig.link.connect, fresh.connect):
                with pytest.raises(LinkDown, match=cause):
                    await attempt()
            rig.server.plc.clear_faults()
            await rig.link.connect()
        assert not rig.server.plc.writes


async def test_a_degraded_server_is_a_warning_unless_the_file_asks_for_more(tmp_path):
    async with PlantServer(plant()) as server:
        server.plc.inject(event("fault: server_state, service_level: 100"))
        link = Link(*agent(tmp_path, server.endpoint))
        await link.connect()
        await link.close()
        assert "ServiceLevel is 100" in link.warnings[0]
        with pytest.raises(LinkDown, match="ServiceLevel 100"):
            await Link(*agent(tmp_path, server.endpoint, {"min_service_level": 200})).connect()
