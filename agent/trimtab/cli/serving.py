"""Running an agent with its page and its shift log, until it ends or a signal stops it."""

import gc

from trimtab.cli.shift_log import ShiftLog
from trimtab.cli.stopping import stopped_by_signals
from trimtab.service.agent import Agent
from trimtab.service.worker import Worker
from trimtab.web.server import serve


async def run_agent(agent: Agent, worker: Worker, log: ShiftLog) -> None:
    handle = agent.handle
    with stopped_by_signals(agent.stop), serve(handle) as page:
        log.begin(handle.run, str(handle.journal_path), page)
        # A full collection of all that has been imported would delay a sample by tens of ms.
        gc.freeze()
        await agent.run(worker)
