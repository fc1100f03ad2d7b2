"""Taking in an observation: an ordinary one, a wild one, or the first sign of a changed plant."""

from dataclasses import dataclass, replace

import numpy as np

from trimtab.arrays import Array, Stored, StoredArray
from trimtab.methods.auto import prior
from trimtab.methods.auto.gaps import Belief, Calibration, Gaps, Table, missed
from trimtab.methods.auto.memory import Memory, one_row, rounded
from trimtab.methods.auto.outlook import uncorrected
from trimtab.methods.auto.refit import Refit, Refitter
from trimtab.methods.base import Observation
from trimtab.model.problem import Problem

# In standard deviations. Noise alone reaches this once in 150,000 readings.
_SURPRISE = 4.5
# At rest, misses in one direction add up, each counting this much of the next. So a step of half
# that size is noticed too, before it can pass for noise.
_CARRIED = 0.6
# A surprise has repeated if half of it is still there, and at least this many standard deviations.
_REPEATED = 2.0
# A change must explain the data e^2 times better than a model that is merely worse than thought.
_CHANGE_ODDS = 2.0
# A change that hardly shows here may still be this share of a measurement's spread elsewhere.
_LEAST_CHANGE = 0.2
# A small change may be a drift, so for this many cycles at least this notch of drift is assumed.
# Left to the evidence, it would pass for the effect of the moves that the change sets off.
_CREEP_CYCLES, _CREEP_DRIFT = 40, 2
# Further than this share of the box from all earlier points, a poor model is by far the likelier.
_NEARBY, _ODDS_ELSEWHERE = 0.05, 8.0


class Knowledge(Stored):
    """``suspect`` is a surprising observation, kept aside until the next one confirms it.

    ``strain`` is each measurement's recent misses at this place, added up. ``creeping`` counts
    down the cycles for which a drift is assumed.
    """

    memory: Memory
    calibration: Calibration
    suspect: Memory | None = None
    strain: StoredArray | None = None
    creeping: int = 0
    refit: Refit | None = None


@dataclass(frozen=True)
class Lesson:
    """``news`` is a sentence for the log, if anything was out of the ordinary."""

    knowledge: Knowledge
    news: str = ""
    changed: bool = False
    slightly: bool = False


