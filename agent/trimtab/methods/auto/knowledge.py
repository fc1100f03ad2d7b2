"""What `auto` knows of a plant from its steady states, and the accounts that are fitted to it."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from trimtab.arrays import Array, Stored, StoredArray
from trimtab.errors import SolveError
from trimtab.estimate.explored import Cliff, Explored
from trimtab.methods.auto import prior
from trimtab.methods.auto.gaps import Gaps, SteadyAccount
from trimtab.methods.auto.memory import Memory
from trimtab.methods.auto.outlook import Outlook
from trimtab.methods.auto.refit import Refit, Refitter
from trimtab.methods.auto.table import Calibration, Table
from trimtab.model.problem import Problem

SURPRISE = 4.5
"""In standard deviations. Noise alone reaches this once in 150,000 readings."""
# A logarithm differs from a straight line only once the readings differ by this factor.
_VARIES = 1.5
# After a change with this variance, in spreads, the places from before it count as untried.
_MOST_DOUBT = 0.25
_SURPRISES_KEPT = 16
"""In cycles."""


class Knowledge(Stored):
    """``suspect`` is a surprising observation, kept aside until the next one confirms it.

    With a ``fall``, that next one is to be taken where the plant came from. ``strain`` is each
    measurement's recent misses at this place, added up. ``creeping`` counts down the cycles for
    which a drift is assumed. ``surprises`` has the ages of those that were put down to the model.
    """

    memory: Memory
    calibration: Calibration
    suspect: Memory | None = None
    strain: StoredArray | None = None
    creeping: int = 0
    refit: Refit | None = None
    surprises: tuple[int, ...] = ()
    fall: Cliff | None = None
    cliffs: tuple[Cliff, ...] = ()

    def but(self, **changes: Any) -> Self:
        return self.model_copy(update=changes)


@dataclass(frozen=True)
class Lesson:
    """``news`` is a sentence for the log, if anything was out of the ordinary."""

    knowledge: Knowledge
    news: str = ""
    changed: bool = False
    slightly: bool = False


class Fitter:
    def __init__(self, problem: Problem) -> None:
        self.problem, self._influential = problem, prior.influential(problem)
        self._nominal = problem.model.p_nominal[self._influential]
        # Room for a slope and a curvature along each input several times over, and for repeats.
        self._size = min(20 + 6 * len(problem.inputs), 80)
        self._last: tuple[object, Gaps] | None = None
        self._refitter = Refitter(problem, self._influential)

    def shift(self, p: Array) -> Array:
        return p[self._influential] - self._nominal

    def gaps(self, knowledge: Knowledge) -> Gaps:
        """The last fit is kept, because the next step and every point of a plot need it again."""
        key = (knowledge.calibration, [table.tobytes() for _, table in knowledge.memory])
        if self._last is None or self._last[0] != key:
            self._last = key, self._fit(knowledge.memory, knowledge.calibration)
        return self._last[1]

    def outlook(self, known: Knowledge, u: Array, p: Array) -> Outlook[SteadyAccount]:
        """By the explanation of the gaps that has predicted best."""
        memory, problem = known.memory, self.problem
        explored = Explored(
            places=memory.places[memory.doubts[:, 0] < _MOST_DOUBT], cliffs=known.cliffs
        )
        here = (explored, p, self.shift(p), problem.place(u))
        if known.refit and known.refit.trusted:
            with suppress(SolveError):  # the refitted model may fail where the user's does not
                return Outlook(problem, self._refitter.gaps(known.refit, memory), *here)
        return Outlook(problem, self.gaps(known), *here)

    def keep(self, known: Knowledge, memory: Memory) -> Knowledge:
        last = self.gaps(known)
        places = last.table.locate(memory.places, memory.shifts, memory.modelled)[0]
        memory = memory.trimmed(self._size, places)
        calibration = self._table(memory, last.calibration.logarithmic).calibrated(
            (last.calibration, last.weights)
        )
        if np.any(memory.places[-1] != known.memory.places[-1]):
            calibration = self._rescaled(memory, calibration)
        ages = (age + 1 for age in known.surprises)
        surprises = tuple(age for age in ages if age < _SURPRISES_KEPT)
        return Knowledge(
            memory=memory, calibration=calibration, cliffs=known.cliffs, surprises=surprises
        )

    def _rescaled(self, memory: Memory, now: Calibration) -> Calibration:
        """A limited measurement that is positive goes by its logarithm if the evidence says so."""
        problem, readings = self.problem, memory.modelled + memory.gaps
        floor = prior.floor(memory, prior.spreads(problem, memory))
        lowest, highest = readings.min(axis=0), readings.max(axis=0)
        able = problem.limited & (lowest > -floor) & (highest > _VARIES * (lowest + floor))
        if not (able.any() and len(memory) > 1):
            return now.model_copy(update={"logarithmic": ()})
        plain, logs = (
            self._fit(memory, now.model_copy(update={"logarithmic": which})).evidence
            for which in ((), tuple(np.flatnonzero(able).tolist()))
        )
        return now.model_copy(
            update={"logarithmic": tuple(np.flatnonzero(able & (logs > plain)).tolist())}
        )

    def _fit(self, memory: Memory, calibration: Calibration) -> Gaps:
        return Gaps(self._table(memory, calibration.logarithmic), calibration)

    def _table(self, memory: Memory, logarithmic: tuple[int, ...] = ()) -> Table:
        return Table(self.problem, memory, self._nominal, logarithmic)
