"""The simulator as somebody else's client sees it."""

import asyncio
import json
import os
import signal
import socket
import subprocess
import sys

import pytest
from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256

from tests.link.pki import files, server_security
from tests.link.rig import PLANT, event, plant, until
from trimtab.cli.app import run
from trimtab.errors import InputError, SolveError
from trimtab_sim.server import PlantServer


def bare(value, kind=ua.VariantType.Double):
    return ua.DataValue(ua.Variant(value, kind), StatusCode=None)


async def test_nodes_are_browsable_with_units_and_ranges():
    async with PlantServer(plant()) as server, Client(server.endpoint) as client:
        folder = await client.nodes.objects.get_child("2:Plant")
        names = [child.nodeid.Identifier for child in await folder.get_children()]
        assert names == list(server.plc.tags)
        u1 = await folder.get_child("2:u1")
        assert await (await u1.get_child("EURange")).read_value() == ua.Range(0, 8)
        assert (await (await u1.get_child("EngineeringUnits")).read_value()).DisplayName.Text == "V"
        noisy = client.get_node("ns=2;s=noisy")
        assert len({await noisy.read_value() for _ in range(20)}) == 20
        status = await client.get_node(ua.ObjectIds.Server_ServerStatus).read_value()
        assert status.State == ua.ServerState.Running


@pytest.mark.parametrize(
    ("name", "value", "refusal"),
    [
        ("u1", 5.0, "BadWriteNotSupported"),
        ("u1", ua.DataValue(5.0, ua.StatusCode(ua.StatusCodes.Uncertain)), "BadWriteNotSupported"),
        ("u1", bare(5.0, ua.VariantType.Float), "BadTypeMismatch"),
        ("u1", bare([5.0]), "BadTypeMismatch"),
        ("level", bare(5.0), "BadNotWritable"),
        ("hidden", bare(5.0), "BadNodeIdUnknown"),
    ],
)
async def test_it_is_as_strict_as_a_plc(name, value, refusal):
    spec = plant("server: {timestamped_writes: refuse}")
    async with PlantServer(spec) as server, Client(server.endpoint) as client:
        with pytest.raises(ua.UaStatusCodeError, match=refusal):
            await client.get_node(f"ns=2;s={name}").write_value(value)
        assert not server.plc.writes


async def test_the_habits_that_a_plant_file_can_switch_on():
    habits = "max_nodes_per_request: 2, index_ranges: ignore"
    spec = plant(f"server: {{{habits}, tags: {{both: {{array: [u1, u2]}}}}}}")
    async with PlantServer(spec) as server, Client(server.endpoint) as client:
        u1 = client.get_node("ns=2;s=u1")
        await u1.write_value(5.0)
        with pytest.raises(ua.uaerrors.BadTooManyOperations):
            await client.read_values([u1] * 3)
        await client.get_node("ns=2;s=both").write_attribute(
            ua.AttributeIds.Value, bare([7.0]), "1"
        )
        assert server.plc.process.inputs == {"u1": 7, "u2": 0}


async def test_a_client_that_keeps_the_old_namespace_index_writes_to_another_variable():
    async with PlantServer(plant()) as server:
        server.plc.inject(event("fault: namespace_shift"))
        await until(lambda: server.plc.online)
        async with Client(server.endpoint) as client:
            await client.get_node("ns=2;s=u1").write_value(bare(5.0))
            assert await client.get_namespace_index("urn:trimtab:plant") == 3
            assert await client.get_node("ns=3;s=u1").read_value() == 2


async def test_a_channel_that_is_not_renewed_is_closed():
    async with PlantServer(plant("server: {channel_lifetime: 100ms}")) as server:
        client = Client(server.endpoint)
        await client.connect_sessionless()
        opened = server.plc.time
        await until(lambda: server.plc.time > opened + 0.4)
        with pytest.raises(ua.uaerrors.BadSecureChannelClosed):
            await client.get_endpoints()


async def test_subscriptions_follow_the_plant_at_speed():
    spec = plant("events: [{at: 10h, set: {gain: 20}, over: 10h}]")
    async with PlantServer(spec, speed=100_000) as server, Client(server.endpoint) as client:
        async with await client.create_subscription(20) as subscription, asyncio.timeout(30):
            await subscription.subscribe_data_change(client.get_node("ns=2;s=level"))
            async for change in subscription:
                if change.value == 40:
                    break
        assert server.plc.time >= 20 * 3600


async def test_a_plant_that_loses_its_solution_ends_the_simulation():
    spec = plant("equations: [hidden^2 = gain]\nevents: [{at: 10ms, set: {gain: -1}}]")
    with pytest.raises(SolveError):
        async with PlantServer(spec) as server:
            await server.wait()


async def test_there_is_no_administrator():
    async with PlantServer(plant()) as server:
        client = Client(server.endpoint)
        client.set_user("admin")
        with pytest.raises(ua.uaerrors.BadIdentityTokenRejected):
            await client.connect()
        async with Client(server.endpoint) as client:
            with pytest.raises(ua.uaerrors.BadUserAccessDenied):
                await client.nodes.objects.add_folder(2, "mine")


async def test_a_secure_server_takes_no_plain_session_and_no_other_uri(tmp_path):
    spec = plant(json.dumps({"server": {"security": server_security(tmp_path)}}))
    async with PlantServer(spec) as server:
        with pytest.raises(ua.uaerrors.BadSecurityPolicyRejected):
            await Client(server.endpoint).connect()
        client = Client(server.endpoint)
        await client.set_security(SecurityPolicyBasic256Sha256, **files(tmp_path, "agent"))
        with pytest.raises(ua.uaerrors.BadCertificateUriInvalid):
            await client.connect()


def test_missing_secrets_are_reported_together():
    with pytest.raises(InputError) as caught:
        PlantServer(
            plant("server: {users: {a: {password_env: UNSET}, b: {password_file: absent}}}")
        )
    assert [f.place for f in caught.value.findings] == ["server.users.a", "server.users.b"]


@pytest.mark.skipif(os.name == "nt", reason="Windows has no SIGTERM")
async def test_the_command_serves_logs_events_and_stops_cleanly(tmp_path):
    path = tmp_path / "plant.yaml"
    path.write_text(PLANT + "events: [{at: 1s, set: {gain: 20}, note: New pump}]")
    arguments = [sys.executable, "-m", "trimtab", "simulate", path, "--port", "0", "--speed", "100"]
    process = await asyncio.create_subprocess_exec(
        *arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    )
    try:
        endpoint = (await process.stdout.readline()).split()[-1].decode()
        assert b"At 1 s: New pump (gain goes to 20)" in await process.stdout.readline()
        async with Client(endpoint) as client:
            assert await client.get_node("ns=2;s=level").read_value() == 40
    finally:
        process.send_signal(signal.SIGTERM)
        _, noise = await process.communicate()
    assert (process.returncode, noise) == (0, b"")


def test_the_command_names_a_port_that_is_taken(tmp_path, capsys):
    (path := tmp_path / "plant.yaml").write_text(PLANT)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert run(["simulate", str(path), "--port", str(taken.getsockname()[1])]) == 1
    assert "is already in use" in capsys.readouterr().err
    assert run(["simulate", str(path), "--speed", "nan"]) == 2
