"""Running an agent with its page and its shift log, until it ends or a signal stops it."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from trimtab.cli.shift_log import ShiftLog
from trimtab.service.agent import Agent
from trimtab.service.worker import Worker
from trimtab.web.server import serve


@contextmanager
def _stopped_by_signals(stop: Callable[[], None]) -> Iterator[None]:
    """Uses plain handlers, because asyncio's own do not exist on Windows."""
    names = ("SIGINT", "SIGTERM", "SIGBREAK")
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    earlier = {number: signal.signal(number, lambda *_: stop()) for number in numbers}
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


async def run_agent(agent: Agent, worker: Worker, log: ShiftLog) -> None:
    handle = agent.handle
    with _stopped_by_signals(agent.stop), serve(handle) as page:
        log.begin(handle.run, str(handle.journal_path), page)
        await agent.run(worker)
