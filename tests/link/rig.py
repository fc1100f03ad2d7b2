"""A small plant and an agent for it, from YAML fragments, joined over a real socket."""

import asyncio
import textwrap
from contextlib import asynccontextmanager
from dataclasses import dataclass

import yaml

from trimtab.link.client import Link
from trimtab.settings.agent import AgentFile
from trimtab.settings.document import Document
from trimtab.settings.plant import Event, PlantFile
from trimtab_sim.server import PlantServer

PLANT = """
inputs:
  u1: {min: 0, max: 8, initial: 2, unit: V}
  u2: {min: 0, max: 8, initial: 3, unit: V}
parameters: {gain: 10}
states: {hidden: 1}
define: {level: gain * u1, flow: u2 + 1, noisy: u1}
equations: [hidden = 2 * u1]
units: {level: cm}
sensors: {level: {noise: 0}, flow: {noise: 0}, noisy: {noise: 0.1}}
"""


def node(name):
    return f"nsu=urn:trimtab:plant;s={name}"


def plant(extra=""):
    return PlantFile.model_validate(yaml.safe_load(PLANT) | (yaml.safe_load(extra) or {}))


def event(text):
    return Event.model_validate({"at": "0s"} | yaml.safe_load(f"{{{text}}}"))


def agent_file(folder, endpoint, opcua=None, **blocks):
    document = {
        "minimize": "level",
        "opcua": {"endpoint": endpoint, "security": "none"} | (opcua or {}),
        "mode": "closed_loop",
        "setpoints": {"u1": node("u1"), "u2": node("u2")},
        "measurements": {"level": node("level"), "flow": node("flow")},
        "schedule": {"sample": "1s"},
        "steady_state": {"window": "1min"},
    } | blocks
    path = folder / "agent.yaml"
    path.write_text(yaml.safe_dump(document, sort_keys=False), encoding="utf-8")
    return path


def agent(folder, endpoint, opcua=None, **blocks):
    """The settings and their source."""
    document = Document(agent_file(folder, endpoint, opcua, **blocks))
    settings = document.validate(AgentFile)
    assert settings, document.findings
    return settings, document.source


@dataclass
class Rig:
    server: PlantServer
    link: Link
    encodings: dict

    def inject(self, text):
        self.server.plc.inject(event(text))

    @property
    def inputs(self):
        return self.server.plc.process.inputs

    async def values(self):
        return (await self.link.read()).values.tolist()


@asynccontextmanager
async def connected(folder, extra="", opcua=None, **blocks):
    async with PlantServer(plant(textwrap.dedent(extra))) as server:
        link = Link(*agent(folder, server.endpoint, opcua, **blocks))
        try:
            yield Rig(server, link, await link.connect())
        finally:
            await link.close()


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.01)


@asynccontextmanager
async def recorded(server):
    """A relay in front of the server. Gives its endpoint, and all that clients sent through it."""
    sent, relays = bytearray(), []

    async def pipe(reader, writer, record):
        try:
            while data := await reader.read(65536):
                record += data
                writer.write(data)
        finally:
            writer.close()

    async def relay(reader, writer):
        relays.append(asyncio.current_task())
        answers, requests = await asyncio.open_connection("127.0.0.1", server.port)
        both = pipe(reader, requests, sent), pipe(answers, writer, bytearray())
        await asyncio.gather(*both, return_exceptions=True)

    async with await asyncio.start_server(relay, "127.0.0.1", 0) as listener:
        yield f"opc.tcp://127.0.0.1:{listener.sockets[0].getsockname()[1]}", sent
    await asyncio.gather(*relays)
