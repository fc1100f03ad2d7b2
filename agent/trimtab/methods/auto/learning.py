"""Taking in an observation: an ordinary one, a wild one, a fall, or a sign of a changed plant."""

from dataclasses import replace

import numpy as np

from trimtab.arrays import Array, Mask
from trimtab.methods.auto.falls import after_fall, fall_at
from trimtab.methods.auto.gaps import Gaps, missed
from trimtab.methods.auto.knowledge import SURPRISE, Fitter, Knowledge, Lesson
from trimtab.methods.auto.memory import Memory, one_row, rounded
from trimtab.methods.auto.outlook import uncorrected
from trimtab.methods.base import Observation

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
# A change that hardly shows here may still be this share of a measurement's spread elsewhere.
_LEAST_CHANGE = 0.2
# A small change may be a drift, so for this many cycles at least this notch of drift is assumed.
# Left to the evidence, it would pass for the effect of the moves that the change sets off.
_CREEP_CYCLES, _CREEP_DRIFT = 40, 2


class Learner(Fitter):
    def learn(self, known: Knowledge | None, seen: Observation) -> Lesson:
        """Raises SolveError if the model fails at the observation."""
        place = self.problem.place(seen.inputs)
        y = uncorrected(self.problem, place, seen.parameters).y
        row = one_row(place, self.shift(seen.parameters), y, seen.measurements - y, seen.errors)
        gaps = self.gaps(known) if known else None
        if known and gaps:
            lesson = after_fall(self, known, row, seen) or self._take(known, gaps, row, seen)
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
        sigmas, names = miss / np.sqrt(variance), self.problem.measurements
        sizes, memory = np.abs(miss) / gaps.table.spreads, known.memory
        resting = np.array_equal(row.places[0], memory.places[-1])
        sigmas *= self._scaled(memory) | resting
        surprising, name = np.abs(sigmas) >= SURPRISE, _largest(names, sigmas)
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
                return Lesson(self.keep(known, memory.joined(row)), news)
            if not known.fall and (fall := fall_at(self, known, row, seen, by_cost=True)):
                return Lesson(known.but(suspect=row, fall=fall))
            name, size = _largest(names, sigmas * surprising), np.max(sizes * surprising)
            both = memory.joined(known.suspect.joined(row))
            if resting and abs(sigmas[k] - first[k]) < SURPRISE:  # no move, and no mere scatter
                return self._changed(known, both, 2, size, name)
            return self._explain(
                known, both, size, name, f"{name} is harder to predict than it seemed."
            )
        strain = sigmas + (_CARRIED * known.strain if resting and known.strain is not None else 0)
        surprise = np.maximum(np.abs(sigmas), np.abs(strain) * np.sqrt(1 - _CARRIED**2))
        if surprise.max(initial=0) >= SURPRISE:
            k = int(surprise.argmax())
            news = f"{names[k]} is {abs(sigmas[k]):.0f} standard deviations from what was expected."
            return Lesson(
                known.but(suspect=row, fall=fall_at(self, known, row, seen, by_cost=False)), news
            )
        if resting or np.abs(sigmas).max(initial=0) < _REPEATED:
            return Lesson(self.keep(known, memory.joined(row)).but(strain=rounded(strain)))
        return self._explain(known, memory.joined(row), _LEAST_CHANGE / 2, name)

    def _scaled(self, memory: Memory) -> Mask:
        """Without a model, a measurement's scale is a guess until the inputs have moved a while."""
        return self.problem.modelled | (len(memory) > len(self.problem.inputs))

    def _explain(
        self, known: Knowledge, memory: Memory, size: float, name: str, otherwise: str = ""
    ) -> Lesson:
        """The plant has changed, now or some steady states ago, or it was never as we thought.

        A change that comes with a move passes for its effect, until the plant returns to where it
        has been. So the question is put again in hindsight.
        """
        same = self.keep(known, memory)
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
        changed = self.keep(known, memory.doubted(max(_doubt(size), _LEAST_CHANGE**2), since))
        news = f"The plant has changed, as {name} shows, so earlier data now count for less."
        return Lesson(changed, news, True, _doubt(size) < _LEAST_CHANGE**2)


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