class Learner:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._influential = problem, prior.influential(problem)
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
            self._last = key, Gaps(self._table(knowledge.memory), knowledge.calibration)
        return self._last[1]

    def belief(self, knowledge: Knowledge) -> Belief:
        """The explanation of the gaps that has predicted best. May raise SolveError."""
        if knowledge.refit and knowledge.refit.trusted:
            return self._refitter.gaps(knowledge.refit, knowledge.memory)
        return self.gaps(knowledge)

    def learn(self, known: Knowledge | None, seen: Observation) -> Lesson:
        """Raises SolveError if the model fails at the observation."""
        problem = self._problem
        place = (seen.inputs - problem.lower) / problem.span
        y = uncorrected(problem, place, seen.parameters).y
        row = one_row(place, self.shift(seen.parameters), y, seen.measurements - y, seen.errors)
        gaps = self.gaps(known) if known else None
        if known and gaps:
            lesson = _mindful_of_creep(known, self._take(known, gaps, row, seen.disturbed))
        else:
            lesson = Lesson(Knowledge(memory=row, calibration=self._table(row).calibrated(None)))
        if lesson.knowledge.suspect or not self._refitter.possible:
            return lesson
        old, before = known.refit if known else None, None if lesson.changed else gaps
        refit = self._refitter.after(old, before, row, self.gaps(lesson.knowledge))
        news = lesson.news if lesson.changed else f"{lesson.news} {self._refitter.news(old, refit)}"
        knowledge = lesson.knowledge.model_copy(update={"refit": refit})
        return Lesson(knowledge, news.strip(), lesson.changed)

    def _take(self, known: Knowledge, gaps: Gaps, row: Memory, disturbed: bool) -> Lesson:
        miss, variance = missed(gaps, row)
        sigmas, names = miss / np.sqrt(variance), self._problem.measurements
        if disturbed and np.abs(sigmas).max(initial=0) >= _SURPRISE:
            # The supervisor saw it happen, so it is no wild reading and no effect of the move.
            size = float(np.max(np.abs(miss) / gaps.table.spreads * (np.abs(sigmas) >= _SURPRISE)))
            return self._changed(known.memory, row, gaps, size, names[np.abs(sigmas).argmax()])
        if known.suspect:
            first = missed(gaps, known.suspect)[0] / np.sqrt(variance)
            again, k = np.abs(sigmas) >= _SURPRISE, int(np.abs(first).argmax())
            again[k] |= sigmas[k] * np.sign(first[k]) >= max(abs(first[k]) / 2, _REPEATED)
            if not again.any():
                news = "The last reading did not repeat, and is ignored."
                return Lesson(self._keep(known.memory.joined(row), gaps), news)
            size = float(np.max(np.abs(miss) / gaps.table.spreads * again))
            name = names[int(np.abs(sigmas * again).argmax())]
            return self._explain(known.memory, known.suspect.joined(row), gaps, size, name)
        resting = np.array_equal(row.places[0], known.memory.places[-1])
        strain = sigmas + (_CARRIED * known.strain if resting and known.strain is not None else 0)
        surprise = np.maximum(np.abs(sigmas), np.abs(strain) * np.sqrt(1 - _CARRIED**2))
        if surprise.max(initial=0) < _SURPRISE:
            kept = self._keep(known.memory.joined(row), gaps)
            return Lesson(kept.model_copy(update={"strain": rounded(strain)}))
        k = int(surprise.argmax())
        news = f"{names[k]} is {abs(sigmas[k]):.0f} standard deviations from what was expected."
        return Lesson(known.model_copy(update={"suspect": row}), news)

    def _explain(self, old: Memory, pair: Memory, gaps: Gaps, size: float, name: str) -> Lesson:
        """Two surprises in a row: the plant has changed, or it was never as we thought."""
        same = self._keep(old.joined(pair), gaps)
        evidence = self.gaps(same).evidence
        changed = self._keep(old.doubted(_doubt(size)).joined(pair), gaps)
        visited = np.abs(old.places - pair.places[0]).max(axis=1).min() < _NEARBY
        if self.gaps(changed).evidence < evidence + (_CHANGE_ODDS if visited else _ODDS_ELSEWHERE):
            return Lesson(same, f"{name} is harder to predict than it seemed.")
        return self._changed(old, pair, gaps, size, name)

    def _changed(self, old: Memory, new: Memory, gaps: Gaps, size: float, name: str) -> Lesson:
        slightly = _doubt(size) < _LEAST_CHANGE**2
        changed = self._keep(old.doubted(max(_doubt(size), _LEAST_CHANGE**2)).joined(new), gaps)
        news = f"The plant has changed, as {name} shows, so earlier data now count for less."
        return Lesson(changed, news, True, slightly)

    def _keep(self, memory: Memory, last: Gaps) -> Knowledge:
        places = last.table.locate(memory.places, memory.shifts, memory.modelled)[0]
        memory = memory.trimmed(self._size, places)
        return Knowledge(memory=memory, calibration=self._table(memory).calibrated(last))

    def _table(self, memory: Memory) -> Table:
        return Table(self._problem, memory, self._nominal)


def _doubt(size: float) -> float:
    """Elsewhere, a change may be twice what shows here."""
    return min(2 * size, 3) ** 2


def _mindful_of_creep(known: Knowledge, lesson: Lesson) -> Lesson:
    left = _CREEP_CYCLES if lesson.slightly else max(known.creeping - 1, 0)
    calibration = lesson.knowledge.calibration
    if left:
        drift = tuple(max(notch, _CREEP_DRIFT) for notch in calibration.drift)
        calibration = calibration.model_copy(update={"drift": drift})
    changes = {"creeping": left, "calibration": calibration}
    return replace(lesson, knowledge=lesson.knowledge.model_copy(update=changes))
