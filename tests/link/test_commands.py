"""``trimtab browse`` and ``trimtab certificate``, as a user would run them."""

import asyncio
import json
import os
import re
import shlex

import pytest
import yaml

from tests.link.pki import server_security
from tests.link.quirks import Space, code, intercept, ours
from tests.link.rig import agent, agent_file, event, node, plant
from tests.projects import HANDSHAKE, PUBLISH, SCREENS, write_files
from trimtab.cli.app import run
from trimtab.link.client import Link
from trimtab.project import load_plant
from trimtab_sim.server import PlantServer

SERVER = """
server:
  max_nodes_per_request: 4
  tags:
    level: {id: '"DB 1"."It''s [red]"', type: Float}
    pair: {array: [u1, u2]}
"""


@pytest.fixture
def trimtab(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    async def command(*arguments):
        status = await asyncio.to_thread(run, list(map(str, arguments)))
        return status, *capsys.readouterr()

    return command


async def test_browse_lists_type_unit_access_and_range(trimtab):
    async with PlantServer(plant(SERVER)) as server:
        status, out, _ = await trimtab("browse", server.endpoint, "--json")
    tags = {tag["path"].rpartition("/")[2]: tag for tag in json.loads(out)["tags"]}
    assert status == 0 and tags.keys() == {*server.plc.tags, "pair"}
    assert tags["u1"] == {
        "node": node("u1"),
        "path": "/Objects/Plant/u1",
        "type": "Double",
        "access": "read/write",
        "value": 2,
        "status": "Good",
        "unit": "V",
        "range": [0, 8],
    }
    assert (tags["pair"]["type"], tags["level"]["access"]) == ("Double[2]", "read")


async def test_browse_searches_and_its_ids_can_be_pasted(trimtab, tmp_path):
    async with PlantServer(plant(SERVER)) as server:
        _, out, _ = await trimtab("browse", server.endpoint, "--search", "db L?V*L")
        header, row = out.splitlines()
        pasted = yaml.safe_load(row[header.index("Node") :])
        link = Link(*agent(tmp_path, server.endpoint, measurements={"level": pasted}))
        await link.connect()
        assert (await link.read()).values[0] == 20
        await link.close()
        _, out, err = await trimtab("browse", server.endpoint, "--limit", "2")
        assert len(out.splitlines()) == 3 and "the first 2" in err
        assert "No tag matches" in (await trimtab("browse", server.endpoint, "--search", "(x"))[1]
    status, _, err = await trimtab("browse", server.endpoint)
    assert status == 1 and "cannot be reached" in err
    assert (await trimtab("browse", "plc:4840"))[0] == 2


async def test_from_no_certificate_to_an_encrypted_connection(trimtab, tmp_path):
    status, out, _ = await trimtab("certificate")
    block = yaml.safe_load(re.search(r"\n(  security:.*?)\n\n", out, re.DOTALL)[1])
    assert status == 0
    assert os.name == "nt" or (tmp_path / "pki/trimtab.pem").stat().st_mode & 0o077 == 0
    offer = server_security(tmp_path)
    (tmp_path / "clients/new.der").write_bytes((tmp_path / "pki/trimtab.der").read_bytes())
    async with PlantServer(plant(json.dumps({"server": {"security": offer}}))) as server:
        status, _, err = await trimtab("browse", server.endpoint)
        assert status == 2 and "in an agent file" in err
        path = agent_file(tmp_path, server.endpoint, block, setpoints={})
        status, _, refused = await trimtab("browse", path)
        assert status == 2
        for unchecked in ([], ["--fingerprint", "00"]):
            assert (await trimtab("certificate", "--trust", server.endpoint, *unchecked))[0] == 2
        assert not list((tmp_path / "pki/trusted").iterdir())
        advice = shlex.split(refused.partition("run: trimtab ")[2])
        assert (await trimtab(*advice))[0] == 0
        status, out, _ = await trimtab("browse", path)
    assert status == 0 and node("u1") in out


async def test_a_certificate_is_never_replaced(trimtab, tmp_path):
    (tmp_path / "trimtab.pem").write_text("mine")
    status, _, err = await trimtab("certificate", ".")
    assert status == 2 and "left as it is" in err
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]
    status, _, err = await trimtab(
        "certificate", "--name", "../x", "--uri", "no uri", "--host", "a b"
    )
    assert status == 2 and len(err.splitlines()) == 3


