"""What keeps the agent from seeing or acting shows in the log, the page, /readyz and /metrics."""

import asyncio
from contextlib import asynccontextmanager
from dataclasses import dataclass

import httpx
import pytest

from tests.link.quirks import address
from tests.link.rig import event
from tests.projects import HANDSHAKE, load, merged, node
from tests.service.live import until
from trimtab.journal.writer import Journal
from trimtab.loop.solving import solve
from trimtab.project import load_project
from trimtab.records import Notice, Outcome
from trimtab.service.agent import Agent
from trimtab.web.routes import Site
from trimtab_sim.server import PlantServer

SPEED = 100
AGENT = {
    "handshake": HANDSHAKE,
    "method": {"name": "modifier_adaptation"},  # it probes without end
    "web": {"token_file": "token"},
}


class InlineWorker:
    def __init__(self, project):
        self._method = project.method

    async def warm_up(self):
        pass

    async def solve(self, request):
        return solve(self._method, request)


@dataclass
class Running:
    agent: Agent
    page: httpx.AsyncClient
    records: list
    task: asyncio.Task

    def said(self, words):
        return [r for r in self.records if isinstance(r, Notice) and words in r.text]

    async def shows(self, words, topic):
        """Waits for the alarm in the log, and finds it everywhere else."""
        await until(lambda: [r for r in self.said(words) if r.level == "alarm"], 30)
        status, ready, metrics = [await self.page.get(p) for p in ("status", "readyz", "metrics")]
        assert words in " ".join(alarm["text"] for alarm in status.json()["standing"])
        assert ready.status_code == 503 and "trimtab_ready 0.0" in metrics.text
        assert f'trimtab_alarm{{topic="{topic}"}}' in metrics.text


@asynccontextmanager
async def served(folder, agent=None, plant=None):
    (folder / "token").write_text("a-token-for-tests")
    async with PlantServer(
        load(folder, merged(AGENT, agent or {}), plant)[1], speed=SPEED
    ) as server:
        yield server


@asynccontextmanager
async def running(folder, server, **options):
    project, records = load_project(folder / "agent.yaml", {"opcua.endpoint": server.endpoint}), []
    with Journal(project.journal_path) as journal:
        agent = Agent(project, journal, speed=SPEED, observer=records.append, **options)
        task = asyncio.create_task(agent.run(InlineWorker(project)))
        transport, token = httpx.ASGITransport(Site(agent.handle)), "Bearer a-token-for-tests"
        try:
            async with httpx.AsyncClient(
                transport=transport, base_url="http://127.0.0.1", headers={"Authorization": token}
            ) as page:
                yield Running(agent, page, records, task)
        finally:
            agent.stop()
            await task


async def moves(plc):
    count = len(plc.writes)
    await until(lambda: len(plc.writes) > count, 60)


@pytest.fixture(autouse=True)
def brisk(monkeypatch):
    """These wall-clock times would only make the tests wait."""
    monkeypatch.setattr("trimtab.loop.handshake._LISTEN", 0.1)
    monkeypatch.setattr("trimtab.service.pace.BEAT_PERIOD", 0.1)
    monkeypatch.setattr("trimtab.service.agent._RETRY_MOST", 0.25)


