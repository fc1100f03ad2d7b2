"""Every request fits the server's limits, whether it states them or not."""

import json

import pytest
from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.ua.ua_binary import struct_to_binary

from tests.link.pki import client_security, server_security
from tests.link.quirks import Space, code, hang_up, intercept, ours
from tests.link.rig import agent, node, plant
from trimtab.link.client import Link
from trimtab.link.listing import Search, browse
from trimtab_sim.server import PlantServer
from trimtab_sim.server.connection import Buffers, Processor

NAMES = [f"t{number}" for number in range(120)]
# Long ids, as a Siemens PLC has them, so that a few tags fill a message.
IDS = {name: f"{'Area.Unit.' * 8}{name}" for name in NAMES}


def big_plant(**server):
    tags = {name: {"value": number, "id": IDS[name]} for number, name in enumerate(NAMES)}
    return plant(json.dumps({"server": {"tags": tags, **server}}))


async def reads_writes_and_browses(folder, server, opcua=None):
    settings, source = agent(
        folder, server.endpoint, opcua, setpoints={n: node(IDS[n]) for n in NAMES}
    )
    link = Link(settings, source)
    await link.connect()
    assert (await link.read()).values[2:].tolist() == list(range(len(NAMES)))
    statuses = await link.write(dict.fromkeys(NAMES, 7))
    assert {status.outcome for status in statuses.values()} == {"accepted"}
    assert set(server.plc.read(NAMES).values) == {7}
    await link.close()
    listing = await browse(settings.opcua, source, Search())
    assert (len(listing.tags), listing.failed) == (len(server.plc.tags), [])


@pytest.fixture
def hang_ups(monkeypatch):
    """The sockets that ended while they had a session."""
    found, close = [], Processor.close

    async def counting(processor):
        found.extend([processor] * bool(processor.session and processor.session.is_activated()))
        await close(processor)

    monkeypatch.setattr(Processor, "close", counting)
    return found


@pytest.mark.parametrize(
    "limits",
    [
        {"max_message_size": 8192},
        {"receive_buffer": 8192, "send_buffer": 65535},
        {"receive_buffer": 65535, "send_buffer": 8192},
        {"max_nodes_per_request": 7, "states_limits": False},
    ],
    ids=str,
)
async def test_limits_that_cost_no_connection(tmp_path, hang_ups, limits):
    async with PlantServer(big_plant(**limits)) as server:
        await reads_writes_and_browses(tmp_path, server)
        assert not hang_ups


async def test_a_message_size_that_is_not_stated_is_found(tmp_path, hang_ups):
    async with PlantServer(big_plant(max_message_size=8192, states_limits=False)) as server:
        await reads_writes_and_browses(tmp_path, server)
        assert hang_ups


async def test_a_chunk_count_limits_an_encrypted_request(tmp_path, monkeypatch, hang_ups):
    acknowledge = Buffers.create_acknowledge_and_set_limits

    def one_chunk(buffers, hello):
        answer = acknowledge(buffers, hello)
        answer.MaxChunkCount = buffers.max_chunk_count = 1
        return answer

    monkeypatch.setattr(Buffers, "create_acknowledge_and_set_limits", one_chunk)
    spec = big_plant(receive_buffer=8192, security=server_security(tmp_path))
    async with PlantServer(spec) as server:
        await reads_writes_and_browses(tmp_path, server, {"security": client_security(tmp_path)})
        assert not hang_ups


async def test_an_aborted_answer_is_asked_for_in_parts(tmp_path, monkeypatch, hang_ups):
    """OPC UA Part 6, 6.7.3."""
    send, aborted = Processor.send_response, []

    def abort(processor, handle, sequence, response, *rest):
        if not (isinstance(response, ua.ReadResponse) and len(response.Results) > 100):
            return send(processor, handle, sequence, response, *rest)
        body = struct_to_binary(ua.ErrorMessage(code("BadResponseTooLarge"), "too large"))
        wire = bytearray(
            processor._connection.message_to_binary(body, request_id=sequence.RequestId)
        )
        wire[3:4] = ua.ChunkType.Abort
        aborted.append(handle)
        return processor._transport.write(wire)

    monkeypatch.setattr(Processor, "send_response", abort)
    async with PlantServer(big_plant()) as server:
        await reads_writes_and_browses(tmp_path, server)
        assert aborted and not hang_ups


@pytest.mark.parametrize("each", [False, True])
async def test_an_unstated_limit_on_writes_doubles_none(tmp_path, monkeypatch, each):
    async def one_at_a_time(proceed, request, _):
        beyond = len(request.NodesToWrite) - 1
        if beyond and not each:
            raise ServiceError(ua.StatusCodes.BadTooManyOperations)
        del request.NodesToWrite[1:]
        return await proceed() + [code("BadTooManyOperations")] * beyond

    intercept(monkeypatch, "write", one_at_a_time)
    async with PlantServer(plant()) as server:
        link = Link(*agent(tmp_path, server.endpoint))
        await link.connect()
        statuses = await link.write({"u1": 5, "u2": 6})
        await link.close()
    assert {status.outcome for status in statuses.values()} == {"accepted"}
    assert [write[1:] for write in server.plc.writes] == [("u1", 5), ("u2", 6)]


@pytest.mark.parametrize("how", ["status", "fault", "hang-up", "page"])
async def test_a_folder_that_cannot_be_browsed_is_named(tmp_path, monkeypatch, how):
    async def failing(proceed, request, _):
        results = await proceed()
        for item, result in zip(request.NodesToBrowse, results, strict=True):
            if item.NodeId == ours("Dead"):
                if how == "fault":
                    raise ServiceError(ua.StatusCodes.BadDeviceFailure)
                if how == "hang-up":
                    hang_up(server)
                result.References = []
                result.ContinuationPoint = b"lost" if how == "page" else None
                result.StatusCode = code("Good" if how == "page" else "BadNoCommunication")
        return results

    intercept(monkeypatch, "browse", failing)
    async with PlantServer(plant()) as server:
        space = Space(server)
        for name in ("Dead", "Live"):
            space.folder(name)
            space.variable(f"{name}.x", "x", name)
        settings, source = agent(tmp_path, server.endpoint)
        listing = await browse(settings.opcua, source, Search())
    assert [failure["path"] for failure in listing.failed] == ["/Objects/Dead"]
    assert len(listing.tags) == len(server.plc.tags) + 1
