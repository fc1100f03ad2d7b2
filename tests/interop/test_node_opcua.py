"""The agent against node-opcua. ``npm install`` in this folder makes it available."""

import asyncio
import os
import shutil
import subprocess
import sys
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest
import yaml
from asyncua import Client, ua

from tests.link.pki import client_security, files, pair, trusting
from tests.link.rig import agent
from trimtab.errors import InputError
from trimtab.link.client import Link, LinkDown
from trimtab.link.inspection import inspect_server
from trimtab.link.listing import Search, browse, list_tags

HERE = Path(__file__).parent
PASSWORD = "only for this test"
ALICE = {"username": "alice", "password_env": "PLC_PASSWORD"}
MODEL = {
    "inputs": {"u1": {"min": 0, "max": 8}, "u2": {"min": 0, "max": 8}},
    "define": {"flow": "u1 + u2"},
}


def node(name):
    return f'nsu=urn:other:plc;s="DB 1"."{name}"'


BLOCKS = {
    "setpoints": {
        "u1": {"node": node("speed"), "max_move": 1},
        "u2": {"node": node("counts"), "scale": 0.001, "max_move": 1},
    },
    "measurements": {"flow": {"node": "/Objects/Pumps/flow", "noise": 0}},
    "handshake": {
        "enable": node("enable"),
        "plant_heartbeat": node("beat"),
        "agent_heartbeat": node("alive"),
    },
}


@dataclass
class Other:
    endpoint: str
    certificate: str

    def secure(self, folder, **more):
        return client_security(folder, server_certificate=self.certificate, **more)


@pytest.fixture(scope="module")
def other(tmp_path_factory):
    if not (shutil.which("node") and (HERE / "node_modules/node-opcua").is_dir()):
        stop = pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip
        stop("needs Node 20, and npm install in tests/interop")
    folder = tmp_path_factory.mktemp("node-opcua")
    for store, name in (("applications", "agent"), ("users", "bob")):
        (folder / store / "trusted").mkdir(parents=True)
        trusting(folder / store / "trusted/certs", pair(name))
    environment = os.environ | {"XDG_CONFIG_HOME": str(folder), "PLC_PASSWORD": PASSWORD}
    command = ["node", HERE / "server.mjs", folder]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, env=environment, text=True, **pipes) as process:
        port = next(line for line in process.stdout if line.startswith("port ")).split()[1]
        certificate = folder / "applications/own/certs/certificate.pem"
        yield Other(f"opc.tcp://127.0.0.1:{port}", str(certificate))


@pytest.fixture(autouse=True)
def password(monkeypatch):
    monkeypatch.setenv("PLC_PASSWORD", PASSWORD)


async def exchange(settings_and_source, values):
    """Writes the values, and gives the sample that follows."""
    link = Link(*settings_and_source)
    await link.connect()
    try:
        assert all(status.outcome == "accepted" for status in (await link.write(values)).values())
        return (await link.read()).values.tolist()
    finally:
        await link.close()


@pytest.mark.parametrize("encrypted", [False, True])
@pytest.mark.long
async def test_the_closed_loop_reaches_the_plant_optimum(other, tmp_path, encrypted):
    opcua = {"security": other.secure(tmp_path), "login": ALICE} if encrypted else {}
    problem = BLOCKS | {
        "model": "model.yaml",
        "minimize": "u1^2 + u2^2",
        "constraints": ["flow >= 5"],
        "method": "modifier_adaptation",
        "schedule": {"sample": "1s"},
        "steady_state": {"window": "10s"},
    }
    (tmp_path / "model.yaml").write_text(yaml.safe_dump(MODEL))
    loaded = agent(tmp_path, other.endpoint, opcua, **problem)
    await exchange(loaded, {"u1": 3, "u2": 3})
    command = [
        sys.executable,
        "-m",
        "trimtab",
        "run",
        tmp_path / "agent.yaml",
        "--speed",
        "100",
        "--cycles",
        "24",
    ]
    process = await asyncio.create_subprocess_exec(
        *command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    )
    log, _ = await process.communicate()
    assert process.returncode == 0, log.decode()
    # The nearest point to the origin on 1.25 u1 + u2 = 5. The model alone would give 2.5, 2.5.
    flow, u1, u2, *_ = await exchange(loaded, {})
    assert (u1, u2) == pytest.approx((6.25 / 2.5625, 5 / 2.5625), abs=0.1), log.decode()
    assert flow >= 4.99
    assert all(
        PASSWORD.encode() not in kept
        for kept in (log, *(f.read_bytes() for f in tmp_path.glob("agent.db*")))
    )


@pytest.mark.parametrize("mode", ["Sign", "SignAndEncrypt"])
@pytest.mark.parametrize(
    "policy", ["Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"]
)
async def test_each_policy_mode_and_log_in(other, tmp_path, policy, mode):
    security = other.secure(tmp_path, policy=policy, mode=mode)
    for login in (ALICE, files(tmp_path, "bob")):
        loaded = agent(tmp_path, other.endpoint, {"security": security, "login": login}, **BLOCKS)
        assert (await exchange(loaded, {"u1": 2, "u2": 1.5}))[:3] == [4, 2, 1.5]


