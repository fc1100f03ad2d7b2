"""The link's connection: sessions, stalls, and servers that come and go."""

import asyncio
import socket

import pytest
from asyncua import Client

from tests.link.rig import agent, connected, plant, until
from trimtab.link.client import Link, LinkDown
from trimtab_sim.server import PlantServer


async def test_holds_one_session_and_frees_it(tmp_path):
    async with connected(tmp_path, "server: {max_sessions: 1}") as rig:
        await rig.link.connect()
        assert rig.server.session_count == 1
        with pytest.raises(LinkDown, match="BadTooManySessions"):
            await Link(*agent(tmp_path, rig.server.endpoint)).connect()
        await rig.link.close()
        await rig.link.close()
        assert rig.server.session_count == 0


async def test_gets_in_once_a_dead_session_has_timed_out(tmp_path):
    async with PlantServer(plant("server: {max_sessions: 1, session_timeout: 2s}")) as server:
        link, crashed = Link(*agent(tmp_path, server.endpoint)), Client(server.endpoint)
        await crashed.connect_sessionless()
        await crashed.create_session()
        await crashed.activate_session()
        crashed.disconnect_socket()
        with pytest.raises(LinkDown, match="BadTooManySessions"):
            await link.connect()
        await until(lambda: server.session_count == 0)
        await link.connect()
        await link.close()


async def test_session_and_channel_outlive_their_limits_between_slow_samples(tmp_path):
    async with connected(tmp_path, "server: {session_timeout: 1.5s, channel_lifetime: 1s}") as rig:
        await until(lambda: rig.server.plc.time > 3)
        assert await rig.values() == [20, 4, 2, 3]


async def test_keeps_the_configured_host(tmp_path):
    async with connected(tmp_path, "server: {advertised_host: plc.invalid}") as rig:
        [offered] = await Client(rig.server.endpoint).connect_and_get_server_endpoints()
        assert "plc.invalid" in offered.EndpointUrl
        assert await rig.values() == [20, 4, 2, 3]


async def test_survives_a_stall(tmp_path):
    async with connected(tmp_path) as rig:
        start = rig.server.plc.time
        rig.inject("fault: stall, for: 2.5s")
        assert await rig.values() == [20, 4, 2, 3]
        assert rig.server.plc.time >= start + 2.5


async def test_a_hung_server_is_given_up_and_does_not_hold_up_closing(tmp_path):
    async with connected(tmp_path, opcua={"timeout": "1s"}) as rig:
        rig.inject("fault: stall, for: 1h")
        with pytest.raises(LinkDown, match="did not answer within 1 s"):
            await rig.link.read()
    async with connected(tmp_path, opcua={"timeout": "1h"}) as rig:
        rig.inject("fault: stall, for: 1h")
        reading = asyncio.create_task(rig.link.read())
        await asyncio.sleep(0)
        await asyncio.wait_for(rig.link.close(), 20)
        with pytest.raises(LinkDown):
            await reading


async def test_a_server_that_is_absent_at_first_and_restarts_later(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    link = Link(*agent(tmp_path, f"opc.tcp://127.0.0.1:{port}"))
    for _ in range(2):
        with pytest.raises(LinkDown, match="cannot be reached"):
            await link.connect()
        async with PlantServer(plant(), port=port):
            await link.connect()
            assert (await link.read()).values[0] == 20
        with pytest.raises(LinkDown, match="closed the connection"):
            await link.read()


async def test_an_offline_plc_is_a_link_fault(tmp_path):
    async with connected(tmp_path) as rig:
        rig.inject("fault: offline")
        for attempt in (rig.link.read, rig.link.connect):
            with pytest.raises(LinkDown):
                await attempt()
        rig.server.plc.clear_faults()
        await rig.link.connect()
        assert await rig.values() == [20, 4, 2, 3]


async def test_something_else_on_the_port_is_a_link_fault(tmp_path):
    def answer(reader, writer):
        writer.write(b"HTTP/1.1 400 Bad Request\r\n\r\n")
        writer.close()

    async with await asyncio.start_server(answer, "127.0.0.1", 0) as web:
        link = Link(*agent(tmp_path, f"opc.tcp://127.0.0.1:{web.sockets[0].getsockname()[1]}"))
        with pytest.raises(LinkDown):
            await link.connect()


async def test_cancelling_a_connection_at_any_step_leaves_nothing_open(tmp_path):
    async with PlantServer(plant()) as server:
        link, before = Link(*agent(tmp_path, server.endpoint)), asyncio.all_tasks()
        for turns in range(1, 1000):
            connecting = asyncio.create_task(link.connect())
            for _ in range(turns):
                await asyncio.sleep(0)
            if not connecting.cancel():
                break
            with pytest.raises(asyncio.CancelledError):
                await connecting
        await connecting
        await link.close()
        await until(lambda: server.session_count == 0 and asyncio.all_tasks() == before)
        assert turns > 10


async def test_a_goodbye_that_is_answered_just_as_its_time_is_up_cancels_nobody(
    tmp_path, monkeypatch
):
    class CancelledWithResultError(asyncio.CancelledError):
        """As asyncua raises it."""

    async def answered_late(_):
        try:
            await asyncio.sleep(60)
        except asyncio.CancelledError:
            raise CancelledWithResultError from None

    monkeypatch.setattr(Client, "close_session", answered_late)
    async with connected(tmp_path) as rig:
        await rig.link.close()
        with pytest.raises(LinkDown, match="not connected"):
            await rig.link.read()
