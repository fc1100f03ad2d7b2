"""Running a law through the real loop, and keeping what the true plant did at every sample."""

from dataclasses import dataclass

import numpy as np

from trimtab.loop.events import Memory
from trimtab.records import Checkpoint, Notice
from trimtab.settings.plant import Event
from trimtab_sim.bench import Bench
from trimtab_sim.truth import Truth


@dataclass(frozen=True)
class Stretch:
    """``q`` is the true cost and limits, transients included and noise left out."""

    time: np.ndarray
    u: np.ndarray
    p: np.ndarray
    q: np.ndarray


class Trace(Bench):
    def __init__(self, project, plant, seed=0):
        self.records = []
        super().__init__(project, plant, seed, keep=self.records.extend)
        self.problem, self.truth = project.problem, Truth(project, plant)

    @property
    def inputs(self):
        return np.array(list(self.plc.process.inputs.values()))

    def inject(self, **event):
        self.plc.inject(Event.model_validate({"at": "0s", **event}))

    @property
    def checkpoint(self):
        return [record for record in self.records if isinstance(record, Checkpoint)][-1]

    def restart(self):
        self.start_agent(Memory(checkpoint=self.checkpoint))

    def news(self):
        return [r.text for r in self.records if isinstance(r, Notice) and r.topic == "control"]

    def _sample(self):
        process, true = self.plc.process, self.truth.problem
        sensed = dict(zip(process.spec.sensors, process.truth(), strict=True))
        y = np.array([sensed[name] for name in true.measurements])
        p = np.array([process.parameters[name] for name in true.parameters])
        return self.time, self.inputs, p, true.quantities(self.inputs, p, y)

    def until(self, time):
        rows = []
        while self.time < time:
            self.step()
            rows.append(self._sample())
        return Stretch(*map(np.array, zip(*rows, strict=True)))
