"""The loop on the small test plant, with everything that it records kept for inspection."""

from tests.projects import load
from trimtab.loop.events import Memory
from trimtab.loop.status import status_of
from trimtab.records import Checkpoint, Notice
from trimtab.settings.plant import Event
from trimtab_sim.bench import Bench


class Rig(Bench):
    def __init__(self, folder, agent=None, plant=None, model=None, seed=0):
        self.records = []
        super().__init__(*load(folder, agent, plant, model), seed, keep=self.records.extend)

    def all(self, kind, since=0.0):
        return [r for r in self.records if isinstance(r, kind) and getattr(r, "time", 0) >= since]

    def said(self, words):
        return [notice for notice in self.all(Notice) if words in notice.text]

    def writes(self, start=0.0, end=float("inf")):
        return [write for write in self.plc.writes if start <= write[0] < end]

    def inject(self, **event):
        self.plc.inject(Event.model_validate({"at": "0s", **event}))

    def run_for(self, seconds):
        self.run_until(self.time + seconds)

    def skip_to(self, time):
        """Time passes with no agent."""
        self._steps = round(time / self._period)

    @property
    def memory(self):
        return Memory(self.all(Checkpoint)[-1])

    @property
    def inputs(self):
        return list(self.plc.process.inputs.values())

    @property
    def status(self):
        return status_of(self.loop, self.time)
