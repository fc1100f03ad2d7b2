"""Telling a fall over a cliff from steady states alone. With dynamics, the supervisor is sooner."""

from contextlib import suppress

import numpy as np

from trimtab.errors import SolveError
from trimtab.estimate import cliffs
from trimtab.estimate.explored import Cliff
from trimtab.methods.auto.knowledge import SURPRISE, Fitter, Knowledge, Lesson
from trimtab.methods.auto.memory import Memory
from trimtab.methods.auto.outlook import CAUTION
from trimtab.methods.base import Observation

# If the plant is not taken back from a fall within so many cycles, it is meant to run there.
_INSISTING = 3
# A fall takes a limit this many times as far as its margin allowed for.
_STEEPER = 4.0


def _harm(
    fitter: Fitter, known: Knowledge, row: Memory, seen: Observation, by_cost: bool = True
) -> float:
    """By how many spreads the cost or a limit is worse than expected, and worse than before."""
    problem = fitter.problem
    before = problem.inputs_at(known.memory.places[-1])
    with suppress(SolveError):
        outlook = fitter.outlook(known, before, seen.parameters)
        expected = outlook.at(row.places[0])
        found = problem.observe(seen.inputs, seen.parameters, seen.measurements).q
        worse = (found - expected.prediction.q) / outlook.scales
        beyond = np.append(found[0] - outlook.here.prediction.q[0], found[1:]) / outlook.scales
        # A limit that is merely steeper than was allowed for is to be learned, and not shunned.
        wary = expected.uncertainty(expected.by_gap, np.full(len(worse), CAUTION))[0]
        counts = worse > np.append(SURPRISE * expected.sigma[0], _STEEPER * CAUTION * wary[1:])
        counts &= np.append(by_cost, ~problem.equality)
        return float(np.max(np.minimum(worse, 2 * beyond) * counts))
    return 0.0


def fall_at(
    fitter: Fitter, known: Knowledge, row: Memory, seen: Observation, by_cost: bool
) -> Cliff | None:
    """A broken limit cannot wait for a second reading. A high cost can, and may be wild."""
    places = known.memory.places
    if not cliffs.untried(row.places[0], places):
        return None
    harm = _harm(fitter, known, row, seen, by_cost)
    return Cliff(place=row.places[0], good=places, harm=harm) if harm > cliffs.FALL else None


def after_fall(fitter: Fitter, known: Knowledge, row: Memory, seen: Observation) -> Lesson | None:
    """If all is well again where the plant came from, it was the place that did it."""
    if not (known.fall and known.suspect):
        return None
    fall, well = known.fall, _harm(fitter, known, row, seen) < cliffs.OVER * known.fall.harm
    back = np.linalg.norm(row.places[0] - fall.safe) < np.linalg.norm(row.places[0] - fall.place)
    if back and well:
        kept = fitter.keep(known, known.memory.joined(row))
        kept = kept.but(cliffs=cliffs.remembered(known.cliffs, [fall]))
        return Lesson(kept, cliffs.found(fitter.problem, fall))
    if not (back or well) and known.suspect.counts[0, 0] < _INSISTING:
        again = row.model_copy(update={"counts": known.suspect.counts + 1})
        return Lesson(known.but(suspect=again))
    return None
