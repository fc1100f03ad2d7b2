"""The running service: python -m benchmarks.service lateness | month | stop"""

import argparse
import asyncio
import shutil
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
import numpy as np
import psutil

from tests.projects import CONFIG, HANDSHAKE, write_files
from tests.service.live import free_port, live_agent, live_simulator
from trimtab.cli.serving import run_agent
from trimtab.cli.shift_log import ShiftLog
from trimtab.journal.reader import JournalReader
from trimtab.journal.writer import Journal
from trimtab.project import load_plant, load_project
from trimtab.service.agent import Agent
from trimtab.service.worker import Worker
from trimtab.settings.plant import Event
from trimtab_sim.server import PlantServer

DAY = 86400


def large_model(states):
    """The test plant's model behind a long chain of lags, so that each solve takes a while."""
    names = [f"c{k}" for k in range(states)]
    feeds = ["gain * (a + b)", *names]
    equations = [
        f"der({c}) = ({feed})^1.0001 - {c}"
        for feed, c in zip(feeds, [*names, "level"], strict=True)
    ]
    return {"states": dict.fromkeys(names, 1), "equations": equations}


async def lateness(folder, seconds=60):
    """Samples every 100 ms, with a short window and a method that never rests."""
    changes = {
        "method": {"name": "dual_modifier_adaptation"},
        "handshake": HANDSHAKE,
        "schedule": {"sample": "100ms"},
        "steady_state": {"window": "1s"},
    }
    agent_path, plant_path = write_files(
        folder, changes, {"parameters": {"tau": 0.02}}, large_model(3000)
    )
    async with live_simulator(plant_path, 1) as endpoint:
        project = load_project(agent_path, {"opcua.endpoint": endpoint})
        with (
            Journal(project.journal_path) as journal,
            Worker(project) as worker,
            ShiftLog(to_stderr=True) as log,
        ):
            await worker.warm_up()
            agent, solving = Agent(project, journal), []
            handle, plain = agent.handle, worker.solve

            async def timed(request):
                first = handle.counts["samples"]
                result = await plain(request)
                solving.extend(range(first, handle.counts["samples"]))
                return result

            worker.solve = timed
            asyncio.get_running_loop().call_later(seconds, agent.stop)
            await run_agent(agent, worker, log)
    late = 1e3 * np.array(handle.lateness)
    for label, part in (("all", late), ("while solving", late[solving])):
        p99 = np.percentile(part, 99)
        print(f"{label}: {len(part)} samples, p99 {p99:.1f} ms (target 10), most {part.max():.1f}")
    print(f"{handle.counts['cycles']} solves, median {np.median(handle.solve_seconds):.2f} s")


async def month(folder, speed=4000):
    """30 days of Williams-Otto with a wandering feed, over sockets, with the page being read."""
    shutil.copytree(CONFIG / "williams_otto_limits", folder, dirs_exist_ok=True)
    with (folder / "agent.yaml").open("a") as file:
        file.write("journal: {keep_samples: 3d}\n")
    with (folder / "plant.yaml").open("a") as file:
        file.write("events: [{at: 0s, wander: {F_A: {sigma: 0.1, time: 10d}}}]\n")
    port = free_port()
    async with (
        live_simulator(folder / "plant.yaml", speed) as endpoint,
        live_agent(folder / "agent.yaml", endpoint, speed, "--web-port", port) as agent,
        httpx.AsyncClient(trust_env=False) as browser,
    ):
        await agent.run_cycles(1)
        process = psutil.Process(agent.process.pid)
        print("day  memory MB (target: flat, under 400)  journal MB  samples  decisions")
        for day in range(3, 31, 3):
            await asyncio.sleep(3 * DAY / speed)
            for path in PAGE_REQUESTS:
                (await browser.get(f"http://127.0.0.1:{port}{path}", timeout=60)).raise_for_status()
            memory = sum(p.memory_info().rss for p in (process, *process.children(recursive=True)))
            size = sum(path.stat().st_size for path in folder.glob("agent.db*"))
            with JournalReader(agent.journal) as reader:
                counts = [
                    next(reader.query(f"SELECT count(*) FROM {t}"))[0]
                    for t in ("samples", "decisions")
                ]
            print(
                f"{day:3}  {memory / 1e6:9.0f}  {size / 1e6:36.1f}  {counts[0]:7}  {counts[1]:9}",
                flush=True,
            )


PAGE_REQUESTS = ("/", "/status", "/history", "/metrics")


async def stop(folder):
    """The time from SIGTERM to exit, with a server that answers and with one that has stalled."""
    agent_path, plant_path = write_files(folder, {"handshake": HANDSHAKE})
    for fault in (None, "stall"):
        async with (
            PlantServer(load_plant(plant_path), speed=50) as server,
            live_agent(agent_path, server.endpoint, 50) as agent,
        ):
            await agent.run_cycles(2)
            if fault:
                server.plc.inject(Event.model_validate({"at": "0s", "fault": fault, "for": "1d"}))
                await asyncio.sleep(0.2)
            start = time.perf_counter()
            agent.process.terminate()
            await agent.wait()
            print(
                f"{fault or 'healthy'}: exit after {time.perf_counter() - start:.1f} s (target 5)"
            )


if __name__ == "__main__":
    cases = {case.__name__: case for case in (lateness, month, stop)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=cases)
    with TemporaryDirectory() as name:
        asyncio.run(cases[parser.parse_args().case](Path(name)))
