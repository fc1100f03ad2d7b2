"""The service as a process, over real sockets."""

import asyncio
import sys
import time

import pytest

from benchmarks.faults.sockets import campaign
from tests.projects import HANDSHAKE, node, write_files
from tests.service.live import free_port, live_agent, live_simulator, until
from trimtab.project import load_plant
from trimtab.records import Decision, Intent, Notice
from trimtab.service.clock import PlantClock
from trimtab.settings.plant import Event
from trimtab_sim.server import PlantServer

posix = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux signals and limits")


@pytest.mark.long
async def test_simulate_and_run_as_two_processes_with_the_server_absent_at_first(tmp_path):
    agent_path, plant_path = write_files(tmp_path, {"method": None, "handshake": HANDSHAKE})
    port = free_port()
    async with live_agent(agent_path, f"opc.tcp://127.0.0.1:{port}", 100, "--cycles", 12) as agent:
        await until(lambda: agent.said("No connection"))
        async with live_simulator(plant_path, 100, port):
            assert await agent.wait() == 0
    decisions = agent.records(Decision)
    assert [decision.cycle for decision in decisions] == list(range(1, 13))
    assert list(decisions[-1].inputs.values()) == pytest.approx([3, 2], abs=0.1)


@posix
@pytest.mark.long
async def test_kills_a_hung_solver_a_full_disk_and_server_faults(tmp_path):
    faults = ["kill_in_write", "solver", "disk", "operator"]
    faults += [{"fault": name} for name in ("write_cut", "restart", "namespace_shift", "plc_stop")]
    wrong, log = await campaign(tmp_path, faults)
    text = " ".join(entry["message"] for entry in log)
    assert wrong == []
    for words in ("the agent stopped during this write", "The journal works again", "Someone else"):
        assert words in text


@posix
@pytest.mark.long
async def test_a_second_agent_writes_nothing_and_sigterm_goes_to_the_safe_setpoints(tmp_path):
    safe = {"a": {"safe": 0.25}, "b": {"safe": 0.25}}
    agent_path, plant_path = write_files(
        tmp_path, {"handshake": HANDSHAKE, "on_stop": "safe", "setpoints": safe}
    )
    other = tmp_path / "other.yaml"
    other.write_text(agent_path.read_text())
    async with (
        PlantServer(load_plant(plant_path), speed=50) as server,
        live_agent(agent_path, server.endpoint, 50) as first,
    ):
        await until(lambda: server.plc.writes)
        async with (
            live_agent(agent_path, server.endpoint, 50) as same_journal,
            live_agent(other, server.endpoint, 50) as same_heartbeat,
        ):
            assert await same_journal.wait() == 1
            await until(lambda: same_heartbeat.said("Another agent"))
            await first.run_cycles(2)
        assert not same_heartbeat.records(Intent)
        first.process.terminate()
        assert await first.wait() == 0
        assert server.plc.process.inputs == {"a": 0.25, "b": 0.25}
        await until(lambda: server.session_count <= 1)


@posix
@pytest.mark.long
async def test_sigterm_ends_the_agent_although_the_server_never_answers_again(tmp_path):
    agent_path, plant_path = write_files(tmp_path, {"opcua": {"timeout": "10min"}})
    async with (
        PlantServer(load_plant(plant_path), speed=50) as server,
        live_agent(agent_path, server.endpoint, 50) as agent,
    ):
        await agent.run_cycles(1)
        server.plc.inject(Event.model_validate({"at": "0s", "fault": "stall", "for": "30d"}))
        await asyncio.sleep(0.1)
        agent.process.terminate()
        assert await agent.wait() == 0
    assert agent.records(Notice)[-1].text == "Stopped."


async def test_a_tag_that_the_server_lacks_is_bad_input(tmp_path, capfd):
    agent_path, plant_path = write_files(tmp_path, {"setpoints": {"b": {"node": node("bb")}}})
    async with (
        PlantServer(load_plant(plant_path)) as server,
        live_agent(agent_path, server.endpoint, 1) as agent,
    ):
        assert await agent.wait() == 2
        assert not server.plc.writes
    assert "setpoints.b" in capfd.readouterr().err


def test_a_wall_clock_jump_moves_the_calendar_but_not_the_plants_clock(monkeypatch):
    clock = PlantClock(1.0)
    before, wall = clock.now(), time.time()
    monkeypatch.setattr(time, "time", lambda: wall - 86400)
    assert clock.calendar() == wall - 86400
    assert before <= clock.now() < before + 3600
    assert PlantClock(1.0, not_before=before).now() > before
