"""`trimtab run` as a real process, against a server in the test's own."""

import asyncio
import json
import socket
import sys
from contextlib import asynccontextmanager, suppress

import psutil

from trimtab.journal.reader import JournalReader


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


async def until(condition, seconds=90):
    async with asyncio.timeout(seconds):
        while not condition():  # noqa: ASYNC110 - what is awaited lives in other processes
            await asyncio.sleep(0.01)


class LiveAgent:
    def __init__(self, agent, endpoint, speed, *flags):
        self.journal = agent.with_suffix(".db")
        self.arguments = ["run", agent, "--endpoint", endpoint, "--speed", speed, *flags]
        self.log, self.process = [], None

    async def start(self):
        arguments = map(str, [*self.arguments, "--log-format", "json"])
        self.process = await asyncio.create_subprocess_exec(
            sys.executable, "-m", "trimtab", *arguments, stdout=asyncio.subprocess.PIPE
        )
        self._reading = asyncio.create_task(self._read(self.process))

    async def _read(self, process):
        async for line in process.stdout:
            self.log.append(json.loads(line))

    async def wait(self):
        await self._reading
        return await self.process.wait()

    async def kill(self):
        with suppress(ProcessLookupError):
            self.process.kill()
        await self.wait()

    def said(self, words):
        return sum(words in entry["message"] for entry in self.log)

    @property
    def cycles(self):
        return sum("decision" in entry for entry in self.log)

    async def run_cycles(self, count):
        goal = self.cycles + count
        await until(lambda: self.cycles >= goal or self.process.returncode is not None)
        assert self.process.returncode is None, self.log

    def records(self, kind):
        with JournalReader(self.journal) as reader:
            return reader.records(kind)

    def solver(self):
        children = psutil.Process(self.process.pid).children()
        return next(child for child in children if "spawn_main" in " ".join(child.cmdline()))


@asynccontextmanager
async def live_agent(*arguments):
    agent = LiveAgent(*arguments)
    await agent.start()
    try:
        yield agent
    finally:
        await agent.kill()


@asynccontextmanager
async def live_simulator(plant, speed, port=0):
    """`trimtab simulate` as a process. Gives its endpoint."""
    arguments = map(str, ["simulate", plant, "--port", port, "--speed", speed])
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-m", "trimtab", *arguments, stdout=asyncio.subprocess.PIPE
    )
    try:
        yield (await process.stdout.readline()).decode().split()[-1]
    finally:
        process.terminate()
        await process.communicate()
