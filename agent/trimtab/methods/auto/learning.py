"""Taking in an observation: an ordinary one, a wild one, a fall, or a sign of a changed plant."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from trimtab.arrays import Array, Mask, Stored, StoredArray
from trimtab.errors import SolveError
from trimtab.estimate import cliffs
from trimtab.estimate.explored import Cliff, Explored
from trimtab.methods.auto import prior
from trimtab.methods.auto.gaps import Calibration, Gaps, SteadyAccount, Table, missed
from trimtab.methods.auto.memory import Memory, one_row, rounded
from trimtab.methods.auto.outlook import CAUTION, Outlook, uncorrected
from trimtab.methods.auto.refit import Refit, Refitter
from trimtab.methods.base import Observation
from trimtab.model.problem import Problem

# In standard deviations. Noise alone reaches this once in 150,000 readings.
_SURPRISE = 4.5
# At rest, misses in one direction add up, each counting this much of the next. So a step of half
# that size is noticed too, before it can pass for noise.
_CARRIED = 0.6
# A surprise has repeated if half of it is still there, and at least this many standard deviations.
# A miss of that size is also the cue to look for a change among the last so many steady states.
_REPEATED, _HINDSIGHT = 2.0, 8
# A change must explain the data e^2 times better than a model that is merely worse than thought.
# Unless the plant has been back to within a hair of an earlier place, the model must also have gone
# without a surprise for so many cycles, and it has the last figure's log odds to earn by that.
_CHANGE_ODDS, _REVISITED, _RECORD, _UNPROVEN = 2.0, 0.01, 8, 16.0
# A logarithm differs from a straight line only once the readings differ by this factor.
_VARIES = 1.5
# A change that hardly shows here may still be this share of a measurement's spread elsewhere.
_LEAST_CHANGE = 0.2
# A small change may be a drift, so for this many cycles at least this notch of drift is assumed.
# Left to the evidence, it would pass for the effect of the moves that the change sets off.
_CREEP_CYCLES, _CREEP_DRIFT = 40, 2
# If the plant is not taken back from a fall within so many cycles, it is meant to run there.
_INSISTING = 3
# A fall takes a limit this many times as far as its margin allowed for.
_STEEPER = 4.0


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
            self._last = key, self._fit(knowledge.memory, knowledge.calibration)
        return self._last[1]

    def outlook(self, known: Knowledge, u: Array, p: Array) -> Outlook[SteadyAccount]:
        """By the explanation of the gaps that has predicted best."""
        memory, problem = known.memory, self._problem
        explored = Explored(
            places=memory.places[memory.doubts[:, 0] < _doubt(cliffs.FALL / 2)], cliffs=known.cliffs
        )
        here = (explored, p, self.shift(p), problem.place(u))
        if known.refit and known.refit.trusted:
            with suppress(SolveError):  # the refitted model may fail where the user's does not
                return Outlook(problem, self._refitter.gaps(known.refit, memory), *here)
        return Outlook(problem, self.gaps(known), *here)

    def learn(self, known: Knowledge | None, seen: Observation) -> Lesson:
        """Raises SolveError if the model fails at the observation."""
        place = self._problem.place(seen.inputs)
        y = uncorrected(self._problem, place, seen.parameters).y
        row = one_row(place, self.shift(seen.parameters), y, seen.measurements - y, seen.errors)
        gaps = self.gaps(known) if known else None
        if known and gaps:
            lesson = self._after_fall(known, row, seen) or self._take(known, gaps, row, seen)
            lesson = _mindful_of_creep(known, lesson)
        else:
            lesson = Lesson(Knowledge(memory=row, calibration=self._table(row).calibrated(None)))
        if lesson.knowledge.suspect or not self._refitter.possible:
            return lesson
        old, before = known.refit if known else None, None if lesson.changed else gaps
        refit = self._refitter.after(old, before, row, self.gaps(lesson.knowledge))
        news = lesson.news if lesson.changed else f"{lesson.news} {self._refitter.news(old, refit)}"
        return Lesson(lesson.knowledge.but(refit=refit), news.strip(), lesson.changed)

    def _take(self, known: Knowledge, gaps: Gaps, row: Memory, seen: Observation) -> Lesson:
        miss, variance = missed(gaps, row)
        sigmas, names = miss / np.sqrt(variance), self._problem.measurements
        sizes, memory = np.abs(miss) / gaps.table.spreads, known.memory
        resting = np.array_equal(row.places[0], memory.places[-1])
        sigmas *= self._scaled(memory) | resting
        surprising, name = np.abs(sigmas) >= _SURPRISE, _largest(names, sigmas)
        # A step may hide in the doubt about a slope, unless it has just been allowed for.
        shown = surprising | (sizes > _LEAST_CHANGE / 2) & (
            not memory.doubts[-_HINDSIGHT // 2 :].any()
        )
        if seen.disturbed and shown.any():
            # The supervisor saw it happen, so it is no wild reading and no effect of the move.
            return self._changed(known, memory.joined(row), 1, np.max(sizes * shown), name)
        if known.suspect:
            first = missed(gaps, known.suspect)[0] / np.sqrt(variance)
            k = int(np.abs(first).argmax())
            surprising[k] |= sigmas[k] * np.sign(first[k]) >= max(abs(first[k]) / 2, _REPEATED)
            if not surprising.any():
                news = "The last reading did not repeat, and is ignored."
                return Lesson(self._keep(known, memory.joined(row)), news)
            if not known.fall and (fall := self._fall(known, row, seen, by_cost=True)):
                return Lesson(known.but(suspect=row, fall=fall))
            name, size = _largest(names, sigmas * surprising), np.max(sizes * surprising)
            both = memory.joined(known.suspect.joined(row))
            if resting and abs(sigmas[k] - first[k]) < _SURPRISE:  # no move, and no mere scatter
                return self._changed(known, both, 2, size, name)
            return self._explain(
                known, both, size, name, f"{name} is harder to predict than it seemed."
            )
        strain = sigmas + (_CARRIED * known.strain if resting and known.strain is not None else 0)
        surprise = np.maximum(np.abs(sigmas), np.abs(strain) * np.sqrt(1 - _CARRIED**2))
        if surprise.max(initial=0) >= _SURPRISE:
            k = int(surprise.argmax())
            news = f"{names[k]} is {abs(sigmas[k]):.0f} standard deviations from what was expected."
            return Lesson(
                known.but(suspect=row, fall=self._fall(known, row, seen, by_cost=False)), news
            )
        if resting or np.abs(sigmas).max(initial=0) < _REPEATED:
            return Lesson(self._keep(known, memory.joined(row)).but(strain=rounded(strain)))
        return self._explain(known, memory.joined(row), _LEAST_CHANGE / 2, name)

    def _scaled(self, memory: Memory) -> Mask:
        """Without a model, a measurement's scale is a guess until the inputs have moved a while."""
        return self._problem.modelled | (len(memory) > len(self._problem.inputs))

    def _explain(
        self, known: Knowledge, memory: Memory, size: float, name: str, otherwise: str = ""
    ) -> Lesson:
        """The plant has changed, now or some steady states ago, or it was never as we thought.

        A change that comes with a move passes for its effect, until the plant returns to where it
        has been. So the question is put again in hindsight.
        """
        same = self._keep(known, memory)
        fits = self._fit(memory, known.calibration), self.gaps(same)
        best, since = max(fit.evidence.sum() for fit in fits), 0
        for count in range(2, min(_HINDSIGHT + 1, len(memory))):
            if memory.doubts[-count - 1, 0]:
                break
            odds = _odds_for_change(memory, count, known.surprises)
            odds += 0 if otherwise and count == 2 else np.log(_HINDSIGHT)
            if np.isfinite(odds):
                doubted = self._fit(memory.doubted(_doubt(size), count), known.calibration)
                if (evidence := doubted.evidence.sum() - odds) > best:
                    best, since = evidence, count
        if since:
            return self._changed(known, memory, since, size, name)
        return Lesson(same.but(surprises=(*same.surprises, 1)) if otherwise else same, otherwise)

    def _changed(
        self, known: Knowledge, memory: Memory, since: int, size: float, name: str
    ) -> Lesson:
        """The last ``since`` rows of the memory are of the plant as it is now."""
        changed = self._keep(known, memory.doubted(max(_doubt(size), _LEAST_CHANGE**2), since))
        news = f"The plant has changed, as {name} shows, so earlier data now count for less."
        return Lesson(changed, news, True, _doubt(size) < _LEAST_CHANGE**2)

    def _harm(
        self, known: Knowledge, row: Memory, seen: Observation, by_cost: bool = True
    ) -> float:
        """By how many spreads the cost or a limit is worse than expected, and worse than before."""
        problem = self._problem
        before = problem.inputs_at(known.memory.places[-1])
        with suppress(SolveError):
            outlook = self.outlook(known, before, seen.parameters)
            expected = outlook.at(row.places[0])
            found = problem.observe(seen.inputs, seen.parameters, seen.measurements).q
            worse = (found - expected.prediction.q) / outlook.scales
            beyond = np.append(found[0] - outlook.here.prediction.q[0], found[1:]) / outlook.scales
            # A limit that is merely steeper than was allowed for is to be learned, and not shunned.
            wary = expected.uncertainty(expected.by_gap, np.full(len(worse), CAUTION))[0]
            counts = worse > np.append(_SURPRISE * expected.sigma[0], _STEEPER * CAUTION * wary[1:])
            counts &= np.append(by_cost, ~problem.equality)
            return float(np.max(np.minimum(worse, 2 * beyond) * counts))
        return 0.0

    def _fall(
        self, known: Knowledge, row: Memory, seen: Observation, by_cost: bool
    ) -> Cliff | None:
        """A broken limit cannot wait for a second reading. A high cost can, and may be wild."""
        places = known.memory.places
        if not cliffs.untried(row.places[0], places):
            return None
        harm = self._harm(known, row, seen, by_cost)
        return Cliff(place=row.places[0], good=places, harm=harm) if harm > cliffs.FALL else None

    def _after_fall(self, known: Knowledge, row: Memory, seen: Observation) -> Lesson | None:
        """If all is well again where the plant came from, it was the place that did it."""
        if not (known.fall and known.suspect):
            return None
        fall, well = known.fall, self._harm(known, row, seen) < cliffs.OVER * known.fall.harm
        back = np.linalg.norm(row.places[0] - fall.safe) < np.linalg.norm(
            row.places[0] - fall.place
        )
        if back and well:
            kept = self._keep(known, known.memory.joined(row))
            kept = kept.but(cliffs=cliffs.remembered(known.cliffs, [fall]))
            return Lesson(kept, cliffs.found(self._problem, fall))
        if not (back or well) and known.suspect.counts[0, 0] < _INSISTING:
            again = row.model_copy(update={"counts": known.suspect.counts + 1})
            return Lesson(known.but(suspect=again))
        return None

    def _keep(self, known: Knowledge, memory: Memory) -> Knowledge:
        last = self.gaps(known)
        places = last.table.locate(memory.places, memory.shifts, memory.modelled)[0]
        memory = memory.trimmed(self._size, places)
        calibration = self._table(memory, last.calibration.logarithmic).calibrated(last)
        if np.any(memory.places[-1] != known.memory.places[-1]):
            calibration = self._rescaled(memory, calibration)
        ages = (age + 1 for age in known.surprises)
        surprises = tuple(age for age in ages if age < _HINDSIGHT + _RECORD)
        return Knowledge(
            memory=memory, calibration=calibration, cliffs=known.cliffs, surprises=surprises
        )

    def _rescaled(self, memory: Memory, now: Calibration) -> Calibration:
        """A limited measurement that is positive goes by its logarithm if the evidence says so."""
        problem, readings = self._problem, memory.modelled + memory.gaps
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
        return Table(self._problem, memory, self._nominal, logarithmic)


