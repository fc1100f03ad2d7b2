"""A running agent's publish tags, over real sockets."""

import asyncio

import pytest

from tests.projects import PUBLISH, SCREENS, merged, published
from tests.service.live import until
from tests.service.test_record import CLOSED_LOOP, ask, logged
from tests.web.site import site
from trimtab.settings.plant import Event
from trimtab_sim.server.sessions import PlantSession

AGENT = CLOSED_LOOP | {"publish": PUBLISH}


async def test_the_plc_sees_control_begin_and_end_and_the_benefit_outlasts_a_restart(tmp_path):
    async with site(tmp_path, AGENT, SCREENS) as (agent, plc, _):
        await until(lambda: published(plc)["active"] and published(plc)["benefit"])
        await ask(agent, "pause")
        await until(lambda: not published(plc)["active"])
        plc.write("advice", 0)
        plc.inject(Event.model_validate({"at": "0s", "fault": "namespace_shift"}))
        await until(lambda: published(plc)["advice"], seconds=5)
        await ask(agent, "resume")
        await until(lambda: published(plc)["active"])
    assert (published(plc)["active"], published(plc)["message"]) == (0, "Stopped.")
    earned = agent.handle.status.earnings
    assert earned.average > 0
    async with site(tmp_path, AGENT, SCREENS) as (agent, plc, _):
        recalled = agent.handle.status.earnings
        assert (recalled.since, recalled.average) == (earned.since, pytest.approx(earned.average))
        await until(lambda: published(plc)["active"] and published(plc)["benefit"] > 0)


async def test_a_slow_or_refused_write_holds_up_nothing_and_is_reported_once(tmp_path, monkeypatch):
    write_one, answering = PlantSession._write_one, asyncio.Event()

    async def slowly(session, item):
        if item.NodeId.Identifier == "message":
            await answering.wait()
        return await write_one(session, item)

    monkeypatch.setattr(PlantSession, "_write_one", slowly)
    plant = merged(SCREENS, {"server": {"tags": {"benefit": {"read_only": True}}}})
    async with site(tmp_path, AGENT | {"opcua": {"timeout": "10min"}}, plant) as (agent, plc, _):
        await until(lambda: agent.handle.counts["writes"] >= 2, seconds=30)
        assert plc.texts["message"] == ""
        answering.set()
        await until(lambda: plc.texts["message"] and agent.handle.counts["writes"] >= 3)
    assert [line for line in logged(tmp_path / "agent.db") if "publish" in line] == [
        "Cannot write publish.benefit, so it is out of date: BadNotWritable."
    ]