async def test_a_slow_server_raises_an_alarm_and_stops_neither_heartbeat_nor_safe_stop(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("trimtab.service.pace._SAFE_STOP_GRACE", 0.1)
    safe = {name: {"safe": 1.75} for name in "ab"}
    changes = {"opcua": {"max_age": "0.25s"}, "on_stop": "safe", "setpoints": safe}
    async with served(tmp_path, changes) as server, running(tmp_path, server) as run:
        plc = server.plc
        await moves(plc)
        plc.inject(event("fault: slow, delay: 0.3s"))
        run.records.clear()
        await until(
            lambda: (
                run.agent.handle.counts["late_samples"] >= 2
                and not run.agent.handle.status.good_data
            )
        )
        assert "too slow" in (await run.page.get("readyz")).text
        assert 'trimtab_alarm{topic="slow"}' in (await run.page.get("metrics")).text
        written, beat = len(plc.writes), plc.setpoint("agent_heartbeat")
        await until(lambda: abs(plc.setpoint("agent_heartbeat") - beat) >= 2)
        assert len(plc.writes) == written
        run.agent.stop()
        await run.task
        assert plc.process.inputs == {"a": 1.75, "b": 1.75} and len(plc.writes) > written + 2


async def test_faults_of_the_server_show_everywhere_and_stop_all_moves(tmp_path):
    faults = {
        "write_refused, tags: agent_heartbeat": (
            "heartbeat cannot be written: BadUser",
            "handshake",
        ),
        "forced, tags: level, value: 1": ("GoodLocalOverride", "data"),
        "server_state, state: Test, service_level: 0": ("in the state Test", "connection"),
        "stall, for: 1d": ("too slow", "slow"),
    }
    changes = {"opcua": {"timeout": "10min", "max_age": "0.5s"}, "steady_state": {"window": "15s"}}
    async with (
        served(tmp_path, changes, {"parameters": {"tau": 1}}) as server,
        running(tmp_path, server) as run,
    ):
        for fault, alarm in faults.items():
            await moves(server.plc)
            run.records.clear()
            server.plc.inject(event(f"fault: {fault}"))
            await run.shows(*alarm)
            written, since = len(server.plc.writes), server.plc.time
            await until(lambda since=since: server.plc.time > since + 30)
            assert len(server.plc.writes) == written
            server.plc.clear_faults()
        await until(lambda: run.agent.handle.status.ready)


async def test_the_journal_remembers_the_tags_until_a_person_accepts_others(tmp_path):
    # The first tag has the id 1001. After the change, the last one has.
    paths = {name: f"/Plant/{name}" for name in (*HANDSHAKE, "level")}
    changes = {
        "handshake": {name: paths[name] for name in HANDSHAKE},
        "measurements": {"level": {"node": paths["level"]}},
        "setpoints": {"a": {"node": address(1001)}, "b": {"node": "/Plant/b"}},
    }
    plant = {"server": {"numeric_ids": True, "tags": {"vent": {"value": 1}}}}
    async with served(tmp_path, changes, plant) as server:
        plc = server.plc
        async with running(tmp_path, server) as run:
            await moves(plc)
            assert run.said("setpoints.a is /Objects/Plant/a")
        plc.inject(event("fault: renumber"))
        plc.writes.clear()
        async with running(tmp_path, server, accept_tags="0123abcd") as run:
            await run.shows("was /Objects/Plant/a, and is now /Objects/Plant/vent", "tags")
            assert not plc.writes and plc.setpoint("vent") == 1
            key = next(x.key for x in run.agent.handle.status.standing if x.key.startswith("tags"))
            for alarm, status in (("tags:changed-0", 409), (key, 200)):
                reply = await run.page.post("command", json={"action": "accept", "alarm": alarm})
                assert reply.status_code == status
            await until(lambda: run.said("That change of tags no longer stands"))
        async with running(tmp_path, server) as run:
            await until(lambda: plc.setpoint("vent") != 1)
            assert not run.said("commissioned")


async def test_a_late_and_coarse_read_back_is_known_for_the_agent_s_own(tmp_path):
    tags = {"a_now": {"follows": "a", "type": "Int16", "scale": 0.1}}
    plant = {
        "server": {"tags": tags},
        "events": [
            {
                "at": "0s",
                "fault": "write_delayed",
                "after": "15s",
                "tags": ["a", "b", "agent_heartbeat"],
            }
        ],
    }
    changes = {
        "setpoints": {"a": {"readback": {"node": node("a_now"), "scale": 0.1}}},
        "on_operator_change": "pause",
    }
    async with served(tmp_path, changes, plant) as server, running(tmp_path, server) as run:
        await until(lambda: sum(isinstance(r, Outcome) for r in run.records) >= 3)
    assert all(r.confirmed for r in run.records if isinstance(r, Outcome))
    assert not run.said("Someone else") and not run.said("Another agent")
