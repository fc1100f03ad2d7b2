"""The real page over the real loop, on a simulated plant that moves only when it is told to."""

import math
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import replace

from tests.web.site import TOKEN
from trimtab.journal.writer import Journal
from trimtab.loop.description import describe_run
from trimtab.loop.status import status_of
from trimtab.project import load_plant, load_project
from trimtab.service.handle import Handle
from trimtab.web.server import serve
from trimtab_sim.bench import Bench


class Stage(Bench):
    """``folder`` has the agent's and the plant's files. The agent's clock begins at ``start``."""

    def __init__(self, folder, start=0.0):
        (folder / "token").write_text(TOKEN)
        project = load_project(folder / "agent.yaml", {"web": {"token_file": "token"}})
        self._start, self._unstored = start, [describe_run(project, start, 1)]
        super().__init__(project, load_plant(folder / "plant.yaml"), 0, keep=self._unstored.extend)

    def handle(self, event):
        return super().handle(replace(event, time=event.time + self._start))

    @property
    def status(self):
        return status_of(self.loop, self.time + self._start)

    def show(self):
        """Brings the page up to date with the loop."""
        self._journal.store(self._unstored)
        self._unstored.clear()
        self._handle.status = self.status

    def _submit(self, command):
        reply = Future()
        answer = self.command(command)
        self.show()
        reply.set_result(answer)
        return reply

    @contextmanager
    def served(self):
        """Gives the page's address."""
        project, run = self.loop.project, self._unstored[0]
        with Journal(project.journal_path) as self._journal:
            self._handle = Handle(
                project, run, project.journal_path, self.status, self._submit, turned_at=math.inf
            )
            self.show()
            with serve(self._handle) as address:
                yield address
