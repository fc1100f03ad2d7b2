"""What a sample of 1,000 tags costs beside a bare asyncua batched read of the same tags, and how
long ``trimtab browse`` takes on a server of 100,000.

The server is a plain asyncua one, in its own process, so its time counts equally for both reads.
The case with numeric ids also has units and 50 setpoints, which gives a sample the most to check.
"""

import asyncio
import multiprocessing
import statistics
import time
from contextlib import contextmanager
from datetime import UTC, datetime

from asyncua import Client, Server, ua

from trimtab.link.client import Link
from trimtab.link.library import silence_asyncua
from trimtab.link.listing import Search, browse
from trimtab.settings.agent import AgentFile
from trimtab.settings.document import Source
from trimtab.settings.opcua import plain_connection

TAGS = 1000
ROUNDS = 100
TARGET = 1.5
FOLDERS, TAGS_A_FOLDER = 500, 200
UNIT = ua.EUInformation(DisplayName=ua.LocalizedText("bar"))
NAMESPACE = "urn:trimtab:benchmark"


def identifier(number, numeric):
    return 10_000 + number if numeric else f"t{number}"


async def serve(pipe, folders, tags, numeric):
    silence_asyncua()
    server = Server()
    await server.init()
    server.set_endpoint("opc.tcp://127.0.0.1:0")
    index = await server.register_namespace(NAMESPACE)
    for unit in range(folders):
        name = f"Unit{unit}"
        folder = await server.nodes.objects.add_folder(ua.NodeId(name, index), name)
        for number in range(unit * tags, (unit + 1) * tags):
            node = ua.NodeId(identifier(number, numeric), index)
            variable = await folder.add_variable(node, f"t{number}", 0.0)
            value = ua.DataValue(float(number), SourceTimestamp=datetime.now(UTC))
            await server.write_attribute_value(variable.nodeid, value)
            if numeric:
                name = ua.QualifiedName("EngineeringUnits")
                await variable.add_property(ua.NodeId(f"unit{number}", index), name, UNIT)
    async with server:
        pipe.send(f"opc.tcp://127.0.0.1:{server.bserver.port}")
        await asyncio.to_thread(pipe.recv)


def run_server(*arguments):
    asyncio.run(serve(*arguments))


@contextmanager
def served(folders, tags, numeric=False):
    ours, theirs = multiprocessing.Pipe()
    arguments = theirs, folders, tags, numeric
    server = multiprocessing.Process(target=run_server, args=arguments, daemon=True)
    server.start()
    yield ours.recv()
    ours.send("stop")
    server.join()


def settings(endpoint, numeric):
    kind = "i" if numeric else "s"
    tags = {f"t{n}": f"nsu={NAMESPACE};{kind}={identifier(n, numeric)}" for n in range(TAGS)}
    return AgentFile.model_validate(
        {
            "opcua": {"endpoint": endpoint, "security": "none"},
            "setpoints": {f"t{n}": tags.pop(f"t{n}") for n in range(50 if numeric else 1)},
            "measurements": tags,
            "schedule": {"sample": "1s"},
            "steady_state": {"window": "1min"},
        }
    )


async def measure_sample(endpoint, numeric):
    """The two reads take turns, to share any load. The mean includes the checks between samples."""
    link, started = Link(settings(endpoint, numeric), Source()), time.perf_counter()
    await link.connect()
    print(
        f"{'Numeric' if numeric else 'String'} ids: bound in {time.perf_counter() - started:.1f} s"
    )
    async with Client(endpoint, watchdog_intervall=60) as client:
        nodes = [client.get_node(ua.NodeId(identifier(n, numeric), 2)) for n in range(TAGS)]
        assert sorted((await link.read()).values) == await client.read_values(nodes)
        reads = {"bare": lambda: client.read_values(nodes), "Trimtab": link.read}
        times = {name: [] for name in reads}
        for _ in range(ROUNDS):
            for name, read in reads.items():
                started = time.perf_counter()
                await read()
                times[name].append(time.perf_counter() - started)
    for average in (statistics.median, statistics.mean):
        bare, ours = (average(times[name]) for name in reads)
        print(
            f"  {average.__name__:6} {1000 * ours:.1f} ms for {TAGS} tags: {ours / bare:.2f} times "
            f"a bare batched read (target: at most {TARGET})"
        )
    started = time.perf_counter()
    await link.write({"t0": 0})
    print(f"  a write, with its checks: {1000 * (time.perf_counter() - started):.0f} ms")
    await link.close()


async def measure_browse(endpoint):
    total = FOLDERS * TAGS_A_FOLDER
    searches = {
        "the first 1,000": Search(),
        "one folder": Search(folder=f"/Unit{FOLDERS - 1}"),
        "a search for the last tag": Search(f"t{total - 1}"),
        "all": Search(limit=total),
    }
    print(f"Browsing {total:,} tags in {FOLDERS} folders")
    for name, search in searches.items():
        started = time.perf_counter()
        listing = await browse(plain_connection(endpoint), Source(), search)
        assert not listing.failed
        print(f"  {name}: {len(listing.tags):,} tags in {time.perf_counter() - started:.1f} s")


def main():
    for numeric in (False, True):
        with served(1, TAGS, numeric) as endpoint:
            asyncio.run(measure_sample(endpoint, numeric))
    with served(FOLDERS, TAGS_A_FOLDER) as endpoint:
        asyncio.run(measure_browse(endpoint))


if __name__ == "__main__":
    main()
