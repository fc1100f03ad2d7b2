"""Finding invariants under a time limit. A resultant can only be stopped with its process."""

import multiprocessing
import time
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

from trimtab.design.invariants import Task, task_of
from trimtab.design.regions import RegionMap
from trimtab.durations import format_duration
from trimtab.errors import SolveError, TrimtabError


@dataclass(frozen=True)
class Invariants:
    """One expression for each free direction of a region, or else why there are none."""

    expressions: tuple[str, ...] = ()
    message: str | None = None


def _serve(pipe: Any, tasks: dict[int, Task], symbolic: bool) -> None:
    from trimtab.design.elimination import invariants

    for key, task in tasks.items():
        try:
            pipe.send((key, Invariants(tuple(invariants(task, symbolic)))))
        except TrimtabError as error:
            pipe.send((key, Invariants(message=str(error))))


def _attempt(tasks: dict[int, Task], symbolic: bool, seconds: float) -> dict[int, Invariants]:
    found: dict[int, Invariants] = {}
    spawn, end = multiprocessing.get_context("spawn"), time.monotonic() + seconds
    ours, theirs = spawn.Pipe(duplex=False)
    process = spawn.Process(target=_serve, args=(theirs, tasks, symbolic), daemon=True)
    process.start()
    theirs.close()
    with ours, suppress(EOFError):
        try:
            while len(found) < len(tasks) and ours.poll(max(end - time.monotonic(), 0)):
                key, result = ours.recv()
                found[key] = result
        finally:
            process.kill()
            process.join()
    return found


def find_invariants(
    regions: RegionMap, measured: Collection[str], seconds: float
) -> list[Invariants]:
    """For each region. The known parameters stay symbolic if a third of the time is enough."""
    found, tasks = {}, {}
    for k, region in enumerate(regions.regions):
        if not region.centre.free.size:
            found[k] = Invariants()
        elif not find_spec("flint"):
            found[k] = Invariants(
                message='they need python-flint: pip install ".[design]" in the clone'
            )
        else:
            try:
                tasks[k] = task_of(regions, region, measured)
            except SolveError as error:
                found[k] = Invariants(message=str(error))
    for symbolic, share in ((True, 1 / 3), (False, 2 / 3)):
        if tasks:
            found |= _attempt(tasks, symbolic, share * seconds)
        # A parameter as an exponent is not polynomial, but its value may be.
        tasks = {
            k: t for k, t in tasks.items() if k not in found or "power" in (found[k].message or "")
        }
    late = Invariants(
        message=f"elimination did not finish within design.time_limit ({format_duration(seconds)})"
    )
    return [found.get(k, late) for k in range(len(regions.regions))]
