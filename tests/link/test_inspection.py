from tests.link.rig import agent, event, node, plant
from trimtab.link.inspection import inspect_server
from trimtab_sim.server import PlantServer

BOUNDS = {"u1": (0, 8), "u2": (0, 8)}
SERVER = """
server:
  index_ranges: ignore
  tags:
    locked: {value: 1, read_only: true}
    counts: {value: 1, type: Int16}
    steps: {value: 1, type: Int16}
    pair: {array: [u1, u2]}
"""


def by_place(findings):
    assert all(finding.line for finding in findings)
    return {finding.place: finding.message for finding in findings}


def assert_says(findings, expected):
    found = by_place(findings)
    assert found.keys() == expected.keys()
    for place, words in expected.items():
        assert words in found[place]


async def test_a_matching_file_has_no_findings(tmp_path):
    async with PlantServer(plant()) as server:
        assert await inspect_server(*agent(tmp_path, server.endpoint), BOUNDS) == ([], [])


async def test_every_error_is_reported_at_once_and_nothing_is_written(tmp_path):
    setpoints = {
        "wide": node("u1"),
        "twice": "/Plant/u1",
        "locked": node("locked"),
        "counts": {"node": node("counts"), "scale": 0.0001},
        "steps": {"node": node("steps"), "max_move": 0.5},
        "switch": node("enable"),
    }
    measurements = {
        "misspelt": node("levl"),
        "unlisted": node("hidden"),
        "index": "ns=7;s=level",
        "uri": "nsu=urn:trimtab:plan;s=level",
        "path": "/Objects/Plant/Flow",
        "folder": "/Plant",
        "text": "/Server/ServerStatus/BuildInfo/ProductName",
        "array": node("pair"),
        "beyond": {"node": node("pair"), "index": 2},
        "scalar": {"node": node("level"), "index": 0},
    }
    bounds = dict.fromkeys(setpoints, (0, 8)) | {"wide": (0, 9)}
    async with PlantServer(plant(SERVER)) as server:
        files = agent(tmp_path, server.endpoint, setpoints=setpoints, measurements=measurements)
        errors, _ = await inspect_server(*files, bounds)
        assert not server.plc.writes and server.session_count == 0
    assert_says(
        errors,
        {
            "setpoints.wide": "0 to 9 go beyond the server's range, 0 to 8",
            "setpoints.twice": "already written as wide",
            "setpoints.locked": "read-only",
            "setpoints.counts": "Int16 holds, -3.2768 to 3.2767",
            "setpoints.steps": "moves in steps of 1",
            "setpoints.switch": "has the type Boolean",
            "measurements.misspelt": f'did you mean "{node("level")}"?',
            "measurements.unlisted": "has no node",
            "measurements.index": f'did you mean "{node("level")}"?',
            "measurements.uri": 'did you mean "urn:trimtab:plant"?',
            "measurements.path": 'did you mean "flow"?',
            "measurements.folder": "not a variable",
            "measurements.text": "has the type String",
            "measurements.array": 'choose an element with "index"',
            "measurements.beyond": "has 2 elements",
            "measurements.scalar": "is not an array",
        },
    )


async def test_warnings(tmp_path):
    blocks = {
        "mode": "advisory",
        "setpoints": {"u1": {"node": node("pair"), "index": 0}, "u2": node("locked")},
        "measurements": {
            "unit": {"node": node("level"), "unit": "m"},
            "range": {"node": node("flow"), "max": 3},
            "bad": node("noisy"),
            "stale": {"node": node("flow"), "stale_after": "1min"},
            "index": "ns=2;s=level",
        },
        "handshake": {"enable": node("enable")},
    }
    async with PlantServer(plant(SERVER)) as server:
        for fault in ("clock_skew, by: 1h", "bad, tags: noisy", "no_timestamps", "enable_off"):
            server.plc.inject(event(f"fault: {fault}"))
        errors, warnings = await inspect_server(*agent(tmp_path, server.endpoint, **blocks), BOUNDS)
    assert not errors
    assert_says(
        warnings,
        {
            "opcua.endpoint": "60 min ahead",
            "setpoints.u1": "whole array",
            "setpoints.u2": "read-only",
            "measurements.unit": '"m" here, but "cm"',
            "measurements.range": "above its max 3",
            "measurements.bad": "BadSensorFailure",
            "measurements.stale": "no timestamp",
            "measurements.index": f'"{node("level")}" is safer',
            "handshake.enable": "off at present",
        },
    )


async def test_an_absent_server_is_an_error(tmp_path):
    async with PlantServer(plant()) as server:
        files = agent(tmp_path, server.endpoint)
    errors, _ = await inspect_server(*files, BOUNDS)
    assert_says(errors, {"opcua.endpoint": "cannot be reached"})


async def test_in_service_may_be_a_boolean_or_an_integer(tmp_path):
    served = "server: {tags: {auto: {value: 1, type: Boolean}, mode: {value: 0, type: Int16}}}"
    setpoints = {
        "u1": {"node": node("u1"), "in_service": node("auto")},
        "u2": {"node": node("u2"), "in_service": node("mode")},
    }
    async with PlantServer(plant(served)) as server:
        files = agent(tmp_path, server.endpoint, setpoints=setpoints)
        errors, warnings = await inspect_server(*files, BOUNDS)
    assert errors == []
    assert_says(warnings, {"setpoints.u2.in_service": "off at present"})