async def test_browse_from_a_folder_with_a_time_out_and_progress(trimtab, monkeypatch):
    async def stuck_or_failing(proceed, request, _):
        nodes = [item.NodeId for item in request.NodesToBrowse if not item.BrowseDirection]
        await asyncio.sleep(2 * (ours("Area.Cell.Stuck") in nodes))
        results = await proceed()
        if nodes == [ours("Area.Cell.Dead")]:
            results[0].StatusCode = code("BadDeviceFailure")
        return results

    monkeypatch.setattr("trimtab.cli.commands.browse._PROGRESS_SECONDS", 0)
    async with PlantServer(plant()) as server:
        space = Space(server)
        space.folder("Area")
        space.folder("Area.Cell", "Cell", "Area")
        space.variable("x", "x", "Area.Cell")
        for folder in ("/Objects/Area", "Area/Cell", node("Area")):
            _, out, err = await trimtab("browse", server.endpoint, "--from", folder, "--json")
            assert [tag["path"] for tag in json.loads(out)["tags"]] == ["/Objects/Area/Cell/x"]
            assert json.loads(out)["complete"] and "1 tags seen" in err
        for flag, wrong in (("--from", "/Aria"), ("--from", node("y")), ("--timeout", "soon")):
            status, _, err = await trimtab("browse", server.endpoint, flag, wrong)
            assert status == 2 and err.startswith(flag)
        intercept(monkeypatch, "browse", stuck_or_failing)
        space.folder("Area.Cell.Dead", "Dead", "Area.Cell")
        _, out, err = await trimtab("browse", server.endpoint, "--json")
        assert (
            not json.loads(out)["complete"] and "/Objects/Area/Cell/Dead: BadDeviceFailure" in err
        )
        space.folder("Area.Cell.Stuck", "Stuck", "Area.Cell")
        _, out, err = await trimtab("browse", server.endpoint, "--timeout", "0.5s", "--json")
        assert json.loads(out)["stopped"] == "timeout" and "raise --timeout" in err


async def test_check_writes_only_when_asked_and_only_what_is_there(trimtab, tmp_path):
    tags = {
        "a": {"type": "Int16", "scale": 0.01},
        "b_now": {"follows": "b"},
        **SCREENS["server"]["tags"],
    }
    setpoints = {"a": {"scale": 0.01}, "b": {"readback": node("b_now")}}
    changes = {"setpoints": setpoints, "handshake": HANDSHAKE, "publish": PUBLISH}
    path, plant_path = write_files(tmp_path, changes, {"server": {"tags": tags}})
    async with PlantServer(load_plant(plant_path)) as server:
        plc, check = server.plc, ("check", path, "--connect", "--endpoint", server.endpoint)
        assert (await trimtab("check", path, "--try-writes"))[0] == 2
        assert (await trimtab(*check))[0] == 0 and not plc.writes
        status, out, _ = await trimtab(*check, "--try-writes")
        assert status == 0 and out.count("took a write of its present value") == 8
        assert [write[1:] for write in plc.writes] == [("a", 1), ("b", 0.5)]
        plc.inject(event("fault: write_refused, tags: agent_heartbeat"))
        plc.inject(event("fault: manual, tags: b"))
        plc.inject(event("operator: {a: 7, b: 2}"))
        status, out, err = await trimtab(*check, "--try-writes")
        assert status == 2 and "agent_heartbeat: the server refused a write" in err
        assert "not within its limits" in out and "in force is 0.5" in out and len(plc.writes) == 2


async def test_the_debug_log_has_the_exchange_and_no_secret(trimtab, tmp_path, monkeypatch):
    monkeypatch.setenv("PLC_PASSWORD", "hunter-two")
    server_block = {
        "users": {"alice": {"password_env": "PLC_PASSWORD"}},
        "tags": {"note": {"text": "recipe-x"}},
    }
    login = {"username": "alice", "password_env": "PLC_PASSWORD", "allow_cleartext_password": True}
    async with PlantServer(plant(json.dumps({"server": server_block}))) as server:
        path = agent_file(tmp_path, server.endpoint, {"login": login})
        assert "recipe-x" in (await trimtab("browse", path, "--debug-log", "ua.log"))[1]
        monkeypatch.setenv("PLC_PASSWORD", "hunter-three")
        assert (await trimtab("check", path, "--connect", "--debug-log", "ua.log"))[0] == 2
        assert (await trimtab("browse", path, "--debug-log", "no/ua.log"))[0] == 2
    text = (tmp_path / "ua.log").read_text()
    assert "'ns=2;s=level' Value: Good Double 20.0" in text
    assert re.search(r"ActivateSessionRequest.*: BadUserAccessDenied", text)
    assert not re.search("hunter|alice|recipe", text)
