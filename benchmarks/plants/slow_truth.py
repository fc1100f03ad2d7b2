"""A case whose true optimum does not chase disturbances that pass within a few windows.

No setpoint could follow them, and scoring them would take an optimization at every sample. The
limits are still judged on the plant as it is.
"""

import numpy as np

from benchmarks.plants.case import Case
from trimtab.errors import SolveError
from trimtab.loop.events import Output
from trimtab_sim.benefit import benefit
from trimtab_sim.observed import ObservedBench
from trimtab_sim.results import Run
from trimtab_sim.scoring import curves, score
from trimtab_sim.truth import Truth

FAST = "coloured_"
"""The names of such disturbances begin with this. Their mean is 0."""


class SlowTruth(Truth):
    def __init__(self, project, plant):
        super().__init__(project, plant)
        self._fast = [name.startswith(FAST) for name in self.problem.parameters]

    def observe(self, process):
        u, p, *limits = super().observe(process)
        return u, np.where(self._fast, 0.0, p), *limits


class SlowlyScored(Case):
    def run(self, windows=150, seed=0):
        """Gives the moves, the alarms, the scores and the benefit."""
        project, plant = self.load()
        bench, stalled = ObservedBench(project, plant, seed, SlowTruth(project, plant)), None
        try:
            bench.finish(windows * self.window)
        except SolveError as error:
            stalled = f"The simulation failed: {error}."
        bench.loop.ledger.close(Output(bench.time))
        known = (bench.start, tuple(bench.moves), tuple(bench.alarms), score(bench))
        return Run(
            seed, (), bench.time, stalled, (), *known, curves=curves(bench), benefit=benefit(bench)
        )
