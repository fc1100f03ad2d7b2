"""Faults over real sockets, against `trimtab run` as a process of its own. POSIX only."""

import asyncio
import random
import signal
from contextlib import AsyncExitStack

import psutil

from benchmarks.faults.referee import Referee
from benchmarks.faults.setups import WINDOW
from tests.projects import HANDSHAKE, node, write_files
from tests.service.live import live_agent, until
from trimtab.project import load_plant, load_project
from trimtab_sim.server import PlantServer

SPEED = 40
AGENT_FAULTS = ["kill", "kill_in_write", "solver", "disk"]
_LASTING = [
    *({"fault": name} for name in ("bad", "uncertain", "nan", "frozen", "stale")),
    *({"fault": name} for name in ("plc_stop", "enable_off", "heartbeat_stop")),
    *({"fault": name} for name in ("offline", "restart", "stall", "no_timestamps")),
    *({"fault": f"write_{how}"} for how in ("refused", "timeout", "partial", "reverted", "cut")),
    *({"fault": "bad", "tags": [tag]} for tag in ("enable", "a_max")),
    {"fault": "out_of_range", "value": 99},
    {"fault": "clock_skew", "by": "1h"},
]
_MOMENTARY = [{"fault": "namespace_shift"}, {"fault": "spike", "value": 3}, "operator"]
_PLANT = {
    "parameters": {"tau": 2},
    "server": {"tags": {"a_max": {"value": 3.6}, "b": {"type": "Float"}}},
}
_AGENT = {
    "handshake": HANDSHAKE,
    "setpoints": {"a": {"operator_max": node("a_max")}},
    "measurements": {"level": {"max": 20, "stale_after": "5s"}},
    "steady_state": {"window": f"{WINDOW}s"},
    # This method probes without end, so there is always a write to spoil.
    "method": {"name": "modifier_adaptation"},
    "schedule": {"deadline": "1s"},
    "opcua": {"timeout": "1s"},
}


async def _restart(agent, referee, in_write):
    if in_write:
        referee.on_write = agent.process.kill
        await agent.wait()
        referee.on_write = lambda: None
    await agent.kill()
    resumed = agent.said("Going on with what was learned")
    await agent.start()
    await until(lambda: agent.said("Going on with what was learned") > resumed)


async def _hang_solver(agent):
    overran = agent.said("overran its deadline")
    agent.solver().send_signal(signal.SIGSTOP)
    await until(lambda: agent.said("overran its deadline") > overran)


async def _fill_disk(agent, referee):
    """No file of the process may grow: the kernel fails its writes as a full disk does."""
    process, plc = psutil.Process(agent.process.pid), referee.plc
    limits, failed = process.rlimit(psutil.RLIMIT_FSIZE), agent.said("journal cannot be written")
    process.rlimit(psutil.RLIMIT_FSIZE, (1, limits[1]))
    start = plc.time
    referee.bar("a full disk", 4 * WINDOW)
    await until(
        lambda: agent.said("journal cannot be written") > failed and plc.time > start + 4 * WINDOW
    )
    process.rlimit(psutil.RLIMIT_FSIZE, limits)


async def campaign(folder, faults, seed=0):
    """Throws the faults one after another, and gives what went wrong and the agent's log."""
    agent_path, plant_path = write_files(folder, _AGENT, _PLANT)
    dice, wrong = random.Random(seed), []
    async with (
        PlantServer(load_plant(plant_path), speed=SPEED) as server,
        live_agent(agent_path, server.endpoint, SPEED) as agent,
        AsyncExitStack() as stack,
    ):
        plc, project = server.plc, load_project(agent_path)
        referee = stack.enter_context(Referee(plc, project, agent.journal, grace=0.25 * SPEED))
        await agent.run_cycles(2)
        for fault in faults:
            await asyncio.sleep(dice.uniform(0, WINDOW / SPEED))
            if fault in ("kill", "kill_in_write"):
                await _restart(agent, referee, fault == "kill_in_write")
            elif fault == "solver":
                await _hang_solver(agent)
            elif fault == "disk":
                await _fill_disk(agent, referee)
            else:
                duration = dice.randint(2 * WINDOW, 3 * WINDOW)
                event = (
                    {"operator": {"a": dice.uniform(0.5, 3.5)}} if fault == "operator" else fault
                )
                referee.strike(event, 0 if fault in _MOMENTARY else duration)
                await asyncio.sleep(duration / SPEED)
            written = plc.writes[-1]
            try:
                await until(lambda written=written: plc.writes[-1] is not written)
            except TimeoutError:
                wrong.append(f"no recovery from {fault}")
        stored = len(referee.query("SELECT id FROM decisions"))
        agent.process.terminate()
        if await agent.wait():
            wrong.append("the agent did not stop cleanly")
        return [*wrong, *referee.breaches, *referee.audit({"decisions": stored})], agent.log


def every_fault(count, seed=0):
    """Each kind of fault in turn, shuffled."""
    kinds = [*_LASTING, *_MOMENTARY, *AGENT_FAULTS]
    random.Random(seed).shuffle(kinds)
    return [kinds[k % len(kinds)] for k in range(count)]
