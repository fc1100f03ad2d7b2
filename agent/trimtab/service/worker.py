"""The solver's own process. It never holds up sampling, and it can be killed when it hangs."""

import asyncio
import multiprocessing
import os
import signal
import threading
from contextlib import suppress
from typing import Any, Self

from threadpoolctl import threadpool_limits

from trimtab.durations import format_duration
from trimtab.errors import SolveError
from trimtab.loop.solving import Request, Result, failure, solve
from trimtab.project import Project

_START_UP = 120.0


def _leave_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(0)


def _serve(pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the agent's to handle
    threading.Thread(target=_leave_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        project: Project = pipe.recv()
        method = project.method
        _ = project.problem.scales
        threadpool_limits(1)
        pipe.send(None)
        while True:
            pipe.send(solve(method, pipe.recv()))


class Worker:
    """Solves one request at a time. After a time-out or a crash, a new process takes over."""

    def __init__(self, project: Project) -> None:
        self._project, self._deadline = project, project.settings.schedule.deadline
        self._start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._close()

    def _start(self) -> None:
        spawn = multiprocessing.get_context("spawn")
        self._pipe, theirs = spawn.Pipe()
        self._process = spawn.Process(target=_serve, args=(theirs,), daemon=True)
        self._process.start()
        theirs.close()
        self._ready = False

    async def warm_up(self) -> None:
        """Compiles the model ahead of the first request. A failure shows when that is made."""
        with suppress(SolveError):
            await self._prepare()

    async def _prepare(self) -> None:
        if not self._ready:
            await self._exchange(self._project, _START_UP)
            self._ready = True

    async def solve(self, request: Request) -> Result:
        try:
            await self._prepare()
            result: Result = await self._exchange(request, self._deadline)
        except SolveError as error:
            return failure(request, str(error))
        return result

    async def _exchange(self, message: Any, deadline: float) -> Any:
        pipe = self._pipe

        def talk() -> Any:
            pipe.send(message)
            return pipe.recv()

        talking = asyncio.ensure_future(asyncio.to_thread(talk))
        try:
            return await asyncio.wait_for(asyncio.shield(talking), deadline)
        except TimeoutError:
            cause = f"it overran its deadline of {format_duration(deadline)}"
        except (EOFError, OSError):
            cause = "its process ended"
        finally:
            if not talking.done():
                self._process.kill()  # which also frees the thread
                await asyncio.gather(talking, return_exceptions=True)
        await asyncio.to_thread(self._replace)
        raise SolveError(cause)

    def _replace(self) -> None:
        self._close()
        self._start()

    def _close(self) -> None:
        self._process.kill()
        self._process.join()
        self._pipe.close()
