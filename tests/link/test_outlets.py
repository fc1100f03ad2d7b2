"""The publish tags, over real sockets."""

from contextlib import asynccontextmanager

import pytest
from asyncua import ua

from tests.link.rig import agent, connected, node, plant
from tests.link.test_inspection import BOUNDS, assert_says
from trimtab.errors import InputError
from trimtab.link.client import Link, LinkDown
from trimtab.link.inspection import inspect_server
from trimtab.link.outlet_link import OutletLink
from trimtab.settings.publish import ACTIVE, ALARM, BENEFIT, MESSAGE, RECOMMENDED
from trimtab_sim.server import PlantServer
from trimtab_sim.server.space import PlantSpace

SERVER = """
server:
  timestamped_writes: refuse
  tags:
    flag: {value: 0, type: Boolean}
    word: {value: 0, type: Int16}
    tiny: {value: 0, type: SByte}
    locked: {value: 0, read_only: true}
    first: {value: 0, type: Float}
    second: {value: 7, type: Float}
    spare: {array: [first, second]}
    pair: {array: [u1, u2]}
    line: {text: "", max_length: 82}
"""


@asynccontextmanager
async def outlet(folder, publish):
    async with connected(folder, SERVER, publish=publish) as rig:
        link = OutletLink(*agent(folder, rig.server.endpoint, publish=publish))
        try:
            await link.open(rig.link.numbering)
            yield rig, link
        finally:
            await link.close()


async def test_each_value_is_written_in_its_tags_type(tmp_path):
    publish = {
        "active": node("flag"),
        "alarm": node("word"),
        "benefit": node("tiny"),
        "recommended": {"u1": {"node": node("spare"), "index": 0, "scale": 0.5}},
    }
    async with outlet(tmp_path, publish) as (rig, link):
        statuses = await link.write({ACTIVE: 1, ALARM: 1, BENEFIT: 1e6, (*RECOMMENDED, "u1"): 2})
        held = rig.server.plc.read(["flag", "word", "tiny", "first", "second"]).values
    assert [status.outcome for status in statuses.values()] == ["accepted"] * 4
    assert held.tolist() == [1, 1, 127, 4, 7]


@pytest.mark.parametrize(("ours", "theirs", "length"), [(None, 0, 80), (30, 0, 30), (70, 50, 50)])
async def test_a_message_is_cut_to_what_the_tag_holds(tmp_path, monkeypatch, ours, theirs, length):
    monkeypatch.setattr(
        PlantSpace, "_properties", lambda *_: {"MaxStringLength": ua.UInt32(theirs)}
    )
    publish = {"message": {"node": node("line"), "max_length": ours}}
    async with outlet(tmp_path, publish) as (rig, link):
        await link.write({MESSAGE: "x" * 300})
        assert rig.server.plc.texts["line"] == "x" * (length - 3) + "..."


async def test_nothing_is_written_after_the_namespaces_have_moved(tmp_path):
    async with outlet(tmp_path, {"alarm": node("word")}) as (rig, link):
        rig.server._core.plant.publish()
        with pytest.raises(LinkDown, match="renumbered"):
            await link.write({ALARM: 1})


@pytest.mark.parametrize(
    "alias", ["/Plant/u1", "ns=2;s=u1", "ns=2;s=level", {"node": "/Plant/pair", "index": 0}]
)
async def test_another_address_of_a_tag_in_use_is_refused(tmp_path, alias):
    setpoints = {"u1": node("u1"), "u2": {"node": node("pair"), "index": 1}}
    async with PlantServer(plant(SERVER)) as server:
        files = agent(tmp_path, server.endpoint, setpoints=setpoints, publish={"benefit": alias})
        with pytest.raises(InputError, match=r"publish.benefit: .* is also the"):
            await Link(*files).connect()
        link = OutletLink(*files)
        await link.open([])
        statuses = await link.write({BENEFIT: 5})
        await link.close()
        assert (statuses[BENEFIT].outcome, list(server.plc.writes)) == ("refused", [])


async def test_check_lists_all_that_would_keep_it_from_publishing(tmp_path):
    publish = {
        "active": node("flg"),
        "alarm": node("locked"),
        "message": node("word"),
        "benefit": node("flag"),
        "recommended": {"u1": {"node": node("tiny"), "scale": 0.01}, "u2": node("line")},
    }
    async with PlantServer(plant(SERVER + "  max_sessions: 1")) as server:
        errors, _ = await inspect_server(*agent(tmp_path, server.endpoint, publish=publish), BOUNDS)
    expected = {
        "publish": "second session",
        "publish.active": "did you mean",
        "publish.alarm": "read-only",
        "publish.message": "String is needed",
        "publish.benefit": "Boolean",
        "publish.recommended.u1": "SByte holds",
        "publish.recommended.u2": "String, which is not a number",
    }
    assert_says(errors, expected)
