"""A real agent with its page, in this process, on a simulated plant."""

import asyncio
from contextlib import asynccontextmanager

import httpx

from tests.projects import HANDSHAKE, load, merged
from trimtab.journal.writer import Journal
from trimtab.project import load_project
from trimtab.service.agent import Agent
from trimtab.service.worker import Worker
from trimtab.web.server import serve
from trimtab_sim.server import PlantServer

TOKEN = "a-token-for-tests"
HOSTILE = "</script><img src=x onerror=alert(1)>"
SPEED = 40


@asynccontextmanager
async def site(folder, changes=None, plant_changes=None):
    """Gives the agent, the PLC and an HTTP client. It is advisory, and its texts are hostile."""
    (folder / "token").write_text(TOKEN + "\n")
    agent_file = {
        "name": HOSTILE,
        "mode": "advisory",
        "handshake": HANDSHAKE,
        "constraints": [{"expression": "level <= 5", "name": HOSTILE}],
        "measurements": {"level": {"unit": HOSTILE}},
        "schedule": {"every": "1h"},
        "web": {"token_file": "token"},
    }
    plant = load(folder, merged(agent_file, changes or {}), plant_changes)[1]
    async with PlantServer(plant, speed=SPEED) as server:
        project = load_project(folder / "agent.yaml", {"opcua.endpoint": server.endpoint})
        with Journal(project.journal_path) as journal, Worker(project) as worker:
            agent = Agent(project, journal, speed=SPEED)
            with serve(agent.handle) as address:
                running = asyncio.create_task(agent.run(worker))
                try:
                    async with httpx.AsyncClient(
                        base_url=address, trust_env=False, timeout=60
                    ) as client:
                        yield agent, server.plc, client
                finally:
                    agent.stop()
                    await running
