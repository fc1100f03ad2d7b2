"""A law in the service, over OPC UA."""

import numpy as np
import pytest

from tests.projects import HANDSHAKE, write_files
from tests.service.live import live_agent, until
from trimtab.project import load_plant
from trimtab.records import Intent
from trimtab_sim.server import PlantServer


@pytest.mark.long
async def test_region_control_finds_the_optimum_and_goes_on_without_a_bump_after_a_kill(tmp_path):
    changes = {
        "method": "none",
        "control": "regions",
        "handshake": HANDSHAKE,
        "design": {"disturbances": {"gain": {"min": 0.5, "max": 1.5}}},
    }
    agent_path, plant_path = write_files(tmp_path, changes)
    plant = load_plant(plant_path)
    async with PlantServer(plant, speed=30) as server:

        def near(*optimum):
            return np.allclose(list(server.plc.process.inputs.values()), optimum, atol=0.02)

        async with live_agent(agent_path, server.endpoint, 30) as agent:
            await until(lambda: near(3, 2) and agent.said("Now controlling level <= 5"))
            await agent.kill()
            before = len(server.plc.writes)
            await agent.start()
            await until(lambda: len(server.plc.writes) > before + 20)
            for _, name, value in list(server.plc.writes)[before:]:
                assert value == pytest.approx({"a": 3, "b": 2}[name], abs=0.05)
    assert {intent.source for intent in agent.records(Intent)} == {"control"}
