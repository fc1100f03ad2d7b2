"""``trimtab simulate``"""

import asyncio
import logging
import math
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from trimtab.cli.stopping import stopped_by_signals
from trimtab.errors import Finding, InputError

if TYPE_CHECKING:
    from trimtab_sim.server import PlantServer


def command(
    plant: Annotated[Path, typer.Argument(metavar="PLANT.yaml", help="The plant file.")],
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free port.")] = 4840,
    speed: Annotated[float, typer.Option(help="Plant seconds per second.")] = 1.0,
    seed: Annotated[int, typer.Option(min=0, help="The seed of the noise.")] = 0,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
) -> None:
    """Serve a plant file as an OPC UA server, until stopped."""
    if not 0 < speed < math.inf:
        raise InputError(Finding(f"must be a number above zero, not {speed:g}", place="--speed"))
    from trimtab.project import load_plant
    from trimtab_sim.server import PlantServer

    spec = load_plant(plant)
    try:
        server = PlantServer(spec, port=port, host=host, speed=speed, seed=seed)
    except InputError as error:
        raise InputError(*(replace(f, file=f.file or str(plant)) for f in error.findings)) from None
    logging.basicConfig(stream=sys.stdout, format="%(asctime)s %(message)s", datefmt="%H:%M:%S")
    logging.getLogger("trimtab.simulator").setLevel(logging.INFO)
    asyncio.run(_serve(server, spec.name or plant.name))


async def _serve(server: "PlantServer", name: str) -> None:
    with stopped_by_signals(server.stop):
        async with server:
            print(f"Serving {name} at {server.speed:g}x speed on {server.endpoint}", flush=True)
            await server.wait()
