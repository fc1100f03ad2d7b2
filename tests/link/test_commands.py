"""``trimtab browse`` and ``trimtab certificate``, as a user would run them."""

import asyncio
import json
import os
import re
import shlex

import pytest
import yaml

from tests.link.pki import server_security
from tests.link.rig import agent, agent_file, node, plant
from trimtab.cli.app import run
from trimtab.link.client import Link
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