def _odds_for_change(memory: Memory, since: int, surprises: tuple[int, ...]) -> float:
    """The log odds that a change before the last few rows needs, over a model that is poor."""
    before, after = memory.places[:-since], memory.places[-since:]
    if np.abs(before[:, None] - after).max(axis=2).min() < _REVISITED:
        return _CHANGE_ODDS + _UNPROVEN * sum(age >= since for age in surprises)
    proven = len(before) > 2 and not any(since <= age < since + _RECORD for age in surprises)
    return _CHANGE_ODDS + _UNPROVEN / len(before) if proven else np.inf


def _largest(names: tuple[str, ...], sigmas: Array) -> str:
    return names[int(np.abs(sigmas).argmax())] if names else ""


def _doubt(size: float) -> float:
    """Elsewhere, a change may be twice what shows here."""
    return float(min(2 * size, 3) ** 2)


def _mindful_of_creep(known: Knowledge, lesson: Lesson) -> Lesson:
    left = _CREEP_CYCLES if lesson.slightly else max(known.creeping - 1, 0)
    calibration = lesson.knowledge.calibration
    if left:
        drift = tuple(max(notch, _CREEP_DRIFT) for notch in calibration.drift)
        calibration = calibration.model_copy(update={"drift": drift})
    return replace(lesson, knowledge=lesson.knowledge.but(creeping=left, calibration=calibration))