async def test_refusals_name_their_cause(other, tmp_path, monkeypatch):
    stranger = {"security": other.secure(tmp_path, **files(tmp_path, "plc"))}
    with pytest.raises(InputError, match="that it trusts"):
        await Link(*agent(tmp_path, other.endpoint, stranger, **BLOCKS)).connect()
    monkeypatch.setenv("PLC_PASSWORD", "wrong")
    opcua = {"security": other.secure(tmp_path), "login": ALICE}
    with pytest.raises(InputError, match='refused the user "alice"'):
        await Link(*agent(tmp_path, other.endpoint, opcua, **BLOCKS)).connect()


@pytest.mark.parametrize(("array", "way"), [("recipe", "whole"), ("stored", "element")])
async def test_an_array_element(other, tmp_path, array, way):
    elements = {f"e{index}": {"node": node(array), "index": index} for index in range(3)}
    blocks = {"setpoints": {"u": elements["e1"]}, "measurements": elements}
    loaded = agent(tmp_path, other.endpoint, {"array_writes": way}, **blocks)
    assert await exchange(loaded, {"u": 2.5}) == [7, 2.5, 9, 2.5]


async def test_the_encrypted_channel_is_renewed(other, tmp_path):
    link = Link(*agent(tmp_path, other.endpoint, {"security": other.secure(tmp_path)}, **BLOCKS))
    await link.connect()
    start = (await link.read()).values[4]
    while (await link.read()).values[4] < start + 3500:  # the heartbeat counts milliseconds
        await link.write({"u1": 2})
    assert (await link.read()).values[1] == 2
    await link.close()


async def test_too_many_sessions(other, tmp_path):
    links = [Link(*agent(tmp_path, other.endpoint, **BLOCKS)) for _ in range(3)]
    await links[0].connect()
    await links[1].connect()
    with pytest.raises(LinkDown, match="BadTooManySessions"):
        await links[2].connect()
    for link in links:
        await link.close()


async def test_browsing_page_by_page_and_checking(other, tmp_path, monkeypatch):
    monkeypatch.setattr("trimtab.link.session._REFERENCES_A_PAGE", 1)
    blocks = {"setpoints": {"u1": node("flow")}, "measurements": {"speed": node("sped")}}
    settings, source = agent(tmp_path, other.endpoint, **blocks)
    [tag] = await list_tags(settings.opcua, source, "temp", limit=10)
    assert (tag.type, tag.unit, tag.range, tag.value) == ("Double", "°C", (-20, 120), 21)
    (read_only, missing), _ = await inspect_server(settings, source, {"u1": (0, 8)})
    assert "read-only" in read_only.message
    assert f'did you mean "{node("speed")}"' in missing.message


@asynccontextmanager
async def with_levers(other, folder, **blocks):
    """A link, and a second client that acts on the server. Both are put back afterwards."""
    link = Link(*agent(folder, other.endpoint, **blocks))
    async with Client(other.endpoint, watchdog_intervall=60) as client:
        index = await client.get_namespace_index("urn:other:plc")

        async def pull(lever, number):
            value = ua.DataValue(ua.Variant(number, ua.VariantType.Int32), StatusCode=None)
            await client.get_node(ua.NodeId(lever, index)).write_attribute(13, value)

        try:
            await link.connect()
            yield link, pull
        finally:
            await link.close()
            for lever in ("state", "download", "status"):
                await pull(lever, 0)


@pytest.mark.parametrize(
    ("address", "follows"), [("nsu=urn:other:plc;i=5001", False), ("/Pumps/Feed/SP", True)]
)
async def test_an_online_change_that_swaps_two_ids(other, tmp_path, address, follows):
    blocks = {"setpoints": {"u": address}, "measurements": {"vent": "/Pumps/Vent/SP"}}
    async with with_levers(other, tmp_path, **blocks) as (link, pull):
        await pull("download", 1)
        assert not (await link.write({"u": 5}))["u"].sent
        await link.connect()
        assert (await link.write({"u": 5}))["u"].sent == follows
        assert (await link.read()).values[0] == 1


async def test_statuses_and_the_server_s_state(other, tmp_path):
    blocks = BLOCKS | {"measurements": {"y": node("flagged")}}
    async with with_levers(other, tmp_path, **blocks) as (link, pull):
        for number, cause in enumerate((None, "GoodLocalOverride", "Good, LimitHigh")):
            await pull("status", number)
            assert (await link.read()).faults.get(0) == cause
        await pull("state", ua.ServerState.Test)
        with pytest.raises(LinkDown, match="in the state Test"):
            await link.read()


async def test_members_and_bits_of_a_structure(other, tmp_path):
    parts = [
        {"member": "Pv"},
        {"member": "History[1]"},
        *({"member": "Word", "bit": b} for b in (1, 2)),
    ]
    measurements = {f"y{k}": {"node": node("loop"), **part} for k, part in enumerate(parts)}
    loaded = agent(tmp_path, other.endpoint, **BLOCKS | {"measurements": measurements})
    assert (await exchange(loaded, {}))[:4] == [42.5, 2, 0, 1]


async def test_browsing_from_a_folder_and_trying_writes(other, tmp_path):
    settings, source = agent(tmp_path, other.endpoint, **BLOCKS)
    listing = await browse(settings.opcua, source, Search(folder="/Pumps/Vent"))
    assert [tag.path for tag in listing.tags] == ["/Objects/Pumps/Vent/SP"]
    bounds = dict.fromkeys(("u1", "u2"), (0, 8))
    errors, notes = await inspect_server(settings, source, bounds, try_writes=True)
    assert not errors and sum("took a write" in note.message for note in notes) == 3
