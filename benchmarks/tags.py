"""What a sample of 1,000 tags costs, beside a bare asyncua batched read of the same tags.

The server is a plain asyncua one, in its own process, so its time counts equally for both.
"""

import asyncio
import multiprocessing
import statistics
import time
from datetime import UTC, datetime

from asyncua import Client, Server, ua

from trimtab.link.client import Link
from trimtab.link.library import silence_asyncua
from trimtab.settings.agent import AgentFile
from trimtab.settings.document import Source

TAGS = 1000
ROUNDS = 100
TARGET = 1.5
NAMESPACE = "urn:trimtab:benchmark"


async def serve(pipe):
    silence_asyncua()
    server = Server()
    await server.init()
    server.set_endpoint("opc.tcp://127.0.0.1:0")
    index = await server.register_namespace(NAMESPACE)
    for number in range(TAGS):
        name = f"t{number}"
        node = await server.nodes.objects.add_variable(ua.NodeId(name, index), name, 0.0)
        await node.write_value(ua.DataValue(float(number), SourceTimestamp=datetime.now(UTC)))
    async with server:
        pipe.send(f"opc.tcp://127.0.0.1:{server.bserver.port}")
        await asyncio.to_thread(pipe.recv)


def run_server(pipe):
    asyncio.run(serve(pipe))


def settings(endpoint):
    tags = {f"t{number}": f"nsu={NAMESPACE};s=t{number}" for number in range(TAGS)}
    return AgentFile.model_validate(
        {
            "opcua": {"endpoint": endpoint, "security": "none"},
            "setpoints": {"t0": tags.pop("t0")},
            "measurements": tags,
            "schedule": {"sample": "1s"},
            "steady_state": {"window": "1min"},
        }
    )


async def measure(endpoint):
    """Median wall and processor seconds of each read. They take turns, to share any load."""
    link = Link(settings(endpoint), Source())
    await link.connect()
    async with Client(endpoint, watchdog_intervall=60) as client:
        nodes = [client.get_node(f"ns=2;s=t{number}") for number in range(TAGS)]
        assert sorted((await link.read()).values) == await client.read_values(nodes)
        reads = {"bare": lambda: client.read_values(nodes), "Trimtab": link.read}
        times = {name: [] for name in reads}
        for _ in range(ROUNDS):
            for name, read in reads.items():
                wall, processor = time.perf_counter(), time.process_time()
                await read()
                times[name].append((time.perf_counter() - wall, time.process_time() - processor))
    await link.close()
    return {
        name: [statistics.median(t) for t in zip(*rows, strict=True)]
        for name, rows in times.items()
    }


def main():
    ours, theirs = multiprocessing.Pipe()
    server = multiprocessing.Process(target=run_server, args=(theirs,), daemon=True)
    server.start()
    medians = asyncio.run(measure(ours.recv()))
    ours.send("stop")
    server.join()
    for name, (wall, processor) in medians.items():
        print(
            f"{name:8} {1000 * wall:6.1f} ms a read, {1000 * processor:.1f} ms of it in the client"
        )
    ratio = medians["Trimtab"][0] / medians["bare"][0]
    print(f"{TAGS} tags: {ratio:.2f} times a bare batched read (target: at most {TARGET})")


if __name__ == "__main__":
    main()
