"""Taking in an observation: an ordinary one, a wild one, or the first sign of a changed plant."""

from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Array, Stored
from trimtab.methods.auto import prior
from trimtab.methods.auto.gaps import Calibration, Gaps, Table
from trimtab.methods.auto.memory import Memory, one_row
from trimtab.methods.auto.outlook import uncorrected
from trimtab.methods.base import Observation
from trimtab.model.problem import Problem

# In standard deviations. Noise alone reaches this once in 150,000 readings.
_SURPRISE = 4.5
# A change must explain the data e^2 times better than a model that is merely worse than thought.
_CHANGE_ODDS = 2.0
# Further than this share of the box from all earlier points, a poor model is by far the likelier.
_NEARBY, _ODDS_ELSEWHERE = 0.05, 8.0


class Knowledge(Stored):
    """``suspect`` is a surprising observation, kept aside until the next one confirms it."""

    memory: Memory
    calibration: Calibration
    suspect: Memory | None = None


@dataclass(frozen=True)
class Lesson:
    """``news`` is a sentence for the log, if anything was out of the ordinary."""

    knowledge: Knowledge
    news: str = ""
    changed: bool = False


class Learner:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._influential = problem, prior.influential(problem)
        self._nominal = problem.model.p_nominal[self._influential]
        # Room for a slope and a curvature along each input several times over, and for repeats.
        self._size = min(20 + 6 * len(problem.inputs), 80)
        self._last: tuple[object, Gaps] | None = None

    def shift(self, p: Array) -> Array:
        return p[self._influential] - self._nominal

    def gaps(self, knowledge: Knowledge) -> Gaps:
        """The last fit is kept, because the next step and every point of a plot need it again."""
        key = (knowledge.calibration, [table.tobytes() for _, table in knowledge.memory])
        if self._last is None or self._last[0] != key:
            self._last = key, Gaps(self._table(knowledge.memory), knowledge.calibration)
        return self._last[1]

    def learn(self, known: Knowledge | None, seen: Observation) -> Lesson:
        """Raises SolveError if the model fails at the observation."""
        problem = self._problem
        place = (seen.inputs - problem.lower) / problem.span
        y = uncorrected(problem, place, seen.parameters).y
        row = one_row(place, self.shift(seen.parameters), y, seen.measurements - y, seen.errors)
        if known is None:
            return Lesson(Knowledge(memory=row, calibration=self._table(row).calibrated(None)))
        gaps = self.gaps(known)
        sigmas, size = _surprise(gaps, row)
        if sigmas.max(initial=0) < _SURPRISE:
            news = "The last reading did not repeat, and is ignored." if known.suspect else ""
            return Lesson(self._keep(known.memory.joined(row), gaps), news)
        name = problem.measurements[int(sigmas.argmax())]
        if known.suspect is None:
            news = f"{name} is {sigmas.max():.0f} standard deviations from what was expected."
            return Lesson(known.model_copy(update={"suspect": row}), news)
        return self._explain(known.memory, known.suspect.joined(row), gaps, size, name)

    def _explain(self, old: Memory, pair: Memory, gaps: Gaps, size: float, name: str) -> Lesson:
        """Two surprises in a row: the plant has changed, or it was never as we thought."""
        doubt = min(2 * size, 3) ** 2  # elsewhere, the change may be twice what shows here
        same = self._keep(old.joined(pair), gaps)
        evidence = self.gaps(same).evidence
        changed = self._keep(old.doubted(doubt).joined(pair), gaps)
        visited = np.abs(old.places - pair.places[0]).max(axis=1).min() < _NEARBY
        if self.gaps(changed).evidence < evidence + (_CHANGE_ODDS if visited else _ODDS_ELSEWHERE):
            return Lesson(same, f"{name} is harder to predict than it seemed.")
        news = f"The plant has changed, as {name} shows, so earlier data now count for less."
        return Lesson(changed, news, changed=True)

    def _keep(self, memory: Memory, last: Gaps) -> Knowledge:
        places = last.table.locate(memory.places, memory.shifts, memory.modelled)[0]
        memory = memory.trimmed(self._size, places)
        return Knowledge(memory=memory, calibration=self._table(memory).calibrated(last))

    def _table(self, memory: Memory) -> Table:
        return Table(self._problem, memory, self._nominal)


def _surprise(gaps: Gaps, row: Memory) -> tuple[Array, float]:
    """Each measurement's miss in standard deviations, and the worst relative to its spread."""
    no_slope = np.zeros((row.gaps.size, row.places.size))
    expected = gaps.at(row.places[0], row.shifts[0], row.modelled[0], no_slope)
    miss = np.abs(row.gaps[0] - expected.mean)
    sigmas = miss / np.sqrt(expected.variance + row.variances[0] + gaps.extra_noise)
    return sigmas, float(np.max(miss / gaps.table.spreads, initial=0, where=sigmas >= _SURPRISE))
