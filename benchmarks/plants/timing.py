"""The wall-clock time that the agent takes on a case, without the simulator's."""

import math
import statistics
from time import perf_counter

from trimtab.loop.events import Sampled, Solved
from trimtab_sim.bench import Bench


class Timed(Bench):
    """``samples`` and ``solves`` hold the plant time and the milliseconds of each."""

    def __init__(self, case, seed=0):
        self.samples, self.solves, self._asked_at = [], [], math.nan
        super().__init__(*case.load(), seed)

    def start_agent(self, memory):
        super().start_agent(memory)
        handle = self.loop.handle

        def timed(event):
            start = perf_counter()
            out = handle(event)
            if isinstance(event, Solved):  # the bench solves between two events
                self.solves.append((event.time, 1e3 * (start - self._asked_at)))
            elif out.solve:  # the sample that asks for a solve also brings the estimate up to date
                self._asked_at = start
            elif isinstance(event, Sampled) and not event.glance:
                self.samples.append((event.time, 1e3 * (perf_counter() - start)))
            return out

        self.loop.handle = timed

    def medians(self, start=0.0, end=math.inf):
        """Milliseconds a sample and a solve, between two plant times."""
        kinds = (
            [ms for at, ms in kind if start <= at < end] for kind in (self.samples, self.solves)
        )
        return tuple(statistics.median(kind or [math.nan]) for kind in kinds)
