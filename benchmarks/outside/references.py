"""The runs that the agent's is held against: at the start, and at the best constant setpoints."""

import json

from benchmarks.outside.cache import cached
from benchmarks.outside.holding import held


def reference(outside, setpoints, seed):
    """What each step of a whole run gives, as `held` does."""

    def write(path):
        path.write_text(json.dumps(held(outside, setpoints, seed, outside.duration)))

    settings = (outside.plant, outside.duration, setpoints, seed)
    path = cached(f"{outside.folder}.json", settings, outside.sources(), write)
    return json.loads(path.read_text())


class Remembered:
    """The plant, but for as long as it is held at its start it plays back the `reference` run.

    A rehearsal makes several instances, and moves only one.
    """

    def __init__(self, outside, seed):
        self._outside, self._seed, self._plant, self._steps = outside, seed, None, 0
        self.start = dict(outside.class_of().start)
        self._still = reference(outside, self.start, seed)

    def step(self, setpoints, seconds):
        if self._plant is None:
            if setpoints == self.start and self._steps < len(self._still):
                self._steps += 1
                return self._still[self._steps - 1]
            self._plant = self._outside.class_of()(self._seed)
            for _ in range(self._steps):
                self._plant.step(self.start, seconds)
        return self._plant.step(setpoints, seconds)
